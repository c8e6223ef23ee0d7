"""Classifiers, other non-regressors and random draws, beside scikit-learn's own."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.stats import loguniform, randint
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.datasets import make_classification
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    GradientBoostingClassifier,
    HistGradientBoostingClassifier,
    IsolationForest,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.mixture import GaussianMixture
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    RandomizedSearchCV,
    cross_val_score,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KernelDensity, KNeighborsClassifier
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier
from sklearn.utils import get_tags

from skaffine import QAggregatedRandomizedSearchCV, QAggregatedSearchCV

X, y = make_classification(
    90, 5, n_informative=3, n_redundant=0, n_classes=3, random_state=0
)
# Sorted by class, so that folds which are not stratified would show.
X, y = X[np.argsort(y, kind="stable")], np.sort(y)
WORDS = np.array(["ash", "elm", "oak"])[y]
WEIGHTS = np.random.default_rng(0).uniform(0.5, 2, len(y))
FRAME = pd.DataFrame(X, columns=list("abcde"))
METHODS = (
    "predict",
    "predict_proba",
    "predict_log_proba",
    "decision_function",
    "score_samples",
    "transform",
    "inverse_transform",
)
FOREST = (
    RandomForestClassifier(random_state=0),
    {"n_estimators": [2, 5], "max_depth": [2, None]},
)
BOOSTING = GradientBoostingClassifier(random_state=0), {"n_estimators": [1, 4]}
HISTOGRAMS = HistGradientBoostingClassifier(random_state=0), {"max_iter": [1, 4]}
RIDGE = RidgeClassifier(), {"alpha": [1e3, 1]}
SEVERAL = {"scoring": ["accuracy", "neg_log_loss"], "refit": "neg_log_loss"}
KINDS = {"model": [GaussianNB(), SVC(), KNeighborsClassifier()]}

# The estimator, its grid, the search's options, X, y and the parameters of fit.
CASES = {
    "forest": (*FOREST, {"return_train_score": True}, X, WORDS, {}),
    "forest, weights": (*FOREST, SEVERAL, X, y, {"sample_weight": WEIGHTS}),
    "forest, labels": (*FOREST, {}, X, np.c_[y == 0, X[:, 0] > 0], {}),
    "forest, sparse": (*FOREST, {"scoring": "f1_macro"}, sparse.csr_array(X), y, {}),
    "boosting": (*BOOSTING, {"scoring": "roc_auc"}, X, y == 1, {}),
    "histograms": (*HISTOGRAMS, SEVERAL, FRAME, pd.Series(WORDS), {}),
    "groups": (*RIDGE, {"cv": GroupKFold(3)}, X, y, {"groups": np.arange(90) % 7}),
    "lists": (*RIDGE, {}, X.tolist(), WORDS.tolist(), {}),
    "chosen by a rule": (*RIDGE, {"refit": lambda table: 0}, X, y, {}),
    "kernel": (SVC(kernel="precomputed"), {"C": [0.01, 1]}, {}, X @ X.T, y, {}),
    "kinds": (
        Pipeline([("scale", StandardScaler()), ("model", SVC())]),
        KINDS,
        {},
        FRAME,
        WORDS,
        {},
    ),
    "clusters": (KMeans(random_state=0), {"n_clusters": [2, 4]}, {}, X, None, {}),
    "clusters, labels": (
        KMeans(random_state=0),
        {"n_clusters": [2, 4]},
        {"scoring": "rand_score"},
        X,
        y,
        {},
    ),
    "components": (PCA(), {"n_components": [1, 5]}, {}, FRAME, None, {}),
    "scaled components": (
        make_pipeline(StandardScaler(), PCA()),
        {"pca__n_components": [1, 3]},
        {},
        X,
        None,
        {},
    ),
    "density": (KernelDensity(), {"bandwidth": [0.3, 1, 3]}, {}, X, None, {}),
    "mixture": (
        GaussianMixture(random_state=0),
        {"n_components": [1, 2]},
        {},
        X,
        y,
        {},
    ),
    "outliers": (
        IsolationForest(random_state=0),
        {"n_estimators": [2, 4]},
        {"scoring": "accuracy"},
        X,
        np.where(abs(X[:, 0]) > 2, -1, 1),
        {},
    ),
}


def assert_same_table(ours, theirs):
    assert ours.cv_results_.keys() - theirs.cv_results_.keys() == {
        "route",
        "weight",
        "status",
    }
    assert ours.cv_results_["params"] == theirs.cv_results_["params"]
    for key, column in theirs.cv_results_.items():
        if "_test_" in key or "_train_" in key:
            assert_allclose(ours.cv_results_[key], column, atol=1e-10, err_msg=key)
    assert ours.best_index_ == theirs.best_index_


@pytest.mark.filterwarnings("ignore:divide by zero encountered in log")
@pytest.mark.parametrize("name", CASES)
def test_all_but_regressors_are_searched_as_in_grid_search(name):
    estimator, grid, options, rows, target, params = CASES[name]
    ours, theirs = (
        kind(estimator, grid, **{"cv": 3, **options}).fit(rows, target, **params)
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    assert_same_table(ours, theirs)
    assert ours.support_.tolist() == [theirs.best_index_]
    assert ours.score(rows, target) == pytest.approx(theirs.score(rows, target))
    if name.startswith(("forest", "boosting", "histograms")):
        assert any(route.startswith("shared") for route in ours.cv_results_["route"])

    for attribute in *METHODS, "classes_", "n_features_in_", "feature_names_in_":
        assert hasattr(ours, attribute) == hasattr(theirs, attribute), attribute
    for method in filter(lambda method: hasattr(theirs, method), METHODS):
        given = theirs.transform(rows) if method == "inverse_transform" else rows
        found, expected = (getattr(each, method)(given) for each in (ours, theirs))
        assert_array_equal(found, expected, err_msg=method)
    for tag in "estimator_type", "classifier_tags", "regressor_tags":
        assert getattr(get_tags(ours), tag) == getattr(get_tags(theirs), tag)


def test_a_search_of_a_classifier_gets_stratified_folds_around_it():
    ours, theirs = (
        cross_val_score(kind(*RIDGE, cv=2), X, WORDS, cv=3)
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    assert_array_equal(ours, theirs)


DRAWS = {
    "ridge": (Ridge(), {"alpha": loguniform(0.01, 1e3)}),
    "lists": (Ridge(), {"alpha": [1, 10, 100], "fit_intercept": [True, False]}),
    "several": (Ridge(), [{"alpha": loguniform(1, 9)}, {"positive": [True, False]}]),
    "forest": (
        RandomForestRegressor(random_state=0),
        {"n_estimators": randint(1, 5), "max_depth": [2, None]},
    ),
    "tree": (DecisionTreeClassifier(random_state=0), {"max_depth": randint(1, 9)}),
    "density": (KernelDensity(), {"bandwidth": loguniform(0.3, 3)}),
}


@pytest.mark.parametrize("seed", [int, np.random.RandomState])
@pytest.mark.parametrize("name", DRAWS)
def test_the_randomized_search_draws_and_scores_the_same(name, seed):
    target = y if name == "tree" else X[:, 0] + WEIGHTS
    ours, theirs = (
        kind(*DRAWS[name], n_iter=4, cv=3, random_state=seed(1)).fit(X, target)
        for kind in (QAggregatedRandomizedSearchCV, RandomizedSearchCV)
    )
    assert_same_table(ours, theirs)
    best, expected = (each.best_estimator_ for each in (ours, theirs))
    assert best.score(X, target) == pytest.approx(expected.score(X, target))


def test_more_draws_than_points_warn_and_take_each_point_once():
    search = QAggregatedRandomizedSearchCV(*RIDGE, n_iter=5)
    with pytest.warns(UserWarning, match="smaller than n_iter=5"):
        assert len(clone(search).fit(X, y).weights_) == 2


def test_from_verbose_3_each_score_is_printed(capsys):
    options = {"scoring": ["accuracy", "f1_macro"], "refit": False, "cv": 2}
    search = QAggregatedSearchCV(*FOREST, verbose=3, **options).fit(X, y)
    lines = capsys.readouterr().out.splitlines()[1:]
    assert len(lines) == 8
    score = search.cv_results_["split1_test_f1_macro"][1]
    [line] = [s for s in lines if s.startswith("[CV 2/2] max_depth=2, n_estimators=5")]
    assert f"f1_macro={score:.3f}" in line
