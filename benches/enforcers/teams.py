"""Three teams behind two gateways, on one quota of calls and tokens. Each asks for far more than there is."""

import random
import threading
import time
from functools import partial
from http.client import HTTPConnection
from typing import NamedTuple

import quota
from quota import CALLS, TOKENS
from rig import LOOPBACK, Rig, background, wait_for_port

WEIGHTS = {"chat": 3, "search": 2, "batch": 1}
MEAN_TOKENS = {"chat": 600, "search": 300, "batch": 1500}
GATEWAYS = (8081, 8082)
PHASE_SECONDS, JUDGED_SECONDS, RETRY_SECONDS = 20, 12, 0.004


class Passed(NamedTuple):
    time: float
    team: str
    tokens: int


def ask(team: str, port: int, is_active: threading.Event, log: list[Passed]) -> None:
    """A denied request is tried again, so that large ones are not passed over."""
    connection, generator = HTTPConnection(LOOPBACK, port), random.Random(f"{team}{port}")
    tokens = quota.size(generator, MEAN_TOKENS[team])
    while is_active.wait():
        connection.request("GET", f"/check?group={team}&link.tokens={tokens}")
        with connection.getresponse() as response:
            response.read()
        if response.status == 200:
            log.append(Passed(time.monotonic(), team, tokens))
            tokens = quota.size(generator, MEAN_TOKENS[team])
        else:
            time.sleep(RETRY_SECONDS)


def greatest_excess(amounts: list[tuple[float, int]], rate: float) -> float:
    """The most by which any stretch of time has gone over the rate, in seconds of it."""
    worst, level, last = 0.0, 0.0, 0.0
    for moment, amount in sorted(amounts):
        level, last = max(0, level - rate * (moment - last)) + amount, moment
        worst = max(worst, level)
    return worst / rate


def measure(rig: Rig) -> None:
    rig.apply(quota.network(WEIGHTS))
    active = {team: threading.Event() for team in WEIGHTS}
    log: list[Passed] = []
    for port in GATEWAYS:
        rig.spawn(f"{rig.binary} gateway --listen {LOOPBACK}:{port}")
        wait_for_port(port)
        for team, is_active in active.items():
            background(partial(ask, team, port, is_active, log))

    def shares(start: float, end: float) -> dict[str, float]:
        passed = [it for it in log if start <= it.time < end]
        return {team: sum(it.tokens for it in passed if it.team == team) / (end - start) / TOKENS for team in WEIGHTS}

    for teams in (list(WEIGHTS), ["batch"], list(WEIGHTS)):
        for team, is_active in active.items():
            is_active.set() if team in teams else is_active.clear()
        began = time.monotonic()
        time.sleep(PHASE_SECONDS)
        end = time.monotonic()
        tokens, calls = shares(end - JUDGED_SECONDS, end), sum(it.time > end - JUDGED_SECONDS for it in log)
        each = ", ".join(f"{team} {share:.1%}" for team, share in tokens.items())
        print(
            f"{'+'.join(teams)}: tokens {sum(tokens.values()):.1%} ({each}), calls {calls / JUDGED_SECONDS / CALLS:.1%}"
        )
    for second in (0, 1):
        each = ", ".join(f"{team} {share:.1%}" for team, share in shares(began + second, began + second + 1).items())
        print(f"in second {second + 1} after their return: {each}")
    over_calls = greatest_excess([(it.time, 1) for it in log], CALLS)
    over_tokens = greatest_excess([(it.time, it.tokens) for it in log], TOKENS)
    print(f"greatest excess, against a burst of 1 s: {over_calls:.2f} s of calls, {over_tokens:.2f} s of tokens")
