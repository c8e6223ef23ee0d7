"""Four everyday grids beside GridSearchCV, on scikit-learn's diabetes data.

Usage: python -m benchmarks.demo [--splits 5]

Both searches are timed on one split, refit included, and their scores are compared.
One split says little about accuracy, so the error is taken over several. There
GridSearchCV's model is ``best_estimator_``, which is checked on the timed split.
"""

import argparse
from functools import partial

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

from skaffine import QAggregatedSearchCV

from .tables import split
from .timing import timed

SEARCHES = {
    "random forest": (
        RandomForestRegressor(random_state=0),
        {"n_estimators": [25, 50, 100], "max_depth": [None, 5, 20]},
    ),
    "gradient boosting": (
        GradientBoostingRegressor(random_state=0),
        {"n_estimators": [25, 50, 100], "max_depth": [1, 2, 3]},
    ),
    "Lasso": (Lasso(), {"alpha": np.logspace(-4, 0, 20)}),
    "kernel ridge": (
        KernelRidge(kernel="rbf"),
        {"alpha": np.logspace(-2, 1, 10), "gamma": [0.003, 0.01, 0.03, 0.1]},
    ),
}
HEADER = """\
{:18}{:^32}{:>11}{:^40}
{:18}{:>14}{:>10}{:>8}{:>11}{:>14}{:>10}{:>18}"""
LINE = "{:18}{:14.2f}{:10.2f}{:7.1f}x{:11.0e}{:14.3f}{:10.3f}{:+10.3f} +- {:.3f}"


def time_both(estimator, grid, X, y):
    """Both searches' seconds, and the largest gap between their mean scores."""
    theirs, ours = GridSearchCV(estimator, grid), QAggregatedSearchCV(estimator, grid)
    seconds = [timed(partial(s.fit, X, y), budget=0.5)[0] for s in (theirs, ours)]
    np.testing.assert_allclose(
        ours.best_estimator_.predict(X), theirs.predict(X), atol=1e-6
    )
    scores = [search.cv_results_["mean_test_score"] for search in (theirs, ours)]
    return ours, seconds, np.ptp(scores, axis=0).max()


def errors_of(search, X_test, y_test):
    """The held-out mean squared error of GridSearchCV's model, and of the mix."""
    models = search.best_estimator_, search
    return [np.mean((model.predict(X_test) - y_test) ** 2) for model in models]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", type=int, default=5)
    n_splits = parser.parse_args().splits
    if n_splits < 2:
        parser.error("--splits must be at least 2, to give a spread.")
    X, y = load_diabetes(return_X_y=True)
    first, *others = (split(X, y, seed, most=len(y)) for seed in range(n_splits))

    sides = "GridSearchCV", "skaffine"
    top = "", "seconds", "largest", f"held-out error, {n_splits} splits"
    print(HEADER.format(*top, "", *sides, "faster", "score gap", *sides, "change"))
    searches = []
    for name, (estimator, grid) in SEARCHES.items():
        search, (theirs, ours), gap = time_both(estimator, grid, *first[:2])
        errors = [errors_of(search, *first[2:])]
        for data in others:
            errors.append(errors_of(clone(search).fit(*data[:2]), *data[2:]))
        changes = np.diff(errors, axis=1)
        error = *np.mean(errors, axis=0), changes.mean(), changes.std(ddof=1)
        print(LINE.format(name, theirs, ours, theirs / ours, gap, *error), flush=True)
        searches.append(search)
    print(
        "\nThe error is the mean square, with y standardised. After +- comes the "
        "standard\ndeviation over the splits: a change smaller than that is no win "
        "and no loss.\n\nThe forest's summary():"
    )
    searches[0].summary()


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
