"""The smoothing models as candidates of the two aggregating estimators."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.models import (
    DiagonalFilter,
    LocalRegressor,
    PinskerFilter,
    SmoothingSpline,
)
from skaffine.procedures import denoise
from tests.reference import hat_matrix, loo_residuals, qp_weights

SCATTERED = [
    *(SmoothingSpline(alpha) for alpha in (1e-6, 1e-3, 10)),
    LocalRegressor(0.05, degree=0),
    LocalRegressor(0.3, kernel="tricube"),
    make_pipeline(StandardScaler(), LocalRegressor(0.3)),
]
FILTERS = [PinskerFilter(2, 9), PinskerFilter(2, 80), DiagonalFilter(np.arange(30) < 4)]


def sample():
    rng = np.random.default_rng(0)
    X = rng.permutation(30)[:, None] / 30
    return X, np.sin(7 * X[:, 0]) + 0.3 * rng.normal(size=30)


def test_cp_weights_and_predictions_equal_brute_force():
    X, y = sample()
    models = SCATTERED + FILTERS
    hats = [hat_matrix(model, X)[0] for model in models]
    traces = [A.trace() for A in hats]
    weights = qp_weights(np.column_stack([A @ y for A in hats]), y, traces, 0.09)
    fit = QAggregatedRegressor(models, noise_variance=0.09).fit(X, y)
    assert_allclose(fit.results_["df"], traces)
    assert_allclose(fit.weights_, weights, atol=1e-4)
    each = np.column_stack([clone(m).fit(X, y).predict(X + 0.02) for m in models])
    assert_allclose(fit.predict(X + 0.02), each @ fit.weights_, atol=1e-10)


def test_leave_one_out_weights_equal_those_from_refits():
    (X, y), models = sample(), SCATTERED[:-1]
    held_out = np.column_stack([y - loo_residuals(model, X, y) for model in models])
    weights = qp_weights(held_out, y, np.zeros(len(models)), 0.0, penalty=0)
    fit = QAggregatedRegressor(models, criterion="loo", penalty=0).fit(X, y)
    assert_allclose(fit.weights_, weights, atol=1e-4)


@pytest.mark.parametrize(
    ("model", "grid"),
    [
        (SmoothingSpline(), {"alpha": [1e-8, 1e-3, 10]}),
        (LocalRegressor(), {"bandwidth": [0.01, 0.1, 1], "degree": [0, 1]}),
    ],
)
def test_the_search_scores_as_grid_search_does(model, grid):
    X, y = sample()
    settings = {"cv": KFold(3), "scoring": "neg_mean_squared_error"}
    ours = QAggregatedSearchCV(model, grid, **settings).fit(X, y).cv_results_
    theirs = GridSearchCV(model, grid, **settings).fit(X, y).cv_results_
    assert_allclose(ours["mean_test_score"], theirs["mean_test_score"])


def test_an_aggregate_of_pinsker_filters_is_what_denoise_returns():
    X, y = np.indices((6, 5)).reshape(2, -1).T, np.sort(sample()[1])
    grid = {"smoothness": [1, 2], "width": [2, 10, 50, 300]}
    fit = QAggregatedRegressor(PinskerFilter(), grid, noise_variance=0.09).fit(X, y)
    expected = denoise(y.reshape(6, 5), 0.09, **grid).estimate
    assert_allclose(fit.predict(X), expected.ravel(), atol=1e-5)


def test_invalid_gains_fail_only_their_own_candidate():
    grid = {"gains": [np.ones(7), np.arange(30) < 4]}
    model = QAggregatedRegressor(DiagonalFilter(), grid, noise_variance=0.09)
    with pytest.warns(FitFailedWarning, match="shape of gains"):
        assert_allclose(model.fit(*sample()).weights_, [0, 1])
