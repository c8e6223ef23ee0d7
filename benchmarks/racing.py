"""race=True beside GridSearchCV and HalvingGridSearchCV: time and held-out error.

Usage: python -m benchmarks.racing [FOLDER] [--grid xgboost svr]

It takes the tables of over 500 rows and at most 50 columns, and trains on three
quarters of each, at most 1,000 rows. Every search has five folds and one thread, and
its refit is included. Time is CPU time.
"""

import argparse
from time import process_time

import numpy as np
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.svm import SVR
from threadpoolctl import threadpool_limits

from skaffine import QAggregatedSearchCV

from .grids import GRIDS
from .stored import save
from .tables import load_tables, split

SVR_VALUES = {
    "C": [0.1, 1, 10, 100],
    "epsilon": [0.01, 0.1, 0.2, 0.5],
    "gamma": [0.001, 0.01, 0.05, 0.1, 1],
}
SEARCHES = {
    "xgboost": (GRIDS["xgboost"].make, GRIDS["xgboost"].values),
    "svr": (SVR, SVR_VALUES),
}
RATIOS = ("speed", "error", "halving_speed", "halving_error")


def measure(search, X, y, X_test, y_test):
    """A search's CPU time, and its held-out mean squared error."""
    start = process_time()
    search.fit(X, y)
    return process_time() - start, np.mean((search.predict(X_test) - y_test) ** 2)


def compare(make, values, data):
    peer = GridSearchCV(make(), values)
    ours = QAggregatedSearchCV(make(), values, race=True)
    halving = HalvingGridSearchCV(make(), values, random_state=0)
    peer_seconds, peer_error = measure(peer, *data)
    seconds, error = measure(ours, *data)
    halving_seconds, halving_error = measure(halving, *data)

    means, peer_means = (s.cv_results_["mean_test_score"] for s in (ours, peer))
    survived = np.isfinite(means)
    np.testing.assert_allclose(means[survived], peer_means[survived], atol=1e-7)
    return {
        "peer_seconds": peer_seconds,
        "speed": peer_seconds / seconds,
        "error": error / peer_error,
        "best_survived": int(survived[peer.best_index_]),
        "halving_speed": peer_seconds / halving_seconds,
        "halving_error": halving_error / peer_error,
        "halving_found_best": int(halving.best_params_ == peer.best_params_),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--grid", nargs="+", choices=SEARCHES, default=list(SEARCHES))
    arguments = parser.parse_args()
    tables = load_tables(arguments.folder)
    if arguments.folder:
        tables = {
            name: (X, y)
            for name, (X, y) in tables.items()
            if len(X) > 500 and X.shape[1] <= 50
        }

    for grid in arguments.grid:
        print(f"{grid:18}" + "".join(f"{name:>15}" for name in RATIOS))
        rows = []
        for name, (X, y) in tables.items():
            with threadpool_limits(1):
                row = compare(*SEARCHES[grid], split(X, y, seed=0, most=1000))
            rows.append({"table": name, **row})
            lost = "" if row["best_survived"] else "  best dropped"
            cells = "".join(f"{row[key]:15.3f}" for key in RATIOS)
            print(f"{name:18}{cells}{lost}", flush=True)
        ratios = np.array([[row[key] for key in RATIOS] for row in rows])
        means, medians = np.exp(np.log(ratios).mean(axis=0)), np.median(ratios, axis=0)
        for label, cells in ("geometric mean", means), ("median", medians):
            print(f"{label:18}" + "".join(f"{cell:15.3f}" for cell in cells))
        for key in "best_survived", "halving_found_best":
            print(f"{key}: {sum(row[key] for row in rows)} of {len(rows)}")
        if arguments.folder:
            save(f"racing_{grid}", rows)


if __name__ == "__main__":
    main()
