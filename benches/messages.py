"""Counts the messages to each lease when all change their caps at once, for docs/performance.md.

    python benches/messages.py NETWORK.json BINARY [OTHER_BINARY]

Each source of the file becomes a lease with a session of its own, which acknowledges every new grant. The binaries take
turns. It needs grpcio and grpcio-tools.
"""

import asyncio
import json
import random
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from itertools import chain
from pathlib import Path
from typing import Any

import grpc

ADDRESS = "127.0.0.1:50993"
CHANGES = 5
SETTLING = 1.5

sys.path.append(str(Path(__file__).resolve().parent.parent / "proto"))
messages, stubs = grpc.protos_and_services("shadowprice/v1/source.proto")


class Lease:
    def __init__(self, channel: grpc.aio.Channel, entry: dict[str, Any]) -> None:
        self.id, self.entry, self.requests = str(uuid.uuid4()), entry, asyncio.Queue[Any]()
        self.received, self.pushed, self.rate, self.changed_at = 0, 0, 0.0, 0.0
        self.session = stubs.SourceServiceStub(channel).SourceSession(self.outgoing())
        self.reader = asyncio.create_task(self.read())

    async def outgoing(self) -> Any:
        while True:
            yield messages.SourceSessionRequest(tag=1, **await self.requests.get())

    def set_cap(self, factor: float) -> None:
        source = {
            "id": self.entry["id"],
            "paths": [{"links": path} for path in self.entry["paths"]],
            "utility": {"log": {"weight": self.entry["utility"]["weight"]}},
            "max_rate": factor * self.entry["max_rate"],
        }
        self.received, self.pushed = 0, 0
        self.requests.put_nowait({"register": {"lease_id": self.id, "source": source}})

    async def read(self) -> None:
        acknowledged = 0
        async for response in self.session:
            kind = response.WhichOneof("response")
            grant = getattr(response, kind).grant
            self.received, self.pushed = self.received + 1, self.pushed + (kind == "news")
            if grant.revision > acknowledged:
                acknowledged = grant.revision
                self.requests.put_nowait({"report": {"lease_id": self.id, "acknowledged_revision": acknowledged}})
                if abs(grant.rate - self.rate) > 0.01 * self.rate:
                    self.rate, self.changed_at = grant.rate, time.monotonic()


async def change_caps(sources: list[dict[str, Any]]) -> list[tuple[float, float, float]]:
    """For each change: a lease's mean messages, those of them that were pushed, and the time until all had settled."""
    rng, results = random.Random(0), []
    async with grpc.aio.insecure_channel(ADDRESS) as channel:
        leases = [Lease(channel, entry) for entry in sources]
        for _ in range(1 + CHANGES):
            began = time.monotonic()
            for lease in leases:
                lease.set_cap(rng.lognormvariate(0, 0.5))
            await asyncio.sleep(SETTLING)
            received, pushed = (statistics.mean(getattr(it, key) for it in leases) for key in ("received", "pushed"))
            results.append((received, pushed, max(lease.changed_at for lease in leases) - began))
        assert not any(lease.reader.done() for lease in leases)
    return results[1:]


def measure(binary: str, network: dict[str, Any]) -> list[tuple[float, float, float]]:
    serve = [binary, "serve", "--listen", ADDRESS, "--lease", "1m"]
    with tempfile.TemporaryDirectory() as folder, subprocess.Popen(serve, cwd=folder, stderr=subprocess.PIPE) as server:
        try:
            assert server.stderr and any(b"listening" in line for line in server.stderr)
            links = json.dumps({"links": network["links"]}).encode()
            subprocess.run([binary, "apply", "-", "--server", ADDRESS], input=links, check=True, capture_output=True)
            return asyncio.run(change_caps(network["sources"]))
        finally:
            server.kill()


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    network, binaries = json.loads(Path(sys.argv[1]).read_text()), [str(Path(it).resolve()) for it in sys.argv[2:]]
    turns = [[measure(binary, network) for binary in binaries] for _ in range(2)]
    for binary, *runs in zip(binaries, *turns, strict=True):
        columns = zip(("messages", "pushed", "seconds"), zip(*chain(*runs), strict=True), strict=True)
        print(binary, *(f"{name} {statistics.median(it):.2f} ({min(it):.2f} to {max(it):.2f})" for name, it in columns))


if __name__ == "__main__":
    main()
