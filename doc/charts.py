"""A Sphinx extension that draws the front page's charts from the benchmarks' output."""

import csv
import json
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


def accuracy_chart():
    tabular = json.loads((RESULTS / "tabular.json").read_text())["small"]["tables"]
    ratios = {
        "TabularRegressor": [table["over grid"] for table in tabular.values()],
        "QAggregatedSearchCV": [float(row["search"]) for row in read("accuracy_rules")],
    }
    ax = new_axes(2.6, "held-out squared error over GridSearchCV's")
    rng = np.random.default_rng(0)
    for level, (name, values) in enumerate(ratios.items()):
        heights = level + rng.uniform(-0.15, 0.15, len(values))
        ax.scatter(values, heights, s=16, color=BLUE, alpha=0.6, linewidths=0)
        median = np.median(values)
        ax.vlines(median, level - 0.22, level + 0.22, color=ORANGE, linewidth=2)
        ax.text(0, level + 0.28, f"{name}: median {median:.3f}")
    ax.set(xlim=(0, None), ylim=(-0.4, 1.6), yticks=[])
    return ax.figure


def draw(app):
    folder = Path(app.srcdir) / "generated"
    folder.mkdir(exist_ok=True)
    speed_chart().savefig(folder / "speed.png", dpi=200)
    accuracy_chart().savefig(folder / "accuracy.png", dpi=200)


def setup(app):
    app.connect("builder-inited", draw)
    return {"parallel_read_safe": True}
