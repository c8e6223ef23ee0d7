"""``race=True``: who is dropped, who is not, and what the results then hold."""

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.kernel_approximation import Nystroem
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import Pipeline
from sklearn.svm import SVR

from skaffine import QAggregatedRandomizedSearchCV, QAggregatedSearchCV

RNG = np.random.default_rng(0)
X = RNG.normal(size=(200, 2))
y = 5 + np.sin(2 * X[:, 0]) + 0.2 * RNG.normal(size=200)
SVRS = SVR(), {"C": [0.01, 1, 3], "gamma": [0.01, 1]}


def split_scores(search):
    keys = [f"split{k}_test_score" for k in range(search.n_splits_)]
    return np.column_stack([search.cv_results_[key] for key in keys])


def n_run(search):
    return np.isfinite(split_scores(search)).sum(axis=1)


def summary_of(search, capsys):
    search.summary()
    return capsys.readouterr().out


def check_race(estimator, grid, target=y, **arguments):
    """Require that a race drops some, and agrees with GridSearchCV on what it ran."""
    ours = QAggregatedSearchCV(estimator, grid, race=True, **arguments).fit(X, target)
    theirs = GridSearchCV(estimator, grid, **arguments).fit(X, target)
    ran, results = np.isfinite(split_scores(ours)), ours.cv_results_
    dropped = ~ran.all(axis=1)
    assert dropped.any()
    assert_allclose(split_scores(ours)[ran], split_scores(theirs)[ran], rtol=1e-7)
    assert ours.best_index_ == theirs.best_index_
    assert_array_equal(np.isnan(results["mean_test_score"]), dropped)
    assert (results["rank_test_score"][dropped] == (~dropped).sum() + 1).all()
    assert not ours.weights_[dropped].any()
    assert_array_equal(results["status"], np.where(dropped, "dropped", "complete"))
    for route, count in zip(results["route"], n_run(ours)):
        assert route.endswith(f"after split {count} of 5") == (count < 5)
    return ours


@pytest.mark.parametrize(
    "scoring",
    [
        None,
        "neg_root_mean_squared_error",
        "neg_mean_absolute_percentage_error",
        "neg_root_mean_squared_log_error",
        make_scorer(mean_pinball_loss, alpha=0.7, greater_is_better=False),
    ],
)
def test_a_race_follows_the_metric(scoring):
    assert n_run(check_race(*SVRS, scoring=scoring)).min() == 1


@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "neg_brier_score"])
def test_classifiers_are_raced(scoring):
    labels = np.array(["a", "b", "c"])[np.digitize(X[:, 0], [0, 0.7])]
    if scoring == "neg_brier_score":  # It takes only two classes in some releases.
        labels = (X[:, 0] > 0).astype(int)
    check_race(
        GaussianNB(), {"var_smoothing": [1e-9, 0.01, 99]}, labels, scoring=scoring
    )


def test_the_dropped_are_really_not_fitted(monkeypatch, capsys):
    calls, fit = [], SVR.fit
    monkeypatch.setattr(SVR, "fit", lambda *a: calls.append(1) or fit(*a))
    search = QAggregatedSearchCV(*SVRS, race=True, refit=False).fit(X, y)
    assert len(calls) == n_run(search).sum() < 20
    assert f"real fits: {len(calls)}, where GridSearchCV makes 30" in summary_of(
        search, capsys
    )


@pytest.mark.parametrize("exact", [True, False])
def test_a_family_loses_members_and_the_rest_score_the_same(exact):
    arguments = RandomForestRegressor(5, random_state=0), {"max_depth": [1, 5, None]}
    raced = QAggregatedSearchCV(*arguments, race=True, exact=exact).fit(X, y)
    full = QAggregatedSearchCV(*arguments, exact=exact).fit(X, y)
    ran = np.isfinite(split_scores(raced))
    assert not ran[0].all()
    assert_allclose(split_scores(raced)[ran], split_scores(full)[ran])


