"""Aggregate a ridge and kernel ridge grid, beside GridSearchCV.

Usage: python -m benchmarks.demo [FOLDER]

Without a folder of CSV tables, this uses scikit-learn's diabetes data and prints the
weights too. It trains on three quarters of the rows, at most 2,000.
"""

import argparse
from functools import partial

import numpy as np
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

from .tables import load_tables, split
from .timing import timed


def compare(X, y):
    """Each rule's fitted model, held-out mean squared error and seconds."""
    X_train, y_train, X_test, y_test = split(X, y, seed=0, most=2000)
    pipeline = Pipeline([("model", Ridge())])
    grid = [
        {"model": [Ridge()], "model__alpha": np.logspace(-3, 4, 20)},
        {
            "model": [KernelRidge(kernel="rbf")],
            "model__alpha": np.logspace(-4, 2, 13),
            "model__gamma": np.array([0.03, 0.2, 1.0]) / X.shape[1],
        },
    ]
    scoring = "neg_mean_squared_error"
    for model in (
        GridSearchCV(pipeline, grid, scoring=scoring),
        QAggregatedSearchCV(pipeline, grid, scoring=scoring),
        QAggregatedRegressor(pipeline, grid),
    ):
        seconds = timed(partial(model.fit, X_train, y_train), most=1)[0]
        yield model, np.mean((model.predict(X_test) - y_test) ** 2), seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    folder = parser.parse_args().folder
    tables = load_tables(folder)
    for name in tables if folder else ["diabetes"]:
        print(f"{name}: held-out mean squared error, with y standardised")
        results = list(compare(*tables[name]))
        for model, error, seconds in results:
            print(
                f"  {type(model).__name__:22}{error:10.4g} in {seconds:6.2f} s",
                flush=True,
            )
    if not folder:
        for model, *_ in results[1:]:
            print()
            model.summary()


if __name__ == "__main__":
    main()
