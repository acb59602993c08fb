"""The peers. Each runs in a process of its own, since some of their libraries cannot be loaded together."""

import multiprocessing
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
from problem import Problem, Vector
from scipy import sparse

GAP = 1e-4
TOLERANCES = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-8)

# A peer prepares its input, and returns the call that is timed. That gives the rates by path and the prices by link.
Solve = Callable[[], tuple[Any, Any]]


def linear_rows(problem: Problem) -> tuple[Any, Vector]:
    """The links, and then the caps of the sources that have several paths. Other caps are bounds on a path."""
    capped = np.isfinite(problem.cap) & (np.diff(problem.totals.indptr) > 1)
    matrix = sparse.vstack([problem.routes, problem.totals[capped]], format="csc")
    return matrix, np.concatenate([np.ones(problem.routes.shape[0]), problem.cap[capped]])


def conic(problem: Problem) -> tuple[Any, Vector, Vector, dict[str, Any]]:
    """Minimise c·v, with b − A·v in SCS's cones. The variables are the paths, and a helper for each curved source."""
    alpha, totals, (links, paths) = problem.alpha, problem.totals, problem.routes.shape
    capped = np.isfinite(problem.cap)
    kinds = [alpha == 2, alpha == 1, ~np.isin(alpha, (0, 1, 2))]
    curved = np.concatenate([np.flatnonzero(kind) for kind in kinds])
    plain = sparse.vstack([problem.routes, -sparse.eye_array(paths), totals[capped]])
    own, power = sparse.hstack([totals[curved], sparse.csr_array((len(curved),) * 2)]), alpha[curved]
    helper = sparse.eye_array(len(curved), paths + len(curved), k=paths)
    # For each kind of cone, its three rows as factors on the rate and the helper, and a constant.
    cases = [power == 2, power == 1, power > 1, power < 1]
    cones = [[(1, 1, 0), (-1, 1, 0), (0, 0, 2)], [(0, 1, 0), (0, 0, 1), (1, 0, 0)]]
    cones += [[(0, 1, 0), (1, 0, 0), (0, 0, 1)], [(1, 0, 0), (0, 0, 1), (0, 1, 0)]]
    terms = np.array(cones, dtype=float)[np.argmax(cases, axis=0)] if len(curved) else np.zeros((0, 3, 3))
    rows = [sparse.diags_array(terms[:, n, 0]) @ own + sparse.diags_array(terms[:, n, 1]) @ helper for n in range(3)]
    order = np.arange(3 * len(curved)).reshape(3, -1).T.ravel()
    padded = sparse.hstack([plain, sparse.csr_array((plain.shape[0], len(curved)))])
    matrix = sparse.csc_matrix(sparse.vstack([padded, -sparse.vstack(rows, format="csr")[order]]))
    matrix.eliminate_zeros()
    constants = np.concatenate([np.ones(links), -problem.floor, problem.cap[capped], terms[:, :, 2].ravel()])
    of_helpers = -problem.weight[curved] / np.where(power == 1, 1, 1 - power)
    costs = np.concatenate([totals.T @ (-problem.weight * (alpha == 0)), of_helpers])
    exponents = [1 / it if it > 1 else 1 - it for it in alpha[kinds[2]]]
    sizes = {"l": plain.shape[0], "q": [3] * int(kinds[0].sum()), "ep": int(kinds[1].sum()), "p": exponents}
    return matrix, constants, costs, sizes


def clarabel(problem: Problem, tolerance: float) -> Solve:
    import clarabel

    matrix, constants, costs, sizes = conic(problem)
    cones = [clarabel.NonnegativeConeT(sizes["l"]), *map(clarabel.SecondOrderConeT, sizes["q"])]
    cones += [clarabel.ExponentialConeT()] * sizes["ep"] + [*map(clarabel.PowerConeT, sizes["p"])]
    settings, nothing = clarabel.DefaultSettings(), sparse.csc_matrix((len(costs),) * 2)
    settings.verbose, settings.tol_gap_abs, settings.tol_feas = False, tolerance * len(problem.weight), tolerance

    def solve() -> tuple[Any, Any]:
        solution = clarabel.DefaultSolver(nothing, costs, matrix, constants, cones, settings).solve()
        return solution.x, solution.z

    return solve


