"""Real TCP through a 20 Mbit/s bottleneck, with and without shadowprice.

    sudo python benches/shared_uplink.py target/release/shadowprice docs/plots/shared-uplink.svg

It needs root, iproute2 and matplotlib. It makes two network namespaces with no names, joined by one
veth pair, and they vanish when it ends. It touches no other network, and takes about a minute.
"""

import json
import os
import socket
import statistics
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from typing import Any

NEAR, FAR = "10.77.0.1", "10.77.0.2"
LINK_MBITS, OFFERED, STRANGER_MBITS = 20, "19M", 8
PORTS = {"weight 1": 5001, "weight 3": 5003, "unregistered": 5008}
ECHO_PORT, BIN_SECONDS = 5009, 0.5
PHASES = [("no shadowprice", 12), ("weights 1 and 3", 12), ("a stranger sends", 14), ("it stops", 14)]


def background(work: Callable[[], object]) -> None:
    def quietly() -> None:
        with suppress(OSError, ValueError):
            work()

    threading.Thread(target=quietly, daemon=True).start()


def udp() -> socket.socket:
    return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)


def receive() -> None:
    """The far side: counts bytes by sender and time, and echoes probes, until its input closes."""
    counts: dict[str, Counter[int]] = {name: Counter() for name in PORTS}

    def count(name: str, source: socket.socket) -> None:
        while data := source.recv(65536):
            counts[name][int(time.monotonic() / BIN_SECONDS)] += len(data)

    def accept(name: str, listener: socket.socket) -> None:
        while True:
            background(partial(count, name, listener.accept()[0]))

    def echo(server: socket.socket) -> None:
        while True:
            server.sendto(*server.recvfrom(64))

    stranger, probes = udp(), udp()
    stranger.bind(("", PORTS["unregistered"]))
    probes.bind(("", ECHO_PORT))
    background(partial(count, "unregistered", stranger))
    background(partial(echo, probes))
    for name in ("weight 1", "weight 3"):
        background(partial(accept, name, socket.create_server(("", PORTS[name]))))
    print("ready", flush=True)
    sys.stdin.read()
    print(json.dumps(counts))


def probe(delays: list[tuple[float, float]]) -> None:
    """Measures the round trip through the queue, ten times a second."""
    client = udp()

    def listen() -> None:
        while True:
            sent = float(client.recv(64))
            delays.append((sent, 1e3 * (time.monotonic() - sent)))

    client.connect((FAR, ECHO_PORT))
    background(listen)
    while True:
        client.send(str(time.monotonic()).encode())
        time.sleep(0.1)


def send_as_a_stranger(seconds: float) -> None:
    sender, start = udp(), time.monotonic()
    packets_a_second = STRANGER_MBITS * 1e6 / 8 / 1400
    for packet in range(int(seconds * packets_a_second)):
        time.sleep(max(0, start + packet / packets_a_second - time.monotonic()))
        sender.sendto(bytes(1400), (FAR, PORTS["unregistered"]))


def spawn(stack: ExitStack, command: list[str], **streams: Any) -> "subprocess.Popen[bytes]":
    process = stack.enter_context(subprocess.Popen(command, **streams))
    stack.callback(process.terminate)
    return process


def transfer(stack: ExitStack, command: list[str], name: str) -> None:
    """Runs a filter from /dev/zero into a TCP connection, which is reset when the stack unwinds."""
    connection = stack.enter_context(socket.create_connection((FAR, PORTS[name])))
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([1, 0, 0, 0, 0, 0, 0, 0]))
    spawn(stack, command, stdin=stack.enter_context(open("/dev/zero")), stdout=connection)  # noqa: SIM115


