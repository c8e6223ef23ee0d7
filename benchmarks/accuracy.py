"""Held-out error of each rule, over that of GridSearchCV on the same candidates.

Usage: python -m benchmarks.accuracy [FOLDER] [--splits 10] [--jobs 2]

Each split trains on three quarters of a table, at most 400 rows, and tests on up to
2,000 of the rest. X and y are standardised on the training rows. A table's figure is
its mean squared error over all splits, divided by GridSearchCV's.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.ensemble import StackingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

from .tables import load_tables, split

ALPHAS = np.logspace(-4, 4, 30)


def mixed_grid(n_features):
    """30 ridge, 91 RBF kernel ridge and 7 nearest-neighbour candidates."""
    return Pipeline([("model", Ridge())]), [
        {"model": [Ridge()], "model__alpha": ALPHAS},
        {
            "model": [KernelRidge(kernel="rbf")],
            "model__alpha": np.logspace(-4, 2, 13),
            "model__gamma": np.logspace(-2, 1, 7) / n_features,
        },
        {
            "model": [KNeighborsRegressor()],
            "model__n_neighbors": [1, 2, 3, 5, 8, 13, 21],
        },
    ]


def rules(n_features):
    estimator, grid = mixed_grid(n_features)
    scoring = "neg_mean_squared_error"
    members = [
        (str(j), clone(estimator).set_params(**clone(params, safe=False))[-1])
        for j, params in enumerate(ParameterGrid(grid))
    ]
    return {
        "GridSearchCV": GridSearchCV(estimator, grid, scoring=scoring),
        "search": QAggregatedSearchCV(estimator, grid, scoring=scoring),
        "penalty=0": QAggregatedSearchCV(estimator, grid, scoring=scoring, penalty=0),
        "cp": QAggregatedRegressor(estimator, grid),
        "loo": QAggregatedRegressor(estimator, grid, criterion="loo"),
        "RidgeCV": RidgeCV(ALPHAS),
        "Stacking": StackingRegressor(members, final_estimator=RidgeCV(ALPHAS)),
    }


def errors(X, y, seed):
    X_train, y_train, X_test, y_test = split(X, y, seed, most=400)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [
            np.mean((rule.fit(X_train, y_train).predict(X_test) - y_test) ** 2)
            for rule in rules(X.shape[1]).values()
        ]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()

    def show(name, cells, form="10.3f"):
        print(f"{name:18}" + "".join(f"{cell:>{form}}" for cell in cells), flush=True)

    show("table", list(rules(1))[1:], "10")
    ratios = []
    for name, (X, y) in load_tables(arguments.folder).items():
        tasks = (delayed(errors)(X, y, seed) for seed in range(arguments.splits))
        means = np.mean(Parallel(arguments.jobs)(tasks), axis=0)
        ratios.append(means[1:] / means[0])
        show(name, ratios[-1])
    show("geometric mean", np.exp(np.log(ratios).mean(axis=0)))
    show("worst table", np.max(ratios, axis=0))
    show("tables lost", (np.array(ratios) > 1).sum(axis=0), "10d")


if __name__ == "__main__":
    main()
