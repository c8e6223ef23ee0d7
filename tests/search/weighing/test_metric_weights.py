"""``loss="auto"``: the weights follow the user's metric."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import linprog
from sklearn import config_context
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import BayesianRidge, HuberRegressor, PoissonRegressor, Ridge
from sklearn.metrics import (
    d2_tweedie_score,
    get_scorer,
    make_scorer,
    mean_absolute_error,
    mean_pinball_loss,
    mean_squared_error,
    r2_score,
)
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    LeaveOneOut,
    ParameterGrid,
    RepeatedKFold,
    TimeSeriesSplit,
    cross_val_predict,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedSearchCV
from tests.reference import qp_weights

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 3))
y = 9 + X[:, 0] + np.sign(X[:, 1]) + 0.3 * RNG.standard_t(3, size=120)
PIPELINE = Pipeline([("model", Ridge())])
GRID = [
    {"model": [Ridge(), HuberRegressor()]},
    {"model": [KNeighborsRegressor()], "model__n_neighbors": [2, 8]},
    {"model": [DecisionTreeRegressor(random_state=0)], "model__max_depth": [2, 4]},
]
REGRESSION_SCORERS = [
    "d2_absolute_error_score",
    "explained_variance",
    "neg_max_error",
    "neg_mean_absolute_error",
    "neg_mean_absolute_percentage_error",
    "neg_mean_gamma_deviance",
    "neg_mean_poisson_deviance",
    "neg_mean_squared_log_error",
    "neg_median_absolute_error",
    "neg_root_mean_squared_log_error",
]


def held_out(estimator, grid, target=y, cv=3):
    """Each candidate's held-out predictions, along the last axis."""
    points = (clone(point, safe=False) for point in ParameterGrid(grid))
    candidates = (clone(estimator).set_params(**point) for point in points)
    return np.stack([cross_val_predict(c, X, target, cv=cv) for c in candidates], -1)


@pytest.fixture(scope="module")
def predictions():
    return held_out(PIPELINE, GRID)


def summary_of(search, capsys):
    search.summary()
    return capsys.readouterr().out


@pytest.mark.parametrize("penalty", [0, 0.5])
@pytest.mark.parametrize(("level", "offset"), [(0.5, 0), (0.8, 0), (0.8, 1e6)])
def test_the_weights_reach_the_linear_programs_minimum(
    predictions, level, offset, penalty
):
    scoring = make_scorer(lambda a, b: offset - mean_pinball_loss(a, b, alpha=level))
    if level == 0.5:
        scoring = "neg_mean_absolute_error"
    search = QAggregatedSearchCV(PIPELINE, GRID, scoring=scoring, cv=3, penalty=penalty)
    weights = search.fit(X, y).weights_

    n, m = predictions.shape
    each = np.array([mean_pinball_loss(y, p, alpha=level) for p in predictions.T])
    slopes = (1 - penalty) * np.repeat([level, 1 - level], n) / n
    equations = np.block(
        [[predictions, np.eye(n), -np.eye(n)], [np.ones(m), np.zeros(2 * n)]]
    )
    least = linprog([*penalty * each, *slopes], A_eq=equations, b_eq=[*y, 1]).fun
    mixed = mean_pinball_loss(y, predictions @ weights, alpha=level)
    reached = (1 - penalty) * mixed + penalty * weights @ each
    assert least < 0.995 * each.min()
    assert least - 1e-9 <= reached <= least + 0.05 * (each.min() - least)
    assert weights.min() >= 0
    assert weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("scoring", REGRESSION_SCORERS)
def test_the_mix_never_scores_below_the_best_on_the_folds(predictions, scoring):
    search = QAggregatedSearchCV(PIPELINE, GRID, scoring=scoring, cv=3, store_oof=True)
    mix = predictions @ search.fit(X, y).weights_
    assert_allclose(search.oof_predictions_, mix)
    identity = Ridge(fit_intercept=False, alpha=0).fit([[1.0]], [1.0])
    scores = [
        get_scorer(scoring)(identity, mix[test, None], y[test])
        for _, test in KFold(3).split(X)
    ]
    assert np.mean(scores) >= search.best_score_ - 1e-12
    assert search.score(X, y) == get_scorer(scoring)(search, X, y)


def root_mean_square(y_true, y_pred):
    return np.sqrt(np.mean((y_true - y_pred) ** 2))


@pytest.mark.parametrize(
    "scoring",
    [
        None,
        "r2",
        "neg_mean_squared_error",
        "neg_root_mean_squared_error",
        make_scorer(mean_squared_error, greater_is_better=False),
        make_scorer(root_mean_square, greater_is_better=False),
    ],
)
def test_every_form_of_squared_error_gives_the_papers_weights(predictions, scoring):
    search = QAggregatedSearchCV(PIPELINE, GRID, scoring=scoring, cv=3).fit(X, y)
    assert_allclose(search.weights_, qp_weights(predictions, y, [0] * 6, 0), atol=1e-5)
    assert search.dual_gap_ < 1e-6


