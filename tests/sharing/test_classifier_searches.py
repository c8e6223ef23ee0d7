"""Searches of neighbours, machines and logistic regression, beside GridSearchCV."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_equal
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR, NuSVC

from skaffine import QAggregatedSearchCV

RNG = np.random.default_rng(0)
X = pd.DataFrame(RNG.integers(4, size=(90, 3)), columns=list("uvw"))
TARGET = X["u"] + RNG.normal(size=90)
TWO = np.where(TARGET > 2.5, "yes", "no")
THREE = np.array(list("abc"))[np.digitize(TARGET, [1, 2])]
L1 = {"l1_ratio": [0, 1]}
if LogisticRegression().get_params().get("penalty") == "l2":
    L1 = {"penalty": ["l2", "l1"]}


def compare(estimator, grid, y, params=None, **options):
    """Return the search, and the kinds of warning that GridSearchCV gave too."""
    searches, kinds = [], []
    for kind in QAggregatedSearchCV, GridSearchCV:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            search = kind(estimator, grid, cv=2, **options)
            searches.append(search.fit(X, y, **params or {}))
        kinds.append({each.category for each in caught})
    ours, theirs = searches
    for key, expected in theirs.cv_results_.items():
        if key.startswith("split"):
            assert_allclose(ours.cv_results_[key], expected, atol=1e-12, err_msg=key)
    assert ours.best_index_ == theirs.best_index_
    assert kinds[0] >= kinds[1] - {UserWarning}
    return ours, theirs, kinds[0]


def shares(search, name):
    return np.array([name in route for route in search.cv_results_["route"]])


@pytest.mark.parametrize(
    ("y", "scoring"), [(TWO, "roc_auc"), (THREE, None), (THREE, "neg_log_loss")]
)
@pytest.mark.parametrize(
    ("estimator", "grid", "name"),
    [
        (
            KNeighborsClassifier(),
            {"n_neighbors": [1, 4, 9], "weights": ["uniform", "distance"]},
            "NeighborVotes",
        ),
        (
            SVC(probability=True, random_state=0, class_weight="balanced"),
            {"C": [0.1, 1, 10], "kernel": ["linear", "rbf"]},
            "SharedKernel",
        ),
        (LogisticRegression(), {"C": [0.1, 1], "max_iter": [50, 99]}, "LogisticFits"),
    ],
)
def test_scores_and_the_kept_member(estimator, grid, name, y, scoring):
    options = {"scoring": scoring, "return_train_score": scoring is None}
    ours, theirs, _ = compare(estimator, grid, y, **options)
    assert shares(ours, name).all()
    kept, own = ours.best_estimator_, theirs.best_estimator_
    assert vars(kept).keys() == vars(own).keys()
    assert kept.get_params() == own.get_params()
    assert_equal(kept.predict_proba(X), own.predict_proba(X))


def test_a_weighted_regressor_in_a_pipeline():
    grid = {"svr__C": [0.1, 1, 10], "svr__gamma": ["scale", 0.1]}
    params = {"svr__sample_weight": 1 + np.arange(90) % 3}
    search = compare(make_pipeline(StandardScaler(), SVR()), grid, TARGET, params)[0]
    assert shares(search, "SharedKernel").all()


@pytest.mark.parametrize(
    ("estimator", "grid", "name"),
    [
        (
            LogisticRegression(random_state=0),
            {"C": [-1, 0.1, 1], "solver": ["lbfgs", "liblinear", "saga"], **L1},
            "LogisticFits",
        ),
        (NuSVC(), {"nu": [0.9, 0.1, 0.2, 0.95], "gamma": [0.1, 1]}, "SharedKernel"),
        (
            KNeighborsClassifier(algorithm="kd_tree"),
            {"n_neighbors": [0, 1, 3, 46], "metric": ["cosine", "manhattan"]},
            "NeighborVotes",
        ),
    ],
)
def test_invalid_candidates_fail_alone(estimator, grid, name):
    search, _, kinds = compare(estimator, grid, TWO)
    is_valid = np.isfinite(search.cv_results_["mean_test_score"])
    assert is_valid.any()
    assert_equal(shares(search, name), is_valid)
    assert FitFailedWarning in kinds


def test_a_fit_that_stops_early_warns():
    grid = {"max_iter": [1, 100]}
    search, _, kinds = compare(LogisticRegression(), grid, TWO, refit=False)
    assert shares(search, "LogisticFits").all()
    assert ConvergenceWarning in kinds


def test_equal_searches_of_neighbours_are_one_family():
    grid = {"metric": ["minkowski", "euclidean"], "p": [2, 1], "leaf_size": [5, 30]}
    grid["algorithm"] = ["auto", "ball_tree", "brute"]
    assert shares(compare(KNeighborsClassifier(), grid, THREE)[0], "Votes").all()
