"""Held-out error of each rule, over that of GridSearchCV on the same candidates.

Usage: python -m benchmarks.accuracy [FOLDER] [--part rules metrics] [--splits 5]

Each split trains on three quarters of a table, at most 400 rows, and tests on up to
2,000 of the rest. X is standardised on the training rows. A table's figure is its mean
error over all splits, divided by GridSearchCV's.

"rules" compares ways to combine the candidates, by squared error on standardised y.
"metrics" tunes and judges by other metrics, in the units of y, with the search's two
values of ``loss``. MAPE takes only the tables whose target is positive.
"""

import argparse
import warnings

import numpy as np
from joblib import Parallel, delayed
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import StackingRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge, RidgeCV
from sklearn.metrics import get_scorer, make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

from .stored import save
from .tables import load_tables, split

ALPHAS = np.logspace(-4, 4, 30)
METRICS = {
    "MAE": get_scorer("neg_mean_absolute_error"),
    "MAPE": get_scorer("neg_mean_absolute_percentage_error"),
    "pinball": make_scorer(mean_pinball_loss, alpha=0.9, greater_is_better=False),
}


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


def errors_by_rule(X, y, seed):
    """Each rule's held-out squared error, and GridSearchCV's."""
    X_train, y_train, X_test, y_test = split(X, y, seed, most=400)
    errors = {
        name: np.mean((rule.fit(X_train, y_train).predict(X_test) - y_test) ** 2)
        for name, rule in rules(X.shape[1]).items()
    }
    peer = errors.pop("GridSearchCV")
    return {name: (error, peer) for name, error in errors.items()}


def errors_by_metric(X, y, seed):
    """The search's held-out error by each metric, and GridSearchCV's."""
    X_train, y_train, X_test, y_test = split(X, y, seed, most=400, scale_y=False)
    pipeline, grids = mixed_grid(X.shape[1])
    model = TransformedTargetRegressor(pipeline, transformer=StandardScaler())
    grids = [{f"regressor__{k}": v for k, v in grid.items()} for grid in grids]
    scorers = {k: v for k, v in METRICS.items() if k != "MAPE" or y.min() > 0}

    # The peer's fits do not depend on the metric, so one search serves them all.
    peer = GridSearchCV(model, grids, scoring=scorers, refit=False)
    results = peer.fit(X_train, y_train).cv_results_
    squared = QAggregatedSearchCV(model, grids, loss="squared_error")
    squared.fit(X_train, y_train)
    errors = {}
    for name, scorer in scorers.items():
        chosen = results["params"][results[f"rank_test_{name}"].argmin()]
        best = clone(model).set_params(**clone(chosen, safe=False))
        peer_error = -scorer(best.fit(X_train, y_train), X_test, y_test)
        search = QAggregatedSearchCV(model, grids, scoring=scorer).fit(X_train, y_train)
        errors[name] = -search.score(X_test, y_test), peer_error
        errors[f"{name}, squared"] = -scorer(squared, X_test, y_test), peer_error
    return errors


def quietly(measure, *arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return measure(*arguments)


def show(name, cells, form="17.3f"):
    print(f"{name:18}" + "".join(f"{cell:>{form}}" for cell in cells), flush=True)


def run(measure, columns, tables, n_splits, n_jobs):
    """Print each table's ratios and their summary. Return a dict for each table."""
    show("table", columns, "17")
    rows = []
    for name, (X, y) in tables.items():
        tasks = (delayed(quietly)(measure, X, y, seed) for seed in range(n_splits))
        splits = Parallel(n_jobs)(tasks)
        row = dict.fromkeys(columns, np.nan)
        for column in splits[0]:
            error, peer_error = np.mean([each[column] for each in splits], axis=0)
            row[column] = error / peer_error
        show(name, row.values())
        rows.append({"table": name, **row})
    ratios = np.array([[row[column] for column in columns] for row in rows])
    show("geometric mean", np.exp(np.nanmean(np.log(ratios), axis=0)))
    show("median", np.nanmedian(ratios, axis=0))
    show("worst table", np.nanmax(ratios, axis=0))
    show("tables lost", (ratios > 1 + 1e-6).sum(axis=0), "17d")
    return rows


def main():
    by_metric = [name + end for name in METRICS for end in ("", ", squared")]
    parts = {
        "rules": (errors_by_rule, list(rules(1))[1:]),
        "metrics": (errors_by_metric, by_metric),
    }
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?")
    parser.add_argument("--part", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--splits", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=1)
    arguments = parser.parse_args()
    tables = load_tables(arguments.folder)
    for part in arguments.part:
        rows = run(*parts[part], tables, arguments.splits, arguments.jobs)
        if arguments.folder:
            save(f"accuracy_{part}", rows)


if __name__ == "__main__":
    main()
