"""Podman with a store of its own, the images in it, and what the trials do with containers."""

import json
import os
import resource
import shutil
import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from host import DEPLOY, Failure, Word, attempt, expect, run, wait_until
from roots import Roots

IMAGE = "localhost/shadowprice:trial"
POSTGRES = "localhost/postgres:trial"
PROMETHEUS = "localhost/prometheus:trial"
NETWORK = "trial"
SPARE_ADDRESS = "02:00:00:00:00:01"
DATABASE_URL = "postgres://shadowprice:trial@postgres/shadowprice"
# A container may not be able to get higher limits than this process may have.
OPEN_FILES = min(65536, resource.getrlimit(resource.RLIMIT_NOFILE)[1])
PROCESSES = resource.getrlimit(resource.RLIMIT_NPROC)[1]
TWO_LINKS = DEPLOY.parent / "examples/two-links.toml"


def configure(work: Path) -> None:
    """Keeps Podman's images, networks and volumes in `work`, apart from any that the machine has."""
    (work / "storage.conf").write_text(
        f'[storage]\ndriver = "overlay"\ngraphroot = "{work}/storage"\nrunroot = "/run/containers"\n'
    )
    # crun refuses a machine with both versions of cgroups, and runc does not.
    (work / "containers.conf").write_text(f"""
        [containers]
        default_ulimits = ["nofile={OPEN_FILES}:{OPEN_FILES}", "nproc={PROCESSES}:{PROCESSES}"]
        log_driver = "k8s-file"
        http_proxy = false
        [engine]
        runtime = "runc"
        cgroup_manager = "cgroupfs"
        events_logger = "file"
        [network]
        network_backend = "netavark"
        network_config_dir = "{work}/networks"
    """)
    os.environ.update(CONTAINERS_STORAGE_CONF=f"{work}/storage.conf", CONTAINERS_CONF=f"{work}/containers.conf")


def build(tag: str, dockerfile: Path, context: Path, *flags: Word) -> None:
    options = ["--isolation=chroot", "--format=docker", f"--tag={tag}", f"--file={dockerfile}"]
    run("buildah", "bud", *options, *flags, context, timeout=7200)


def load(root: Path, tag: str) -> str:
    """Makes an image of a folder."""
    container = run("buildah", "from", "scratch")
    run("buildah", "add", container, root, "/")
    run("buildah", "config", "--env=PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin", container)
    run("buildah", "commit", "--rm", container, tag)
    return tag


def build_server(work: Path, base: str, binary: Path | None, build_image: str | None) -> None:
    print("building the image", flush=True)
    flags = [f"--build-arg=BASE_IMAGE={base}", f"--build-arg=BUILD_IMAGE={build_image or base}"]
    if binary:
        certificates = ssl.get_default_verify_paths().cafile
        if not certificates:
            raise Failure("this machine has no file of root certificates to put in the image")
        folder = work / "binary"
        folder.mkdir()
        shutil.copy(binary, folder / "shadowprice")
        shutil.copy(certificates, folder / "ca-certificates.crt")
        flags.append(f"--build-context=binary={folder}")
    build(IMAGE, DEPLOY / "Dockerfile", DEPLOY.parent, *flags)


def provide_services(roots: Roots, postgres: str | None, prometheus: str | None) -> None:
    """Pulls the images that are named, and makes stand-ins for the others."""
    services = "" if postgres and prometheus else load(roots.services(), "localhost/services:trial")
    for tag, name, target in [(POSTGRES, postgres, "postgres"), (PROMETHEUS, prometheus, "prometheus")]:
        if name:
            run("podman", "tag", run("podman", "pull", "--quiet", name, timeout=1800), tag)
        else:
            folder = DEPLOY / "trial/stand-ins"
            build(tag, folder / f"{target}.Dockerfile", folder, f"--build-arg=BASE_IMAGE={services}")


@contextmanager
def scope() -> Iterator[None]:
    """Gives the block a network, and removes every container and volume after it. A failure gets their logs."""
    run("podman", "network", "create", NETWORK)
    try:
        yield
    except Failure as failure:
        names = run("podman", "ps", "--all", "--format={{.Names}}").split()
        raise Failure("\n".join([str(failure), *(f"--- {name}\n{logs(name)[-1500:]}" for name in names)])) from None
    finally:
        run("podman", "rm", "--all", "--force", "--time=0")
        run("podman", "volume", "rm", "--all")
        run("podman", "network", "prune", "--force")


def start(name: str, *arguments: Word) -> None:
    run("podman", "run", "--detach", "--pull=never", f"--name={name}", f"--network={NETWORK}", *arguments)
    # Unless it is set, a bridge's hardware address changes as containers come and go. Those that
    # stay would then lose their name server, which is on the bridge, until their ARP entries expire.
    for bridge in json.loads(run("ip", "-json", "link", "show", "type", "bridge")):
        if current := bridge.get("address"):
            # Setting the address that it already has would change nothing.
            for each in [SPARE_ADDRESS, current]:
                run("ip", "link", "set", bridge["ifname"], "address", each)


def crash(name: str) -> None:
    run("podman", "kill", name)
    run("podman", "rm", "--force", name)


def start_postgres() -> None:
    start("postgres", "--env=POSTGRES_USER=shadowprice", "--env=POSTGRES_PASSWORD=trial", POSTGRES)
    wait_until("Postgres is up", lambda: run("podman", "exec", "postgres", "pg_isready", "--host=127.0.0.1"))


def logs(name: str) -> str:
    done = attempt("podman", "logs", name)
    return done.stdout + done.stderr


def inspect(name: str, template: str) -> str:
    return run("podman", "container", "inspect", f"--format={template}", name)


def address(name: str) -> str:
    return inspect(name, "{{range .NetworkSettings.Networks}}{{.IPAddress}}{{end}}")


def is_running(name: str) -> bool:
    return inspect(name, "{{.State.Running}}") == "true"


def create_token(name: str) -> str:
    """Makes an admin's token as the documents say to: inside the server's container."""
    return run("podman", "exec", name, "shadowprice", "token", "create", "me", "--role=admin")


class Client:
    """The command line, as a user would run it. `command` is the program with its connection flags."""

    def __init__(self, *command: Word) -> None:
        self.command = command

    def apply(self) -> None:
        """Makes a network, as soon as the server is up and knows the token."""
        wait_until("the server answers", lambda: run(*self.command, "networks", "--json"))
        run(*self.command, "apply", TWO_LINKS)

    def rates(self) -> dict[str, float]:
        sources = json.loads(run(*self.command, "sources", "--json"))["sources"]
        return {source["id"]: source["rate"] for source in sources}

    def sees_optimum(self) -> bool:
        """Whether the network that `apply` made is there, and solved."""
        return abs(self.rates().get("long", 0) - 1 / 3) < 0.01

    def expect_refusal(self) -> None:
        done = attempt(*self.command, "networks")
        expect("a call with no token is refused", done.returncode != 0 and "token" in done.stderr)