def test_r2_counts_each_target_alike_whatever_its_units():
    Y = np.column_stack([1e4 * y, np.sin(3 * X[:, 2]) / 100])
    arguments = KNeighborsRegressor(), {"n_neighbors": [1, 3, 10, 40]}
    standardised = held_out(*arguments, Y) / Y.std(axis=0)[:, None]
    target = (Y / Y.std(axis=0)).ravel()
    expected = qp_weights(standardised.reshape(-1, 4), target, [0] * 4, 0)
    search = QAggregatedSearchCV(*arguments, cv=3)
    assert_allclose(search.fit(X, Y).weights_, expected, atol=1e-5)
    in_units = search.set_params(loss="squared_error").fit(X, Y).weights_
    assert np.abs(in_units - expected).max() > 0.05


@pytest.mark.parametrize("unit", [1, 1e7])
@pytest.mark.parametrize(
    "scoring",
    [
        "neg_mean_absolute_error",
        "d2_absolute_error_score",
        make_scorer(mean_pinball_loss, alpha=0.6, greater_is_better=False),
    ],
)
def test_per_target_weights_follow_the_metric_of_each_target(scoring, unit):
    Y = np.column_stack([unit * y, np.sin(3 * X[:, 2])])
    search = QAggregatedSearchCV(
        KNeighborsRegressor(), {"n_neighbors": [1, 3, 10]}, scoring=scoring, cv=3
    )
    alone = [clone(search).fit(X, target).weights_ for target in Y.T]
    assert np.abs(alone[0] - alone[1]).max() > 0.3
    both = search.set_params(per_target=True).fit(X, Y)
    assert_allclose(both.weights_, alone, atol=0.05)


@pytest.mark.filterwarnings("ignore:Scoring failed", "ignore:One or more of the test")
@pytest.mark.parametrize("error_score", [np.nan, -100])
def test_a_candidate_that_cannot_be_scored_gets_no_weight(error_score):
    def refuses_the_flexible(y_true, y_pred):
        if np.ptp(y_pred) > 3:
            raise ValueError("too wide")
        return -mean_squared_error(y_true, y_pred)

    search = QAggregatedSearchCV(
        Ridge(),
        {"alpha": [0.1, 300, 1e4]},
        scoring=make_scorer(refuses_the_flexible),
        error_score=error_score,
    )
    assert_array_equal(search.fit(X, y).weights_, [0, 1, 0])
    assert search.set_params(loss="squared_error").fit(X, y).weights_[0] > 0.9


ROWS = np.arange(len(y))


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"refit": lambda results: 2}, "callable refit"),
        ({"scoring": lambda e, X, y: e.score(X, y) - len(e)}, "reads the estimator"),
        ({"cv": [(ROWS, ROWS[::2])]}, "also training rows"),
    ],
)
def test_where_no_mix_can_be_judged_the_best_stands_alone(arguments, reason, capsys):
    ours = QAggregatedSearchCV(PIPELINE, GRID, **arguments).fit(X, y)
    theirs = GridSearchCV(PIPELINE, GRID, **arguments).fit(X, y)
    assert ours.support_.tolist() == [theirs.best_index_]
    assert_allclose(ours.predict(X), theirs.predict(X))
    assert ours.score(X, y) == pytest.approx(theirs.score(X, y))
    assert reason in summary_of(ours, capsys)


def test_a_mix_that_wins_only_on_the_pooled_rows_is_refused(capsys):
    def by_size(y_true, y_pred):
        """The folds' ranking of the candidates is the reverse of the pooled rows'."""
        error = mean_absolute_error(y_true, y_pred)
        return -error if len(y_true) == len(y) else error

    search = QAggregatedSearchCV(PIPELINE, GRID, scoring=make_scorer(by_size))
    assert search.fit(X, y).support_.tolist() == [search.best_index_]
    assert "no mix scored as well" in summary_of(search, capsys)


class OwnR2(KNeighborsRegressor):
    """Its score is R², but not through ``predict``, as in some other libraries."""

    def score(self, X, y):
        return r2_score(y, KNeighborsRegressor.predict(self, X))


def test_an_own_score_is_recognised_and_given_for_the_mix():
    grid = {"n_neighbors": [1, 3, 20]}
    search = QAggregatedSearchCV(OwnR2(), grid, penalty=0).fit(X, y)
    plain = QAggregatedSearchCV(KNeighborsRegressor(), grid, penalty=0).fit(X, y)
    assert len(search.support_) > 1
    assert_allclose(search.weights_, plain.weights_, atol=1e-7)
    assert search.score(X, y) == r2_score(y, search.predict(X))


