"""The service's tables in docs/performance.md: a server on a throwaway Postgres, driven by `shadowprice load`.

    python benches/service.py target/release/shadowprice [rest] [calls] [joins] [crowd] [solving] [storing] [FILE.json ...]

`solving` and `storing` take each file. If RELEASED names another binary, the two take turns at those. Linux only.
"""

import glob
import json
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from typing import Self

NOBODY = 65534
ADDRESS = "127.0.0.1:50992"
BINARY = sys.argv[1] if len(sys.argv) > 1 else sys.exit(__doc__)


def postgres_program(folder: str, name: str, *arguments: str) -> str:
    places = os.pathsep.join([*glob.glob("/usr/lib/postgresql/*/bin"), os.environ["PATH"]])
    user = NOBODY if os.geteuid() == 0 else None
    command = [shutil.which(name, path=places) or name, *arguments]
    return subprocess.run(command, cwd=folder, user=user, check=True, capture_output=True, text=True).stdout


@contextmanager
def postgres() -> Iterator[str]:
    """The folder of a cluster with default settings, which flushes each commit to disk."""
    with tempfile.TemporaryDirectory() as folder:
        if os.geteuid() == 0:
            os.chown(folder, NOBODY, NOBODY)
        postgres_program(folder, "initdb", "--no-sync", "--auth=trust", "--username=bench", "data")
        options = f"-c listen_addresses= -k {folder}"
        postgres_program(folder, "pg_ctl", "start", "-D", "data", "-l", "log", "-o", options)
        try:
            yield folder
        finally:
            postgres_program(folder, "pg_ctl", "stop", "-D", "data", "--mode=immediate")


def rows_written(folder: str) -> dict[str, int]:
    query = "SELECT relname, n_tup_ins + n_tup_upd + n_tup_del FROM pg_stat_user_tables"
    lines = postgres_program(folder, "psql", "-XAt", "-h", folder, "-U", "bench", "postgres", "-c", query).split()
    return {line.split("|")[0]: int(line.split("|")[1]) for line in lines}


class Server:
    def __init__(self, folder: str, binary: str) -> None:
        url = f"postgres://bench@localhost/postgres?host={folder}"
        self.process = subprocess.Popen(
            [binary, "serve", "--listen", ADDRESS, "--database-url", url], stderr=subprocess.PIPE
        )
        assert self.process.stderr and any(b"listening" in line for line in self.process.stderr)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.terminate()
        sys.stderr.writelines(
            line for line in self.process.communicate()[1].decode().splitlines(True) if "INFO" not in line
        )

    def megabytes(self, which: str = "VmRSS") -> float:
        return int(Path(f"/proc/{self.process.pid}/status").read_text().split(f"{which}:")[1].split()[0]) / 1000

    def cpu_seconds(self) -> float:
        return sum(map(int, Path(f"/proc/{self.process.pid}/stat").read_text().split()[13:15])) / os.sysconf(
            "SC_CLK_TCK"
        )


def command(words: str, binary: str = BINARY) -> list[str]:
    return [binary, *words.split(), "--json", "--server", ADDRESS]


def run(words: str, binary: str = BINARY) -> dict[str, float]:
    return dict(json.loads(subprocess.run(command(words, binary), check=True, stdout=subprocess.PIPE).stdout))


def rest(_: str, server: Server) -> None:
    run(f"apply {Path(__file__).parent.parent}/examples/abilene.toml")
    time.sleep(2)
    before = server.cpu_seconds()
    time.sleep(20)
    print(f"at rest: {(server.cpu_seconds() - before) / 20:.2%} of a core, {server.megabytes():.0f} MB")


def calls(_: str, __: Server) -> None:
    figures = run("load calls")
    health = figures["health_checks_per_second"]
    print({key: f"{value:.0f}, {value / health:.2f} health checks" for key, value in figures.items()})


def joins(_: str, __: Server) -> None:
    figures = run("load crowd --sources 10000 --connections 100 --duration 30s")
    print(figures, f"p99 / idle registration: {figures['join_p99_ms'] / figures['idle_registration_ms']:.1f}")


def crowd(folder: str, server: Server) -> None:
    seconds = int(os.environ.get("HOLD_SECONDS", "300"))
    words = f"load crowd --sources 100000 --connections 1000 --duration {seconds}s"
    with subprocess.Popen(command(words), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as load:
        assert load.stderr and any(b"holding" in line for line in load.stderr)
        # If nobody read its warnings, they would block it.
        relay = threading.Thread(target=shutil.copyfileobj, args=(load.stderr, sys.stderr.buffer), daemon=True)
        relay.start()
        began, rows, cpu, memory = time.monotonic(), rows_written(folder), server.cpu_seconds(), []
        for tenth in range(1, 11):
            time.sleep(max(0, began + seconds * tenth / 10 - time.monotonic()))
            memory.append(round(server.megabytes()))
        written = {table: round((count - rows[table]) / seconds) for table, count in rows_written(folder).items()}
        print(f"MB at each tenth: {memory}; cores: {(server.cpu_seconds() - cpu) / seconds:.2f}")
        print("rows written a second:", {table: rate for table, rate in written.items() if rate})
        print(load.stdout and load.stdout.read().decode().strip(), f"peak MB: {server.megabytes('VmHWM'):.0f}")
        relay.join()


def solving(binary: str, file: str) -> dict[str, float]:
    began = time.monotonic()
    solve = subprocess.Popen([binary, "solve", file, "--json"], stdout=subprocess.PIPE)
    assert solve.stdout
    head = solve.stdout.read(4096).decode()
    subprocess.run(["cat"], stdin=solve.stdout, stdout=subprocess.DEVNULL, check=True)
    megabytes, seconds = os.wait4(solve.pid, 0)[2].ru_maxrss / 1000, time.monotonic() - began
    alone = float(head.split('"solve_seconds":')[1].split(",")[0])
    return {"solve s": seconds, "solving s": alone, "solve / solving": seconds / alone, "solve MB": megabytes}


def storing(binary: str, file: str) -> dict[str, float]:
    with postgres() as folder:
        with Server(folder, binary) as server:
            began = time.monotonic()
            run(f"apply {file}", binary)
            figures = {"apply s": time.monotonic() - began, "apply MB": server.megabytes("VmHWM")}
        began = time.monotonic()
        with Server(folder, binary) as server:
            return figures | {"restart s": time.monotonic() - began, "restart MB": server.megabytes("VmHWM")}


def take_turns(measure: Callable[[str, str], dict[str, float]], file: str, turns: int) -> None:
    binaries = [BINARY, *filter(None, [os.environ.get("RELEASED")])]
    results = [[measure(binary, file) for binary in binaries] for _ in range(turns)]
    for binary, *runs in zip(binaries, *results, strict=True):
        values = {key: sorted(figures[key] for figures in runs) for key in runs[0]}
        spreads = (f"{key} {median(it):.4g} ({it[0]:.4g} to {it[-1]:.4g})" for key, it in values.items())
        print(f"{binary}, {file}:", ", ".join(spreads), flush=True)


def main() -> None:
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    for part in (rest, calls, joins, crowd):
        if part.__name__ in sys.argv:
            with postgres() as folder, Server(folder, BINARY) as server:
                part(folder, server)
    for measure, turns in ((solving, 5), (storing, 3)):
        for file in (word for word in sys.argv if word.endswith(".json") and measure.__name__ in sys.argv):
            take_turns(measure, file, turns)


if __name__ == "__main__":
    main()
