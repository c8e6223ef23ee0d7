"""Time and extra memory on large data.

Usage: python -m benchmarks.speed.scale [--part NAME ...]

Memory is what numpy and Python allocate. For the kernel and the shapes, it is that of
the process. The results are stored only if every part is run.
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

from benchmarks import public_tables, stored
from benchmarks.speed.shapes import shapes
from benchmarks.tables import linear_data
from benchmarks.timing import peak_megabytes, timed
from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.models import PinskerFilter

GRID = {"alpha": np.logspace(-3, 6, 200)}
MODELS = {
    "regressor": QAggregatedRegressor(Ridge(), GRID),
    "search": QAggregatedSearchCV(Ridge(), GRID),
}


def cost(label, model, X, y):
    """Fit the model, and return a row of results."""
    fit = partial(model.fit, X, y)
    seconds, memory = timed(fit)[0], peak_megabytes(fit)
    return {"case": label, "samples": len(y), "seconds": seconds, "MB": memory}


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
        label = f"RBF, noise {noise}"
        yield {"case": label, "samples": len(data[1]), "seconds": seconds, "MB": peak}


def tall():
    """Ridge with 200 alphas on 100 features. The whole of X takes 800 MB."""
    X, y = linear_data(1_000_000, 100)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "X.npy", X)
        mapped = np.load(path, mmap_mode="r")
        stores = {
            "memory map": mapped,
            "Dask array": dask.array.from_array(mapped, (50_000, -1), name=False),
        }
        for name, model in MODELS.items():
            expected, found = clone(model), clone(model)
            for n in (100_000, 300_000, 1_000_000):
                yield cost(f"ridge {name}", expected, X[:n], y[:n])
            for kind, store in stores.items():
                yield cost(f"ridge {name}, {kind}", found, store, y)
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
        yield cost(f"10,000 filters, noise {noise}", model, x[:, None], y)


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
    small, large = growth_cases(1), growth_cases(10)
    for name in small:
        seconds, memory = [], []
        for model, n_rows in small[name], large[name]:
            fit = partial(model.fit, *linear_data(n_rows, 5))
            seconds.append(timed(fit, budget=1.0)[0])
            memory.append(peak_megabytes(fit))
        yield {
            "case": f"10 x {name}",
            "seconds": seconds[1],
            "MB": memory[1],
            "time ratio": seconds[1] / seconds[0],
            "memory ratio": memory[1] / memory[0],
        }


def nystroem():
    """An approximate kernel on 20,000 diamonds, and its R^2 on the others."""
    X, X_test, y, y_test = train_test_split(
        *public_tables.arrays("diamonds"), train_size=20_000, random_state=0
    )
    features = Nystroem(n_components=1000, random_state=0)
    pipeline = make_pipeline(StandardScaler(), features, Ridge())
    grid = {
        "nystroem__gamma": np.array([0.25, 0.8, 2.5]) / X.shape[1],
        "ridge__alpha": np.logspace(-6, 2, 30),
    }
    models = {
        "Nystroem and ridge, diamonds": QAggregatedRegressor(
            pipeline, grid, criterion="loo"
        ),
        "ridge, diamonds": QAggregatedRegressor(),
    }
    for name, model in models.items():
        yield {**cost(name, model, X, y), "R^2": model.score(X_test, y_test)}


PARTS = {f.__name__: f for f in (kernel, tall, filters, nystroem, growth, shapes)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--part", nargs="+", choices=PARTS, default=PARTS)
    parts = [part for name, part in PARTS.items() if name in parser.parse_args().part]
    rows = stored.show(row for part in parts for row in part())
    if len(parts) == len(PARTS):
        stored.save("scale", rows)


if __name__ == "__main__":
    main()
