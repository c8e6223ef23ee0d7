"""Whole searches of trees, forests and bagged ensembles, against GridSearchCV."""

import pickle
import weakref

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from scipy import sparse
from sklearn.base import clone, is_classifier
from sklearn.ensemble import (
    BaggingClassifier,
    BaggingRegressor,
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.exceptions import FitFailedWarning
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import (
    DecisionTreeClassifier,
    DecisionTreeRegressor,
    ExtraTreeClassifier,
    ExtraTreeRegressor,
)

from skaffine import QAggregatedSearchCV
from skaffine.sharing._trees import store as _tree_store

KINDS = {
    RandomForestRegressor: "ForestFit",
    RandomForestClassifier: "ForestFit",
    ExtraTreesRegressor: "ForestFit",
    ExtraTreesClassifier: "ForestFit",
    DecisionTreeRegressor: "TreeFit",
    DecisionTreeClassifier: "TreeFit",
    ExtraTreeRegressor: "TreeFit",
    ExtraTreeClassifier: "TreeFit",
    BaggingRegressor: "BaggingFit",
    BaggingClassifier: "BaggingFit",
}
RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 4))
Y = np.sin(2 * X[:, 0]) + X[:, 1] + RNG.normal(size=90) / 2
GRID = {"n_estimators": [2, 4], "max_depth": [None, 3, 7]}


def compare(estimator, grid, X=X, y=Y, params=None, **options):
    """Run both searches, check that they agree, and return ours."""
    options, params = {"cv": 2, "return_train_score": True, **options}, params or {}
    ours = QAggregatedSearchCV(estimator, grid, **options).fit(X, y, **params)
    theirs = GridSearchCV(estimator, grid, **options).fit(X, y, **params)
    for name, expected in theirs.cv_results_.items():
        if name.startswith("split"):
            np.testing.assert_allclose(ours.cv_results_[name], expected, atol=1e-12)
    assert ours.best_params_ == theirs.best_params_
    np.testing.assert_array_equal(ours.best_estimator_.predict(X), theirs.predict(X))
    return ours


def assert_shared(search, name):
    assert set(search.cv_results_["route"]) == {f"shared fit ({name})"}


@pytest.mark.parametrize("seed", range(20))
def test_random_searches_equal_grid_search(seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    kind = list(KINDS)[seed % len(KINDS)]
    estimator = kind(random_state=pick(seed, np.random.RandomState(seed)))
    estimator.set_params(max_features=pick(1.0, 2))
    choices = {
        "n_estimators": [3, 2],
        "max_depth": [None, pick(2, 6, 40)],
        "min_samples_split": [2, pick(4, 0.15)],
        "min_samples_leaf": [pick(1, 2, 0.05)],
    }
    grid = {k: v for k, v in choices.items() if k in estimator.get_params()}
    y, scoring = pick(Y, np.c_[Y, Y**2]), pick(None, "neg_mean_absolute_error")
    if is_classifier(estimator):
        y, scoring = np.where(Y > 0, "yes", "no"), pick(None, "roc_auc")
    frame, gaps = pd.DataFrame(X, columns=list("abcd")), np.where(X > 1.5, np.nan, X)
    data = pick(X, frame, gaps, sparse.csr_matrix(X))
    params = pick({}, {"sample_weight": rng.uniform(0.5, 2, size=len(Y))})
    if seed >= len(KINDS):
        steps = [("scale", StandardScaler(with_mean=False)), ("last", estimator)]
        estimator, params = Pipeline(steps), {}
        grid = {f"last__{name}": values for name, values in grid.items()}
    search = compare(estimator, grid, data, y, params, scoring=scoring)
    assert_shared(search, KINDS[kind])


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_two_jobs(backend):
    with parallel_config(backend=backend):
        search = compare(RandomForestRegressor(random_state=0), GRID, cv=3, n_jobs=2)
    assert_shared(search, "ForestFit")
    assert {member.n_jobs for member in search.estimators_} == {None}


def test_the_mix_is_of_the_members_own_fits():
    search = compare(ExtraTreesRegressor(random_state=0), GRID)
    search = pickle.loads(pickle.dumps(search))
    assert len(search.estimators_) > 1
    own = [clone(member).fit(X, Y).predict(X) for member in search.estimators_]
    weights = search.weights_[search.weights_ > 0]
    np.testing.assert_allclose(search.predict(X), weights @ own)


def test_inexact_searches_repeat_and_keep_the_best_exact():
    forest = RandomForestRegressor(max_features=2, random_state=0)
    grid = {"n_estimators": [6], "max_depth": [2, 3, 5], "min_samples_split": [9, 20]}
    first, second = (
        QAggregatedSearchCV(forest, grid, cv=2, exact=False).fit(X, Y) for _ in range(2)
    )
    assert_shared(first, "ForestFit")
    np.testing.assert_array_equal(first.predict(X), second.predict(X))
    own = clone(forest).set_params(**first.best_params_).fit(X, Y)
    np.testing.assert_array_equal(first.best_estimator_.predict(X), own.predict(X))
    exact_scores = compare(forest, grid).cv_results_["mean_test_score"]
    assert not np.allclose(first.cv_results_["mean_test_score"], exact_scores)


def test_an_unseeded_tree_with_no_ties_scores_as_in_grid_search():
    grid = {"max_depth": [1, 2, 4, None], "min_samples_split": [2, 10, 0.3]}
    assert_shared(compare(DecisionTreeRegressor(), grid, X[:, :1]), "TreeFit")


def test_large_forests_are_held_one_at_a_time(monkeypatch):
    monkeypatch.setattr(_tree_store, "MEMORY_ALLOWANCE", 0)
    counts, held, real_fill = [], [], _tree_store.TreeStore.fill

    def fill(self, *arguments):
        counts.append(sum(tree() is not None for tree in held))
        real_fill(self, *arguments)
        held.extend(weakref.ref(trees[0]) for trees in self.forests.values())

    forest = ExtraTreesRegressor(random_state=0)
    grid = {"n_estimators": [2, 4], "max_depth": [2, 3, None, 80]}
    assert_shared(compare(forest, grid), "ForestFit")
    monkeypatch.setattr(_tree_store.TreeStore, "fill", fill)
    QAggregatedSearchCV(forest, grid, cv=2, return_train_score=True, refit=False).fit(
        X, Y
    )
    assert counts == [0] * 6


@pytest.mark.parametrize("kind", [RandomForestRegressor, BaggingRegressor])
def test_a_warm_start_is_shared(kind):
    search = compare(kind(random_state=0, warm_start=True), {"n_estimators": [2, 3]})
    assert_shared(search, KINDS[kind])


def test_a_scorer_can_read_the_out_of_bag_score():
    forest = RandomForestRegressor(random_state=0, oob_score=True)
    grid = {"n_estimators": [25, 26]}
    search = compare(forest, grid, scoring=lambda model, X, y: model.oob_score_)
    assert_shared(search, "ForestFit")


@pytest.mark.filterwarnings("ignore:One or more of the")
@pytest.mark.parametrize(
    "values",
    [
        {"max_features": ["auto", 2]},
        {"min_samples_split": [1, 2]},
        {"criterion": ["mse", "squared_error"]},
        {"bootstrap": [False, True], "max_samples": [30]},
    ],
)
def test_an_invalid_value_fails_alone(values):
    grid = {"n_estimators": [2, 3], **values}
    with pytest.warns(FitFailedWarning, match=next(iter(values))):
        search = compare(RandomForestRegressor(random_state=0), grid)
    assert np.isnan(search.cv_results_["mean_test_score"]).tolist() == [1, 1, 0, 0]
