"""Decisions a second: the gateway's, beside its own empty call and a token bucket in Redis."""

import csv
import re
import struct
from timeit import timeit

from rig import LOOPBACK, Rig, run, spread, wait_for_port

GATEWAY, REDIS, REQUESTS = 8081, 6379, 40_000
BUCKET = """
local clock = redis.call('TIME')
local now = clock[1] + clock[2] / 1e6
local state = redis.call('HMGET', KEYS[1], 'level', 'updated')
local level = math.min(1e9, (state[1] or 1e9) + 1e9 * (now - (state[2] or now)))
local passes = level >= 1
redis.call('HSET', KEYS[1], 'level', passes and level - 1 or level, 'updated', now)
return passes
"""


def field(number: int, value: bytes) -> bytes:
    """A protobuf field of under 128 bytes."""
    return bytes([number << 3 | 2, len(value)]) + value


def measure(rig: Rig) -> None:
    rig.apply("unit = 'requests/s'\nlinks = [{ id = 'l', capacity = 1e9 }]\ngroups = [{ id = 'g', paths = [['l']] }]")
    rig.spawn(f"{rig.binary} gateway --listen {LOOPBACK}:{GATEWAY}")
    rig.spawn(["redis-server", "--save", "", "--port", str(REDIS)], cwd=rig.folder)
    for port in (GATEWAY, REDIS):
        wait_for_port(port)
    script = run(["redis-cli", "script", "load", BUCKET]).strip()

    def gateway(path: str, message: bytes | None, callers: int) -> float:
        flags = "--h1"
        if message is not None:
            (rig.folder / "body").write_bytes(struct.pack(">BI", 0, len(message)) + message)
            flags = f"--data {rig.folder}/body -H content-type:application/grpc -H te:trailers"
        text = run(f"h2load {flags} -n {REQUESTS} -c {callers} http://{LOOPBACK}:{GATEWAY}/{path}")
        assert f"{REQUESTS} 2xx" in text, text
        return float(re.findall(r"([\d.]+) req/s", text)[0])

    def redis(callers: int) -> float:
        text = run(f"redis-benchmark --csv -n {REQUESTS} -c {callers} evalsha {script} 1 bucket")
        return float(next(csv.DictReader(text.splitlines()))["rps"])

    question = field(1, b"default") + field(2, field(1, field(1, b"group") + field(2, b"g")))
    for callers in (1, 32):
        rounds = [
            (
                gateway("envoy.service.ratelimit.v3.RateLimitService/ShouldRateLimit", question, callers),
                gateway("grpc.health.v1.Health/Check", b"", callers),
                gateway("check?group=g", None, callers),
                redis(callers),
            )
            for _ in range(5)
        ]
        print(f"{callers} at once: Envoy's call {max(it[0] for it in rounds):.0f} a second at best")
        print(f"  Envoy's call / empty call: {spread([call / empty for call, empty, _, _ in rounds])}")
        print(f"  Envoy's call / Redis: {spread([call / theirs for call, _, _, theirs in rounds])}")
        print(f"  /check / Redis: {spread([check / theirs for _, _, check, theirs in rounds])}")
    metrics = run(f"curl --silent http://{LOOPBACK}:{GATEWAY}/metrics").splitlines()
    print(*(line for line in metrics if line.startswith("shadowprice_gateway_requests_total")), sep="\n")

    import shadowprice

    with shadowprice.Client().pacer(group="g", burst=1) as pacer:
        ratios = [REQUESTS / timeit(pacer.try_acquire, number=REQUESTS) / redis(1) for _ in range(5)]
    print(f"try_acquire from Python / Redis: {spread(ratios)}")