def experiment(binary: str) -> tuple[float, dict[str, dict[str, int]], list[tuple[float, float]]]:
    with ExitStack() as stack:
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        far = spawn(stack, ["unshare", "--net", sys.executable, __file__, "--far"], **pipes)
        assert far.stdout is not None and far.stdout.readline() == b"ready\n"
        there = f"nsenter --net --target {far.pid}"
        for command in (
            "ip link set lo up",
            f"ip link add uplink type veth peer name far netns {far.pid}",
            f"ip address add {NEAR}/24 dev uplink",
            "ip link set uplink up",
            f"{there} ip address add {FAR}/24 dev far",
            f"{there} ip link set far up",
            f"tc qdisc add dev uplink root tbf rate {LINK_MBITS}mbit burst 16kb latency 200ms",
        ):
            subprocess.run(command.split(), check=True)
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        spawn(stack, [binary, "serve", "--database-url", "sqlite::memory:"], **quiet)
        delays: list[tuple[float, float]] = []
        background(partial(probe, delays))

        start = time.monotonic()
        with ExitStack() as plain:
            transfer(plain, ["cat"], "weight 1")
            transfer(plain, ["cat"], "weight 3")
            time.sleep(PHASES[0][1])
        spawn(stack, [binary, *f"link-agent --id uplink --capacity {OFFERED} --interface uplink".split()], **quiet)
        time.sleep(0.2)
        for weight in "13":
            transfer(stack, [binary, *f"pipe -q --path uplink --weight {weight}".split()], f"weight {weight}")
        time.sleep(PHASES[1][1] - 0.2)
        send_as_a_stranger(PHASES[2][1])
        time.sleep(PHASES[3][1])
        return start, json.loads(far.communicate()[0]), list(delays)


def report(start: float, counts: dict[str, dict[str, int]], delays: list[tuple[float, float]], plot: str) -> None:
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    pyplot.rcParams["svg.fonttype"] = "none"
    first = int(start / BIN_SECONDS) + 1
    bins = range(first, first + int(sum(length for _, length in PHASES) / BIN_SECONDS) - 2)
    times = [(index + 0.5) * BIN_SECONDS - start for index in bins]
    rates = {name: [8e-6 * bytes_.get(str(i), 0) / BIN_SECONDS for i in bins] for name, bytes_ in counts.items()}
    figure, (above, below) = pyplot.subplots(2, sharex=True, figsize=(9, 5.5), layout="constrained")
    above.stackplot(times, list(rates.values()), labels=list(rates), colors=["#56b4e9", "#0072b2", "#e69f00"])
    above.axhline(LINK_MBITS, color="black", linewidth=0.8)
    above.set(ylabel="received, Mbit/s", ylim=(0, 24))
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    below.plot([sent - start for sent, _ in delays], [delay for _, delay in delays], color="black", linewidth=1)
    below.set(xlabel="seconds", ylabel="round trip, ms", xlim=(0, times[-1]), ylim=(0, None))

    print("| Over the last 5 s of | " + " | ".join(rates) + " | median round trip |")
    end = 0
    for name, length in PHASES:
        above.text(end + length / 2, 21.5, name, horizontalalignment="center")
        end += length
        for axes in (above, below):
            axes.axvline(end, color="grey", linewidth=0.5)
        window = [index for index, moment in enumerate(times) if end - 5.5 < moment < end - 0.5]
        means = [f"{statistics.mean(series[index] for index in window):.1f}" for series in rates.values()]
        delay = statistics.median(delay for sent, delay in delays if end - 5.5 < sent - start < end - 0.5)
        print(f"| {name} | {' | '.join(means)} | {delay:.1f} ms |")
    figure.savefig(plot, metadata={"Date": None, "Creator": None})


def main() -> None:
    match sys.argv[1:]:
        case ["--far"]:
            receive()
        case ["--near", binary, plot]:
            report(*experiment(binary), plot)
        case [binary, plot]:
            os.environ.pop("SHADOWPRICE_SERVER", None)
            os.execvp("unshare", ["unshare", "--net", sys.executable, __file__, "--near", binary, plot])
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
