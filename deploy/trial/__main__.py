"""Starts what deploy/ describes, and checks that it works. Run it as root, on Linux.

Everything runs in namespaces of its own, so it takes none of the machine's ports and leaves no process behind.
"""

import argparse
import contextlib
import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import compose
import containers
import image
import kubernetes
import unit
from host import Failure, run
from roots import Roots

# The programs that every trial needs, and then those of each one.
PROGRAMS = ["unshare", "nsenter", "ip", "iptables", "debootstrap", "buildah", "podman", "runc"]
TRIALS = {
    "image": [],
    "compose": ["docker-compose"],
    "unit": ["systemd-nspawn", "systemctl", "pgrep"],
    "kubernetes": ["etcd", "kube-apiserver", "kube-controller-manager", "kubectl", "helm", "openssl"],
}
CLONE_NEWNET = 0x40000000


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python3 deploy/trial", description=__doc__)
    add = parser.add_argument
    add("trials", nargs="*", metavar="TRIAL", help=f"any of {', '.join(TRIALS)}; by default all")
    add("--mirror", required=True, metavar="URL", help="a Debian mirror, for the systems and images that are made here")
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--binary", type=Path, metavar="FILE", help="build the image around this shadowprice")
    source.add_argument("--build-image", metavar="IMAGE", help="compile it in this image, which has Rust")
    for name in ["base", "postgres", "prometheus"]:
        add(f"--{name}-image", metavar="IMAGE", help="pull this, in place of making one from the mirror")
    add("--cache", type=Path, metavar="FOLDER", help="keep the Debian systems here for the next run")
    add("--inside", type=Path, help=argparse.SUPPRESS)
    options = parser.parse_args()

    options.trials = options.trials or list(TRIALS)
    if unknown := [name for name in options.trials if name not in TRIALS]:
        parser.error(f"there is no trial {unknown[0]!r}; the trials are {', '.join(TRIALS)}")
    if options.binary and not (options.binary.is_file() and os.access(options.binary, os.X_OK)):
        parser.error(f"--binary {options.binary} is not a program")
    if os.geteuid() != 0:
        parser.error("this makes namespaces and containers, so it must run as root")
    needed = PROGRAMS + [program for name in options.trials for program in TRIALS[name]]
    if missing := [program for program in needed if not shutil.which(program)]:
        parser.error(f"install these first, as docs/deploy.md says: {', '.join(missing)}")
    return options


def isolate() -> int:
    """Runs this script again in new namespaces. When it ends, so do its processes and its mounts."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    unshare = ["unshare", "--mount", "--ipc", "--pid", "--fork", "--mount-proc", "--kill-child"]
    # Containers leave orphans, and the shell reaps them.
    init = ["sh", "-c", '"$@"; exit $?', "sh"]
    cgroups_before = container_cgroups()
    with tempfile.TemporaryDirectory(prefix="shadowprice-trial-") as work:
        try:
            return subprocess.call([*unshare, *init, sys.executable, *sys.argv, f"--inside={work}"])
        finally:
            # The kernel takes a moment to end what is left in the namespaces.
            time.sleep(2)
            for cgroup in sorted(container_cgroups() - cgroups_before, reverse=True):
                with contextlib.suppress(OSError):
                    cgroup.rmdir()


def container_cgroups() -> set[Path]:
    """The cgroups that Podman and systemd-nspawn make. They outlive their processes."""
    folders = (Path(folder) for folder, _, _ in os.walk("/sys/fs/cgroup"))
    return {folder for folder in folders if {"libpod_parent", "payload", "supervisor"} & set(folder.parts)}


def prepare(options: argparse.Namespace, work: Path, roots: Roots) -> Path:
    """Does all that needs the network. It returns the binary that is in the image."""
    # The resolver's configuration is often a link into /run, which is about to be hidden.
    resolver = Path("/etc/resolv.conf").resolve()
    servers = resolver.read_text() if resolver.exists() else ""
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    if resolver.is_relative_to("/run"):
        resolver.parent.mkdir(parents=True, exist_ok=True)
        resolver.write_text(servers)

    containers.configure(work)
    base = options.base_image or containers.load(roots.base(), "localhost/base:trial")
    containers.build_server(work, base, options.binary, options.build_image)
    if options.trials != ["unit"]:
        containers.provide_services(roots, options.postgres_image, options.prometheus_image)
    if "unit" in options.trials:
        roots.services()
    files = Path(run("podman", "image", "mount", containers.IMAGE))
    return Path(shutil.copy(files / "usr/local/bin/shadowprice", work))


def leave_network(work: Path) -> None:
    if ctypes.CDLL(None, use_errno=True).unshare(CLONE_NEWNET) != 0:
        raise Failure(f"cannot make a network namespace: {os.strerror(ctypes.get_errno())}")
    run("ip", "link", "set", "lo", "up")
    # The machine's name servers are now out of reach, and a lookup must not wait for them.
    (work / "resolv.conf").write_text("")
    run("mount", "--bind", work / "resolv.conf", "/etc/resolv.conf")


def run_trials(options: argparse.Namespace, work: Path) -> int:
    for name in list(os.environ):
        if name.startswith("SHADOWPRICE_") or name in ["DATABASE_URL", "CONTAINER_HOST", "DOCKER_CONTEXT"]:
            del os.environ[name]
    cache = (options.cache or work).resolve()
    cache.mkdir(parents=True, exist_ok=True)
    roots = Roots(cache, options.mirror)
    binary = prepare(options, work, roots)
    leave_network(work)

    trials: dict[str, Callable[[], None]] = {
        "image": lambda: image.trial(binary),
        "compose": lambda: compose.trial(work, binary),
        "unit": lambda: unit.trial(work, binary, roots.services()),
        "kubernetes": lambda: kubernetes.trial(work, binary),
    }
    failed = 0
    for name in options.trials:
        print(f"== {name}", flush=True)
        try:
            trials[name]()
        except Failure as failure:
            failed += 1
            print(f"  FAILED: {failure}", flush=True)
    print(f"{len(options.trials) - failed} passed, {failed} failed")
    return 1 if failed else 0


def main() -> int:
    options = parse()
    try:
        return run_trials(options, options.inside) if options.inside else isolate()
    except Failure as failure:
        print(f"error: {failure}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130


if __name__ == "__main__":
    sys.exit(main())
