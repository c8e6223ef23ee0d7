"""A Sphinx extension that draws the front page's chart from the stored benchmark."""

import csv
from pathlib import Path

from matplotlib.figure import Figure

RESULTS = Path(__file__).parents[1] / "benchmarks" / "results" / "searches.csv"
# By column of the results: the label, the marker and its colour.
SERIES = {
    "default speed": ("default: the same scores", "o", "#0072b2"),
    "halving speed": ('race="halving", exact=False', "d", "#d55e00"),
}
TICKS = (0.5, 1, 2, 5, 10, 20, 50, 100)


def speed_chart(rows):
    """One line for each search, in a figure narrow enough to be read on a phone."""
    rows = sorted(rows, key=lambda row: float(row["default speed"]))
    names = [row["search"] for row in rows]
    speeds = [[float(row[column]) for row in rows] for column in SERIES]
    figure = Figure((4.6, 5.6), layout="constrained")
    ax = figure.subplots()
    ax.set_xscale("log")
    ax.set_xticks(TICKS, [f"{tick:g}" for tick in TICKS])
    ax.minorticks_off()
    for layer, (values, (label, marker, colour)) in enumerate(
        zip(speeds, SERIES.values())
    ):
        ax.scatter(
            values, names, marker=marker, c=colour, label=label, zorder=4 - layer
        )
    ax.hlines(names, *speeds, color="0.7")
    ax.axvline(1, color="0.3", linewidth=1)
    ax.set_xlim(min(1, *map(min, speeds)) / 1.2, max(map(max, speeds)) * 1.2)
    ax.set_ylim(-0.7, len(rows) - 0.3)
    ax.set_xlabel("times faster than GridSearchCV")
    ax.grid(axis="x", color="0.9")
    ax.set_axisbelow(True)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    figure.legend(loc="outside upper right", frameon=False)
    return figure


def draw(app):
    with RESULTS.open(newline="") as file:
        figure = speed_chart(csv.DictReader(file))
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    figure.savefig(folder / "speed.png", dpi=200)


def setup(app):
    app.connect("builder-inited", draw)
    return {"parallel_read_safe": True}
