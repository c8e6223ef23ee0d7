"""TabularRegressor beside a tuned search and CatBoost: held-out error, and time.

Usage: python -m benchmarks.accuracy.tabular [FOLDER] [--samples N] [--splits 2]

Every table is split as in the mixing benchmark, with at most 400 training samples. The
search is GridSearchCV's choice among that benchmark's 128 candidates, and CatBoost has
its defaults. Then the long tables are split once, with up to --samples for training,
beside CatBoost alone. Times are processor seconds for one fit, on one thread.
"""

import argparse
import warnings
from time import process_time

import numpy as np
from catboost import CatBoostRegressor
from threadpoolctl import threadpool_limits

from benchmarks import stored
from benchmarks.accuracy.mixing import N_SAMPLES, SQUARED, mixed_grid, summaries
from benchmarks.tables import load_tables, split
from skaffine import QAggregatedSearchCV, TabularRegressor

LONG = 3000  # A table is long if it has this many samples.
# TabularRegressor's candidates were chosen on data that include these tables.
SEEN = {"ames", "Auto", "concrete", "Hitters", "meats", "permeability_qsar"}


def fit_tabular(X, y):
    return TabularRegressor().fit(X, y)


def fit_search(X, y):
    """What GridSearchCV would pick, which our search finds much sooner."""
    search = QAggregatedSearchCV(*mixed_grid(X.shape[1]), scoring=SQUARED)
    return search.fit(X, y).best_estimator_


def fit_catboost(X, y):
    model = CatBoostRegressor(verbose=0, thread_count=1, allow_writing_files=False)
    return model.fit(X, y)


def measure(fit, splits):
    """The mean held-out squared error, and the mean time of a fit."""
    found = []
    for X, y, X_test, y_test in splits:
        start = process_time()
        model = fit(X, y)
        seconds = process_time() - start
        found.append([np.mean((model.predict(X_test) - y_test) ** 2), seconds])
    return np.mean(found, axis=0)


def compare(name, table, n_samples, n_splits, with_search):
    splits = [split(*table, seed, n_samples) for seed in range(n_splits)]
    row = {"table": name, **dict(zip(("samples", "features"), splits[0][0].shape))}
    error, row["seconds"] = measure(fit_tabular, splits)
    peer_error, row["CatBoost seconds"] = measure(fit_catboost, splits)
    row["over CatBoost"] = error / peer_error
    if with_search:
        row["over search"] = error / measure(fit_search, splits)[0]
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", help="CSV files, with the target last")
    parser.add_argument("--samples", type=int, default=3000, help="of a long table")
    parser.add_argument("--splits", type=int, default=2)
    given = parser.parse_args()
    warnings.simplefilter("ignore")
    tables = load_tables(given.folder)
    with threadpool_limits(1):
        rows = stored.show(
            compare(name, table, N_SAMPLES, given.splits, with_search=True)
            for name, table in tables.items()
        )
        for some in rows, [row for row in rows if row["table"] not in SEEN]:
            if some:
                stored.show(summaries(some, ["over search", "over CatBoost"]))
        rows += stored.show(
            compare(name, (X, y), given.samples, 1, with_search=False)
            for name, (X, y) in tables.items()
            if len(y) >= LONG
        )
    if given == parser.parse_args([]):
        stored.save("tabular", rows)


if __name__ == "__main__":
    main()
