"""QAggregatedSearchCV beside the real GridSearchCV."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin, TransformerMixin, clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import GradientBoostingRegressor, StackingRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LinearRegression, PoissonRegressor, Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss, roc_auc_score
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    LeaveOneOut,
    RepeatedKFold,
    ShuffleSplit,
    TimeSeriesSplit,
)
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVR
from sklearn.tree import DecisionTreeRegressor

from skaffine import ProjectionRegressor, QAggregatedSearchCV
from skaffine._search.scoring.formulas import NAMES

ALPHAS = [0.01, 0.3, 3.0, 30.0]
N = 48
RNG = np.random.default_rng(0)
X = RNG.normal(size=(N, 5))
y = np.exp(0.3 * X[:, 0] - 0.2 * X[:, 1] ** 2 + 0.1 * RNG.normal(size=N))
W = RNG.uniform(0.2, 3, N)


def scaled(final):
    return Pipeline([("scale", StandardScaler()), ("model", final)])


def logged(regressor):
    return TransformedTargetRegressor(regressor, func=np.log, inverse_func=np.exp)


RIDGE = Ridge(), {"alpha": ALPHAS, "fit_intercept": [True, False]}
KERNEL = KernelRidge(kernel="rbf"), {"alpha": ALPHAS, "gamma": [0.05, 0.5]}
MIXED = (
    scaled(Ridge()),
    [
        {
            "model": [Ridge(), KernelRidge(kernel="rbf"), Lasso()],
            "model__alpha": [0.01, 1],
        },
        {"model": [SVR()], "scale": ["passthrough", StandardScaler()]},
    ],
)
CASES = {
    "ridge": RIDGE,
    "kernel": KERNEL,
    "mixed": MIXED,
    "least squares": (LinearRegression(), {"positive": [False, True]}),
    "solvers": (
        Ridge(random_state=0),
        {"solver": ["svd", "lsqr", "sag"], "alpha": [1, 9]},
    ),
    "neighbours": (
        KNeighborsRegressor(),
        {"n_neighbors": [1, 4], "weights": ["uniform", "distance"]},
    ),
    "process": (
        GaussianProcessRegressor(optimizer=None, normalize_y=True),
        {"alpha": ALPHAS, "kernel": [RBF(1.0), RBF(3.0)]},
    ),
    "dummy": (DummyRegressor(), {"strategy": ["mean", "median"]}),
    "projection": (ProjectionRegressor(), {"n_components": [1, 3, 5]}),
    "pca": (
        make_pipeline(StandardScaler(), PCA(), Ridge()),
        {
            "pca__n_components": [1, 3, 5],
            "pca__whiten": [False, True],
            "ridge__alpha": ALPHAS,
        },
    ),
    "reads y": (
        make_pipeline(SelectKBest(f_regression), Ridge()),
        {"selectkbest__k": [1, 3], "ridge__alpha": ALPHAS},
    ),
    "log target": (logged(scaled(Ridge())), {"regressor__model__alpha": ALPHAS}),
    "inner log target": (scaled(logged(Ridge())), {"model__regressor__alpha": ALPHAS}),
    "boosting": (
        GradientBoostingRegressor(n_estimators=5, random_state=0),
        {"max_depth": [1, 2], "n_estimators": [3, 5]},
    ),
    "own score": (PoissonRegressor(), {"alpha": [0.01, 1.0]}),
    "pls": (PLSRegression(), {"n_components": [1, 2]}),
}


# Which candidates of a case take a shared fit, unless all of them do.
SHARED = {
    "mixed": [True] * 6 + [False] * 2,
    "least squares": [True, False],
    "solvers": [True, False, False] * 2,
    "dummy": [True, False],
    "own score": False,
}


def compare(estimator, grid, data=(X, y), params=None, shared=True, **arguments):
    """Fit both, and require the same results and warnings, by the expected routes."""
    searches, heard = [], []
    for kind in (QAggregatedSearchCV, GridSearchCV):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            searches.append(
                kind(estimator, grid, **arguments).fit(*data, **params or {})
            )
        heard.append({warning.category for warning in caught})
    ours, theirs = searches
    assert heard[0] == heard[1]
    routes = ours.cv_results_["route"]
    assert_array_equal(["shared fit (" in r[:12] for r in routes], shared, str(routes))
    assert list(ours.cv_results_) == [*theirs.cv_results_, "route", "weight", "status"]
    for key, expected in theirs.cv_results_.items():
        found = ours.cv_results_[key]
        assert type(found) is type(expected)
        if key.startswith("param_"):
            assert found.dtype == expected.dtype
            assert found.tolist() == expected.tolist()
        elif key == "params":
            assert found == expected
        elif key.startswith("rank"):
            assert found.dtype == expected.dtype
            means = theirs.cv_results_[key.replace("rank", "mean")]
            if not (np.diff(np.sort(means)) < 1e-9).any():
                assert_array_equal(found, expected)
        elif "time" not in key:
            assert_allclose(found, expected, rtol=1e-7, atol=1e-9, err_msg=key)
    for name in (n for n in dir(theirs) if n.endswith("_") and n[0] != "_"):
        assert hasattr(ours, name) or not hasattr(theirs, name), name
    for name in ("best_index_", "best_params_", "n_splits_", "multimetric_"):
        assert getattr(ours, name, None) == getattr(theirs, name, None)
    if theirs.refit:
        best = theirs.best_estimator_.predict(data[0])
        assert ours.best_estimator_.predict(data[0]).shape == best.shape
        assert_allclose(
            ours.best_estimator_.predict(data[0]), best, rtol=1e-7, atol=1e-9
        )
        assert repr(ours.best_estimator_) == repr(theirs.best_estimator_)
    return ours


@pytest.mark.parametrize("case", CASES)
def test_estimators(case):
    compare(*CASES[case], shared=SHARED.get(case, True), return_train_score=True, cv=3)


@pytest.mark.parametrize("case", ["ridge", "kernel", "pca", "log target"])
def test_frames_and_several_targets(case):
    frame = pd.DataFrame(X, columns=list("abcde"), index=np.arange(N)[::-1])
    compare(*CASES[case], data=(frame, pd.Series(y, index=RNG.permutation(N))), cv=3)
    compare(*CASES[case], data=(X, np.column_stack([y, y**2])), cv=3)
    compare(*CASES[case], data=(X, y[:, None]), cv=3)


@pytest.mark.parametrize("case", ["ridge", "kernel", "mixed"])
@pytest.mark.parametrize(
    "cv",
    [
        KFold(4, shuffle=True, random_state=0),
        TimeSeriesSplit(3),
        ShuffleSplit(3, test_size=0.3, random_state=0),
        RepeatedKFold(n_splits=2, n_repeats=2, random_state=0),
        [
            (np.arange(N) < 30, np.arange(N) >= 30),
            (np.arange(40) // 2, np.arange(-9, 0)),
        ],
    ],
    ids=lambda cv: type(cv).__name__,
)
def test_splitters(case, cv):
    compare(*CASES[case], shared=SHARED.get(case, True), cv=cv)


def test_groups():
    compare(*RIDGE, cv=GroupKFold(3), params={"groups": np.arange(N) % 7})


@pytest.mark.parametrize(
    "case", ["ridge", "kernel", "neighbours", "process", "projection", "mixed"]
)
def test_leave_one_out(case):
    compare(
        *CASES[case],
        data=(X[:14], y[:14]),
        shared=SHARED.get(case, True),
        cv=LeaveOneOut(),
        scoring="neg_mean_squared_error",
    )


def test_leave_one_out_with_weights_and_with_an_undefined_score():
    data, params = (X[:12], y[:12]), {"sample_weight": W[:12]}
    compare(*RIDGE, data, params, cv=LeaveOneOut(), scoring="neg_mean_absolute_error")
    compare(*RIDGE, data, cv=LeaveOneOut())


def looks_inside(estimator, X, y):
    return -np.abs(estimator.coef_).sum() + estimator.score(X, y)


def two_scores(estimator, X, y):
    return {"a": estimator.score(X, y), "b": -np.abs(estimator.predict(X) - y).max()}


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(
    ("scoring", "refit"),
    [
        *((name, True) for name in NAMES),
        (None, True),
        ("neg_median_absolute_error", True),
        ("neg_max_error", True),
        (make_scorer(mean_pinball_loss, alpha=0.8, greater_is_better=False), True),
        (looks_inside, True),
        (two_scores, "b"),
        (["r2", "neg_max_error"], "r2"),
        (
            {"mine": make_scorer(mean_pinball_loss), "mse": "neg_mean_squared_error"},
            False,
        ),
        ("r2", False),
        ("r2", lambda results: 3),
    ],
)
def test_scorers(scoring, refit, weighted):
    params = {"sample_weight": W} if weighted else {}
    compare(
        *RIDGE,
        params=params,
        scoring=scoring,
        refit=refit,
        cv=3,
        return_train_score=True,
    )


@pytest.mark.parametrize("scoring", NAMES)
def test_scorers_with_a_constant_target(scoring):
    compare(
        Ridge(fit_intercept=False),
        {"alpha": ALPHAS},
        (X, np.column_stack([y, np.ones(N)])),
        shared=scoring.startswith("neg_"),
        scoring=scoring,
    )


def test_weights_by_step_name():
    weights = np.where(np.arange(N) % 9, W, 0.0)
    params = {"model__sample_weight": weights, "scale__sample_weight": W}
    compare(scaled(KernelRidge()), {"model__alpha": ALPHAS}, params=params)
    compare(logged(scaled(Ridge())), {"regressor__model__alpha": ALPHAS}, params=params)
    compare(*RIDGE, params={"sample_weight": weights})


@pytest.mark.parametrize("scaler_wants", [False, True, "other"])
def test_metadata_routing(scaler_wants):
    with config_context(enable_metadata_routing=True):
        ridge = (
            Ridge()
            .set_fit_request(sample_weight=True)
            .set_score_request(sample_weight=True)
        )
        scaler = StandardScaler().set_fit_request(sample_weight=scaler_wants)
        params = {"sample_weight": W, "groups": np.arange(N) % 5}
        if scaler_wants == "other":
            params["other"] = W[::-1]
        pipeline, grid = make_pipeline(scaler, ridge), {"ridge__alpha": ALPHAS}
        compare(ridge, RIDGE[1], params={"sample_weight": W})
        scorer = make_scorer(mean_pinball_loss).set_score_request(sample_weight=True)
        plain = make_scorer(mean_pinball_loss).set_score_request(sample_weight=False)
        scoring = {"weighted": scorer, "plain": plain}
        compare(
            pipeline,
            grid,
            params=params,
            cv=GroupKFold(3),
            scoring=scoring,
            refit="plain",
        )


def test_precomputed_kernel():
    compare(
        KernelRidge(kernel="precomputed"),
        {"alpha": ALPHAS},
        (rbf_kernel(X), y),
        return_train_score=True,
    )


@pytest.mark.parametrize("error_score", [np.nan, -7])
def test_failed_fits(error_score):
    grid, shared = {"alpha": [-1.0, 1.0, "big"]}, [False, True, False]
    ours = compare(Ridge(), grid, shared=shared, error_score=error_score)
    assert ours.cv_results_["status"].tolist() == ["failed", "complete", "failed"]
    assert_array_equal(ours.weights_, [0, 1, 0])
    grid, shared = {"n_neighbors": [2, 3, 99]}, [True, True, False]
    ours = compare(KNeighborsRegressor(), grid, shared=shared, error_score=error_score)
    assert ours.cv_results_["status"].tolist() == ["complete", "complete", "failed"]
    grid = {"pca__n_components": [2, 3, 9], "ridge__alpha": [1, 2]}
    compare(
        make_pipeline(PCA(), Ridge()),
        grid,
        shared=[True] * 4 + [False] * 2,
        error_score=error_score,
        return_train_score=True,
    )


def test_a_split_that_cannot_be_scored():
    codes = np.arange(N)[:, None] % 3
    codes[0] = 9
    pipeline = make_pipeline(OneHotEncoder(sparse_output=False), Ridge())
    ours = compare(pipeline, {"ridge__alpha": ALPHAS}, (codes, y), error_score=-1)
    assert ours.weights_.sum() == pytest.approx(1)


@pytest.mark.parametrize("kind", [QAggregatedSearchCV, GridSearchCV])
def test_errors(kind):
    with pytest.raises(ValueError, match="All the 5 fits failed"):
        kind(Ridge(), {"alpha": [-1]}).fit(X, y)
    with pytest.raises(ValueError, match="'alpha' parameter of Ridge"):
        kind(Ridge(), {"alpha": [1, -1]}, error_score="raise").fit(X, y)
    with pytest.raises(ValueError, match="Invalid parameter 'alpah'"):
        kind(Ridge(), {"alpah": [1]}).fit(X, y)
    with pytest.raises(ValueError, match="multi-metric scoring, the parameter refit"):
        kind(*RIDGE, scoring=["r2", "neg_max_error"]).fit(X, y)
    with pytest.raises(IndexError, match="out of range"):
        kind(*RIDGE, refit=lambda results: 99).fit(X, y)
    assert not hasattr(kind(*RIDGE, refit=False).fit(X, y), "predict")


@pytest.mark.parametrize(
    "case", ["ridge", "kernel", "least squares", "pca", "log target"]
)
@pytest.mark.parametrize(
    "target", [y, y[:, None], np.column_stack([y, y])], ids=np.shape
)
def test_kept_estimators_hold_what_their_own_fit_sets(case, target):
    frame = pd.DataFrame(X, columns=list("abcde"))
    search = QAggregatedSearchCV(*CASES[case], cv=2).fit(frame, target)
    assert search.cv_results_["route"][0].startswith("shared fit")
    for kept in [*search.estimators_, search.best_estimator_]:
        assert_same_state(kept, clone(kept).fit(frame, target))


def assert_same_state(found, expected):
    if isinstance(expected, Pipeline):
        for one, other in zip(found, expected):
            assert_same_state(one, other)
        return
    assert vars(found).keys() == vars(expected).keys()
    for name in (name for name in vars(expected) if name.endswith("_")):
        one, other = getattr(found, name), getattr(expected, name)
        if name == "regressor_":  # Some releases flatten a one-column y on the way.
            assert_allclose(one[-1].coef_, other[-1].coef_)
        elif hasattr(other, "fit"):
            assert_same_state(one, other)
        elif np.asarray(other).dtype.kind == "f":
            assert np.shape(one) == np.shape(other), name
            assert_allclose(one, other, atol=1e-9, err_msg=name)
        else:
            assert_array_equal(one, other, err_msg=name)


class Product(TransformerMixin):
    """No get_params, and it works in place."""

    def fit(self, X, y=None):
        return self

    def transform(self, X):
        X[:, 0] *= X[:, 1]
        return X


class Loose(RegressorMixin, BaseEstimator):
    """It keeps its settings where clone cannot see them, and centres y in place."""

    def __init__(self):
        self.settings = {}

    def set_params(self, **settings):
        self.settings = {**self.settings, **settings}
        return self

    def fit(self, X, y):
        self.mean_ = y.mean()
        y -= self.mean_
        self.model_ = Ridge(fit_intercept=False, **self.settings).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X) + self.mean_


def test_estimators_that_bend_the_conventions():
    target = pd.Series(y + 10)
    ours = QAggregatedSearchCV(scaled(Loose()), {"model__alpha": ALPHAS}).fit(X, target)
    assert_array_equal(target, y + 10)
    theirs = GridSearchCV(scaled(Loose()), {"model__alpha": ALPHAS}).fit(X, target)
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (ours, theirs)))
    steps = [("a", StandardScaler()), ("b", Product()), ("model", Ridge())]
    grid = {"model": [Ridge(), Lasso(0.01)], "b": [Product(), "passthrough", Product()]}
    ours, theirs = (
        k(Pipeline(steps), grid).fit(X, y) for k in (QAggregatedSearchCV, GridSearchCV)
    )
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (ours, theirs)))
    stack = StackingRegressor([("r", Ridge())], cv=2)
    compare(stack, {"r__alpha": [1, 99]}, shared=False, cv=2)


def test_a_rank_metric_sees_tied_predictions_as_tied():
    labels = (X[:, 0] + X[::-1, 1] > 0) * 1.0
    tree, grid = DecisionTreeRegressor(random_state=0), {"max_depth": [1, 2]}
    compare(tree, grid, (X, labels), scoring=make_scorer(roc_auc_score), cv=3)


class Validated(RegressorMixin, BaseEstimator):
    """Predicts the mean of its validation set, to show what it was given."""

    def __init__(self, share=1.0):
        self.share = share

    def fit(self, X, y, X_val=None):
        self.level_ = self.share * np.mean(X_val)
        return self

    def predict(self, X):
        return np.full(len(X), self.level_)


def test_a_validation_set_goes_through_the_steps():
    with config_context(enable_metadata_routing=True):
        steps = scaled(Validated().set_fit_request(X_val=True)).steps
        pipeline = Pipeline(steps, transform_input=["X_val"])
        compare(
            pipeline,
            {"model__share": [0.1, 1]},
            params={"X_val": X[:7] + 5},
            shared=False,
        )
        # A smoother's path too, in a pipeline that has to be fitted whole.
        ridge = Ridge().set_fit_request(sample_weight=True)
        scaler = StandardScaler().set_fit_request(sample_weight=False)
        pipeline = Pipeline(
            [("scale", scaler), ("model", ridge)], transform_input=["sample_weight"]
        )
        scoring = make_scorer(mean_pinball_loss).set_score_request(sample_weight=False)
        search = QAggregatedSearchCV(
            pipeline, {"model__alpha": [1, 2]}, scoring=scoring
        )
        with pytest.raises(ValueError, match="Expected 2D array"):
            search.fit(X, y, sample_weight=W)
