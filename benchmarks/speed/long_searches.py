"""What ``memory`` costs and saves, and by how much ``max_time`` is overrun.

Usage: python -m benchmarks.speed.long_searches [--search NAME ...] [--only cache]

Every search has five folds, one thread and no refit. The cache is measured in
processor time, with the kernel's share, as ratios. The overrun of ``max_time=4`` is in
seconds of wall time.
"""

import argparse
import tempfile
from contextlib import contextmanager
from time import perf_counter, process_time
from unittest import mock

import numpy as np
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_friedman1
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import BayesianRidge
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from benchmarks import stored
from skaffine import QAggregatedSearchCV
from skaffine._search.cache import Cache

# An estimator, its grid, and a number of samples. Each takes about ten seconds.
SEARCHES = {
    "forest": (
        RandomForestRegressor(random_state=0),
        {"max_depth": [4, 8, 12, None], "min_samples_leaf": [1, 3, 9]},
        1100,
    ),
    "svc": (
        SVC(),
        {"C": np.geomspace(0.1, 100, 7), "gamma": np.geomspace(0.01, 3, 6)},
        2800,
    ),
    "boosting": (
        GradientBoostingRegressor(random_state=0),
        {"max_depth": [2, 3, 5], "learning_rate": [0.03, 0.1, 0.3]},
        1000,
    ),
    # The worst shape for the cache: each fit is very short.
    "tiny_fits": (BayesianRidge(), {"lambda_1": np.geomspace(1e-6, 1, 550)}, 300),
}


def seconds(search, X, y, clock=process_time, **options):
    """The time of a fit with some arguments changed, and the fitted search."""
    search = clone(search).set_params(**options)
    start = clock()
    search.fit(X, y)
    return clock() - start, search


@contextmanager
def time_in_cache():
    """Yield a list of the times spent on keys and on writing, which noise spares."""
    times = []

    def timed(method):
        def wrapper(*arguments):
            start = process_time()
            method(*arguments)
            times.append(process_time() - start)

        return wrapper

    methods = {name: timed(getattr(Cache, name)) for name in ("__init__", "update")}
    with mock.patch.multiple(Cache, **methods):
        yield times


def measure_cache(search, X, y):
    with tempfile.TemporaryDirectory() as folder:
        with time_in_cache() as times:
            first, cached = seconds(search, X, y, memory=folder)
        again, _ = seconds(search, X, y, memory=folder)
    plain, fitted = seconds(search, X, y)
    counts = [each._remarks["real fits"].partition(",")[0] for each in (fitted, cached)]
    return {
        "seconds": plain,
        "with memory": first / plain,
        "in the cache": sum(times) / first,
        "repeat": again / plain,
        "real fits": " and ".join(counts),
    }


def measure_limit(search, X, y, max_time=4):
    taken, fitted = seconds(search, X, y, perf_counter, max_time=max_time)
    status = fitted.cv_results_["status"]
    return {"overrun": taken - max_time, "complete": np.mean(status == "complete")}


MEASURES = {"cache": measure_cache, "limit": measure_limit}


def run(name, measures):
    estimator, grid, n_samples = SEARCHES[name]
    X, y = make_friedman1(n_samples, noise=1, random_state=0)
    y = y > np.median(y) if is_classifier(estimator) else y
    search, row = QAggregatedSearchCV(estimator, grid, refit=False), {"search": name}
    for measure in measures:
        row |= MEASURES[measure](search, X, y)
    return row


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--search", nargs="+", choices=SEARCHES, default=SEARCHES)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=MEASURES)
    given = parser.parse_args()
    with threadpool_limits(1):
        rows = stored.show(run(name, given.only) for name in given.search)
    if given == parser.parse_args([]):
        stored.save("long_searches", rows)


if __name__ == "__main__":
    main()
