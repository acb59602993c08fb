"""The traffic that is put through a link, and what is measured of it. Rates are in bytes a second."""

import itertools
import random
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from limiters import Link

FAST, SLOW = 950e6 / 8, 12e6
WARM_UP, LENGTH = 1.5, 5.0

# Makes the pause before each write, and its size.
Pattern = Callable[[], Iterator[tuple[float, int]]]


@dataclass
class Result:
    link_use: float
    details: str = ""

    def __str__(self) -> str:
        return f"link {self.link_use:.1%} busy{self.details}"


def every(period: float, size: int) -> Pattern:
    return lambda: itertools.repeat((period, size))


def poisson(mean: float, size: int) -> Pattern:
    def writes() -> Iterator[tuple[float, int]]:
        dice = random.Random(0)
        while True:
            yield dice.expovariate(1 / mean), size

    return writes


def beside_greedy(pattern: Pattern, link: Link) -> Result:
    greedy, light = link.stream(greedy=True), link.stream()
    due = time.monotonic()
    start, end, writes = due + WARM_UP, due + WARM_UP + LENGTH, []
    for pause, size in pattern():
        due += pause
        time.sleep(max(0, min(due, end) - time.monotonic()))
        if max(due, time.monotonic()) >= end:
            break
        writes.append((time.monotonic(), light.write(size)))
    delays = sorted(light.time_of(total) - written for written, total in writes if written > start)
    rates = [stream.rate(start, end) for stream in (greedy, light)]
    details = (
        f", greedy at {8e-6 * rates[0]:.0f} Mbit/s, 99% of writes within {1e3 * delays[len(delays) * 99 // 100]:.1f} ms"
    )
    return Result(sum(rates) / link.capacity, details)


def turns(size: int, link: Link) -> Result:
    """Each stream starts when all of the last one's bytes have arrived."""
    streams = [link.stream() for _ in range(link.count)]
    time.sleep(WARM_UP)
    start = now = time.monotonic()
    for stream in itertools.cycle(streams):
        now = stream.time_of(stream.write(size))
        if now > start + LENGTH:
            break
    return Result(sum(stream.written for stream in streams) / (now - start) / link.capacity)


def comeback(link: Link) -> str:
    """How much longer 2 MB take, after a pause and beside a greedy stream, than half the link would need."""
    size, _, stream = 2_000_000, link.stream(greedy=True), link.stream()
    time.sleep(WARM_UP)
    lateness = []
    for _ in range(15):
        time.sleep(0.3)
        start = time.monotonic()
        lateness.append(1e3 * (stream.time_of(stream.write(size)) - start - size / (link.capacity / 2)))
    return f"{statistics.median(lateness):.1f} ms late in the median, and {max(lateness):.1f} ms at worst"


def flicker(link: Link, revision: Callable[[], int]) -> str:
    """Every solve and every new grant raises the revision, so it bounds both."""
    first, start = revision(), time.monotonic()
    result = beside_greedy(every(0.001, 30_000), link)
    return f"{result}, {(revision() - first) / (time.monotonic() - start):.0f} revisions a second"
