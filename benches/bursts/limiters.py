"""Three ways to share a link among some byte streams. Rates are in bytes a second."""

import bisect
import json
import queue
import socket
import subprocess
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import IO, Protocol

LOOPBACK, SERVER_PORT, FIRST_HTB_PORT = "127.0.0.1", 50993, 6000
PATIENCE = 30


def background(work: Callable[[], object]) -> None:
    def quietly() -> None:
        with suppress(OSError, ValueError):
            work()

    threading.Thread(target=quietly, daemon=True).start()


class Stream:
    """A filter's input, and a record of when its output arrived."""

    def __init__(self, feed: IO[bytes] | None, output: socket.socket) -> None:
        self.feed, self.written = feed, 0
        self.arrivals = [(0.0, 0)]
        self.arrived = threading.Condition()
        background(partial(self.count, output))

    def count(self, output: socket.socket) -> None:
        buffer = bytearray(1 << 20)
        while length := output.recv_into(buffer):
            with self.arrived:
                self.arrivals.append((time.monotonic(), self.arrivals[-1][1] + length))
                self.arrived.notify_all()

    def write(self, size: int) -> int:
        """Returns how much has been written in all."""
        assert self.feed
        self.feed.write(bytes(size))
        self.feed.flush()
        self.written += size
        return self.written

    def time_of(self, total: int) -> float:
        """Waits until so much has arrived in all, and returns when it had."""
        with self.arrived:
            if not self.arrived.wait_for(lambda: self.arrivals[-1][1] >= total, PATIENCE):
                raise TimeoutError("a stream has stalled")
            return self.arrivals[bisect.bisect_left(self.arrivals, total, key=lambda it: it[1])][0]

    def rate(self, start: float, end: float) -> float:
        first, last = (self.arrivals[bisect.bisect(self.arrivals, (moment, 0)) - 1][1] for moment in (start, end))
        return (last - first) / (end - start)


@dataclass
class Link:
    capacity: float
    count: int
    stack: ExitStack
    command: list[str]
    # Makes the two ends of the connection that carries the stream with this number.
    connect: Callable[[int], tuple[socket.socket, socket.socket]] = lambda _: socket.socketpair()
    opened: int = 0

    def stream(self, greedy: bool = False) -> Stream:
        near, far = (self.stack.enter_context(end) for end in self.connect(self.opened))
        self.opened += 1
        feed = self.stack.enter_context(open("/dev/zero", "rb")) if greedy else subprocess.PIPE  # noqa: SIM115
        process = self.stack.enter_context(subprocess.Popen(self.command, stdin=feed, stdout=near.fileno()))
        self.stack.callback(process.kill)
        return Stream(process.stdin, far)


class Limiter(Protocol):
    name: str

    def link(self, capacity: float, count: int) -> AbstractContextManager[Link]: ...


@contextmanager
def server(binary: str) -> Iterator[str]:
    """Runs a server in memory, and gives its address."""
    address = f"{LOOPBACK}:{SERVER_PORT}"
    command = [binary, "serve", "--listen", address, "--database-url", "sqlite::memory:"]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as process:
        try:
            assert process.stderr and any(b"listening" in line for line in process.stderr)
            background(process.stderr.read)
            yield address
        finally:
            process.kill()


def delaying_proxy(delay: float, stack: ExitStack) -> str:
    """Passes connections on to the server, and holds all data for `delay` in each direction. Returns its address."""

    def relay(source: socket.socket, sink: socket.socket) -> None:
        held: queue.SimpleQueue[tuple[float, bytes]] = queue.SimpleQueue()

        def release() -> None:
            while (item := held.get())[1]:
                time.sleep(max(0, item[0] - time.monotonic()))
                sink.sendall(item[1])
            sink.shutdown(socket.SHUT_WR)

        sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        background(release)
        while data := source.recv(65536):
            held.put((time.monotonic() + delay, data))
        held.put((0, b""))

    def accept() -> None:
        while True:
            client, upstream = listener.accept()[0], socket.create_connection((LOOPBACK, SERVER_PORT))
            background(partial(relay, client, upstream))
            background(partial(relay, upstream, client))

    listener = stack.enter_context(socket.create_server((LOOPBACK, 0)))
    background(accept)
    return f"{LOOPBACK}:{listener.getsockname()[1]}"


@dataclass
class Shadowprice:
    binary: str
    round_trip: float = 0
    name: str = "shadowprice pipe"

    @contextmanager
    def link(self, capacity: float, count: int) -> Iterator[Link]:
        with server(self.binary) as address, ExitStack() as stack:
            file = f"links = [{{ id = 'link', capacity = {8 * capacity} }}]".encode()
            subprocess.run(
                [self.binary, "apply", "-", "--server", address], input=file, check=True, capture_output=True
            )
            if self.round_trip:
                address = delaying_proxy(self.round_trip / 2, stack)
            yield Link(capacity, count, stack, [self.binary, "pipe", "-q", "--path", "link", "--server", address])

    def revision(self) -> int:
        command = [self.binary, "status", "--json", "--server", f"{LOOPBACK}:{SERVER_PORT}"]
        return int(json.loads(subprocess.run(command, check=True, capture_output=True).stdout)["revision"])


class Pv:
    """Each stream has a fixed, equal limit."""

    name = "pv -L"

    @contextmanager
    def link(self, capacity: float, count: int) -> Iterator[Link]:
        with ExitStack() as stack:
            yield Link(capacity, count, stack, ["pv", "-q", "-L", str(int(capacity / count))])


class Htb:
    """Each stream is a TCP connection in a class of its own, which may borrow the whole link."""

    name = "HTB"

    @contextmanager
    def link(self, capacity: float, count: int) -> Iterator[Link]:
        def tc(command: str) -> None:
            subprocess.run(["tc", *command.split()], check=True)

        def connect(nth: int) -> tuple[socket.socket, socket.socket]:
            with socket.create_server((LOOPBACK, FIRST_HTB_PORT + nth)) as listener:
                near = socket.create_connection(listener.getsockname())
                near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                return near, listener.accept()[0]

        whole, burst = f"{int(capacity)}bps", max(65536, int(capacity / 500))
        limits = f"ceil {whole} burst {burst} cburst {burst} quantum 65536"
        with ExitStack() as stack:
            tc("qdisc add dev lo root handle 1: htb")
            stack.callback(tc, "qdisc del dev lo root")
            tc(f"class add dev lo parent 1: classid 1:1 htb rate {whole} {limits}")
            for nth in range(count):
                port, leaf = FIRST_HTB_PORT + nth, f"1:{10 + nth}"
                tc(f"class add dev lo parent 1:1 classid {leaf} htb rate {int(capacity / count)}bps {limits}")
                tc(f"filter add dev lo parent 1: protocol ip u32 match ip dport {port} 0xffff flowid {leaf}")
            yield Link(capacity, count, stack, ["cat"], connect)