def scs(problem: Problem, tolerance: float) -> Solve:
    import scs

    matrix, constants, costs, sizes = conic(problem)

    def solve() -> tuple[Any, Any]:
        data = {"A": matrix, "b": constants, "c": costs}
        solution = scs.SCS(data, sizes, eps_abs=tolerance, eps_rel=tolerance, verbose=False).solve()
        return solution["x"], solution["y"]

    return solve


def highs(method: str, problem: Problem, tolerance: float) -> Solve:
    import highspy

    (matrix, limits), program = linear_rows(problem), highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_ = problem.totals.T @ -problem.weight, problem.floor
    program.col_upper_ = problem.totals.T @ problem.cap
    program.row_lower_, program.row_upper_ = np.full(len(limits), -np.inf), limits
    columns = program.a_matrix_
    columns.start_, columns.index_, columns.value_ = matrix.indptr, matrix.indices, matrix.data
    solver = highspy.Highs()
    options = {"output_flag": False, "solver": method, "run_crossover": "off", "ipm_optimality_tolerance": tolerance}
    for option in options.items():
        solver.setOptionValue(*option)
    solver.passModel(program)

    def solve() -> tuple[Any, Any]:
        solver.run()
        solution = solver.getSolution()
        return solution.col_value, -np.array(solution.row_dual)

    return solve


def pdlp(problem: Problem, tolerance: float) -> Solve:
    from ortools.pdlp import solvers_pb2
    from ortools.pdlp.python import pdlp

    (matrix, limits), program = linear_rows(problem), pdlp.QuadraticProgram()
    program.constraint_matrix, program.objective_vector = sparse.csc_matrix(matrix), problem.totals.T @ -problem.weight
    program.constraint_lower_bounds, program.constraint_upper_bounds = np.full(len(limits), -np.inf), limits
    program.variable_lower_bounds, program.variable_upper_bounds = problem.floor, problem.totals.T @ problem.cap
    settings = solvers_pb2.PrimalDualHybridGradientParams(num_threads=2 if matrix.nnz > 100_000 else 1)
    criteria = settings.termination_criteria.simple_optimality_criteria
    criteria.eps_optimal_absolute = criteria.eps_optimal_relative = tolerance

    def solve() -> tuple[Any, Any]:
        solution = pdlp.primal_dual_hybrid_gradient(program, settings)
        return solution.primal_solution, -solution.dual_solution

    return solve


PEERS: dict[str, Callable[[Problem, float], Solve]] = {
    "Clarabel": clarabel,
    "SCS": scs,
    "HiGHS simplex": partial(highs, "simplex"),
    "HiGHS interior": partial(highs, "ipm"),
    "PDLP": pdlp,
}


def peers_for(problem: Problem) -> list[str]:
    return ["Clarabel", "SCS"] if problem.alpha.any() else ["PDLP", "HiGHS simplex", "HiGHS interior", "Clarabel"]


def work(peer: str, problem: Problem, tolerance: float, results: Connection) -> None:
    solve, (links, paths) = PEERS[peer](problem, tolerance), problem.routes.shape
    results.send("ready")
    began = time.perf_counter()
    rates, prices = solve()
    results.send(time.perf_counter() - began)
    results.send(problem.gap(np.array(rates[:paths]), np.array(prices[:links])))


def run(peer: str, problem: Problem, tolerance: float, limit: float) -> tuple[float, float] | None:
    """The time and the gap, or None if the time ran out."""
    results, theirs = multiprocessing.Pipe(duplex=False)
    process = multiprocessing.get_context("fork").Process(target=work, args=(peer, problem, tolerance, theirs))
    process.start()
    theirs.close()
    try:
        results.recv()
        return (results.recv(), results.recv()) if results.poll(limit + 0.01) else None
    finally:
        process.kill()
        process.join()


@dataclass
class Trial:
    peer: str
    tolerance: float
    seconds: float

    def again(self, problem: Problem) -> float:
        result = run(self.peer, problem, self.tolerance, 10 * self.seconds + 1)
        assert result
        return result[0]


def tune(peer: str, problem: Problem, limit: float) -> Trial | None:
    """The loosest tolerance at which a peer reaches the gap within the time limit."""
    # An interior-point method gains little from a loose one, and its tries take long.
    for tolerance in TOLERANCES[2:] if peer == "Clarabel" else TOLERANCES:
        if (result := run(peer, problem, tolerance, limit)) is None:
            break
        if result[1] <= GAP:
            return Trial(peer, tolerance, result[0])
    return None
