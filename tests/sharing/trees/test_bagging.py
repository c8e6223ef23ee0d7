"""The shared fit of bagged ensembles, against scikit-learn's own fits."""

import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import BaggingClassifier, BaggingRegressor
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.tree import DecisionTreeRegressor, ExtraTreeClassifier

from skaffine.sharing import FitTask
from skaffine.sharing._registry import unhonoured
from skaffine.sharing._trees.bagging import BaggingFit

SIZES = [2, 5, 1]
RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 4))
Y = X[:, 0] ** 2 + X[:, 1] + RNG.normal(size=60)
WEIGHTS = {"sample_weight": RNG.choice([0.0, 1.0, 2.0], size=60)}
LABELS = np.array(["low", "mid", "top"])[np.digitize(Y, [0, 1.5])]


def shared(bag, X, y, params, n_jobs=1):
    """Return the shared fit of a bag at several sizes, and its members."""

    def unfitted(index):
        return clone(bag).set_params(n_estimators=SIZES[index])

    fit = BaggingFit([unfitted(j).get_params(deep=False) for j in range(3)])
    fit.fit_task(FitTask(X, y, params, unfitted, [True] * 3, n_jobs))
    assert fit.n_real_fits == 1
    return fit, [fit.fitted_estimator(j, unfitted(j)) for j in range(3)]


def assert_own_fits(bag, X, y, params):
    fit, members = shared(bag, X, y, params)
    members = pickle.loads(pickle.dumps(members))
    together = BaggingFit.predict_together(members, X)
    for j, ours in enumerate(members):
        theirs = clone(bag).set_params(n_estimators=SIZES[j]).fit(X, y, **params)
        assert vars(ours).keys() == vars(theirs).keys()
        assert repr(ours.estimator_) == repr(theirs.estimator_)
        for name in ("estimators_samples_", "estimators_features_"):
            np.testing.assert_array_equal(getattr(ours, name), getattr(theirs, name))
        expected = theirs.predict(X)
        np.testing.assert_array_equal(ours.predict(X), expected)
        np.testing.assert_array_equal(together[j], expected)
        if isinstance(bag, BaggingClassifier):
            for method in ("predict_proba", "decision_function"):
                if hasattr(theirs, method):
                    own = getattr(theirs, method)(X)
                    np.testing.assert_array_equal(getattr(ours, method)(X), own)
                    np.testing.assert_array_equal(getattr(fit, method)(X)[:, j], own)
        np.testing.assert_array_equal(
            fit.predict(X)[:, j], expected.reshape(len(y), -1), strict=True
        )


@pytest.mark.parametrize(
    ("bag", "X", "y", "params"),
    [
        (BaggingRegressor(), X, Y, {}),
        (BaggingRegressor(max_features=2), sparse.coo_matrix(X), Y, WEIGHTS),
        (BaggingRegressor(), np.where(X > 1.5, np.nan, X), np.c_[Y, -Y], {}),
        (BaggingRegressor(Ridge(), bootstrap_features=True), X, Y, WEIGHTS),
        (
            BaggingRegressor(KNeighborsRegressor(), bootstrap=False, max_samples=0.5),
            pd.DataFrame(X, columns=list("abcd")),
            Y,
            {},
        ),
        (BaggingClassifier(ExtraTreeClassifier()), X, LABELS, WEIGHTS),
        (BaggingClassifier(RidgeClassifier(), max_samples=30), X, LABELS, {}),
        (BaggingClassifier(RidgeClassifier()), X, Y > 0, {}),
        (BaggingClassifier(KNeighborsClassifier(3), max_samples=4), X, LABELS, {}),
    ],
)
@pytest.mark.parametrize("seed", [3, np.random.RandomState(4)], ids=["int", "state"])
def test_seeded_members_are_their_own_fits(bag, X, y, params, seed):
    assert_own_fits(clone(bag).set_params(random_state=seed), X, y, params)


def test_probabilities_are_rounded_as_with_the_ensembles_own_jobs():
    bag = BaggingClassifier(ExtraTreeClassifier(max_depth=2), n_jobs=2, random_state=0)
    with parallel_config(backend="threading"):
        assert_own_fits(bag, X, LABELS, {})


def test_members_are_fitted_again_as_their_own_fits_and_apart():
    bag = BaggingRegressor(Ridge(), random_state=np.random.RandomState(0))
    _, (first, second, _) = shared(bag, X, Y, {})
    own, before = clone(bag).set_params(n_estimators=2).fit(X, Y), second.predict(X)
    for each in (first, own):
        each.set_params(estimator__alpha=9, n_estimators=4, warm_start=True)
        assert each.estimator_.alpha == 9
        each.fit(X, -Y)
    np.testing.assert_array_equal(first.predict(X), own.predict(X))
    np.testing.assert_array_equal(second.predict(X), before)
    assert second.estimator_.alpha == 1


def test_weights_with_metadata_routing():
    with config_context(enable_metadata_routing=True):
        tree = DecisionTreeRegressor().set_fit_request(sample_weight=True)
        assert_own_fits(BaggingRegressor(tree, random_state=0), X, Y, WEIGHTS)


def test_unseeded_members_report_the_rows_that_they_were_fitted_on():
    _, members = shared(BaggingRegressor(Ridge()), X, Y, {})
    for member in members:
        assert member.random_state is None
        for ridge, rows in zip(member, member.estimators_samples_, strict=True):
            np.testing.assert_allclose(ridge.coef_, Ridge().fit(X[rows], Y[rows]).coef_)


def test_predicting_together_evaluates_each_estimator_once(monkeypatch):
    _, members = shared(BaggingRegressor(Ridge()), X, Y, {})
    calls, predict = [], Ridge.predict

    def counted(self, X):
        calls.append(self)
        return predict(self, X)

    monkeypatch.setattr(Ridge, "predict", counted)
    BaggingFit.predict_together(members, X)
    assert len(calls) == max(SIZES)


def test_unrelated_ensembles_predict_for_themselves():
    bags = [BaggingRegressor(n_estimators=size).fit(X, Y) for size in SIZES]
    expected = [bag.predict(X) for bag in bags]
    np.testing.assert_array_equal(BaggingFit.predict_together(bags, X), expected)


def test_spare_cores_are_used_but_change_nothing():
    bag = BaggingRegressor(random_state=0)
    with parallel_config(backend="threading"):
        fit, members = shared(bag, X, Y, {}, n_jobs=2)
    assert fit._largest.n_jobs == 2
    assert [member.n_jobs for member in members] == [None] * 3
    np.testing.assert_array_equal(fit.predict(X), shared(bag, X, Y, {})[0].predict(X))


@pytest.mark.parametrize("kind", [BaggingRegressor, BaggingClassifier])
def test_every_argument_is_classified(kind):
    assert inspect.signature(kind).parameters.keys() == BaggingFit.arguments.keys()
    assert unhonoured(BaggingFit, kind, kind().get_params()) is None


class OwnRidge(Ridge):
    pass


@pytest.mark.parametrize("setting", [{"estimator": OwnRidge()}, {"oob_score": True}])
def test_other_settings_are_not_honoured(setting):
    assert unhonoured(BaggingFit, BaggingRegressor, setting).startswith(*setting)