def test_a_linear_models_deviance_is_followed_and_given_for_the_mix():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", PoissonRegressor())])
    grid = {"model__alpha": [1e-3, 30]}
    counts = np.random.default_rng(1).poisson(np.exp(1 + X[:, 0] / 8))
    search = QAggregatedSearchCV(pipeline, grid, penalty=0).fit(X, counts)
    assert len(search.support_) == 2
    expected = d2_tweedie_score(counts, search.predict(X), power=1)
    assert search.score(X, counts) == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:This scoring does not go through")
@pytest.mark.parametrize("loss", ["auto", "squared_error"])
def test_a_scorer_may_ask_predict_for_more(loss):
    def sharpness(estimator, X, y):
        return -estimator.predict(X, return_std=True)[1].mean()

    arguments = make_pipeline(BayesianRidge()), {"bayesianridge__lambda_1": [0, 90]}
    ours = QAggregatedSearchCV(*arguments, scoring=sharpness, loss=loss, penalty=0)
    theirs = GridSearchCV(*arguments, scoring=sharpness).fit(X, y)
    assert ours.fit(X, y).score(X, y) == pytest.approx(theirs.score(X, y))


class Ordered(Pipeline):
    def score(self, X, y):
        order = np.argsort(X[:, 0])
        return np.mean(np.diff(self.predict(X[order])) * np.diff(y[order]) > 0)


def test_a_pipeline_subclass_keeps_its_own_score_of_the_mix():
    search = QAggregatedSearchCV(Ordered(PIPELINE.steps), GRID, loss="squared_error")
    assert len(search.fit(X, y).support_) > 1
    assert search.score(X, y) == Ordered.score(search, X, y)


class TwoQuantiles(Ridge):
    def predict(self, X):
        return super().predict(X)[:, None] + [-1, 1]


def test_predictions_of_another_shape_are_not_called_infinite():
    def coverage(estimator, X, y):
        low, high = estimator.predict(X).T
        return np.mean((low < y) & (y < high))

    search = QAggregatedSearchCV(TwoQuantiles(), {"alpha": [1, 1e4]}, scoring=coverage)
    assert search.fit(X, y).predict(X).shape == (len(y), 2)
    with pytest.warns(Warning, match="shape of y") as caught:
        search.set_params(loss="squared_error").fit(X, y)
    assert "finite" not in str(caught[0].message)


def test_a_metric_holds_no_table_of_all_rows_and_candidates(monkeypatch):
    monkeypatch.setattr("skaffine._search.weighing.by_metric._MAX_NUMBERS", 1e4)
    tall = np.random.default_rng(0).normal(size=(30_000, 2))
    target = tall[:, 0] + np.random.default_rng(1).normal(size=len(tall))
    scoring = make_scorer(lambda y_true, y_pred: -np.abs(y_true - y_pred).max())
    grid = {"alpha": np.logspace(0, 6, 100)}
    search = QAggregatedSearchCV(Ridge(), grid, scoring=scoring, cv=2)
    with config_context(working_memory=1):
        tracemalloc.start()
        try:
            search.fit(tall, target)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 8 * len(tall) * 100 / 3


@pytest.mark.parametrize(
    "cv", [RepeatedKFold(n_splits=2, n_repeats=2, random_state=0), TimeSeriesSplit(3)]
)
@pytest.mark.parametrize(
    "target", [y, np.column_stack([y, X[:, 2] ** 2])], ids=np.shape
)
def test_out_of_fold_predictions(cv, target):
    models = [
        KernelRidge(kernel="poly"),
        RandomForestRegressor(3, random_state=0),
        Ridge(),
    ]
    search = QAggregatedSearchCV(
        PIPELINE, {"model": models}, cv=cv, penalty=0, store_oof=True
    ).fit(X, target)
    seen = [[] for _ in target]
    for train, test in cv.split(X):
        each = [clone(m).fit(X[train], target[train]).predict(X[test]) for m in models]
        for row, value in zip(test, np.tensordot(search.weights_, each, 1)):
            seen[row].append(value)
    expected = [np.mean(values or [np.nan * target[0]], axis=0) for values in seen]
    assert len(search.support_) > 1
    assert_allclose(search.oof_predictions_, expected)
    assert not hasattr(search.set_params(store_oof=False).fit(X, y), "oof_predictions_")


def test_a_scorer_that_returns_a_dict_is_not_overruled():
    def two(estimator, X, y):
        return {"fit": estimator.score(X, y), "flat": -estimator.predict(X).std()}

    arguments = Ridge(), {"alpha": [1, 1e4]}
    search = QAggregatedSearchCV(*arguments, scoring=two, refit="flat").fit(X, y)
    assert_array_equal(search.weights_, [0, 1])


