"""The comparison as bars."""

COLOURS = ["#0072b2", "#e69f00", "#999999"]


def draw(link_use: dict[str, dict[str, float]], file: str) -> None:
    """`link_use` has the share of the link that was busy, by traffic and then by limiter."""
    import matplotlib

    matplotlib.use("agg")
    from matplotlib import pyplot

    pyplot.rcParams["svg.fonttype"] = "none"
    figure, axes = pyplot.subplots(figsize=(9, 1.2 + 0.75 * len(link_use)), layout="constrained")
    for nth, (limiter, colour) in enumerate(zip(next(iter(link_use.values())), COLOURS, strict=True)):
        places = [row + 0.27 * (nth - 1) for row in range(len(link_use))]
        bars = axes.barh(places, [100 * row[limiter] for row in link_use.values()], 0.25, color=colour, label=limiter)
        axes.bar_label(bars, fmt="%.1f", padding=3, fontsize=8)
    axes.set_yticks(range(len(link_use)), list(link_use))
    axes.set(xlabel="traffic, in % of the link's capacity", xmargin=0.08)
    axes.axvline(100, color="black", linewidth=0.5)
    axes.invert_yaxis()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(file, metadata={"Date": None, "Creator": None} if file.endswith(".svg") else None)