@pytest.mark.parametrize("n_jobs", [2, 7])
def test_workers_do_not_change_the_result(n_jobs):
    alone = QAggregatedSearchCV(*SVRS, race=True).fit(X, y)
    with joblib.parallel_config("threading"):
        search = QAggregatedSearchCV(*SVRS, race=True, n_jobs=n_jobs).fit(X, y)
    assert_array_equal(split_scores(search), split_scores(alone))
    assert_array_equal(search.cv_results_["route"], alone.cv_results_["route"])
    assert_allclose(search.weights_, alone.weights_)


def test_cheap_families_are_not_raced_but_may_lead():
    grid = [
        {"model": [Ridge()], "model__alpha": [1, 1e6]},
        {"model": [SVR(C=1e-3), SVR(C=1e-2)]},
    ]
    search = check_race(Pipeline([("model", Ridge())]), grid, X[:, 0] + y / 9)
    assert n_run(search).tolist() == [5, 5, 1, 5]  # A mix keeps the best of each kind.


def test_the_randomized_search_races():
    search = QAggregatedRandomizedSearchCV(*SVRS, n_iter=6, race=True).fit(X, y)
    assert n_run(search).min() == 1


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"scoring": "neg_median_absolute_error"}, "no loss for each row"),
        ({"scoring": lambda e, X, y: e.score(X, y) - e.C}, "no loss for each row"),
        ({"cv": ShuffleSplit(1, random_state=0)}, "only one split"),
        ({"refit": lambda results: 0}, "callable refit"),
    ],
)
def test_where_it_cannot_judge_all_run_and_it_says_why(arguments, reason, capsys):
    search = QAggregatedSearchCV(*SVRS, race=True, **arguments).fit(X, y)
    theirs = GridSearchCV(*SVRS, **arguments).fit(X, y)
    assert_allclose(split_scores(search), split_scores(theirs))
    assert reason in summary_of(search, capsys)


class Scripted(RegressorMixin, BaseEstimator):
    """X holds each row's number and target. Its error on each row is given."""

    def __init__(self, errors=None, fails_without=None):
        self.errors, self.fails_without = errors, fails_without

    def fit(self, X, y):
        if self.fails_without is not None and self.fails_without not in X[:, 0]:
            raise ValueError("needs that row")
        self.fitted_ = True
        return self

    def predict(self, X):
        return X[:, 1] + self.errors[X[:, 0].astype(int)]


def scripted_race(models, target, cv=5, **params):
    grid = {"model": models}
    search = QAggregatedSearchCV(
        Pipeline([("model", models[0])]),
        grid,
        scoring="neg_mean_squared_error",
        cv=cv,
        race=True,
    )
    return search.fit(
        np.column_stack([np.arange(len(target)), target]), target, **params
    )


def slow_starter(first_rows, n=200):
    """A steady candidate, and one that is better except on the given rows."""
    errors = np.full(n, 0.1)
    errors[first_rows] = 1.5
    return [Scripted(np.ones(n)), Scripted(errors)]


def test_on_alike_splits_one_split_is_trusted():
    assert n_run(scripted_race(slow_starter(np.arange(40)), y)).tolist() == [5, 1]


