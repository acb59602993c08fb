"""Times shadowprice beside Clarabel, SCS, HiGHS and PDLP, for docs/performance.md.

    pip install -r benches/peers/requirements.txt
    cargo bench --bench engine --features internals -- cases target/cases
    python benches/peers target/release/shadowprice target/cases [table] [sizes]

Each peer gets the problem scaled by its solution, and the loosest of its tolerances that reaches our gap of 1e-4. Its
time leaves out building its matrices. The fastest peer and shadowprice then take turns. `sizes` draws
docs/plots/sizes.svg.
"""

import math
import statistics
import sys
from pathlib import Path

import plot
from problem import Problem, solve_ours
from solvers import Trial, peers_for, tune

TIME_LIMIT = 60.0
# A peer is given up once it has taken so many times as long as the best so far.
PATIENCE = 1.5


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{1e3 * value:.3g} ms"


def best_peer(problem: Problem) -> Trial | None:
    best = None
    for peer in peers_for(problem):
        trial = tune(peer, problem, TIME_LIMIT if best is None else PATIENCE * best.seconds)
        if trial and (best is None or trial.seconds < best.seconds):
            best = trial
    return best


def table(binary: str, files: list[Path]) -> None:
    print("| Case | Sources | shadowprice | Best peer | Ratio | Its range |")
    medians = []
    for file in files:
        problem = Problem.read(file, solve_ours(binary, file))
        best = best_peer(problem)
        pairs = []
        for _ in range(5 if best and best.seconds < 1 else 3):
            pairs.append((solve_ours(binary, file)["solve_seconds"], best.again(problem) if best else TIME_LIMIT))
        ratios = sorted(theirs / ours for ours, theirs in pairs)
        ours, theirs = (statistics.median(times) for times in zip(*pairs, strict=True))
        medians.append(statistics.median(ratios))
        peer, over = (f"{best.peer}, {seconds(theirs)}", "") if best else (f"None in {seconds(theirs)}", "over ")
        spread = f"{over}{medians[-1]:.3g} | {ratios[0]:.3g} to {ratios[-1]:.3g}"
        print(f"| {file.stem[3:]} | {len(problem.weight):,} | {seconds(ours)} | {peer} | {spread} |", flush=True)
    print(f"geometric mean {math.exp(statistics.mean(map(math.log, medians))):.1f}, least {min(medians):.1f}")


def sizes(binary: str, files: list[Path]) -> None:
    curves: plot.Curves = {}
    late: set[tuple[str, str]] = set()
    for file in sorted(files, key=lambda file: int(file.stem.split()[1])):
        (kind, count), ours = file.stem.split(), [solve_ours(binary, file) for _ in range(3)]
        times = {"shadowprice": statistics.median(result["solve_seconds"] for result in ours)}
        if int(count) <= 100_000:
            problem = Problem.read(file, ours[0])
            for peer in (peer for peer in peers_for(problem) if (kind, peer) not in late):
                if trial := tune(peer, problem, TIME_LIMIT / 6):
                    times[peer] = trial.seconds
                else:
                    late.add((kind, peer))
        print(file.stem, {name: seconds(time) for name, time in times.items()}, flush=True)
        for name, time in times.items():
            curves.setdefault(kind, {}).setdefault(name, []).append((int(count), time))
    plot.draw(curves, Path(__file__).parents[2] / "docs/plots/sizes.svg")


def main() -> None:
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    binary, folder, *parts = sys.argv[1:]
    for part in (table, sizes):
        if part.__name__ in parts or not parts:
            part(binary, sorted(Path(folder, part.__name__).iterdir()))


if __name__ == "__main__":
    main()
