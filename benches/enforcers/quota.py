"""An API's quota of calls and tokens a second, and requests of skewed sizes."""

import random

CALLS, TOKENS = 300, 120_000


def network(weights: dict[str, int], share: float = 1) -> str:
    """A file that offers so much of the quota to these groups."""
    terms = "paths = [['calls', 'tokens']], uses = { tokens = 500 }"
    groups = ", ".join(f"{{ id = '{name}', weight = {weight}, {terms} }}" for name, weight in weights.items())
    calls = f"{{ id = 'calls', capacity = {share * CALLS} }}"
    tokens = f"{{ id = 'tokens', capacity = {share * TOKENS}, unit = 'tokens/s' }}"
    return f"unit = 'requests/s'\nlinks = [{calls}, {tokens}]\ngroups = [{groups}]"


def size(generator: random.Random, mean: float) -> int:
    """It is log-normal, and cut off at ten times the mean."""
    return 1 + int(mean * min(10, generator.lognormvariate(-0.5, 1)))


class Bucket:
    def __init__(self, rate: float, seconds: float, now: float) -> None:
        self.rate, self.depth = rate, rate * seconds
        self.level, self.updated = self.depth, now

    def refill(self, now: float) -> float:
        self.level, self.updated = min(self.depth, self.level + self.rate * (now - self.updated)), now
        return self.level
