"""Held-out error of a mix of candidates, over that of the one that GridSearchCV picks.

Usage: python -m benchmarks.accuracy.mixing [FOLDER] [--splits 3]

Each split trains on three quarters of a table, at most 400 samples, and tests on up to
2,000 of the rest. A table's figure is its mean error over the splits, divided by
GridSearchCV's. The error is the squared one, except where a column names the metric by
which both searches were tuned and judged.

The tables are the public ones, or a folder's CSV files: a header, numbers only, and the
target last.
"""

import argparse
import warnings

import numpy as np
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.metrics import get_scorer, make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline

from benchmarks import stored
from benchmarks.tables import load_tables, split
from skaffine import QAggregatedRegressor, QAggregatedSearchCV

N_SAMPLES = 400
SQUARED = get_scorer("neg_mean_squared_error")
# By name: the scorer, the class, and its arguments.
METHODS = {
    "search": (SQUARED, QAggregatedSearchCV, {}),
    "penalty=0": (SQUARED, QAggregatedSearchCV, {"penalty": 0}),
    "cp": (SQUARED, QAggregatedRegressor, {}),
    "loo": (SQUARED, QAggregatedRegressor, {"criterion": "loo"}),
    "MAE": (get_scorer("neg_mean_absolute_error"), QAggregatedSearchCV, {}),
    "pinball": (
        make_scorer(mean_pinball_loss, alpha=0.9, greater_is_better=False),
        QAggregatedSearchCV,
        {},
    ),
}


def mixed_grid(n_features):
    """30 ridge, 91 RBF kernel ridge and 7 nearest-neighbour candidates."""
    return Pipeline([("model", Ridge())]), [
        {"model": [Ridge()], "model__alpha": np.logspace(-4, 4, 30)},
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


def errors(X, y, X_test, y_test):
    """For each method, its held-out error and that of GridSearchCV's choice.

    That choice is our search's ``best_estimator_``, which takes far less time to find.
    """
    found, chosen = [], {}
    for scorer, kind, options in METHODS.values():
        model = kind(*mixed_grid(X.shape[1]), **options)
        if kind is QAggregatedSearchCV:
            model.set_params(scoring=scorer)
        model.fit(X, y)
        if scorer not in chosen:
            chosen[scorer] = model.best_estimator_
        found.append([-scorer(m, X_test, y_test) for m in (model, chosen[scorer])])
    return found


def check_choice(X, y):
    """Stop unless ``best_estimator_`` predicts as GridSearchCV does."""
    ours, theirs = (
        kind(*mixed_grid(X.shape[1]), scoring=SQUARED).fit(X, y).best_estimator_
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    np.testing.assert_allclose(ours.predict(X), theirs.predict(X), atol=1e-7)


def compare(name, X, y, n_splits):
    splits = [split(X, y, seed, N_SAMPLES) for seed in range(n_splits)]
    ours, theirs = np.mean([errors(*data) for data in splits], axis=0).T
    shape = dict(zip(("samples", "features"), splits[0][0].shape))
    return {"table": name, **shape, **dict(zip(METHODS, ours / theirs))}


def summaries(rows, columns):
    """Summarise some columns of ratios, of which the lower is the better."""
    for column in columns:
        ratios = np.array([row[column] for row in rows])
        yield {
            f"{len(rows)} tables": column,
            "median": np.median(ratios),
            "geometric mean": np.exp(np.log(ratios).mean()),
            "worst": ratios.max(),
            "tables lost": np.sum(ratios > 1 + 1e-6),
        }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--splits", type=int, default=3)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = load_tables(given.folder)
    check_choice(*split(*next(iter(tables.values())), 0, N_SAMPLES)[:2])
    rows = stored.show(compare(name, *t, given.splits) for name, t in tables.items())
    stored.show(summaries(rows, METHODS))
    if given == parser.parse_args([]):
        stored.save("mixing", rows)


if __name__ == "__main__":
    main()
