"""Kept pipelines have their own steps, which are stored and applied once."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.decomposition import PCA
from sklearn.kernel_approximation import Nystroem
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine._data.twins import same_state, twin_of

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

rng = np.random.default_rng(0)
X = rng.uniform(size=(80, 2))
y = np.sin(7 * X[:, 0]) + 2 * X[:, 1] + 0.3 * rng.normal(size=80)


class InPlace(TransformerMixin, BaseEstimator):
    """A step whose second fit writes to the array of its first."""

    def fit(self, X, y=None):
        self.scale_ = getattr(self, "scale_", np.ones(2))
        self.scale_[:] = X.mean(axis=0)
        return self

    def transform(self, X):
        return X / self.scale_


def mix(step, kind=QAggregatedSearchCV, wrap=False):
    estimator = Pipeline([("step", step), ("knn", KNeighborsRegressor())])
    name = "knn__n_neighbors"
    if wrap:
        estimator = TransformedTargetRegressor(estimator, transformer=StandardScaler())
        name = f"regressor__{name}"
    model = kind(estimator, {name: [1, 4, 30]}, penalty=0).fit(X, y)
    assert len(model.estimators_) > 1
    return model


STEPS = [
    StandardScaler(),
    PCA(),
    InPlace(),
    make_column_transformer((PCA(), [0, 1])),
    Nystroem(n_components=9, random_state=np.random.RandomState(0)),
]


@pytest.mark.parametrize("kind", [QAggregatedSearchCV, QAggregatedRegressor])
@pytest.mark.parametrize("step", STEPS)
def test_fitting_one_member_again_changes_no_other(step, kind):
    members = mix(step, kind).estimators_
    own = [clone(each).set_params(step=clone(step)).fit(X, y) for each in members]
    for found, expected in zip(members, own):
        assert_allclose(found.predict(X), expected.predict(X))
        for each in found, expected:
            each.fit(X * [5, 1] + 2, y)
        assert_allclose(found.predict(X), expected.predict(X))


@pytest.mark.parametrize(
    "step, wrap, name",
    [
        (PCA(), False, "step__whiten"),
        (STEPS[3], False, "step__pca__whiten"),
        (PCA(), True, "transformer__copy"),
    ],
)
def test_setting_an_argument_of_one_member_changes_no_other(step, wrap, name):
    first, *others = mix(step, wrap=wrap).estimators_
    before = first.get_params()[name]
    first.set_params(**{name: not before})
    assert {each.get_params()[name] for each in others} == {before}


def test_steps_inside_a_target_transform_are_each_member_s_own():
    first, second, *_ = mix(PCA(), wrap=True).estimators_
    before = second.predict(X)
    first.regressor_.fit(X * [5, 1], y)
    first.transformer_.fit(X[:, :1])
    assert_array_equal(second.predict(X), before)


@pytest.mark.parametrize("step", [PCA(), InPlace()])
def test_equal_steps_are_applied_once_until_one_changes(step, monkeypatch):
    model = pickle.loads(pickle.dumps(mix(step)))
    original, calls = type(step).transform, []
    monkeypatch.setattr(
        type(step), "transform", lambda s, X: calls.append(s) or original(s, X)
    )
    model.predict(X)
    assert len(calls) == 1
    model.estimators_[0].fit(X * [5, 1], y)
    each = np.column_stack([member.predict(X) for member in model.estimators_])
    assert_allclose(model.predict(X), each @ model.weights_[model.support_])


def test_the_arrays_of_equal_steps_are_stored_once():
    first, second, *_ = pickle.loads(pickle.dumps(mix(PCA()))).estimators_
    assert first["step"].components_ is second["step"].components_


@pytest.mark.parametrize(
    "value, other",
    [
        (np.array([1.0, np.nan]), np.array([2.0, np.nan])),
        (np.array([1, 2]), np.array([1.0, 2.0])),
        (np.array(["a", np.nan], dtype=object), np.array(["b", np.nan], dtype=object)),
        ({"a": 1, "b": 2}, {"b": 1, "a": 2}),
        (list(range(200)), list(range(201))),
        (lambda x: x, lambda x: -x),
        (np.random.RandomState(0), np.random.RandomState(1)),
        (1, 1.0),
    ],
)
def test_any_difference_keeps_steps_apart(value, other):
    step = InPlace()
    step.held_ = value
    twin = twin_of(step)
    assert twin is not step and same_state(step, twin)
    twin.held_ = other
    assert not same_state(step, twin)
