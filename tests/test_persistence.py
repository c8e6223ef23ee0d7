"""Saved estimators: what they hold, and that they come back whole."""

import copy
import io
import pickle
import pickletools

import joblib
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.decomposition import PCA
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline

from skaffine import (
    ProjectionRegressor,
    QAggregatedRegressor,
    QAggregatedSearchCV,
    models,
)
from skaffine._persistence import FORMAT_VERSION

X = np.linspace(0, 1, 40)[:, None]
y = np.sin(6 * X[:, 0]) + 0.3 * np.random.default_rng(0).normal(size=40)
PIPELINE = Pipeline([("pca", PCA(1)), ("model", Ridge())])
GRID = {
    "model": [Ridge(), KernelRidge(kernel="rbf", gamma=9)],
    "model__alpha": [0.1, 1],
}
MODELS = [
    models.AffineRegressor(np.eye(40) / 2),
    models.DiagonalFilter(),
    models.InterceptKernelRidge(kernel="rbf"),
    models.LocalRegressor(0.1),
    models.PinskerFilter(),
    ProjectionRegressor(4, basis="polynomial"),
    models.SmoothingSpline(1e-3),
]
ESTIMATORS = [
    QAggregatedRegressor(),
    QAggregatedRegressor(PIPELINE, GRID),
    QAggregatedRegressor(MODELS),
    QAggregatedSearchCV(PIPELINE, GRID, scoring=["r2", "neg_max_error"], refit="r2"),
    *MODELS,
]


def through_joblib(model):
    joblib.dump(model, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


@pytest.fixture(params=ESTIMATORS, ids=lambda e: type(e).__name__)
def fitted(request):
    return copy.deepcopy(request.param).fit(X, y)


@pytest.mark.parametrize(
    "trip", [lambda m: pickle.loads(pickle.dumps(m)), through_joblib, copy.deepcopy]
)
def test_round_trip(fitted, trip):
    loaded = trip(fitted)
    assert vars(loaded).keys() == vars(fitted).keys()
    assert_array_equal(loaded.predict(X), fitted.predict(X))


def test_a_newer_format_is_refused(fitted):
    state = fitted.__getstate__()
    assert state["_skaffine_format"] == FORMAT_VERSION
    with pytest.raises(ValueError, match="newer skaffine.*Upgrade"):
        fitted.__setstate__({**state, "_skaffine_format": FORMAT_VERSION + 1})


def test_only_public_classes_are_saved(fitted):
    named = {
        argument
        for _, argument, _ in pickletools.genops(pickle.dumps(fitted))
        if isinstance(argument, str) and argument.startswith("skaffine.")
    }
    assert type(fitted).__module__ in named
    assert named <= {type(estimator).__module__ for estimator in ESTIMATORS}


@pytest.mark.parametrize("kind", [QAggregatedRegressor, QAggregatedSearchCV])
def test_no_decomposition_and_no_spare_candidate_is_saved(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 2))
    y = np.sin(X[:, 0]) + rng.normal(size=500)
    model = kind(KernelRidge(kernel="rbf"), {"alpha": np.logspace(-2, 3, 100)}).fit(
        X, y
    )
    # The dual coefficients of all the candidates alone would take this much.
    assert len(pickle.dumps(model)) < 8 * 500 * 100 / 5
