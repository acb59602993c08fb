"""The image with no arguments, on SQLite and on Postgres."""

from pathlib import Path

import containers
from containers import IMAGE, Client
from host import eventually, expect, get, run, wait_until


def trial(binary: Path) -> None:
    with containers.scope():
        expect("arguments go to shadowprice", "shadowprice" in run("podman", "run", "--rm", IMAGE, "--version"))
        one_server(binary, "SQLite", "--volume=sqlite:/var/lib/shadowprice")

    with containers.scope():
        containers.start_postgres()
        database = f"--env=DATABASE_URL={containers.DATABASE_URL}"
        one_server(binary, "Postgres", database, "--volume=name:/var/lib/shadowprice")
        containers.start("stranger", database, IMAGE)
        expect_refused("stranger", "a container with no volume", "belongs to")
        run("podman", "stop", "server")
        start("bare", database, "--read-only")
        expect("after a clean stop, a read-only container with no volume starts", containers.is_running("bare"))


def one_server(binary: Path, database: str, *flags: str) -> None:
    server = start("server", *flags)
    Client(binary, server).expect_refusal()
    token = f"--token={containers.create_token('server')}"
    Client(binary, server, token).apply()
    eventually(f"on {database}, a network is solved", Client(binary, server, token).sees_optimum)

    containers.crash("server")
    server = start("server", *flags)
    eventually("a new container follows one that was killed", Client(binary, server, token).sees_optimum)

    containers.start("twin", *flags, IMAGE)
    expect_refused("twin", "a second container on the volume", "has locked")
    expect("the first goes on", Client(binary, server, token).sees_optimum())


def start(name: str, *flags: str) -> str:
    """Starts a server, and returns the flag with which to call it."""
    containers.start(name, *flags, IMAGE)
    address = f"{containers.address(name)}:50051"
    wait_until(f"{name} is ready", lambda: get(f"http://{address}/readyz")[0] == 200)
    return f"--server={address}"


def expect_refused(name: str, what: str, reason: str) -> None:
    wait_until(f"{what} has exited", lambda: not containers.is_running(name))
    expect(f"{what} is refused", reason in containers.logs(name))
