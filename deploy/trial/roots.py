"""Debian systems made from a mirror: one that is bare, and one with systemd, Postgres and Prometheus."""

import shutil
from collections.abc import Callable
from pathlib import Path

from host import environment, run

RELEASE = "bookworm"
SERVICES = ["systemd", "systemd-sysv", "dbus", "postgresql", "prometheus"]


class Roots:
    def __init__(self, folder: Path, mirror: str) -> None:
        self.folder = folder
        self.mirror = mirror

    def base(self) -> Path:
        def make(root: Path) -> None:
            run("debootstrap", "--variant=minbase", RELEASE, root, self.mirror, timeout=1800)

        return self._cached("base", make)

    def services(self) -> Path:
        base = self.base()

        def make(root: Path) -> None:
            run("cp", "-a", base, root)
            shutil.copy("/etc/hosts", root / "etc/hosts")
            # This keeps the packages from starting their servers.
            policy = root / "usr/sbin/policy-rc.d"
            policy.write_text("#!/bin/sh\nexit 101\n")
            policy.chmod(0o755)
            with environment(DEBIAN_FRONTEND="noninteractive"):
                run("chroot", root, "apt-get", "install", "-qy", "--no-install-recommends", *SERVICES, timeout=1800)

        return self._cached("services", make)

    def _cached(self, name: str, make: Callable[[Path], None]) -> Path:
        root, partial = self.folder / name, self.folder / f"{name}.partial"
        if not root.exists():
            print(f"making the Debian system {name!r}", flush=True)
            run("rm", "-rf", "--one-file-system", partial)
            make(partial)
            run("chroot", partial, "apt-get", "clean")
            partial.rename(root)
        return root
