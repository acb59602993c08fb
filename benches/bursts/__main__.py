"""The measured tables in docs/bursts.md: bursty traffic through real pipes, beside `pv -L` and the kernel's HTB.

    python benches/bursts target/release/shadowprice [ROW ...] [--plot FILE] [--abilene NETWORK MATRICES]

With no ROW it measures all, in about four minutes. It needs Linux, iproute2, pv, and for a plot matplotlib. It runs
in a network namespace of its own, which vanishes when it ends, and touches no other network.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

from limiters import Htb, Limiter, Pv, Shadowprice, server
from plot import draw
from scenarios import FAST, SLOW, beside_greedy, comeback, every, flicker, poisson, turns

INSIDE = "SHADOWPRICE_BENCH_NAMESPACE"
ROWS = ["light", "turns", "comeback", "flicker", "far", "crowd", "abilene"]
COMPARED = {
    "light": [
        ("64 KiB every 100 ms", FAST, 2, partial(beside_greedy, every(0.1, 65536))),
        ("8 KiB writes at 1 Mbit/s", FAST, 2, partial(beside_greedy, every(0.065536, 8192))),
        ("1,500 bytes at random, 1 Mbit/s", FAST, 2, partial(beside_greedy, poisson(0.012, 1500))),
    ],
    "turns": [
        ("Six take turns, 1.2 MB each", SLOW, 6, partial(turns, 1_200_000)),
        ("Six take turns, 12 MB each", SLOW, 6, partial(turns, 12_000_000)),
    ],
}


def compare(row: str, limiters: list[Limiter], link_use: dict[str, dict[str, float]]) -> None:
    for name, capacity, count, scenario in COMPARED[row]:
        for limiter in limiters:
            with limiter.link(capacity, count) as link:
                result = scenario(link)
            link_use.setdefault(name, {})[limiter.name] = result.link_use
            print(f"{name}, {limiter.name}: {result}", flush=True)


def measure_far(binary: str) -> None:
    far = Shadowprice(binary, round_trip=0.05)
    for name, capacity, count, scenario in [COMPARED["light"][0], *COMPARED["turns"]]:
        with far.link(capacity, count) as link:
            print(f"{name}, 50 ms from the server: {scenario(link)}", flush=True)
    with far.link(FAST, 2) as link:
        print(f"Coming back, 50 ms from the server: {comeback(link)}", flush=True)


def load(binary: str, *arguments: str) -> None:
    with server(binary) as address:
        subprocess.run([binary, "load", *arguments, "--server", address], check=True)


def replay(binary: str, network: str, matrices: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        topology = Path(folder, "abilene.toml")
        topology.write_bytes(subprocess.run([binary, "import", network], check=True, capture_output=True).stdout)
        load(binary, "replay", matrices, "--topology", str(topology), "--scale", "30", "--matrices", "12")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("binary")
    parser.add_argument("rows", nargs="*", metavar="ROW", help=", ".join(ROWS))
    parser.add_argument("--plot", metavar="FILE", help="draw the rows light and turns")
    parser.add_argument("--abilene", nargs=2, metavar=("NETWORK", "MATRICES"), help="SNDlib's file, and its folder")
    options = parser.parse_args()
    binary, rows = options.binary, options.rows or [row for row in ROWS if row != "abilene" or options.abilene]
    if unknown := set(rows) - set(ROWS):
        parser.error(f"no row is called {min(unknown)}")
    if "abilene" in rows and not options.abilene:
        parser.error("the row abilene needs --abilene")
    if options.plot and not set(rows) & set(COMPARED):
        parser.error("--plot needs the row light or turns")
    if os.environ.get(INSIDE) != str(os.getpid()):
        environment = {key: value for key, value in os.environ.items() if not key.startswith("SHADOWPRICE_")}
        command = ["unshare", "--net", "--map-root-user", sys.executable, *sys.argv]
        os.execvpe("unshare", command, environment | {INSIDE: str(os.getpid())})
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)

    near = Shadowprice(binary)
    link_use: dict[str, dict[str, float]] = {}
    for row in rows:
        match row:
            case "comeback":
                with near.link(FAST, 2) as link:
                    print(f"Coming back: {comeback(link)}", flush=True)
            case "flicker":
                with near.link(FAST, 2) as link:
                    print(f"30 kB every millisecond: {flicker(link, near.revision)}", flush=True)
            case "far":
                measure_far(binary)
            case "crowd":
                load(binary, "bursts", "--duration", "20s")
            case "abilene":
                replay(binary, *options.abilene)
            case _:
                compare(row, [near, Pv(), Htb()], link_use)
    if options.plot:
        draw(link_use, options.plot)


main()
