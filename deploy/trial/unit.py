"""shadowprice.service, on a Debian system that systemd-nspawn boots."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from containers import Client
from host import DEPLOY, Failure, attempt, background, environment, eventually, expect, get, run, wait_until

# The machine shares the trial's own network namespace, so this is its loopback too.
SERVER = "127.0.0.1:50051"
# It is set aside for examples.
LATE_ADDRESS = "192.0.2.1"
# By default, systemd gives up after five starts in ten seconds.
RESTARTS = 8


class Machine:
    def __init__(self, root: Path, init: str) -> None:
        self.root = root
        self.enter = ("nsenter", f"--target={init}", "--all")

    def run(self, *command: str) -> str:
        return run(*self.enter, *command)

    def unit(self, key: str) -> str:
        return self.run("systemctl", "show", "--value", f"--property={key}", "shadowprice")

    def restart_with(self, settings: str) -> None:
        (self.root / "etc/shadowprice.env").write_text(settings)
        self.run("systemctl", "restart", "shadowprice")

    def journal(self) -> str:
        return attempt(*self.enter, "journalctl", "--unit=shadowprice", "--lines=30").stdout


def trial(work: Path, binary: Path, system: Path) -> None:
    client = Client(binary, f"--server={SERVER}")
    with boot(work, binary, system) as machine:
        machine.run("systemctl", "enable", "--now", "shadowprice")
        wait_until("the server is ready", lambda: get(f"http://{SERVER}/readyz")[0] == 200)
        client.apply()
        eventually("on SQLite, a network is solved", client.sees_optimum)
        expect("the server is not root", machine.run("stat", "--format=%u", f"/proc/{machine.unit('MainPID')}") != "0")

        machine.run("systemctl", "kill", "--signal=KILL", "shadowprice")
        eventually("it is back after it was killed", lambda: machine.unit("NRestarts") == "1" and client.sees_optimum())
        machine.run("systemctl", "stop", "shadowprice")
        expect("it stops cleanly", (machine.unit("Result"), machine.unit("ExecMainStatus")) == ("success", "0"))

        machine.restart_with(f"FLAGS=--listen {LATE_ADDRESS}:50051 --auth\n")
        wait_until(f"it has failed {RESTARTS} times", lambda: int(machine.unit("NRestarts")) >= RESTARTS)
        run("ip", "address", "add", f"{LATE_ADDRESS}/32", "dev", "lo")
        eventually(
            f"it starts once its address exists, after {RESTARTS} failures",
            lambda: get(f"http://{LATE_ADDRESS}:50051/readyz")[0] == 200,
        )

        machine.restart_with("DATABASE_URL=postgres://trial:trial@127.0.0.1/trial\n")
        eventually("without its Postgres, it is not ready", lambda: get(f"http://{SERVER}/readyz")[0] == 503)
        waiting = machine.unit("MainPID")
        machine.run("pg_ctlcluster", "--skip-systemctl-redirect", "15", "main", "start")
        eventually("it is ready once Postgres is", lambda: get(f"http://{SERVER}/readyz")[0] == 200)
        expect("it has waited, and has not been restarted", machine.unit("MainPID") == waiting)


@contextmanager
def boot(work: Path, binary: Path, system: Path) -> Iterator[Machine]:
    root = work / "machine"
    run("cp", "-a", system, root)
    shutil.copy(binary, root / "usr/local/bin/shadowprice")
    shutil.copy(DEPLOY / "shadowprice.service", root / "etc/systemd/system")
    run("systemctl", f"--root={root}", "mask", "postgresql.service", "prometheus.service")
    (root / "etc/postgresql/15/main/start.conf").write_text("manual\n")

    nspawn = ["systemd-nspawn", "--boot", "--register=no", "--keep-unit", "--link-journal=no", f"--directory={root}"]
    with environment(SYSTEMD_NSPAWN_LOCK="0"), background(work / "nspawn.log", *nspawn) as process:

        def init() -> str:
            return run("pgrep", f"--parent={process.pid}", "--exact", "systemd")

        wait_until("systemd has booted", lambda: Machine(root, init()).run("systemctl", "is-active", "basic.target"))
        machine = Machine(root, init())
        try:
            machine.run("pg_ctlcluster", "--skip-systemctl-redirect", "15", "main", "start")
            statements = ["--command=CREATE USER trial PASSWORD 'trial'", "--command=CREATE DATABASE trial OWNER trial"]
            machine.run("runuser", "--user=postgres", "--", "psql", *statements)
            machine.run("pg_ctlcluster", "--skip-systemctl-redirect", "15", "main", "stop")
            yield machine
        except Failure as failure:
            raise Failure(f"{failure}\n--- journal\n{machine.journal()}") from None
