"""What QAggregatedSearchCV adds to GridSearchCV: its weights, and its savings."""

import sys
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.ensemble import StackingRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, PoissonRegressor, Ridge
from sklearn.metrics import mean_absolute_error, r2_score
from sklearn.model_selection import (
    KFold,
    LeaveOneOut,
    ParameterGrid,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedSearchCV
from skaffine.smoothers import _kernel
from skaffine.smoothers._linear import RidgeSmoother
from tests.reference import qp_weights

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 3))
y = X[:, 0] + np.sign(X[:, 1]) + 0.3 * RNG.normal(size=60)
PIPELINE = Pipeline([("scale", StandardScaler()), ("model", Ridge())])
GRID = [
    {"model": [Ridge(), KernelRidge(kernel="rbf"), Lasso()], "model__alpha": [0.01, 1]},
    {"model": [DecisionTreeRegressor(max_depth=3, random_state=0)]},
]
CANDIDATES = [
    clone(PIPELINE).set_params(**clone(p, safe=False)) for p in ParameterGrid(GRID)
]


def count_calls(monkeypatch, *places):
    calls = Counter()
    for owner, name in places:
        method = getattr(owner, name)

        def counted(*args, original=method, key=owner, **kwargs):
            calls[key] += 1
            return original(*args, **kwargs)

        monkeypatch.setattr(owner, name, counted)
    return calls


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    "cv",
    [
        KFold(3),
        TimeSeriesSplit(3),
        ShuffleSplit(3, test_size=0.4, random_state=0),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_weights_minimise_the_objective_on_stacked_residuals(cv, weighted):
    w = np.linspace(0.2, 3, len(y)) if weighted else np.ones(len(y))
    held_out, rows = [], []
    for train, test in cv.split(X):
        fits = (
            clone(c).fit(X[train], y[train], model__sample_weight=w[train])
            for c in CANDIDATES
        )
        held_out.append(np.column_stack([fit.predict(X[test]) for fit in fits]))
        rows.extend(test)
    root = np.sqrt(w[rows])
    expected = qp_weights(
        root[:, None] * np.vstack(held_out), root * y[rows], np.zeros(7), 0
    )

    search = QAggregatedSearchCV(
        PIPELINE, GRID, cv=cv, scoring="neg_median_absolute_error", loss="squared_error"
    )
    search.fit(X, y, **({"model__sample_weight": w} if weighted else {}))
    assert_allclose(search.weights_, expected, atol=1e-4)
    assert_array_equal(search.cv_results_["weight"], search.weights_)
    full = [
        clone(c).fit(X, y, model__sample_weight=w).predict(X + 1) for c in CANDIDATES
    ]
    assert_allclose(search.predict(X + 1), search.weights_ @ full, atol=1e-9)


def test_per_target():
    Y, grid = np.column_stack([y, X[::-1, 2]]), {"alpha": [0.1, 10, 1000]}
    search = QAggregatedSearchCV(Ridge(), grid, per_target=True).fit(X, Y)
    for t, target in enumerate(Y.T):
        alone = QAggregatedSearchCV(Ridge(), grid).fit(X, target)
        assert_allclose(search.weights_[t], alone.weights_, atol=1e-7)
        assert_allclose(search.coef_[t], alone.coef_, atol=1e-7)


class UnsharedLasso(Lasso):
    """A subclass has no shared fit."""


def test_each_prefix_and_family_is_fitted_once_for_each_fold(monkeypatch):
    places = (
        (StandardScaler, "fit"),
        (RidgeSmoother, "fit"),
        (Ridge, "fit"),
        (Lasso, "fit"),
    )
    calls = count_calls(monkeypatch, *places)
    grid = {"model": [Ridge(), UnsharedLasso()], "model__alpha": [0.01, 0.1, 50, 100]}
    search = QAggregatedSearchCV(PIPELINE, grid, cv=3).fit(X, y)
    kept = {*search.support_, search.best_index_}
    assert calls[StandardScaler] == 3 + 1
    assert calls[RidgeSmoother] == 3 + (min(kept) < 4)
    assert calls[Lasso] == 3 * 4 + sum(index >= 4 for index in kept)
    assert calls[Ridge] == 0


def test_leave_one_out_takes_one_decomposition(monkeypatch):
    calls = count_calls(monkeypatch, (RidgeSmoother, "fit"))
    arguments = {
        "cv": LeaveOneOut(),
        "scoring": "neg_mean_squared_error",
        "refit": False,
    }
    QAggregatedSearchCV(Ridge(), {"alpha": [1, 2]}, **arguments).fit(X, y)
    assert calls[RidgeSmoother] == 1


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_predict_computes_each_step_and_kernel_once(monkeypatch, n_jobs):
    grid = {"model": [KernelRidge(kernel="rbf"), Ridge()], "model__alpha": [1e-3, 3]}
    search = QAggregatedSearchCV(PIPELINE, grid, penalty=0, n_jobs=n_jobs).fit(X, y)
    assert search.support_[1] == 1
    assert search.support_[-1] > 1
    calls = count_calls(
        monkeypatch, (StandardScaler, "transform"), (_kernel, "kernel_matrix")
    )
    predictions = search.predict(X)
    assert calls == {StandardScaler: 1, _kernel: 1}
    each = [estimator.predict(X) for estimator in search.estimators_]
    assert_allclose(predictions, search.weights_[search.support_] @ each)


def test_score_is_that_of_the_aggregate():
    search = QAggregatedSearchCV(PIPELINE, GRID, loss="squared_error").fit(X, y)
    predictions = search.predict(X)
    assert (
        search.score(X, y)
        == r2_score(y, predictions)
        != search.best_estimator_.score(X, y)
    )
    search.set_params(
        scoring={"r2": "r2", "mae": "neg_mean_absolute_error"}, refit="mae"
    )
    assert_allclose(search.fit(X, y).score(X, y), -mean_absolute_error(y, predictions))
    search.set_params(scoring=lambda e, X, y: len(e.steps) + e.score(X, y), refit=True)
    assert_allclose(search.fit(X, y).score(X, y), 2 + r2_score(y, predictions))


def test_a_score_that_bypasses_predict_says_so():
    counts = np.abs(y)
    search = QAggregatedSearchCV(
        PoissonRegressor(),
        {"alpha": [0.01, 100]},
        refit=lambda r: 0,
        loss="squared_error",
    )
    search.fit(X, counts)
    assert list(search.support_) != [0]
    with pytest.warns(UserWarning, match="score of best_estimator_"):
        assert search.score(X, counts) == search.best_estimator_.score(X, counts)


def test_nests():
    search = QAggregatedSearchCV(Ridge(), {"alpha": [0.1, 10]}, cv=3)
    by_hand = [
        clone(search).fit(X[a], y[a]).score(X[b], y[b]) for a, b in KFold(2).split(X)
    ]
    assert_allclose(cross_val_score(search, X, y, cv=2), by_hand)
    Z = StandardScaler().fit_transform(X)
    piped = make_pipeline(StandardScaler(), clone(search)).fit(X, y)
    assert_allclose(piped.predict(X), clone(search).fit(Z, y).predict(Z))
    stack = StackingRegressor([("search", search)], cv=2).fit(X, y)
    assert_allclose(stack.transform(X)[:, 0], clone(search).fit(X, y).predict(X))


@pytest.mark.parametrize(
    "arguments",
    [
        {"penalty": -0.1},
        {"refit": 3},
        {"scoring": "accuracy?"},
        {"scoring": []},
        {"param_grid": []},
        {"estimator": "ridge"},
        {"pre_dispatch": None},
        {"return_train_score": "yes"},
        {"verbose": -1},
        {"cv": "five"},
        {"loss": "absolute"},
        {"exact": "no"},
        {"race": 2},
        {"store_oof": None},
    ],
    ids=str,
)
def test_invalid_arguments_are_named(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        QAggregatedSearchCV(
            **{"estimator": Ridge(), "param_grid": {}, **arguments}
        ).fit(X, y)


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize(
    ("has_tqdm", "text"), [(True, "100%"), (False, "21/21 fits done")]
)
def test_progress(capsys, monkeypatch, n_jobs, has_tqdm, text):
    if not has_tqdm:
        monkeypatch.setitem(sys.modules, "tqdm", None)
    QAggregatedSearchCV(PIPELINE, GRID, cv=3, verbose=1, n_jobs=n_jobs).fit(X, y)
    output = capsys.readouterr().out
    assert "3 folds for each of 7 candidates" in output
    assert text in output


class Fussy(Lasso):
    """With a large alpha it fits a fold, and not all the rows."""

    def fit(self, X, y, sample_weight=None, check_input=True):
        if len(y) == 60 and self.alpha > 0.1:
            raise RuntimeError("too many rows")
        return super().fit(X, y)


def test_only_the_best_candidate_must_refit():
    search = QAggregatedSearchCV(
        Fussy(), {"alpha": [0.3, 0.01]}, refit=lambda results: 1, loss="squared_error"
    )
    noise = np.random.default_rng(1).normal(size=60)
    assert clone(search).set_params(estimator=Lasso()).fit(X, noise).weights_[0] > 0
    with pytest.warns(FitFailedWarning, match="too many rows"):
        search.fit(X, noise)
    assert_array_equal(search.cv_results_["weight"], [0, 1])
    assert_allclose(search.predict(X), Lasso(0.01).fit(X, noise).predict(X))
    with pytest.raises(RuntimeError, match="too many rows"):
        search.set_params(refit=lambda results: 0).fit(X, noise)


@pytest.mark.filterwarnings("ignore:Scoring failed", "ignore:One or more of the test")
def test_with_no_finite_predictions_the_best_candidate_stands_alone():
    search = QAggregatedSearchCV(KNeighborsRegressor(), {"n_neighbors": [55, 58]})
    with pytest.warns(FitFailedWarning, match="nothing to weigh"):
        search.fit(X, y)
    assert_array_equal(search.weights_, [1, 0])


@pytest.mark.parametrize(
    "columns", [pd.Index(["a", "b"]), slice(2), make_column_selector("a")]
)
def test_steps_are_shared_however_their_columns_are_given(monkeypatch, columns):
    calls = count_calls(monkeypatch, (StandardScaler, "fit"))
    pipeline = make_pipeline(
        make_column_transformer((StandardScaler(), columns)), Lasso()
    )
    frame = pd.DataFrame(X, columns=list("abc"))
    QAggregatedSearchCV(pipeline, {"lasso__alpha": [0.01, 0.1, 1]}, cv=2).fit(frame, y)
    assert calls[StandardScaler] == 2 + 1


def test_a_scorer_that_bypasses_predict_says_so():
    def scorer(estimator, X, y):
        return r2_score(y, estimator[-1].predict(estimator[:-1].transform(X)))

    search = QAggregatedSearchCV(
        PIPELINE, GRID, scoring=scorer, loss="squared_error"
    ).fit(X, y)
    with pytest.warns(UserWarning, match="score of best_estimator_"):
        search.score(X, y)


def test_an_automatic_grid_points_to_the_regressor():
    with pytest.raises(TypeError, match="Only QAggregatedRegressor"):
        QAggregatedSearchCV(Ridge(), "auto").fit(X, y)
