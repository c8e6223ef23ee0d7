"""The DummyRegressor smoother against scikit-learn's own fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.dummy import DummyRegressor

from skaffine.sharing._registry import why_declined
from skaffine.smoothers._dummy import DummySmoother
from tests.reference import hat_matrix, loo_residuals


def fit(estimators, X, Y, weights=None):
    return DummySmoother([e.get_params() for e in estimators])._fit(X, Y, weights)


@pytest.mark.parametrize("weights", [None, np.array([0, 1, 2, 0.5, 3, 1])])
def test_equals_brute_force(weights):
    X, y = np.zeros((6, 1)), np.random.default_rng(0).normal(size=6)
    estimators = [DummyRegressor(), DummyRegressor(strategy="constant", constant=2)]
    smoother = fit(estimators, X, y[:, None], weights)
    own = smoother.in_sample(X, y[:, None], weights)
    for j, estimator in enumerate(estimators):
        A, b = hat_matrix(estimator, X, sample_weight=weights)
        assert_allclose(smoother.operator(j) @ np.eye(6), A, atol=1e-14)
        assert_allclose(smoother.predict(X[:2])[:, j, 0], (A @ y + b)[:2])
        assert_allclose(own.residuals[:, j, 0], y - A @ y - b)
        assert_allclose(own.leverages[:, j], np.diag(A))
        assert_allclose(smoother.traces()[j], np.trace(A))
        assert_allclose(own.loo[:, j, 0], loo_residuals(estimator, X, y, weights))
    assert smoother.exact_loo
    assert smoother.norm_bounds().tolist() == [1, 0]


def test_takes_any_x_and_several_targets():
    texts, Y = ["a", "b", None], np.arange(6.0).reshape(3, 2)
    constant = DummyRegressor(strategy="constant", constant=[7, 8])
    predictions = fit([DummyRegressor(), constant], texts, Y).predict(["c"])
    assert predictions.tolist() == [[[2, 3], [7, 8]]]
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        fit([constant], texts[:2], Y)


@pytest.mark.parametrize(
    "params",
    [
        {"strategy": "median"},
        {"strategy": "quantile", "quantile": 0.5},
        {"quantile": 2},
        {"constant": "one"},
        {"strategy": "constant"},
        {"strategy": "constant", "constant": np.nan},
        {"strategy": "constant", "constant": [1, 2]},
    ],
)
def test_declines_what_is_invalid_or_not_affine(params):
    setting = DummyRegressor(**params).get_params()
    assert why_declined(DummySmoother, DummyRegressor, setting, [0, 0], 1)


def test_every_argument_is_classified():
    assert set(DummySmoother.arguments) == set(DummyRegressor().get_params())
