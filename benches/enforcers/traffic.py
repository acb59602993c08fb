"""The senders and the receiver that `uplink` starts on its hosts. Times are those of `time.monotonic`."""

import json
import socket
import sys
import time
from collections import defaultdict
from functools import partial

from rig import background

BIN_SECONDS, ECHO_PORT = 0.05, 5009
TCP_PORTS, UDP_PORTS = (5001, 5002), (5003, 5004)
DATAGRAM = 1400
# The bytes of whole Ethernet frames, for each byte of payload.
TCP_FRAMING, UDP_FRAMING = 1514 / 1448, (DATAGRAM + 42) / DATAGRAM


def udp(port: int = 0) -> socket.socket:
    made = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
    made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
    made.bind(("", port))
    return made


def receive() -> None:
    """Counts bits by port and time, and echoes probes, until its input closes."""
    counts: dict[int, dict[int, float]] = defaultdict(lambda: defaultdict(float))

    def count(port: int, framing: float, source: socket.socket) -> None:
        while data := source.recv(65536):
            counts[port][int(time.monotonic() / BIN_SECONDS)] += 8 * framing * len(data)

    def accept(port: int, listener: socket.socket) -> None:
        while True:
            background(partial(count, port, TCP_FRAMING, listener.accept()[0]))

    def echo(server: socket.socket) -> None:
        while True:
            server.sendto(*server.recvfrom(64))

    for port in TCP_PORTS:
        background(partial(accept, port, socket.create_server(("", port))))
    for port in UDP_PORTS:
        background(partial(count, port, UDP_FRAMING, udp(port)))
    background(partial(echo, udp(ECHO_PORT)))
    print("ready", flush=True)
    sys.stdin.read()
    print(json.dumps(counts))


def send_tcp(host: str, port: int) -> None:
    """As fast as it can. The connection is reset when the process ends, so that the traffic stops at once."""
    connection = socket.create_connection((host, port))
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, bytes([1, 0, 0, 0, 0, 0, 0, 0]))
    while True:
        connection.sendall(bytes(65536))


def send_udp(host: str, port: int, bits_per_second: float) -> None:
    """At a fixed rate, whatever becomes of the packets."""
    sender, due = udp(), time.monotonic()
    while True:
        for _ in range(10):
            sender.sendto(bytes(DATAGRAM), (host, port))
        due = max(due + 80 * DATAGRAM * UDP_FRAMING / bits_per_second, time.monotonic() - 0.05)
        time.sleep(max(0, due - time.monotonic()))


if __name__ == "__main__":
    match sys.argv[1:]:
        case [host, port]:
            send_tcp(host, int(port))
        case [host, port, rate]:
            send_udp(host, int(port), float(rate))
        case _:
            receive()
