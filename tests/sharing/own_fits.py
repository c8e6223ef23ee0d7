"""Run a shared fit directly, and compare each member with its own fit."""

import copy
import pickle
import re
from dataclasses import replace

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone, is_classifier
from sklearn.model_selection import ParameterGrid

from skaffine.sharing import FitTask
from skaffine.sharing._registry import shared_fit_for, why_declined

# Those of the public attributes that an estimator has must equal its own fit's.
ATTRIBUTES = """
    classes_ coef_ do_early_stopping_ estimator_errors_ estimator_weights_
    feature_importances_ feature_names_in_ intercept_ n_estimators_
    n_features_in_ n_iter_ oob_improvement_ oob_score_ oob_scores_ support_
    train_score_ tree_count_ validation_score_
"""


def as_text(arguments):
    return re.sub(r" at 0x\w+", "", repr(sorted(arguments.items())))


def members_of(estimator, grid):
    return [clone(estimator).set_params(**point) for point in ParameterGrid(grid)]


def reason_for(estimator, X):
    """Why the estimator takes the ordinary route, or None."""
    kind, setting = type(estimator), estimator.get_params(deep=False)
    return why_declined(shared_fit_for(kind), kind, setting, X, 1)


def fit_shared(members, X, y, exact=True, **params):
    kind = shared_fit_for(type(members[0]))
    settings = [each.get_params(deep=False) for each in members]
    for each, setting in zip(members, settings):
        assert reason_for(each, X) is None
        shared = kind.shared_arguments(setting), kind.shared_arguments(settings[0])
        assert as_text(shared[0]) == as_text(shared[1])
    assert set(params) <= set(kind.fit_parameters)
    fit = kind(settings)
    exact = [exact] * len(members)
    task = FitTask(X, y, params, lambda index: clone(members[index]), exact)
    fit.fit_task(replace(task, is_classifier=is_classifier(members[0])))
    return fit


def fit_alone(member, X, y, **params):
    return clone(member).fit(copy.deepcopy(X), copy.deepcopy(y), **params)


def tolerance_for(X):
    return 1e-5 if getattr(X, "dtype", None) == np.float32 else 1e-9


def assert_same_model(found, own, X):
    tolerance = tolerance_for(X)
    assert type(found) is type(own)
    assert as_text(found.get_params()) == as_text(own.get_params())
    for method in ("predict", "predict_proba"):
        if hasattr(own, method):
            values, expected = getattr(found, method)(X), getattr(own, method)(X)
            assert values.shape == expected.shape
            assert_allclose(values, expected, rtol=tolerance, atol=tolerance)
    for name in ATTRIBUTES.split():
        assert hasattr(found, name) == hasattr(own, name), name
        if not hasattr(own, name):
            continue
        value, expected = getattr(found, name), getattr(own, name)
        if hasattr(expected, "toarray"):
            value, expected = value.toarray(), expected.toarray()
        assert np.shape(value) == np.shape(expected), name
        if np.asarray(expected).dtype.kind == "f":
            assert_allclose(value, expected, tolerance, tolerance, err_msg=name)
        else:
            assert_array_equal(value, expected, err_msg=name)


def assert_same_responses(fit, own, X):
    """Compare a shared fit of classifiers with own fits. Return what it answered."""
    tolerance, answered = tolerance_for(X), {"predict"}
    assert_array_equal(fit.predict(X)[:, :, 0].T, [each.predict(X) for each in own])
    for method in ("predict_proba", "decision_function"):
        if hasattr(own[0], method) and (found := getattr(fit, method)(X)) is not None:
            expected = np.stack([getattr(each, method)(X) for each in own], axis=1)
            assert (found.shape, found.dtype) == (expected.shape, expected.dtype)
            assert_allclose(found, expected, rtol=tolerance, atol=tolerance)
            answered.add(method)
    return answered


def check_family(estimator, grid, X, y, **params):
    """Compare predictions and kept members with own fits. Return the shared fit."""
    members = members_of(estimator, grid)
    fit = fit_shared(members, X, y, **params)
    own = [fit_alone(each, X, y, **params) for each in members]
    kept = [fit.fitted_estimator(j, clone(each)) for j, each in enumerate(members)]
    kept = pickle.loads(pickle.dumps(kept))
    for found, expected in zip(kept, pickle.loads(pickle.dumps(own))):
        if found is not None:
            assert_same_model(found, expected, X)
    if is_classifier(estimator):
        return fit
    expected = [each.predict(X) for each in own]
    tolerance = tolerance_for(X)
    columns = np.stack([values.reshape(len(y), -1) for values in expected], axis=1)
    assert_allclose(fit.predict(X), columns, rtol=tolerance, atol=tolerance)
    kept = [own[j] if each is None else each for j, each in enumerate(kept)]
    together = type(fit).predict_together(kept, X)
    assert_allclose(together, expected, rtol=tolerance, atol=tolerance)
    return fit
