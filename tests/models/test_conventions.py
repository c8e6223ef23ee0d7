"""The smoothing models behave as scikit-learn regressors."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.utils import estimator_checks

from skaffine.models import (
    DiagonalFilter,
    LocalRegressor,
    PinskerFilter,
    SmoothingSpline,
)

MODELS = [SmoothingSpline(), LocalRegressor(), PinskerFilter(), DiagonalFilter(0.5)]
each_model = pytest.mark.parametrize("model", MODELS, ids=repr)


def sample():
    rng = np.random.default_rng(0)
    return rng.permutation(12)[:, None], rng.normal(size=(12, 2))


@pytest.mark.parametrize(
    "model", [LocalRegressor(), LocalRegressor(2.0, degree=0, kernel="tricube")]
)
def test_estimator_checks(model):
    estimator_checks.check_estimator(model, on_skip=None)


@each_model
@pytest.mark.parametrize(
    "name",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimators_unfitted",
        "check_estimators_empty_data_messages",
        "check_supervised_y_no_nan",
        "check_requires_y_none",
        "check_complex_data",
        "check_fit1d",
    ],
)
def test_estimator_checks_that_need_no_scattered_features(model, name):
    getattr(estimator_checks, name)(type(model).__name__, clone(model))


@each_model
def test_targets_are_fitted_alike_and_keep_their_shape(model):
    X, Y = sample()
    together = clone(model).fit(X, Y).predict(X + 0.3)
    assert_allclose(clone(model).fit(X, Y[:, 1]).predict(X + 0.3), together[:, 1])
    assert_allclose(clone(model).fit(X, Y[:, :1]).predict(X + 0.3), together[:, :1])


@each_model
def test_the_fit_neither_changes_nor_shares_the_data(model):
    X, Y = sample()
    X = X.astype(float)
    model = clone(model).fit(X, Y)
    assert_array_equal(np.hstack([X, Y]), np.hstack(sample()))
    before = model.predict([[2.5]])
    X[:], Y[:] = 0, 0
    assert_array_equal(model.predict([[2.5]]), before)


@each_model
def test_a_pickle_holds_no_smoother_and_checks_feature_names(model):
    X, Y = sample()
    frame = pd.DataFrame({"t": X[:, 0]})
    model = clone(model).fit(frame, Y)
    saved = pickle.dumps(model)
    assert b"smoothers" not in saved
    assert_array_equal(pickle.loads(saved).predict(frame), model.predict(frame))
    with pytest.raises(ValueError, match="feature names"):
        model.predict(frame.rename(columns={"t": "u"}))


@each_model
def test_a_failed_fit_leaves_no_state_and_one_row_is_enough(model):
    model = clone(model)
    with pytest.raises(ValueError, match="NaN"):
        model.fit([[0], [1]], [0, np.nan])
    with pytest.raises(NotFittedError):
        model.predict([[0]])
    expected = 1.5 if isinstance(model, DiagonalFilter) else 3.0
    assert_allclose(model.fit([[1]], [3]).predict([[0], [1]]), expected)
