"""`proxy`: how closely it keeps to a grant, how fast it is without one, and what connections cost."""

import json
import re
import socket
import time
from pathlib import Path

from rig import LOOPBACK, Rig, background, run, spread, wait_for_port

ORIGIN, PROXY, HAPROXY = 5201, 3128, 3129
GRANTS = [1e5, 1e6, 1e7, 1e8, 1e9, 2e9]
SETTLE_SECONDS, WINDOW_SECONDS = 1, 5


def start(rig: Rig, capacity: float) -> int:
    """Returns the proxy's process id."""
    rig.apply(f"links = [{{ id = 'link', capacity = {capacity} }}]")
    process = rig.spawn(f"{rig.binary} proxy -q --path link --listen {LOOPBACK}:{PROXY} --forward {LOOPBACK}:{ORIGIN}")
    wait_for_port(PROXY)
    time.sleep(0.5)
    return process.pid


def accuracy(rig: Rig) -> None:
    start(rig, GRANTS[0])
    listener, received = rig.enter_context(socket.create_server((LOOPBACK, ORIGIN))), [(0.0, 0)]
    with open("/dev/zero") as zeros, socket.create_connection((LOOPBACK, PROXY)) as connection:
        rig.spawn("cat", stdin=zeros, stdout=connection)

    def count() -> None:
        origin, buffer = listener.accept()[0], bytearray(1 << 20)
        while length := origin.recv_into(buffer):
            received[0] = (time.monotonic(), received[0][1] + length)

    background(count)
    for grant in GRANTS:
        rig.apply(f"links = [{{ id = 'link', capacity = {grant} }}]")
        time.sleep(SETTLE_SECONDS)
        began, before = received[0]
        time.sleep(WINDOW_SECONDS)
        ended, after = received[0]
        print(f"{grant / 1e6:g} Mbit/s: {8 * (after - before) / (ended - began) / grant:.2%} of the grant")


def against_haproxy(rig: Rig) -> None:
    rig.spawn(f"iperf3 --server --port {ORIGIN}")
    start(rig, 1e12)
    configuration = rig.folder / "haproxy.cfg"
    configuration.write_text(
        "defaults\n mode tcp\n timeout connect 5s\n timeout client 1m\n timeout server 1m\n"
        f"listen relay\n bind {LOOPBACK}:{HAPROXY}\n server origin {LOOPBACK}:{ORIGIN}\n"
    )
    rig.spawn(f"haproxy -f {configuration}")
    wait_for_port(HAPROXY)

    def speed(port: int, streams: int) -> float:
        time.sleep(0.3)
        result = json.loads(run(f"iperf3 --json --client {LOOPBACK} --port {port} --time 2 --parallel {streams}"))
        return float(result["end"]["sum_received"]["bits_per_second"])

    for streams in (1, 16):
        pairs = [(speed(PROXY, streams), speed(HAPROXY, streams)) for _ in range(5)]
        ratios, best = [ours / theirs for ours, theirs in pairs], max(ours for ours, _ in pairs)
        print(f"{streams} at once: {spread(ratios)} times HAProxy, and at best {best / 1e9:.1f} Gbit/s")


def connections(rig: Rig) -> None:
    count, each = 5000, 32 << 10
    pid = start(rig, 2e8)

    def peak_megabytes() -> float:
        return int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1e3

    at_rest = peak_megabytes()
    listener = rig.enter_context(socket.create_server((LOOPBACK, ORIGIN)))
    pairs = [(socket.create_connection((LOOPBACK, PROXY)), listener.accept()[0]) for _ in range(count)]
    for round_ in range(2):
        for client, _ in pairs:
            client.sendall(bytes(each))
        for _, origin in pairs:
            assert len(origin.recv(each, socket.MSG_WAITALL)) == each
        megabytes = (round_ + 1) * count * each / 1e6
        print(f"{count} connections, after {megabytes:.0f} MB: {peak_megabytes():.0f} MB, from {at_rest:.0f} at rest")
