"""`shape` on three hosts behind one bottleneck. This namespace is their router, and also runs the server."""

import json
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import traffic
from rig import Rig, background, run
from traffic import BIN_SECONDS

LINK, OFFERED, FLOOD, STRANGER = 50e6, 48e6, 100e6, 18e6
PORTS = {"TCP, weight 1": 5001, "TCP, weight 3": 5002, "UDP flood, weight 2": 5003, "not shaped": 5004}
WEIGHTS = (1, 3, 2)
PHASES = ["no shadowprice", "shaped", "weight 3 is idle", "it returns", "a stranger sends"]
PHASE_SECONDS, JUDGED_SECONDS = 12, 4
PLOT = Path(__file__).parents[2] / "docs/plots/shared-uplink.svg"


@dataclass
class Record:
    # When each phase began, and when the last one ended.
    marks: list[float]
    # Bits received, by port and by the number of the bin.
    counts: dict[str, dict[str, float]]
    # When each probe was sent, and its round trip in milliseconds.
    delays: list[tuple[float, float]]

    def rate(self, port: int, start: float, end: float) -> float:
        bins = range(int(start / BIN_SECONDS), int(end / BIN_SECONDS))
        return sum(self.counts[str(port)].get(str(index), 0) for index in bins) / (len(bins) * BIN_SECONDS)


def probe(host: str, delays: list[tuple[float, float]]) -> None:
    client = traffic.udp()

    def listen() -> None:
        while True:
            sent = float(client.recv(64))
            delays.append((sent, 1e3 * (time.monotonic() - sent)))

    background(listen)
    while True:
        client.sendto(str(time.monotonic()).encode(), (host, traffic.ECHO_PORT))
        time.sleep(0.05)


def experiment(rig: Rig) -> Record:
    far, hosts = rig.host(), [rig.host() for _ in WEIGHTS]
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")
    run(f"tc qdisc add dev {far.interface} root tbf rate {LINK:.0f}bit burst 32kb latency 100ms")
    groups = ", ".join(f"{{ id = 'w{weight}', weight = {weight}, paths = [['uplink']] }}" for weight in WEIGHTS)
    rig.apply(f"links = [{{ id = 'uplink', capacity = {OFFERED} }}]\ngroups = [{groups}]")
    program = f"{sys.executable} {traffic.__file__}"
    receiver = rig.spawn(f"{far.enter} {program}", stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    assert receiver.stdout and receiver.stdout.readline()
    record = Record([], {}, [])
    background(lambda: probe(far.address, record.delays))

    def phase() -> None:
        record.marks.append(time.monotonic())
        time.sleep(PHASE_SECONDS)

    for host in hosts:
        run(f"{host.enter} ip link set eth0 gso_max_segs 1")
    rig.spawn(f"{hosts[0].enter} {program} {far.address} 5001")
    heavy = rig.spawn(f"{hosts[1].enter} {program} {far.address} 5002")
    rig.spawn(f"{hosts[2].enter} {program} {far.address} 5003 {FLOOD}")
    phase()
    for host, weight in zip(hosts, WEIGHTS, strict=True):
        flags = f"--interface eth0 --class w{weight}=dst:{far.address} --server {host.gateway}:50051"
        rig.spawn(f"{host.enter} {rig.binary} shape {flags}")
    phase()
    heavy.terminate()
    phase()
    rig.spawn(f"{hosts[1].enter} {program} {far.address} 5002")
    rig.spawn(f"{rig.binary} link-agent --id uplink --capacity {OFFERED} --interface {far.interface}")
    phase()
    rig.spawn(f"{program} {far.address} 5004 {STRANGER}")
    phase()
    record.marks.append(time.monotonic())
    record.counts = json.loads(receiver.communicate()[0])
    return record


def tabulate(record: Record) -> None:
    print(f"| Phase | {' | '.join(PORTS)} | Furthest from optimal | Median round trip |")
    for name, end in zip(PHASES, record.marks[1:], strict=True):
        rates = [record.rate(port, end - JUDGED_SECONDS, end) for port in PORTS.values()]
        weights = [0 if (name, weight) == (PHASES[2], 3) else weight for weight in WEIGHTS]
        per_weight = (OFFERED - (STRANGER if name == PHASES[4] else 0)) / sum(weights)
        error = max(abs(rate / weight / per_weight - 1) for rate, weight in zip(rates, weights, strict=False) if weight)
        delay = statistics.median(delay for sent, delay in record.delays if end - JUDGED_SECONDS < sent < end)
        print(f"| {name} | {' | '.join(f'{rate / 1e6:.1f}' for rate in rates)} | {error:.1%} | {delay:.1f} ms |")

    def time_until(ports: list[int], rate: float, mark: float) -> float:
        ends = (mark + step * BIN_SECONDS for step in range(4, int(PHASE_SECONDS / BIN_SECONDS)))
        return next(end for end in ends if sum(record.rate(port, end - 0.2, end) for port in ports) > 0.9 * rate) - mark

    print(f"The others have 90% of the link after {time_until([5001, 5003], OFFERED, record.marks[2]):.2f} s")
    print(f"It has 90% of its share again after {time_until([5002], OFFERED / 2, record.marks[3]):.2f} s")


def draw(record: Record) -> None:
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    pyplot.rcParams["svg.fonttype"] = "none"
    start, step = record.marks[0], 0.25
    times = [index * step for index in range(1, int((record.marks[-1] - start) / step))]
    rates = [[record.rate(port, start + at - step, start + at) / 1e6 for at in times] for port in PORTS.values()]
    figure, (above, below) = pyplot.subplots(2, sharex=True, figsize=(9, 5.5), layout="constrained")
    above.stackplot(times, rates, labels=list(PORTS), colors=["#56b4e9", "#0072b2", "#d55e00", "#bbbbbb"])
    above.axhline(LINK / 1e6, color="black", linewidth=0.8)
    above.set(ylabel="received, Mbit/s", ylim=(0, 1.2 * LINK / 1e6))
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    sent, delays = zip(*record.delays, strict=True)
    below.plot([moment - start for moment in sent], delays, color="black", linewidth=1)
    below.set(xlabel="seconds", ylabel="round trip, ms", xlim=(0, times[-1]), ylim=(0, None))
    for name, mark in zip(PHASES, record.marks, strict=False):
        above.text(mark - start + PHASE_SECONDS / 2, 1.09 * LINK / 1e6, name, horizontalalignment="center")
        for axes in (above, below):
            axes.axvline(mark - start, color="grey", linewidth=0.5)
    figure.savefig(PLOT, metadata={"Date": None, "Creator": None})


def measure(rig: Rig) -> None:
    record = experiment(rig)
    tabulate(record)
    draw(record)
