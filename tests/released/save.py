"""Fit and save one of everything that a user may store, with what it predicts.

``test_pickles.py`` runs this script against the source of each release, and passes
the release's format version. So each group of cases may use only what its release has.
"""

import contextlib
import io
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
from scipy.stats import loguniform
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    GradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR
from xgboost import XGBRegressor

import skaffine
from skaffine import (
    QAggregatedRegressor,
    QAggregatedSearchCV,
    models,
    noise,
    procedures,
)
from skaffine.smoothers import InSample

rng = np.random.default_rng(0)
X = np.linspace(0, 1, 40)[:, None]
y = np.sin(6 * X[:, 0]) + 0.3 * rng.normal(size=40)
CURVE = X, y
POINTS = rng.normal(size=(150, 2))
SURFACE = POINTS, np.sin(POINTS[:, 0]) + 0.1 * rng.normal(size=150)
CLASSES = POINTS, np.where(POINTS.sum(axis=1) > 0, "up", "down")
FRAME = pd.DataFrame(
    {
        "size": np.where(np.arange(40) % 9, X[:, 0], np.nan),
        "town": rng.choice(["Paris", "Lyon", None], 40),
        "grade": pd.Categorical(rng.choice(list("ABC"), 40)),
        "sold": pd.date_range("2021-03-01", periods=40, freq="9D"),
        "listed": pd.date_range("2020-01-01", periods=40, freq="5D").astype(str),
        "waited": pd.to_timedelta(rng.integers(1, 50, 40), unit="D"),
        "rooms": rng.integers(1, 9, 40).astype(str),
        "garden": rng.random(40) < 0.5,
    }
)
TABLE = FRAME, y + (FRAME["town"] == "Paris").to_numpy()

PIPELINE = Pipeline([("pca", PCA(1)), ("model", Ridge())])
GRID = {
    "model": [Ridge(), KernelRidge(kernel="rbf", gamma=9)],
    "model__alpha": [0.01, 0.1, 1],
}
FORESTS = {"n_estimators": [2, 4], "max_depth": [1, 5]}
MODELS = [
    models.AffineRegressor(np.eye(40) / 2),
    models.DiagonalFilter(),
    models.InterceptKernelRidge(kernel="rbf"),
    models.LocalRegressor(0.1),
    models.PinskerFilter(),
    models.ProjectionRegressor(4, basis="polynomial"),
    models.SmoothingSpline(1e-3),
]


def cases_of_format_1():
    estimators = {
        "default regressor": QAggregatedRegressor(),
        "regressor on a grid": QAggregatedRegressor(PIPELINE, GRID, criterion="loo"),
        "regressor on a list": QAggregatedRegressor(MODELS, noise_variance=0.09),
        "noise by a function": QAggregatedRegressor(noise_variance=noise.neighbors),
        "search": QAggregatedSearchCV(PIPELINE, GRID),
        "search by two metrics": QAggregatedSearchCV(
            PIPELINE,
            GRID,
            scoring=["r2", "neg_mean_absolute_error"],
            refit="neg_mean_absolute_error",
        ),
        "search of forests": QAggregatedSearchCV(
            RandomForestRegressor(random_state=0), FORESTS, penalty=0
        ),
        "pipeline": make_pipeline(
            StandardScaler(), QAggregatedSearchCV(Ridge(), {"alpha": [1, 100]})
        ),
        **{type(model).__name__: model for model in MODELS},
    }
    return {name: (estimator, CURVE) for name, estimator in estimators.items()}


def cases_of_format_2():
    search, randomized = QAggregatedSearchCV, skaffine.QAggregatedRandomizedSearchCV
    sizes = {"n_estimators": [2, 5]}
    widths = {"gamma": [1e5, 1, 2]}
    alphas = {"alpha": loguniform(1e-3, 10)}
    return {
        "table": (skaffine.TabularRegressor(cv=2, store_oof=True), TABLE),
        "MetricKernelRidge": (models.MetricKernelRidge(), SURFACE),
        "randomized": (randomized(Ridge(), alphas, n_iter=4, random_state=0), CURVE),
        "absolute error": (
            search(PIPELINE, GRID, scoring="neg_mean_absolute_error", store_oof=True),
            CURVE,
        ),
        "classifier": (search(LogisticRegression(), {"tol": [1, 1e-4]}), CLASSES),
        "failed candidate": (search(SVC(), {"C": [-1, 1]}), CLASSES),
        "forest classifier": (
            search(RandomForestClassifier(random_state=0), FORESTS, exact=False),
            CLASSES,
        ),
        "boosted classifier": (
            search(GradientBoostingClassifier(random_state=0), sizes, cv=2),
            CLASSES,
        ),
        "booster": (
            search(HistGradientBoostingRegressor(), {"max_iter": [2, 5]}, cv=2),
            SURFACE,
        ),
        "XGBoost": (search(XGBRegressor(n_jobs=1), sizes, cv=2), SURFACE),
        "raced regressor": (search(SVR(), {"C": [1e-4, 1, 2]}, race=True), SURFACE),
        "raced classifier": (
            randomized(SVC(), widths, n_iter=3, random_state=0, race=True),
            CLASSES,
        ),
        "raced grid of classifiers": (search(SVC(), widths, race=True), CLASSES),
    }


def cases(version):
    """Return each estimator that a format can hold, with its data, by name."""
    groups = [cases_of_format_1, cases_of_format_2][:version]
    return {name: case for group in groups for name, case in group().items()}


def describe_params(estimator):
    """Return the arguments as text. Nested estimators show only their class."""
    return {
        name: repr(value) if is_plain(value) else type(value).__name__
        for name, value in estimator.get_params().items()
    }


def is_plain(value):
    return value is None or isinstance(value, str | int | float)


def summary_of(estimator):
    with contextlib.redirect_stdout(io.StringIO()) as text:
        estimator.summary()
    return text.getvalue()


def record(estimator, data):
    """Fit an estimator, and return it with all that it must do after loading."""
    estimator.fit(*data)
    found = {
        "estimator": estimator,
        "params": describe_params(estimator),
        "attributes": [name for name in vars(estimator) if name[0] != "_"],
        "predictions": estimator.predict(data[0]),
        "score": estimator.score(*data),
    }
    if hasattr(estimator, "to_sklearn"):
        found.update(export=estimator.to_sklearn(), summary=summary_of(estimator))
    return found


def everything(version):
    fitted = {name: record(*case) for name, case in cases(version).items()}
    fits = np.column_stack([y / 2, 0 * y])
    results = [
        skaffine.aggregate(fits, y, [20, 0], 0.09),
        procedures.denoise(y, 0.09),
        skaffine.theory.guarantee(fitted["regressor on a list"]["estimator"]),
        InSample(fits[:, :, None]),
    ]
    return {
        "skaffine": skaffine.__file__,
        "fitted": fitted,
        "noise": {name: getattr(noise, name) for name in noise.__all__},
        # The text of a result shows every field.
        "results": [(result, repr(result)) for result in results],
    }


if __name__ == "__main__":
    folder, saved = Path(sys.argv[1]), everything(int(sys.argv[2]))
    (folder / "saved.pickle").write_bytes(pickle.dumps(saved))
    joblib.dump(saved, folder / "saved.joblib")
