"""A case as arrays, and the duality gap of a peer's answer to it."""

import json
import subprocess
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Vector = NDArray[np.float64]


def solve_ours(binary: str, file: Path) -> dict[str, Any]:
    return dict(json.loads(subprocess.run([binary, "solve", "--json", file], check=True, capture_output=True).stdout))


@dataclass
class Problem:
    """Maximise Σ weight · y^(1 − alpha) / (1 − alpha), with y = totals · x, routes · x ≤ 1 and x ≥ floor.

    Each link is in units of its capacity, and each source in units of its optimal rate, or of its cap if it is linear.
    The objective is in units of a mean source's payment.
    """

    routes: Any
    totals: Any
    # These three are by source, and the floor is by path.
    alpha: Vector
    weight: Vector
    cap: Vector
    floor: Vector

    @classmethod
    def read(cls, file: Path, solved: dict[str, Any]) -> Self:
        """No peer has groups, so a source in one is given the weight that its budget comes to in `solved`."""
        network = json.loads(file.read_text())
        sources, row_of = network["sources"], {link["id"]: nth for nth, link in enumerate(network["links"])}
        capacity = np.array([link["capacity"] for link in network["links"]])
        rate, price = (np.array([source[key] for source in solved["sources"]]) for key in ("rate", "price"))
        alpha, weight = (np.array([float(it["utility"][key]) for it in sources]) for key in ("alpha", "weight"))
        cap = np.array([source.get("max_rate", np.inf) for source in sources])
        unit = np.where(alpha > 0, rate, np.where(np.isfinite(cap), cap, rate.mean()))
        payment = sum(link["price"] * link["load"] for link in solved["links"]) / len(sources)
        weight = (rate * price if "groups" in network else weight * unit ** (1 - alpha)) / payment

        paths = [path for source in sources for path in source["paths"]]
        owner = np.repeat(np.arange(len(sources)), [len(source["paths"]) for source in sources])
        rows = np.array([row_of[link] for path in paths for link in path])
        columns = np.repeat(np.arange(len(paths)), [len(path) for path in paths])
        routes = sparse.csc_array((unit[owner[columns]] / capacity[rows], (rows, columns)), (len(capacity), len(paths)))
        totals = sparse.csr_array((np.ones(len(paths)), (owner, np.arange(len(paths)))))
        floor = np.zeros(len(paths))
        floor[totals.indptr[:-1]] = [source.get("min_rate", 0) for source in sources] / unit
        return cls(routes[np.unique(rows)].tocsc(), totals, alpha, weight, cap / unit, floor)

    def value(self, rate: Vector) -> Vector:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.weight * np.where(self.alpha == 1, np.log(rate), rate ** (1 - self.alpha) / (1 - self.alpha))

    def gap(self, rates: Vector, prices: Vector) -> float:
        """As shadowprice has it: the rates are scaled down until they fit, and the prices bound the optimum."""
        routes, first = self.routes, self.totals.indptr[:-1]
        prices, floor, room = np.maximum(prices, 0), self.totals @ self.floor, 1 - routes @ self.floor
        above = np.maximum(rates - self.floor, 0)
        with np.errstate(divide="ignore", invalid="ignore"):
            above *= self.totals.T @ np.fmin(1, (self.cap - floor) / (self.totals @ above))
            above *= np.minimum.reduceat(np.fmin(1, room / (routes @ above))[routes.indices], routes.indptr[:-1])
            rate, path_price = floor + self.totals @ above, routes.T @ prices
            price = np.minimum.reduceat(path_price, first)
            width = self.totals @ np.minimum.reduceat(room[routes.indices] / routes.data, routes.indptr[:-1])
            wanted = np.where(self.alpha > 0, (self.weight / price) ** (1 / self.alpha), np.inf * (self.weight > price))
            best = np.clip(np.nan_to_num(wanted), floor, np.minimum(self.cap, floor + 2 * width))
            bound = np.sum(self.value(best) - price * (best - floor) - path_price[first] * floor) + prices.sum()
            worth = max(np.sum(self.weight * rate ** (1 - self.alpha)), prices.sum())
            return float((bound - self.value(rate).sum()) / worth)