def test_squared_errors_are_weighed_as_the_scorer_weighs_them(predictions):
    w = np.where(X[:, 2] > 1, 30.0, 1.0)
    expected = qp_weights(w[:, None] ** 0.5 * predictions, w**0.5 * y, [0] * 6, 0)
    with config_context(enable_metadata_routing=True):
        scoring = get_scorer("neg_mean_squared_error")
        scoring.set_score_request(sample_weight=True)

        def unweighted(model):
            if hasattr(model, "set_fit_request"):
                return clone(model).set_fit_request(sample_weight=False)
            return model

        grid = [{**g, "model": list(map(unweighted, g["model"]))} for g in GRID]
        pipeline = Pipeline([("model", unweighted(Ridge()))])
        search = QAggregatedSearchCV(pipeline, grid, scoring=scoring, cv=3)
        search.fit(X, y, sample_weight=w)
    assert_allclose(search.weights_, expected, atol=1e-5)


def test_pooled_squares_give_way_where_the_splits_clearly_disagree(capsys):
    """R² counts a quiet split as much as a loud one, and pooled squares do not."""
    loud = ROWS < 40
    target = np.where(loud, 100 * (X[:, 0] + X[:, 1]), X[:, 0])
    features = np.column_stack([X * np.where(loud, 100, 1)[:, None], loud])
    models = [
        FrozenEstimator(Ridge().fit(features[rows] + 1e-3, target[rows] + 0.1))
        for rows in (loud, ~loud)
    ]
    search = QAggregatedSearchCV(PIPELINE, {"model": models}, cv=3)
    assert_array_equal(search.fit(features, target).weights_, [0, 1])
    assert "no mix scored as well" in summary_of(search, capsys)
    assert (
        search.set_params(loss="squared_error").fit(features, target).weights_[0] > 0.9
    )


@pytest.mark.filterwarnings("ignore")
def test_where_no_split_has_a_score_squared_error_decides():
    grid = {"alpha": [1e4, 1]}
    search = QAggregatedSearchCV(
        Ridge(), grid, scoring="d2_absolute_error_score", cv=30
    )
    assert search.fit(X[:30], y[:30]).weights_[1] > 0.9


def test_a_test_row_that_was_trained_on_is_not_out_of_fold():
    nearest = KNeighborsRegressor(1)
    search = QAggregatedSearchCV(nearest, {}, cv=[(ROWS[:80], ROWS)], store_oof=True)
    expected = clone(nearest).fit(X[:80], y[:80]).predict(X)
    expected[:80] = np.nan
    assert_allclose(search.fit(X, y).oof_predictions_, expected)


@pytest.mark.parametrize(
    "name", ["r2", "neg_root_mean_squared_error", "neg_mean_absolute_error"]
)
def test_a_function_of_the_estimator_that_is_a_common_metric_is_followed(name):
    def scoring(estimator, X, y):
        return get_scorer(name)(estimator, X, y)

    search = QAggregatedSearchCV(PIPELINE, GRID, scoring=scoring, cv=3).fit(X, y)
    named = QAggregatedSearchCV(PIPELINE, GRID, scoring=name, cv=3).fit(X, y)
    assert len(search.support_) > 1
    assert_allclose(search.weights_, named.weights_)
    assert search.score(X, y) == pytest.approx(scoring(search, X, y))


def test_without_a_refit_the_first_score_of_a_dict_picks_the_best():
    def two(estimator, X, y):
        return {"fit": estimator.score(X, y), "flat": -estimator.predict(X).std()}

    arguments = Ridge(), {"alpha": [1e3, 1, 1e4]}
    ours = QAggregatedSearchCV(*arguments, scoring=two, refit=False).fit(X, y)
    theirs = GridSearchCV(*arguments, scoring=two, refit="fit").fit(X, y)
    assert ours.support_.tolist() == [theirs.best_index_] == [1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("metric", [mean_absolute_error, mean_pinball_loss])
def test_folds_of_one_row_do_not_disguise_the_metric(metric):
    """There the absolute error equals the RMSE, and a D² warns."""
    search = QAggregatedSearchCV(
        KNeighborsRegressor(),
        {"n_neighbors": [1, 2, 4, 10]},
        scoring="neg_mean_absolute_error",
        cv=LeaveOneOut(),
    )
    named = search.fit(X[:40], y[:40]).weights_
    search.set_params(scoring=make_scorer(metric, greater_is_better=False))
    assert_allclose(search.fit(X[:40], y[:40]).weights_, named, atol=1e-6)
