"""Measures `proxy`, `run`, `shape`, `gateway` and the Python package, for the tables in their documents.

    sudo python benches/enforcers target/release/shadowprice [NAME...]

The names are accuracy, haproxy, connections, programs, shape, teams, decisions, workers and acquire. With none it runs
them all, in about seven minutes. It makes network namespaces with no names, which vanish when it ends, and touches no
other network. It needs iproute2, nftables, iperf3, HAProxy, curl, rsync, rclone, Redis, h2load, matplotlib and the
package in clients/python. `shape` draws docs/plots/shared-uplink.svg.
"""

import os
import resource
import subprocess
import sys
from collections.abc import Callable

import decisions
import programs
import proxy
import teams
import uplink
import workers
from rig import Rig

BENCHMARKS: dict[str, Callable[[Rig], None]] = {
    "accuracy": proxy.accuracy,
    "haproxy": proxy.against_haproxy,
    "connections": proxy.connections,
    "programs": programs.measure,
    "shape": uplink.measure,
    "teams": teams.measure,
    "decisions": decisions.measure,
    "workers": workers.measure,
    "acquire": workers.acquire,
}


def main() -> None:
    match sys.argv[1:]:
        case ["--inside", binary, name]:
            _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
            resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
            with Rig(binary) as rig:
                BENCHMARKS[name](rig)
        case [binary, *names] if set(names) <= set(BENCHMARKS):
            unset = [name for name in os.environ if name.startswith("SHADOWPRICE_") or name.lower().endswith("_proxy")]
            environment = {name: value for name, value in os.environ.items() if name not in unset}
            for name in names or BENCHMARKS:
                print(f"\n{name}", flush=True)
                command = ["unshare", "--net", sys.executable, sys.argv[0], "--inside", os.path.abspath(binary), name]
                subprocess.run(command, env=environment, check=True)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main()
