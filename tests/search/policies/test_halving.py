"""``race="halving"``: who is kept, and that those score as in GridSearchCV."""

import joblib
import numpy as np
import pytest
from catboost import CatBoostRegressor
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.cluster import KMeans
from sklearn.ensemble import GradientBoostingClassifier, RandomForestRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.linear_model import HuberRegressor, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    TimeSeriesSplit,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.svm import SVR

from skaffine import QAggregatedRandomizedSearchCV, QAggregatedSearchCV
from tests.search.policies.test_race import (
    Scripted,
    X,
    n_run,
    split_scores,
    summary_of,
    y,
)

FORESTS = (
    RandomForestRegressor(3, random_state=0),
    {
        "max_depth": [1, 2, 4],
        "max_features": [1, 2],
        "min_samples_leaf": [1, 40],
    },
)
SMOOTHING = GaussianNB(), {"var_smoothing": np.logspace(-1, 3, 9)}


def halved(estimator, grid, **arguments):
    return QAggregatedSearchCV(estimator, grid, race="halving", **arguments)


@pytest.mark.parametrize(
    ("case", "target", "arguments"),
    [
        (FORESTS, y, {"scoring": "neg_median_absolute_error"}),
        (
            FORESTS,
            y,
            {"scoring": lambda e, X, y: {"a": 0, "b": e.score(X, y)}, "refit": "b"},
        ),
        (SMOOTHING, y > 5, {"scoring": "neg_log_loss", "return_train_score": True}),
        ((KMeans(n_init=1, random_state=0), {"n_clusters": range(1, 7)}), None, {}),
    ],
    ids=["forests", "dict of scores", "classifier", "no y"],
)
def test_what_ran_scores_as_in_grid_search(case, target, arguments):
    ours = halved(*case, **arguments).fit(X, target)
    theirs = GridSearchCV(*case, **arguments).fit(X, target)
    results, name = ours.cv_results_, arguments.get("refit", "score")
    dropped = results["status"] == "dropped"
    assert dropped.sum() >= len(dropped) / 2
    assert not ours.weights_[dropped].any()
    assert_array_equal(np.isnan(results[f"mean_test_{name}"]), dropped)
    for key in (f"split{k}_test_{name}" for k in range(5)):
        ran = ~np.isnan(results[key])
        assert_allclose(results[key][ran], theirs.cv_results_[key][ran])
    assert ours.best_index_ == theirs.best_index_


