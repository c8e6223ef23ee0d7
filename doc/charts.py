"""A Sphinx extension that draws the front page's charts from the benchmarks' output."""

import csv
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

RESULTS = Path(__file__).parents[1] / "benchmarks" / "results"
BLUE, ORANGE = "#0072b2", "#d55e00"
SPEED_LABELS = {
    "forest_large": "Large forest grid, exact=False",
    "lasso": "Lasso",
    "forest": "Forest, exact=False",
    "kernel_ridge": "RBF kernel ridge",
    "forest_seeded": "Forest, seeded",
    "xgboost": "XGBoost",
    "gradient_boosting": "Gradient boosting",
    "svr": "SVR",
}
RACE_LABELS = {"xgboost": "XGBoost, race=True", "svr": "SVR, race=True"}


def read(name):
    with (RESULTS / f"{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def new_axes(height, label):
    """Axes narrow enough to be read on a phone."""
    ax = Figure((5.2, height), layout="constrained").subplots()
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(axis="y", length=0)
    ax.axvline(1, color="0.3", linewidth=1, zorder=0)
    ax.set_xlabel(label)
    return ax


def speed_chart():
    rows = [row for row in read("speed") if row["jobs"] == "1"]
    bars = []
    for case, label in SPEED_LABELS.items():
        ratios = [float(row["ratio"]) for row in rows if row["case"] == case]
        bars.append((min(ratios), label, BLUE))
    for grid, label in RACE_LABELS.items():
        ratios = [float(row["speed"]) for row in read(f"racing_{grid}")]
        bars.append((np.median(ratios), label, ORANGE))
    ratios, labels, colours = zip(*sorted(bars))
    ax = new_axes(3.6, "times faster than GridSearchCV")
    ax.bar_label(ax.barh(labels, ratios, color=colours), fmt="%.1fx", padding=3)
    ax.margins(x=0.15)
    return ax.figure


def draw(app):
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    speed_chart().savefig(folder / "speed.png", dpi=200)


def setup(app):
    app.connect("builder-inited", draw)
    return {"parallel_read_safe": True}
