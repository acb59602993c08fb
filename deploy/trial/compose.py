"""compose.yaml, run by Docker Compose against Podman's API."""

import json
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import containers
from containers import IMAGE, Client
from host import DEPLOY, attempt, background, environment, eventually, expect, get, run, wait_until

SERVER = "shadowprice-shadowprice-1"
PROMETHEUS_API = "http://127.0.0.1:9090/api/v1"


def trial(work: Path, binary: Path) -> None:
    # Only the images differ from compose.yaml, and the limits where this machine's are lower.
    services = {
        "postgres": {"image": containers.POSTGRES},
        "prometheus": {"image": containers.PROMETHEUS},
        "shadowprice": {"image": IMAGE, "ulimits": {"nofile": containers.OPEN_FILES, "nproc": containers.PROCESSES}},
        "token": {"image": IMAGE},
    }
    override = work / "compose.json"
    override.write_text(json.dumps({"services": services}))
    socket = "unix:///run/trial-podman.sock"

    def compose(*arguments: str) -> str:
        return run("docker-compose", "--file", DEPLOY / "compose.yaml", "--file", override, *arguments)

    def up() -> None:
        with health_checks():
            compose("up", "--detach", "--no-build", "--pull=never")

    with (
        containers.scope(),
        background(work / "podman.log", "podman", "system", "service", "--time=0", socket),
        environment(DOCKER_HOST=socket, DOCKER_CONFIG=str(work / "docker"), POSTGRES_PASSWORD="trial"),
    ):
        wait_until("Podman's API answers", lambda: compose("ps"))
        up()
        token = compose("exec", "-T", "shadowprice", "shadowprice", "token", "create", "me", "--role", "admin")
        client = Client(binary, "--server=127.0.0.1:50051", f"--token={token}")
        client.apply()
        eventually("a network is solved through the published port", client.sees_optimum)
        eventually("Prometheus scrapes the server with its token", is_scraped)
        alerts = (DEPLOY / "alerts.yaml").read_text().count("- alert:")
        groups = json.loads(get(f"{PROMETHEUS_API}/rules")[1])["data"]["groups"]
        expect("it has loaded every alert", sum(len(group["rules"]) for group in groups) == alerts)

        containers.crash(SERVER)
        up()
        eventually("a new container follows one that was killed", client.sees_optimum)

        for volume in ["tokens", "postgres"]:
            compose("down")
            run("podman", "volume", "rm", f"shadowprice_{volume}")
            up()
            eventually(f"it is scraped after the volume {volume!r} is made anew", is_scraped)


def is_scraped() -> bool:
    status, body = get(f"{PROMETHEUS_API}/targets")
    return status == 200 and [target["health"] for target in json.loads(body)["data"]["activeTargets"]] == ["up"]


@contextmanager
def health_checks() -> Iterator[None]:
    """Runs Postgres's health check. Podman leaves that to systemd's timers, which it does not have here."""
    stop = threading.Event()

    def repeat() -> None:
        while not stop.wait(2):
            attempt("podman", "healthcheck", "run", "shadowprice-postgres-1")

    thread = threading.Thread(target=repeat)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
