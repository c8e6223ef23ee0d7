"""The blend beside the best tuned model, stacking and the plain mean, on real tables.

Five kinds of model are tuned on up to 600 rows of each table, and judged on up to 2,000
others. The best tuned model is the one with the best cross-validated score. Stacking
and the mean combine the five winners, so their times include the tuning. That is done
by QAggregatedSearchCV, which finds GridSearchCV's winners in less time.

Each loss is divided by that of the best tuned model: squared error for regression, and
log loss for classification. Coverage is that of the blend's 90% intervals.
"""

import argparse
from time import process_time

import numpy as np
from sklearn.calibration import CalibratedClassifierCV
from sklearn.compose import TransformedTargetRegressor
from sklearn.ensemble import (
    GradientBoostingClassifier,
    GradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
    StackingClassifier,
    StackingRegressor,
)
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import train_test_split
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from threadpoolctl import threadpool_limits

from benchmarks import stored
from benchmarks.public_tables import TABLES, arrays
from skaffine import QAggregatedBlend, QAggregatedSearchCV

METHODS = "best tuned", "blend", "stacking", "plain mean"
REGRESSION_TABLES = [
    "Boston",
    "Carseats",
    "College",
    "Computers",
    "diamonds",
    "HousePrices",
    "quakes",
    "Sacramento",
    "SaratogaHouses",
    "Wage",
]
CLASSIFICATION_TABLES = [*TABLES["binary"], *TABLES["multiclass"]]
FOREST = {"max_features": [0.3, 0.7], "min_samples_leaf": [1, 5]}
BOOSTING = {"max_depth": [2, 4], "n_estimators": [25, 50, 100]}
NEIGHBORS = {"n_neighbors": [5, 10, 20, 40]}
# From scikit-learn 1.10, alpha = 1 / C replaces C. These values suit both.
STRENGTH = "alpha" if "alpha" in LogisticRegression().get_params() else "C"
SEEDED = {"random_state": 0}
REGRESSORS = {
    "linear": (Ridge(), {"alpha": [0.01, 0.1, 1, 10, 100]}),
    "neighbours": (KNeighborsRegressor(), NEIGHBORS),
    "svm": (
        TransformedTargetRegressor(SVR(), transformer=StandardScaler()),
        {"regressor__C": [0.3, 1, 3], "regressor__gamma": [0.02, 0.1]},
    ),
    "forest": (RandomForestRegressor(50, **SEEDED), FOREST),
    "boosting": (GradientBoostingRegressor(max_features=0.5, **SEEDED), BOOSTING),
}
CLASSIFIERS = {
    "linear": (LogisticRegression(max_iter=1000), {STRENGTH: [0.01, 0.1, 1, 10, 100]}),
    "neighbours": (KNeighborsClassifier(), NEIGHBORS),
    # The rivals need probabilities, so the machine gets its own for all the methods.
    "svm": (
        CalibratedClassifierCV(SVC(), cv=3, ensemble=False),
        {"estimator__C": [1, 10], "estimator__gamma": [0.02, 0.1]},
    ),
    "forest": (RandomForestClassifier(50, **SEEDED), FOREST),
    "boosting": (GradientBoostingClassifier(max_features=0.5, **SEEDED), BOOSTING),
}


def searches_of(models, scoring):
    return [
        (
            name,
            QAggregatedSearchCV(
                Pipeline([("scale", StandardScaler()), ("model", model)]),
                {f"model__{key}": values for key, values in grid.items()},
                scoring=scoring,
                penalty=1,
            ),
        )
        for name, (model, grid) in models.items()
    ]


def timed_fit(model, X, y):
    start = process_time()
    model.fit(X, y)
    return process_time() - start


def coverage_by_third(model, X, y):
    """The share of y inside the 90% intervals, in each third of the predictions."""
    lower, upper = model.predict_interval(X).T
    is_inside = ((lower <= y) & (y <= upper))[np.argsort(model.predict(X))]
    return [third.mean() for third in np.array_split(is_inside, 3)]


def run_once(name, seed):
    """Each method's test loss and seconds, and the blend's coverage by third."""
    X, y = arrays(name)
    is_regression = name in TABLES["regression"]
    n_train = min(600, len(y) * 2 // 3)
    X, X_test, y, y_test = train_test_split(
        X,
        y,
        train_size=n_train,
        test_size=min(2000, len(y) - n_train),
        stratify=None if is_regression else y,
        random_state=seed,
    )
    models, scoring, loss, method, stacking = (
        (
            REGRESSORS,
            "neg_mean_squared_error",
            mean_squared_error,
            "predict",
            StackingRegressor,
        )
        if is_regression
        else (
            CLASSIFIERS,
            "neg_log_loss",
            log_loss,
            "predict_proba",
            StackingClassifier,
        )
    )
    searches = searches_of(models, scoring)
    blend = QAggregatedBlend(searches, scoring=scoring)
    blending = timed_fit(blend, X, y)
    tuning = sum(timed_fit(search, X, y) for _, search in searches)
    winners = [(kind, search.best_estimator_) for kind, search in searches]
    stack = stacking(winners)
    seconds = [tuning, blending, tuning + timed_fit(stack, X, y), tuning]

    each = [getattr(winner, method)(X_test) for _, winner in winners]
    best = each[np.argmax([search.best_score_ for _, search in searches])]
    mixes = [getattr(model, method)(X_test) for model in (blend, stack)]
    losses = [loss(y_test, p) for p in (best, *mixes, np.mean(each, axis=0))]
    thirds = coverage_by_third(blend, X_test, y_test) if is_regression else [np.nan] * 3
    return [*losses, *seconds, *thirds]


def compare(name, n_splits):
    found = np.mean([run_once(name, seed) for seed in range(n_splits)], axis=0)
    ratios, seconds, thirds = found[1:4] / found[0], found[4:8], found[8:]
    row = {"table": name, **dict(zip(METHODS[1:], ratios))}
    row |= {f"{method} seconds": value for method, value in zip(METHODS, seconds)}
    if name in TABLES["regression"]:
        row |= {"coverage": thirds.mean(), "worst third": thirds.min()}
    return row


def summaries(rows):
    """Each column's mean, which is geometric for the losses, and its range."""
    for key in list(rows[0])[1:]:
        values = np.array([row[key] for row in rows])
        mean = np.exp(np.log(values).mean()) if key in METHODS else values.mean()
        yield {"column": key, "mean": mean, "least": min(values), "most": max(values)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--splits", type=int, default=2, help="splits of each table")
    given, found = parser.parse_args(), []
    with threadpool_limits(1):
        for names in REGRESSION_TABLES, CLASSIFICATION_TABLES:
            rows = stored.show(compare(name, given.splits) for name in names)
            stored.show(summaries(rows))
            found += rows
    if given == parser.parse_args([]):
        stored.save("blend", found)


if __name__ == "__main__":
    main()
