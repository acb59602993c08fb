"""Eight Python processes in two groups call a mock API, under pacers and under a fixed limit for each process."""

import multiprocessing
import random
import socket
import time
from collections import Counter
from collections.abc import Callable
from timeit import timeit

import quota
from quota import CALLS, TOKENS, Bucket
from rig import LOOPBACK, Rig, spread

WEIGHTS = {"chat": 3, "batch": 1}
# The group of each process, and the mean size of its requests.
WORKERS = [("chat", 100), ("chat", 150), ("chat", 800), ("batch", 50), ("batch", 100)] + [("batch", 2000)] * 3
API = (LOOPBACK, 9000)
SECONDS, WARM_UP = 30, 10
# The mock lets a caller save up for this long, which is more than the pacers' burst and largest requests together.
API_BURST = 2


def call_api(group: str, mean: int, seed: int, wait: Callable[[int], object]) -> None:
    connection, generator = socket.socket(type=socket.SOCK_DGRAM), random.Random(seed)
    connection.connect(API)
    while True:
        tokens = quota.size(generator, mean)
        wait(tokens)
        connection.send(f"{group} {tokens}".encode())
        connection.recv(16)


def with_pacer(group: str, mean: int, seed: int) -> None:
    import shadowprice

    with shadowprice.Client().pacer(group=group, burst=1) as pacer:
        call_api(group, mean, seed, lambda tokens: pacer.acquire(uses={"tokens": tokens}))


def with_fixed_limit(group: str, mean: int, seed: int) -> None:
    """It has an equal part of its group's share of each limit."""
    part = WEIGHTS[group] / sum(WEIGHTS.values()) / sum(other == group for other, _ in WORKERS)
    buckets = [Bucket(part * limit, 1, time.monotonic()) for limit in (CALLS, TOKENS)]

    def wait(tokens: int) -> None:
        for bucket, amount in zip(buckets, (1, tokens), strict=True):
            bucket.level = bucket.refill(time.monotonic()) - amount
        time.sleep(max(0, *(-bucket.level / bucket.rate for bucket in buckets)))

    call_api(group, mean, seed, wait)


def serve(api: socket.socket) -> str:
    began, counts = time.monotonic(), Counter[str]()
    calls, tokens = Bucket(CALLS, API_BURST, began), Bucket(TOKENS, API_BURST, began)
    while (now := time.monotonic()) < began + SECONDS:
        request, caller = api.recvfrom(64)
        group, size = request.decode().split()
        if passes := calls.refill(now) >= 1 and tokens.refill(now) >= int(size):
            calls.level, tokens.level = calls.level - 1, tokens.level - int(size)
        counts.update({"calls": 1, group: int(size)} if passes and now > began + WARM_UP else {})
        counts["refused"] += not passes
        api.sendto(b"ok" if passes else b"refused", caller)
    shares = {group: counts[group] / TOKENS / (SECONDS - WARM_UP) for group in WEIGHTS}
    each = ", ".join(f"{group} {share:.1%}" for group, share in shares.items())
    used = counts["calls"] / CALLS / (SECONDS - WARM_UP)
    return f"{counts['refused']} refused, calls {used:.1%}, tokens {sum(shares.values()):.1%} ({each})"


def measure(rig: Rig) -> None:
    rig.apply(quota.network(WEIGHTS))
    for worker in (with_pacer, with_fixed_limit):
        with socket.socket(type=socket.SOCK_DGRAM) as api:
            api.bind(API)
            start = multiprocessing.get_context("spawn").Process
            processes = [start(target=worker, args=(*terms, seed), daemon=True) for seed, terms in enumerate(WORKERS)]
            for process in processes:
                process.start()
            print(f"{worker.__name__}: {serve(api)}")
            for process in processes:
                process.kill()
                process.join()


def acquire(rig: Rig) -> None:
    import shadowprice

    def empty() -> None:
        pass

    rig.apply("unit = 'requests/s'\nlinks = [{ id = 'wide', capacity = 1e12 }]")
    with shadowprice.Client().pacer(path=["wide"]) as pacer:
        pairs = [(timeit(pacer.acquire, number=10**6), timeit(empty, number=10**6)) for _ in range(7)]
    print(f"acquire / an empty call: {spread([ours / nothing for ours, nothing in pairs])}")
    print(f"acquire less an empty call, in microseconds: {spread([ours - nothing for ours, nothing in pairs])}")
