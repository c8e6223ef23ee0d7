"""Whole searches of boosting, Lasso, PLS and SVMs, against GridSearchCV."""

import os
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone, is_classifier
from sklearn.cross_decomposition import PLSRegression
from sklearn.ensemble import GradientBoostingRegressor
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.linear_model import Lasso
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, MaxAbsScaler
from sklearn.svm import SVR

from skaffine import QAggregatedSearchCV
from tests.sharing.own_fits import assert_same_model, fit_alone, tolerance_for
from tests.sharing.random_families import CLASSIFIERS, REGRESSORS, Family, draw, table

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:Coordinate descent without L1",
    "ignore::skaffine.exceptions.GridEdgeWarning",
)

# Raise this for a longer run.
N_DRAWS = int(os.environ.get("SKAFFINE_DRAWS", "2"))


def in_pipeline(family):
    is_frame = hasattr(family.X, "columns")
    step = FunctionTransformer() if is_frame else MaxAbsScaler()
    return Family(
        Pipeline([("step", step), ("last", family.estimator)]),
        {f"last__{name}": values for name, values in family.grid.items()},
        family.X,
        family.y,
        {f"last__{name}": value for name, value in family.params.items()},
    )


def compare(family, **options):
    """Check scores, the best estimator and the mix. Return our search."""
    X, y, params = family.X, family.y, family.params
    ours, theirs = (
        kind(family.estimator, family.grid, cv=2, **options).fit(X, y, **params)
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    tolerance = tolerance_for(X)
    for key, expected in theirs.cv_results_.items():
        if key.startswith("split"):
            assert_allclose(ours.cv_results_[key], expected, tolerance, tolerance)

    own = [
        fit_alone(clone(family.estimator).set_params(**point), X, y, **params)
        if ours.weights_[index] or index == ours.best_index_
        else None
        for index, point in enumerate(ours.cv_results_["params"])
    ]
    best, expected = ours.best_estimator_, own[ours.best_index_]
    if isinstance(best, Pipeline):
        assert_same_model(best[-1], expected[-1], expected[0].transform(X))
    else:
        assert_same_model(best, expected, X)
    if not is_classifier(family.estimator):
        kept = np.flatnonzero(ours.weights_)
        mix = sum(ours.weights_[j] * own[j].predict(X).astype(float) for j in kept)
        reloaded = pickle.loads(pickle.dumps(ours))
        assert_allclose(reloaded.predict(X), mix, tolerance, tolerance)
    return ours


def routes_of(search):
    return [route.partition(" (")[0] for route in search.cv_results_["route"]]


@pytest.mark.parametrize("seed", range(100, 100 + N_DRAWS))
@pytest.mark.parametrize("maker", REGRESSORS)
def test_regressors(maker, seed):
    family = draw(maker, seed)
    if isinstance(family.estimator, PLSRegression):
        family.estimator.copy = True  # Or GridSearchCV scores overwritten rows.
    if seed % 2:
        family = in_pipeline(family)
    scoring = [None, "neg_mean_absolute_error", error_of_the_model][seed % 3 - 1]
    search = compare(family, scoring=scoring, return_train_score=seed % 4 == 0)
    assert set(routes_of(search)) == {"shared fit"}


def error_of_the_model(model, X, y, sample_weight=None):
    return -np.mean(np.abs(model.predict(X) - y))


@pytest.mark.parametrize("seed", range(100, 100 + N_DRAWS // 2))
@pytest.mark.parametrize("maker", CLASSIFIERS)
def test_classifiers(maker, seed):
    family = draw(maker, seed, classifier=True)
    scoring = "neg_log_loss" if hasattr(family.estimator, "predict_proba") else None
    if seed % 2:
        family = in_pipeline(family)
    assert set(routes_of(compare(family, scoring=scoring))) == {"shared fit"}


def look_inside(model, X, y):
    return len(model.estimators_) + model.feature_importances_[0]


def test_a_scorer_that_reads_the_model_gets_each_member():
    estimator = GradientBoostingRegressor(random_state=0)
    family = Family(estimator, {"n_estimators": [2, 5]}, *table(), {})
    assert routes_of(compare(family, scoring=look_inside)) == ["shared fit"] * 2


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize(
    "estimator, grid",
    [
        (GradientBoostingRegressor(random_state=0), {"n_estimators": [0, 2, 4]}),
        (Lasso(), {"alpha": [-1, 0.1, 1]}),
        (PLSRegression(), {"n_components": [6, 1, 2]}),
        (SVR(kernel="linear"), {"gamma": [-1, 0.1, 1]}),
    ],
)
def test_an_invalid_value_fails_alone(estimator, grid):
    with pytest.warns(FitFailedWarning):
        search = compare(Family(estimator, grid, *table(), {}))
    assert routes_of(search) == ["ordinary fit", "shared fit", "shared fit"]


def test_every_kernel_shares_across_gamma():
    grid = {"kernel": ["linear", "rbf"], "gamma": [0.1, 1]}
    search = compare(Family(SVR(), grid, *table(), {}))
    assert routes_of(search) == ["shared fit"] * 4


def test_as_many_convergence_warnings_as_in_grid_search():
    counts = []
    for kind in (QAggregatedSearchCV, GridSearchCV):
        search = kind(Lasso(max_iter=2), {"alpha": [1e-4, 1e-3, 10]}, refit=False)
        with pytest.warns(ConvergenceWarning) as caught:
            search.fit(*table())
        counts.append(sum(each.category is ConvergenceWarning for each in caught))
    assert counts == [10, 10]


def test_an_evaluation_set_takes_the_ordinary_route():
    estimator = pytest.importorskip("xgboost").XGBRegressor(n_jobs=1, max_depth=2)
    params = {"eval_set": [table(20, seed=1)], "verbose": False}
    search = compare(Family(estimator, {"n_estimators": [2, 4]}, *table(), params))
    assert routes_of(search) == ["ordinary fit"] * 2
    assert "eval_set" in search.cv_results_["route"][0]
