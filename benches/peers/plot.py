"""Time against size, for shadowprice and its peers."""

from pathlib import Path

# By workload and by solver: the number of sources, and the seconds.
Curves = dict[str, dict[str, list[tuple[int, float]]]]

TITLES = {"capped": "log utilities", "linear": "linear utilities"}
COLOURS = {
    "shadowprice": "#0072b2",
    "Clarabel": "#d55e00",
    "SCS": "#009e73",
    "HiGHS simplex": "#cc79a7",
    "HiGHS interior": "#e69f00",
    "PDLP": "#666666",
}


def draw(curves: Curves, path: Path) -> None:
    import matplotlib

    matplotlib.use("svg")
    from matplotlib import pyplot

    pyplot.rcParams["svg.fonttype"] = "none"
    figure, panels = pyplot.subplots(1, 2, sharey=True, figsize=(9, 4), layout="constrained")
    for axes, (kind, title) in zip(panels, TITLES.items(), strict=True):
        for name, points in curves[kind].items():
            axes.loglog(*zip(*points, strict=True), marker="o", markersize=4, color=COLOURS[name], label=name)
        axes.set(title=title, xlabel="sources, each on one path of ASN2k")
        axes.grid(linewidth=0.3)
        axes.legend(frameon=False, loc="lower right")
    panels[0].set(ylabel="seconds of solving")
    figure.savefig(path, metadata={"Date": None, "Creator": None})