@pytest.mark.parametrize(
    ("target", "cv", "params"),
    [
        (np.sort(y), KFold(5), {}),
        (y, GroupKFold(5), {"groups": np.arange(200) // 10}),
        (y, TimeSeriesSplit(4), {}),
        (y, KFold(40), {}),
    ],
    ids=["sorted", "groups", "time", "tiny folds"],
)
def test_a_split_that_may_mislead_is_not_trusted_alone(target, cv, params):
    _, first = next(cv.split(X, target, params.get("groups")))
    search = scripted_race(slow_starter(first), target, cv, **params)
    assert search.best_index_ == 1


def test_under_caution_the_hopeless_still_go():
    models = [Scripted(np.ones(200)), Scripted(np.full(200, 9.0))]
    assert n_run(scripted_race(models, np.sort(y))).tolist() == [5, 3]


@pytest.mark.filterwarnings("ignore:One or more of the test scores")
def test_those_beaten_by_a_leader_that_fails_come_back():
    models = [Scripted(np.full(200, e)) for e in (1.0, 3.0)]
    models.append(Scripted(np.zeros(200), fails_without=130))
    with pytest.warns(FitFailedWarning, match="needs that row"):
        search = scripted_race(models, y)
    assert search.best_index_ == 0
    assert n_run(search).tolist() == [5, 1, 4]


def test_those_beaten_by_a_leader_that_collapses_come_back():
    errors = np.where(np.arange(200) < 160, 0.1, 20.0)
    search = scripted_race([Scripted(np.ones(200)), Scripted(errors)], y)
    assert search.best_index_ == 0


def test_an_outlier_that_is_hard_for_all_is_no_collapse():
    outlier = np.where(np.arange(200) == 190, 99.0, 0.0)
    models = [Scripted(outlier + level) for level in np.arange(1.0, 9)]
    assert n_run(scripted_race(models, y)).tolist() == [5] + [1] * 7


def test_if_leaders_keep_failing_nobody_is_dropped():
    models = [Scripted(np.full(200, e), fails_without=130) for e in np.arange(1.0, 9)]
    with pytest.warns(Warning):
        search = scripted_race([*models, Scripted(np.full(200, 9.0))], y)
    assert n_run(search).tolist() == [4] * 8 + [5]


def test_a_fit_that_the_race_spares_cannot_raise_in_any_worker():
    models = [Scripted(np.ones(200)), Scripted(np.full(200, 9.0), fails_without=130)]
    search = QAggregatedSearchCV(
        Pipeline([("model", models[0])]),
        {"model": models},
        race=True,
        error_score="raise",
        n_jobs=8,
    )
    with joblib.parallel_config("threading"):
        search.fit(np.column_stack([np.arange(200), y]), y)
    assert n_run(search).tolist() == [5, 1]


def test_steps_that_the_grid_varies_are_raced():
    pipeline = Pipeline([("features", Nystroem(random_state=0)), ("model", Ridge())])
    check_race(pipeline, {"features__gamma": [1e-4, 1]})


@pytest.mark.parametrize(
    ("estimator", "grid", "target"),
    [(*SVRS, y), (GaussianNB(), {"var_smoothing": [1e-9, 1e3]}, y > 5)],
    ids=["regressor", "classifier"],
)
def test_a_test_fold_of_weight_zero_does_not_end_a_race(estimator, grid, target):
    def hits(y_true, y_pred, sample_weight):
        return sample_weight @ np.isclose(y_true, y_pred, atol=0.3)

    weights = np.repeat([0.0, 1.0], [40, 160])
    with config_context(enable_metadata_routing=True):
        scoring = make_scorer(hits).set_score_request(sample_weight=True)
        arguments = clone(estimator).set_fit_request(sample_weight=True), grid
        options = {"scoring": scoring, "cv": KFold(5)}
        ours = QAggregatedSearchCV(*arguments, race=True, **options)
        ours.fit(X, target, sample_weight=weights)
        theirs = GridSearchCV(*arguments, **options)
        theirs.fit(X, target, sample_weight=weights)
    assert_allclose(split_scores(ours), split_scores(theirs))


def test_a_function_of_the_estimator_that_is_a_common_metric_is_raced():
    check_race(*SVRS, scoring=lambda e, X, y: -np.abs(y - e.predict(X)).mean())


def test_splits_that_workers_run_ahead_do_not_name_the_metric():
    def clipped(estimator, X, y):
        """This is the squared error, except on the second split."""
        return -np.mean(np.minimum((y - estimator.predict(X)) ** 2, 100))

    outlier = np.where(np.arange(200) == 50, 99.0, 0.0)
    models = [Scripted(outlier + level) for level in (1.0, 3.0)]
    search = QAggregatedSearchCV(
        Pipeline([("model", models[0])]), {"model": models}, scoring=clipped, race=True
    )
    for n_jobs in (1, 8):
        with joblib.parallel_config("threading"):
            search.set_params(n_jobs=n_jobs)
            search.fit(np.column_stack([np.arange(200), y]), y)
        assert n_run(search).tolist() == [5, 1]
