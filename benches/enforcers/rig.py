"""A server, further hosts and other processes in a network namespace, all of which end together."""

import socket
import statistics
import subprocess
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self

LOOPBACK = "127.0.0.1"
PATIENCE = 10


def background(work: Callable[[], object]) -> None:
    def quietly() -> None:
        with suppress(OSError, ValueError):
            work()

    threading.Thread(target=quietly, daemon=True).start()


def run(command: str | Sequence[str], **options: Any) -> str:
    words = command.split() if isinstance(command, str) else command
    return str(subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True, **options).stdout)


def wait_for_port(port: int, host: str = LOOPBACK) -> None:
    deadline = time.monotonic() + PATIENCE
    while time.monotonic() < deadline:
        with suppress(OSError), socket.create_connection((host, port)):
            return
        time.sleep(0.02)
    raise TimeoutError(f"nothing listens on port {port}")


def spread(values: Sequence[float]) -> str:
    return f"{statistics.median(values):.2f} ({min(values):.2f} to {max(values):.2f})"


@dataclass
class Host:
    """Another namespace, whose `eth0` leads to this one."""

    address: str
    gateway: str
    # The name of the interface on this side.
    interface: str
    # Put before a command, this runs it on the host.
    enter: str


class Rig(ExitStack):
    def __init__(self, binary: str) -> None:
        super().__init__()
        self.binary, self.hosts = binary, 0
        self.folder = Path(self.enter_context(TemporaryDirectory()))

    def __enter__(self) -> Self:
        run("ip link set lo up")
        self.spawn(f"{self.binary} serve --listen 0.0.0.0:50051 --insecure --database-url sqlite::memory:")
        wait_for_port(50051)
        return self

    def spawn(self, command: str | Sequence[str], **streams: Any) -> "subprocess.Popen[bytes]":
        words = command.split() if isinstance(command, str) else command
        streams = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, **streams}
        process = self.enter_context(subprocess.Popen(words, **streams))
        self.callback(process.terminate)
        return process

    def apply(self, file: str) -> None:
        run(f"{self.binary} apply -", input=file)

    def host(self) -> Host:
        self.hosts += 1
        holder = self.spawn(["unshare", "--net", "sh", "-c", "echo; exec sleep 600"], stdout=subprocess.PIPE)
        assert holder.stdout and holder.stdout.readline()
        subnet = f"10.77.{self.hosts}"
        host = Host(f"{subnet}.2", f"{subnet}.1", f"host{self.hosts}", f"nsenter --net --target {holder.pid}")
        run(f"ip link add {host.interface} type veth peer name eth0 netns {holder.pid}")
        run(f"ip address add {host.gateway}/24 dev {host.interface}")
        run(f"ip link set {host.interface} up")
        run(f"{host.enter} ip address add {host.address}/24 dev eth0")
        run(f"{host.enter} ip link set eth0 up")
        run(f"{host.enter} ip route add default via {host.gateway}")
        return host
