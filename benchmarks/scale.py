"""Time and extra memory on large data.

Usage: python -m benchmarks.scale [--part NAME ...] [--california FILE]

FILE is the California housing table as CSV, with the target last. Memory is what
numpy and Python allocate. For the kernel and the shapes, it is that of the process.
"""

import argparse
import resource
import sys
import tempfile
from functools import partial
from pathlib import Path

import dask.array
import numpy as np
from sklearn.base import clone
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.models import PinskerFilter

from .shapes import shapes
from .tables import linear_data
from .timing import peak_megabytes, timed

GRID = {"alpha": np.logspace(-3, 6, 200)}
MODELS = {
    "regressor": QAggregatedRegressor(Ridge(), GRID),
    "search": QAggregatedSearchCV(Ridge(), GRID),
}


def show(label, model, X, y):
    fit = partial(model.fit, X, y)
    seconds, memory = timed(fit)[0], peak_megabytes(fit)
    print(f"{label:44}{seconds:8.2f} s{memory:8.0f} MB", flush=True)
    return model


def kernel():
    """This runs first, because a process's peak memory cannot be reset."""
    grid, data = {"alpha": np.logspace(-3, 2, 30)}, linear_data(10_000, 10)
    for noise in (1.0, "auto"):
        model = QAggregatedRegressor(
            KernelRidge(kernel="rbf"), grid, noise_variance=noise
        )
        seconds = timed(partial(model.fit, *data), most=1)[0]
        unit = 1 if sys.platform == "darwin" else 1024
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
        label = f"RBF, 10,000 rows, noise_variance={noise}"
        print(f"{label:44}{seconds:8.2f} s{peak:8.0f} MB, the whole process")


def tall():
    X, y = linear_data(1_000_000, 100)
    print(f"ridge, 200 alphas; 1,000,000 x 100 takes {X.nbytes / 1e6:.0f} MB")
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "X.npy", X)
        mapped = np.load(path, mmap_mode="r")
        stores = {
            "memory map": mapped,
            "Dask array": dask.array.from_array(mapped, (50_000, -1), name=False),
        }
        for name, model in MODELS.items():
            for n in (100_000, 300_000, 1_000_000):
                expected = show(f"{name}, {n:,} rows", clone(model), X[:n], y[:n])
            for kind, stored in stores.items():
                found = show(f"{name}, 1,000,000 rows, {kind}", clone(model), stored, y)
                np.testing.assert_allclose(found.weights_, expected.weights_, atol=1e-6)


def filters():
    x = np.linspace(0, 1, 2048)
    y = np.sin(12 / (x + 0.2)) + 0.3 * np.random.default_rng(0).normal(size=len(x))
    grid = {
        "smoothness": np.geomspace(0.1, 100, 100),
        "width": np.geomspace(1, 2048, 100),
    }
    for noise in (0.09, "differences", "auto"):
        model = QAggregatedRegressor(PinskerFilter(), grid, noise_variance=noise)
        show(f"10,000 filters, noise_variance={noise}", model, x[:, None], y)


def growth_cases(k):
    """By what grows: a model and its number of rows, at ``k`` times the first size."""
    alphas = {"alpha": np.logspace(-2, 4, 600 * k)}
    few = {"alpha": [0.1, 10]}
    table = np.ones((50_000 * k, 5))
    lookup = FunctionTransformer(times_first_row, kw_args={"table": table})
    depths = {"decisiontreeregressor__min_samples_leaf": range(1, 21)}
    with_table = make_pipeline(lookup, DecisionTreeRegressor())
    ridges = [(f"r{j}", Ridge(a)) for j, a in enumerate(np.logspace(-2, 4, 200 * k))]
    trees = {"min_samples_leaf": range(1, 20 * k + 1)}
    return {
        "rows": (QAggregatedSearchCV(Ridge(), GRID), 20_000 * k),
        "candidates, shared": (QAggregatedSearchCV(Ridge(), alphas), 9000),
        "candidates, ordinary": (
            QAggregatedSearchCV(DecisionTreeRegressor(max_depth=3), trees),
            500,
        ),
        "folds": (QAggregatedSearchCV(Ridge(), few, cv=90 * k), 2700),
        "estimator list": (QAggregatedRegressor(ridges), 500),
        "size of an argument": (QAggregatedSearchCV(with_table, depths, cv=2), 200),
        "workers": (
            QAggregatedSearchCV(
                make_pipeline(StandardScaler(), DecisionTreeRegressor(max_depth=3)),
                depths,
                n_jobs=2 * k,
            ),
            20_000,
        ),
    }


def times_first_row(X, table):
    return X * table[0]


def growth():
    """Ten times the job should take at most about ten times the time and memory."""
    print(f"{'ten times the':24}{'seconds':>26}{'MB in this process':>26}")
    small, large = growth_cases(1), growth_cases(10)
    for name in small:
        seconds, memory = [], []
        for model, n_rows in small[name], large[name]:
            fit = partial(model.fit, *linear_data(n_rows, 5))
            seconds.append(timed(fit, budget=1.0)[0])
            memory.append(peak_megabytes(fit))
        cells = (f"{a:9.2f}{b:9.2f}{b / a:7.1f}x" for a, b in (seconds, memory))
        print(f"{name:24}", *cells, sep="", flush=True)


def california(path):
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    X, X_test, y, y_test = train_test_split(table[:, :-1], table[:, -1], random_state=0)
    features = Nystroem(n_components=1000, random_state=0)
    pipeline = make_pipeline(StandardScaler(), features, Ridge())
    grid = {"nystroem__gamma": [0.03, 0.1, 0.3], "ridge__alpha": np.logspace(-6, 2, 30)}
    model = QAggregatedRegressor(pipeline, grid, criterion="loo")
    show(
        f"Nystroem + ridge, all {len(table):,} rows", model, table[:, :-1], table[:, -1]
    )
    for name, each in (("Nystroem + ridge", model), ("ridge", QAggregatedRegressor())):
        score = each.fit(X, y).score(X_test, y_test)
        print(f"  {name}: R^2 {score:.3f} on a held-out quarter")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--california", metavar="FILE")
    parts = {
        "kernel": kernel,
        "tall": tall,
        "filters": filters,
        "growth": growth,
        "shapes": shapes,
    }
    parser.add_argument("--part", nargs="*", choices=parts, default=list(parts))
    arguments = parser.parse_args()
    for name, part in parts.items():
        if name in arguments.part:
            part()
    if arguments.california:
        california(arguments.california)


if __name__ == "__main__":
    main()