class Given(BaseEstimator):
    """Its score on each split is given. X holds the row numbers, 40 to a fold."""

    def __init__(self, scores=None):
        self.scores = scores

    def fit(self, X, y=None):
        if np.isnan(self.scores[np.setdiff1d(range(200), X)[0] // 40]):
            raise ValueError("fails on this split")
        return self

    def score(self, X, y=None):
        return self.scores[X[0, 0] // 40]


def given(table, **arguments):
    search = halved(Given(), {"scores": list(np.array(table, float))}, **arguments)
    return search.set_params(refit=False).fit(np.arange(200)[:, None])


def test_a_third_is_kept_after_each_split_and_never_fewer_than_two():
    search = given(np.repeat(np.arange(27)[:, None], 5, axis=1))
    assert n_run(search).tolist() == [1] * 18 + [2] * 6 + [3] + [5] * 2


def test_ties_go_to_the_earlier_candidate_and_leaders_get_more_room():
    assert n_run(given(np.ones((9, 5)))).tolist() == [5] * 4 + [2] * 2 + [1] * 3


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
@pytest.mark.parametrize("error_score", [np.nan, 0])
def test_leaders_that_fail_later_are_replaced(error_score):
    table = np.repeat(np.arange(9.0)[:, None], 5, axis=1)
    table[6:, 4] = np.nan
    with pytest.warns(FitFailedWarning, match="fails on this split"):
        search = given(table, error_score=error_score)
    status = ["dropped"] * 5 + ["complete"] + ["failed"] * 3
    assert search.cv_results_["status"].tolist() == status
    assert search.cv_results_["mean_test_score"][5] == 5


@pytest.mark.parametrize("n_jobs", [2, 7])
@pytest.mark.parametrize("exact", [True, False])
def test_workers_do_not_change_the_result(exact, n_jobs):
    alone = halved(*FORESTS, exact=exact).fit(X, y)
    with joblib.parallel_config("threading"):
        search = halved(*FORESTS, exact=exact, n_jobs=n_jobs).fit(X, y)
    assert_array_equal(split_scores(search), split_scores(alone))
    assert_array_equal(search.cv_results_["status"], alone.cv_results_["status"])
    assert_allclose(search.weights_, alone.weights_)


def scripted(models, target, cv=5, **params):
    arguments = {"scoring": "neg_mean_squared_error", "cv": cv}
    search = halved(Pipeline([("model", models[0])]), {"model": models}, **arguments)
    return search.fit(np.column_stack([np.arange(200), target]), target, **params)


@pytest.mark.parametrize(
    ("target", "cv", "params"),
    [
        (np.sort(y), KFold(5), {}),
        (y, GroupKFold(5), {"groups": np.arange(200) // 10}),
        (y, TimeSeriesSplit(4), {}),
    ],
    ids=["sorted", "groups", "time"],
)
def test_unlike_splits_are_judged_by_the_first_and_the_last(target, cv, params):
    _, first = next(cv.split(X, target, params.get("groups")))
    errors = np.full(200, 0.1)
    errors[first] = 1.3
    models = [Scripted(np.full(200, level)) for level in (1.0, 1.1, 1.2, 1.25)]
    search = scripted([*models, Scripted(errors)], target, cv, **params)
    assert search.best_index_ == 4
    assert np.flatnonzero(np.isfinite(split_scores(search)[3])).tolist() == [
        0,
        cv.n_splits - 1,
    ]


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_a_candidate_that_comes_back_gets_weight_though_workers_ran_ahead():
    models = [Scripted(np.full(200, e), fails_without=190) for e in (0.1, 0.2)]
    models += [Scripted(np.full(200, 2.0)), Scripted(np.full(200, 3.0))]
    grid, data = {"model": models}, (np.column_stack([np.arange(200), y]), y)
    search = halved(Pipeline([("model", models[0])]), grid, n_jobs=9)
    with (
        joblib.parallel_config("threading"),
        pytest.warns(FitFailedWarning, match="row"),
    ):
        search.fit(*data)
    assert search.weights_.tolist() == [0, 0, 1, 0]
    assert search._remarks["weights"] == "by held-out r2"


def test_tiny_folds_are_judged_thirty_rows_at_a_time():
    search = halved(*SMOOTHING, cv=LeaveOneOut()).fit(X[:70], y[:70] > 5)
    assert n_run(search).min() == 30


def test_a_mix_keeps_a_candidate_that_is_poor_alone_but_has_weight():
    levels = [1.0, 1.1, 1.2, 1.3, 1.4, -1.5]
    search = scripted([Scripted(np.full(200, level)) for level in levels], y)
    assert search.support_.tolist() == [0, 5]


def test_a_mix_keeps_the_best_of_each_kind():
    grid = [
        {"model": [SVR()], "model__C": [1, 2, 3, 4, 5]},
        {"model": [HuberRegressor()], "model__alpha": [1e4, 1]},
    ]
    search = halved(Pipeline([("model", SVR())]), grid).fit(X, y)
    assert sorted(search.cv_results_["status"][5:]) == ["complete", "dropped"]


def test_smaller_members_of_a_kept_fit_go_along():
    grid = {"learning_rate": [1e-3, 1e-2, 0.3], "n_estimators": [1, 2, 3, 9]}
    estimator = GradientBoostingClassifier(max_depth=2, random_state=0)
    search = halved(estimator, grid, scoring="neg_log_loss").fit(X, y > 5)
    assert n_run(search)[8:].tolist() == [5] * 4
    assert n_run(search)[:4].tolist() == [1] * 4


@pytest.mark.parametrize("name", ["iterations", "n_estimators", "num_boost_round"])
def test_catboosts_rounds_may_have_any_of_their_names(name):
    quiet = {"verbose": 0, "thread_count": 1, "allow_writing_files": False}
    model = CatBoostRegressor(learning_rate=0.3, depth=1, **quiet)
    grid = {name: [2, 4], "l2_leaf_reg": [1, 1e3, 1e4]}
    search = halved(model, grid, cv=2).fit(X, y)
    assert search.best_params_ == {name: 4, "l2_leaf_reg": 1}
    assert "dropped" in search.cv_results_["status"]


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_leaders_that_score_minus_infinity_later_are_replaced():
    table = np.repeat(np.arange(9.0)[:, None], 5, axis=1)
    table[6:, 4] = -np.inf
    assert given(table).best_score_ == 5


def test_cheap_families_run_in_full(capsys):
    search = halved(Ridge(), {"alpha": np.logspace(0, 6, 9)}).fit(X, y)
    assert set(search.cv_results_["status"]) == {"complete"}
    assert "cost next to nothing" in summary_of(search, capsys)


def test_the_randomized_search_halves():
    search = QAggregatedRandomizedSearchCV(*SMOOTHING, n_iter=9, race="halving")
    assert (
        n_run(search.set_params(scoring="neg_log_loss").fit(X, y > 5)) == 1
    ).sum() == 6


def test_only_a_slow_search_is_pointed_to_halving(monkeypatch, capsys):
    search = QAggregatedSearchCV(*SMOOTHING, cv=3)
    monkeypatch.setattr("skaffine._search.policies.base._SLOW", np.inf)
    assert "halving" not in summary_of(search.fit(X, y > 5), capsys)
    monkeypatch.setattr("skaffine._search.policies.base._SLOW", 0)
    assert 'race="halving"' in summary_of(search.fit(X, y > 5), capsys)
