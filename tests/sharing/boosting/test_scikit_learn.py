"""Boosting in scikit-learn: where it stops early, and what kept members share."""

import inspect
import pickle

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import ensemble, linear_model, svm
from sklearn.base import clone
from sklearn.cross_decomposition import PLSRegression
from sklearn.tree import DecisionTreeRegressor

from skaffine.sharing._registry import shared_fit_for
from tests.sharing.own_fits import check_family, fit_shared, members_of, reason_for
from tests.sharing.random_families import table

Boosting = ensemble.GradientBoostingRegressor
Histogram = ensemble.HistGradientBoostingRegressor
AdaBoost = ensemble.AdaBoostRegressor


@pytest.mark.parametrize(
    "kind",
    [
        Boosting,
        Histogram,
        AdaBoost,
        ensemble.GradientBoostingClassifier,
        ensemble.HistGradientBoostingClassifier,
        ensemble.AdaBoostClassifier,
        linear_model.Lasso,
        linear_model.ElasticNet,
        PLSRegression,
        svm.SVR,
        svm.NuSVR,
        svm.SVC,
        svm.NuSVC,
    ],
)
def test_every_constructor_argument_is_classified(kind):
    new = inspect.signature(kind).parameters.keys() - shared_fit_for(kind).arguments
    assert not new, f"Read what {new} does to the fit, and list it in the shared fit."
    assert reason_for(kind(), table()[0]) is None


def kept_members(estimator, grid, X, y):
    members = members_of(estimator, grid)
    fit = fit_shared(members, X, y)
    return [fit.fitted_estimator(j, clone(each)) for j, each in enumerate(members)]


@pytest.mark.parametrize("seed", [0, np.random.RandomState(0)])
@pytest.mark.parametrize("patience", [None, 2])
def test_gradient_boosting_members_continue_as_their_own_fits(seed, patience):
    X, y = table()
    estimator = Boosting(
        learning_rate=0.5, n_iter_no_change=patience, subsample=0.7, random_state=seed
    )
    grid = {"n_estimators": [2, 20, 25]}
    kept = kept_members(estimator, grid, X, y)
    for found, own in zip(kept, members_of(estimator, grid)):
        for model in found, own.fit(X, y):
            model.set_params(warm_start=True, n_estimators=30).fit(X, y)
        assert_array_equal(found.predict(X), own.predict(X))


def test_gradient_boosting_that_stops_between_two_members():
    estimator = Boosting(
        learning_rate=0.5, n_iter_no_change=2, subsample=0.7, random_state=0
    )
    fit = check_family(estimator, {"n_estimators": [2, 40, 50]}, *table())
    assert 2 == fit.counts[0] < fit.counts[1] == fit.counts[2] < 40


@pytest.mark.parametrize("fraction", [0.3, None])
@pytest.mark.parametrize("scoring", ["loss", "r2"])
def test_histogram_boosting_that_stops_in_a_member_s_last_round(fraction, scoring):
    estimator = Histogram(
        learning_rate=0.5,
        early_stopping=True,
        n_iter_no_change=2,
        tol=0.02,
        validation_fraction=fraction,
        scoring=scoring,
        random_state=0,
    )
    X, y = table()
    stop = clone(estimator).fit(X, y).n_iter_
    fit = check_family(estimator, {"max_iter": [stop - 1, stop, stop + 3]}, X, y)
    assert fit.counts == [stop - 1, stop, stop]


def test_histogram_boosting_stops_by_itself_on_many_rows():
    estimator = Histogram(learning_rate=1, max_leaf_nodes=8, max_bins=8, random_state=0)
    fit = check_family(estimator, {"max_iter": [3, 90, 100]}, *table(10_001, 2))
    assert 3 == fit.counts[0] < fit.counts[1] == fit.counts[2] < 90


def test_adaboost_that_gives_up():
    estimator = AdaBoost(
        DecisionTreeRegressor(max_depth=1), learning_rate=2, random_state=0
    )
    X, y = table()
    stop = len(clone(estimator).fit(X, y).estimators_)
    assert 1 < stop < 50
    check_family(estimator, {"n_estimators": [stop - 1, stop, stop + 1, 50]}, X, y)


def test_adaboost_that_fits_perfectly():
    X = table()[0].round()
    fit = check_family(
        AdaBoost(random_state=0), {"n_estimators": [1, 9]}, X, X[:, 0] > 0
    )
    assert fit.counts == [1, 1]


@pytest.mark.parametrize("kind", [Boosting, AdaBoost])
def test_parts_of_one_model_predict_in_one_pass_after_a_pickle(kind, monkeypatch):
    X, y = table()
    kept = kept_members(kind(random_state=0), {"n_estimators": [3, 9, 6]}, X, y)
    kept = pickle.loads(pickle.dumps(kept))
    expected = [each.predict(X) for each in kept]
    shared, passes = shared_fit_for(kind), []
    original = shared.predict_rounds

    def counted(model, X, counts, method):
        passes.append(counts)
        return original(model, X, counts, method)

    monkeypatch.setattr(shared, "predict_rounds", counted)
    assert_array_equal(shared.predict_together(kept, X), expected)
    assert passes == [[3, 6, 9]]


@pytest.mark.parametrize(
    "kind, name",
    [(Boosting, "n_estimators"), (AdaBoost, "n_estimators"), (Histogram, "max_iter")],
)
def test_models_of_other_rows_are_not_taken_for_parts(kind, name):
    X, y = table()
    short = kind(random_state=0, **{name: 3}).fit(X[:60], y[:60])
    long = kind(random_state=0, **{name: 6}).fit(X, y)
    together = shared_fit_for(kind).predict_together([short, long], X)
    assert_array_equal(together, [short.predict(X), long.predict(X)])


@pytest.mark.parametrize(
    "kind, name", [(Boosting, "n_estimators"), (Histogram, "max_iter")]
)
def test_parts_of_one_model_are_pickled_once(kind, name):
    kept = kept_members(kind(random_state=0), {name: [28, 29, 30]}, *table(300))
    assert len(pickle.dumps(kept)) < 2 * len(pickle.dumps(kept[-1]))


@pytest.mark.parametrize(
    "kind, name", [(Boosting, "n_estimators"), (Histogram, "max_iter")]
)
def test_growing_a_kept_member_leaves_the_others_alone(kind, name):
    X, y = table()
    short, long = kept_members(kind(random_state=0), {name: [3, 6]}, X, y)
    before = long.predict(X)
    short.set_params(warm_start=True, **{name: 5}).fit(X, -y)
    assert_array_equal(long.predict(X), before)


@pytest.mark.parametrize(
    "estimator, reason",
    [
        (Boosting(n_estimators=0), "n_estimators=0"),
        (AdaBoost(n_estimators=2.0), "n_estimators=2.0"),
        (Histogram(scoring=len), "scoring="),
    ],
)
def test_the_ordinary_route_names_its_reason(estimator, reason):
    assert reason in reason_for(estimator, table()[0])
