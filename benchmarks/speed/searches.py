"""Twenty everyday searches beside GridSearchCV and HalvingGridSearchCV.

Usage: python -m benchmarks.speed.searches [NAME ...] [--rows 800] [--jobs 1] [--memory]
       [--race]

The estimators come in about the shares in which public scripts tune them, and three
in four are classifiers. Each search has five folds and a refit, on three quarters of
a real table, standardised. With one job, time is processor time on one thread. The
test loss is one minus the score, or the loss itself, on up to 2,000 other rows.
"""

import argparse
import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from numpy.testing import assert_allclose
from sklearn.ensemble import (
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import check_scoring
from sklearn.model_selection import GridSearchCV, HalvingGridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor
from threadpoolctl import threadpool_limits
from xgboost import XGBClassifier

from benchmarks import public_tables, stored
from benchmarks.tables import split
from benchmarks.timing import process_growth
from skaffine import QAggregatedSearchCV

FOREST = RandomForestClassifier(random_state=0)
XGBOOST = XGBClassifier(n_jobs=1, random_state=0)
BOOSTING = {
    "n_estimators": [50, 100],
    "learning_rate": [0.05, 0.2],
    "max_depth": [2, 4],
}
STRENGTHS = np.logspace(-3, 2, 6)
# By name: the table, the scoring, the estimator and its grid.
SEARCHES = {
    "forest 1": (
        "credit_data",
        None,
        FOREST,
        {
            "n_estimators": [50, 100],
            "max_depth": [None, 10, 20],
            "min_samples_split": [2, 5],
        },
    ),
    "forest 2": (
        "OJ",
        "roc_auc",
        FOREST,
        {"max_features": ["sqrt", 0.5], "min_samples_leaf": [1, 3, 10]},
    ),
    "forest 3": (
        "hpc_data",
        "f1_macro",
        FOREST,
        {
            "n_estimators": [25, 50, 100],
            "criterion": ["gini", "entropy"],
            "max_depth": [6, 12],
        },
    ),
    "forest 4": (
        "mlc_churn",
        "f1",
        RandomForestClassifier(50, random_state=0),
        {
            "class_weight": [None, "balanced"],
            "max_depth": [4, 8, None],
            "bootstrap": [True, False],
        },
    ),
    "forest regressor 1": (
        "Carseats",
        None,
        RandomForestRegressor(random_state=0),
        {
            "n_estimators": [50, 100],
            "max_depth": [None, 5, 15],
            "min_samples_leaf": [1, 4],
        },
    ),
    "forest regressor 2": (
        "Computers",
        "neg_mean_squared_error",
        RandomForestRegressor(random_state=0),
        {"n_estimators": [10, 30, 60], "max_features": [2, 4, 6, 8]},
    ),
    "gradient boosting": (
        "SwissLabor",
        None,
        GradientBoostingClassifier(random_state=0),
        {**BOOSTING, "subsample": [0.7, 1.0]},
    ),
    "gradient boosting regressor": (
        "HousePrices",
        "neg_mean_absolute_error",
        GradientBoostingRegressor(random_state=0),
        {**BOOSTING, "min_samples_leaf": [1, 10]},
    ),
    "XGBoost 1": ("spam7", "roc_auc", XGBOOST, {**BOOSTING, "subsample": [0.7, 1.0]}),
    "XGBoost 2": (
        "BEPS",
        None,
        XGBOOST,
        {"max_depth": [2, 3, 5], "min_child_weight": [1, 5], "gamma": [0, 1]},
    ),
    "logistic 1": (
        "cells",
        None,
        LogisticRegression(max_iter=1000, random_state=0),
        {"C": STRENGTHS, "solver": ["lbfgs", "liblinear"]},
    ),
    "logistic 2": (
        "Fishing",
        "neg_log_loss",
        LogisticRegression(),
        {"C": STRENGTHS, "max_iter": [200, 1000], "class_weight": [None, "balanced"]},
    ),
    "SVC 1": (
        "cells",
        None,
        SVC(),
        {"C": [0.1, 1, 10, 100], "gamma": [1e-3, 0.01, 0.1, 1]},
    ),
    "SVC 2": (
        "Pima.te",
        None,
        SVC(),
        {
            "C": [0.1, 1, 10],
            "kernel": ["linear", "rbf", "poly"],
            "gamma": ["scale", 0.02],
        },
    ),
    "neighbours 1": ("OJ", None, KNeighborsClassifier(), {"n_neighbors": range(1, 26)}),
    "neighbours 2": (
        "Fishing",
        None,
        KNeighborsClassifier(),
        {
            "n_neighbors": [3, 5, 9, 15, 25],
            "weights": ["uniform", "distance"],
            "p": [1, 2],
        },
    ),
    "tree": (
        "mlc_churn",
        None,
        DecisionTreeClassifier(random_state=0),
        {
            "criterion": ["gini", "entropy"],
            "max_depth": [3, 5, 8, None],
            "min_samples_split": [2, 10, 30],
        },
    ),
    "tree regressor": (
        "Sacramento",
        None,
        DecisionTreeRegressor(random_state=0),
        {"max_depth": [2, 4, 6, 8, 12], "min_samples_leaf": [1, 5, 20]},
    ),
    "neural network": (
        "SwissLabor",
        None,
        MLPClassifier(max_iter=100, random_state=0),
        {
            "hidden_layer_sizes": [(10,), (50,)],
            "alpha": [1e-4, 0.1],
            "activation": ["relu", "tanh"],
        },
    ),
    "ridge": ("College", None, Ridge(), {"alpha": np.logspace(-2, 3, 20)}),
}
RIVALS = {
    "GridSearchCV": (GridSearchCV, {}),
    "default": (QAggregatedSearchCV, {}),
    "halving": (QAggregatedSearchCV, {"race": "halving", "exact": False}),
    "HalvingGridSearchCV": (HalvingGridSearchCV, {"random_state": 0}),
    "race": (QAggregatedSearchCV, {"race": True}),
}


def prepared(name, rival, n_rows, n_jobs):
    """An unfitted search, and its training and test rows."""
    table, scoring, estimator, grid = SEARCHES[name]
    kind, options = RIVALS[rival]
    is_regression = table in public_tables.TABLES["regression"]
    data = split(*public_tables.arrays(table), 0, n_rows, scale_y=is_regression)
    return kind(estimator, grid, scoring=scoring, n_jobs=n_jobs, **options), data


def measure(name, rival, n_rows, n_jobs):
    """The least time of up to three fits, the test loss, and the fitted search."""
    search, (X, y, X_test, y_test) = prepared(name, rival, n_rows, n_jobs)
    clock, times = time.process_time if n_jobs == 1 else time.perf_counter, []
    while len(times) < 3 and sum(times) < 1:
        start = clock()
        search.fit(X, y)
        times.append(clock() - start)
    score = check_scoring(search, search.scoring)(search, X_test, y_test)
    return min(times), -score if "neg_" in str(search.scoring) else 1 - score, search


def megabytes(name, rival, n_rows):
    """How far a new process grows during one search."""
    warnings.simplefilter("ignore")
    search, (X, y, *_) = prepared(name, rival, n_rows, 1)
    return process_growth(lambda: search.fit(X, y))[0]


def compare(name, rivals, n_rows, n_jobs, with_memory):
    found = {r: measure(name, r, n_rows, n_jobs) for r in ["GridSearchCV", *rivals]}
    seconds, loss, peer = found.pop("GridSearchCV")
    scores = (s.cv_results_["mean_test_score"] for s in (found["default"][2], peer))
    assert_allclose(*scores, rtol=1e-9, err_msg=name)
    row = {"search": name, "candidates": len(peer.cv_results_["params"])}
    row["seconds"] = seconds
    for rival, (own_seconds, own_loss, search) in found.items():
        row[f"{rival} speed"], row[f"{rival} loss"] = (
            seconds / own_seconds,
            own_loss / loss,
        )
        row[f"{rival} same best"] = int(search.best_params_ == peer.best_params_)
    for rival in ("GridSearchCV", "default") if with_memory else ():
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            row[f"{rival} MB"] = process.submit(megabytes, name, rival, n_rows).result()
    return row


def show(row, rivals):
    cells = [f"{row[f'{r} speed']:7.1f}x {row[f'{r} loss']:6.3f}" for r in rivals]
    memory = [f"{row[key]:5.0f} MB" for key in row if key.endswith("MB")]
    print(f"{row['search']:28}{row['seconds']:7.2f} s", *cells, *memory, flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help="the start of some searches' names")
    parser.add_argument("--rows", type=int, default=800, help="at most, for training")
    parser.add_argument("--jobs", type=int, default=1, help="n_jobs, on both sides")
    parser.add_argument("--memory", action="store_true", help="measure memory too")
    parser.add_argument("--race", action="store_true", help="measure race=True too")
    given = parser.parse_args()
    names = [name for name in SEARCHES if name.startswith(tuple(given.names or [""]))]
    if not names:
        parser.error(f"No search has such a name. Choose from {', '.join(SEARCHES)}.")
    warnings.simplefilter("ignore")
    rivals = ["default", "halving", "HalvingGridSearchCV", *["race"] * given.race]
    print("Times faster than GridSearchCV, and test loss over its own")
    print(f"{'':25}GridSearchCV", *(f"{rival:>15}" for rival in rivals))
    rows = []
    with threadpool_limits(1):
        for name in names:
            rows.append(compare(name, rivals, given.rows, given.jobs, given.memory))
            show(rows[-1], rivals)
    keys = [key for key in rows[0] if key.endswith(("seconds", "speed", "loss"))]
    table = np.array([[row[key] for key in keys] for row in rows])
    means, medians = np.exp(np.log(table).mean(axis=0)), np.median(table, axis=0)
    for label, values in ("geometric mean", means), ("median", medians):
        show({"search": label, **dict(zip(keys, values))}, rivals)
    for rival in rivals:
        n_same = sum(row[f"{rival} same best"] for row in rows)
        print(f"{rival}: GridSearchCV's best candidate in {n_same} of {len(rows)}")
    if not given.names and (given.rows, given.jobs) == (800, 1):
        stored.save("searches", rows)


if __name__ == "__main__":
    main()
