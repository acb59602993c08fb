"""A shadowprice client in Python, written from the proto files with the unary calls alone.

    pip install grpcio grpcio-tools
    python examples/client.py link uplink 1e9
    python examples/client.py source backup uplink --weight 3 [--private]
    python examples/client.py source worker --group chat

It polls, so it hears of a change up to POLL seconds late. The streams push changes instead.
"""

import argparse
import json
import math
import signal
import sys
import time
import uuid
from pathlib import Path
from typing import Any

import grpc

POLL = 0.2


def load(name: str) -> tuple[Any, Any]:
    """The messages and the stubs of one proto file."""
    sys.path.append(str(Path(__file__).resolve().parent.parent / "proto"))
    return grpc.protos_and_services(f"shadowprice/v1/{name}.proto")


def call(method: Any, request: Any) -> Any:
    """The reply, or None if it is worth trying again."""
    try:
        return method(request, timeout=2)
    except grpc.RpcError as error:
        if error.code() in (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED):
            return None
        raise


def run_link(channel: grpc.Channel, link_id: str, capacity: float) -> None:
    messages, stubs = load("link")
    service, agent_id = stubs.LinkServiceStub(channel), str(uuid.uuid4())
    link = {"id": link_id, "capacity": capacity}
    while not call(service.RegisterLink, messages.RegisterLinkRequest(link=link, agent_id=agent_id)):
        time.sleep(POLL)
    while True:
        # Add load=... to have the sources make room for traffic that nobody registered.
        request = messages.ReportLoadRequest(link_id=link_id, agent_id=agent_id)
        if reply := call(service.ReportLoad, request):
            print(json.dumps({"price": reply.price.state.price}), flush=True)
        time.sleep(POLL)


def answer(question: Any, weight: float) -> dict[str, Any]:
    """What the utility weight * ln(x), on one path, says to the server's question."""
    if question.HasField("quote"):
        rate = question.quote.rate
        return {"round": question.round, "demand": {"rate": rate, "marginal_utility": weight / rate}}
    step, price = question.step, question.step.prices[0]
    if step.rule == question.RULE_BEST_RESPONSE:
        rate = weight / price if price > 0 else math.inf
    elif math.isinf(price) or step.steps[0] == 0:
        rate = 0
    else:
        center, pull = step.centers[0] - step.steps[0] * price, step.steps[0] * weight
        if step.rule == question.RULE_GRADIENT:
            rate = center + pull / max(step.centers[0], 1e-12 * step.ceiling)
        else:
            rate = (center + math.sqrt(center**2 + 4 * pull)) / 2
    return {"round": question.round, "rates": {"rates": [min(max(rate, step.floor), step.ceiling)]}}


class Lease:
    """One lease, kept by the numbered rules in source.proto."""

    def __init__(self, channel: grpc.Channel, source: dict[str, Any], weight: float) -> None:
        self.messages, stubs = load("source")
        self.service, self.source, self.weight = stubs.SourceServiceStub(channel), source, weight
        self.id, self.grant, self.expires = str(uuid.uuid4()), self.messages.Grant(), 0.0

    def rate(self) -> float:
        return float(self.grant.rate) if time.monotonic() < self.expires else 0.0

    def keep(self, returning: bool) -> None:
        """Calls are made one at a time, so no grant can arrive out of order."""
        request = self.messages.RegisterSourceRequest(lease_id=self.id, source=self.source, only_if_vacant=returning)
        while not (registered := call(self.service.RegisterSource, request)):
            time.sleep(POLL)
        if self.source["group"] and not registered.knows_groups:
            sys.exit("error: the server is too old for groups")
        extras: dict[str, Any] = {}
        pause, shown = POLL, ""
        while True:
            report = {"lease_id": self.id, "acknowledged_revision": self.grant.revision, **extras}
            sent, reply = time.monotonic(), call(self.service.ReportRate, self.messages.ReportRateRequest(**report))
            before, extras = self.grant.revision, {}
            if reply and reply.HasField("resume"):
                holding = {"paths": self.grant.paths if self.rate() else []}
                extras = {"acknowledged_revision": reply.resume.revision, "holding": holding}
            elif reply:
                self.grant = reply.grant
                self.expires = max(self.expires, sent + reply.grant.valid_for.ToNanoseconds() / 1e9)
                if reply.grant.HasField("question"):
                    extras = {"answer": answer(reply.grant.question, self.weight)}
            # A real client would hold its traffic to this rate here, before it acknowledges.
            line = json.dumps({"rate": self.rate(), "price": self.grant.price})
            if line != shown:
                print(shown := line, flush=True)
            if not extras and self.grant.revision == before:
                # The next question follows an answer closely, so the pause starts short.
                time.sleep(pause)
            pause = 0.001 if extras else min(2 * pause, POLL)

    def release(self) -> None:
        call(self.service.ReleaseSource, self.messages.ReleaseSourceRequest(lease_id=self.id))


def run_source(channel: grpc.Channel, source_id: str, place: dict[str, Any], weight: float, private: bool) -> None:
    terms = {"private": True} if private else {"utility": {"log": {"weight": weight}}}
    source, returning = {"id": source_id, **place, **terms}, False
    while True:
        lease = Lease(channel, source, weight)
        try:
            lease.keep(returning)
        except grpc.RpcError as error:
            if error.code() != grpc.StatusCode.NOT_FOUND:
                raise
            returning = True
        finally:
            lease.release()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--server", default="127.0.0.1:50051")
    roles = parser.add_subparsers(dest="role", required=True)
    link, source = roles.add_parser("link"), roles.add_parser("source")
    link.add_argument("id")
    link.add_argument("capacity", type=float)
    source.add_argument("id")
    source.add_argument("path", nargs="?", help="link ids, with commas between")
    source.add_argument("--group", help="a group, whose paths hold unless one is given")
    source.add_argument("--weight", type=float, default=1)
    source.add_argument("--private", action="store_true")
    args = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    channel = grpc.insecure_channel(args.server, [("grpc.max_reconnect_backoff_ms", 1000)])
    try:
        if args.role == "link":
            run_link(channel, args.id, args.capacity)
        else:
            place = {"group": args.group, "paths": [{"links": args.path.split(",")}] if args.path else []}
            run_source(channel, args.id, place, args.weight, args.private)
    except grpc.RpcError as error:
        sys.exit(f"error: {error.details()}")
    except KeyboardInterrupt:
        pass


if __name__ == "__main__":
    main()
