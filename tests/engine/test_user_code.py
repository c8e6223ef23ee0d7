"""User code gets what GridSearchCV would give it, and cannot disturb other fits."""

import functools
import threading
import warnings
from collections import OrderedDict, defaultdict
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.compose import TransformedTargetRegressor
from sklearn.feature_selection import SelectKBest
from sklearn.impute import SimpleImputer
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    StandardScaler,
)
from sklearn.svm import SVC, SVR
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine._candidates.fingerprint import fingerprint

ALPHAS = [0.1, 3.0, 100.0]


def draw(seed=0, n=45):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return X, X.sum(axis=1) + rng.normal(size=n), rng.uniform(0.5, 2, n)


def agree(estimator, grid, X, y, params=None, **arguments):
    """Require GridSearchCV's score on every split, and that no input is changed."""
    params, arguments = params or {}, {"cv": 3, **arguments}
    given = [X, y, *params.values()]
    before = [np.array(each) for each in given]
    ours = QAggregatedSearchCV(estimator, grid, **arguments).fit(X, y, **params)
    for each, original in zip(given, before):
        assert_array_equal(each, original)
    theirs = GridSearchCV(estimator, grid, **{**arguments, "refit": False})
    for key, scores in theirs.fit(X, y, **params).cv_results_.items():
        if key.startswith("split"):
            assert_allclose(ours.cv_results_[key], scores, rtol=1e-7, atol=1e-9)
    return ours


def spoiling_metric(y_true, y_pred, sample_weight=None):
    y_true -= y_pred
    y_pred *= 0
    if sample_weight is not None:
        sample_weight **= 2
    return -np.average(y_true**2, weights=sample_weight)


def spoiling_scorer(estimator, X, y):
    X *= 1.5
    y += 1
    return estimator.score(X, y)


def scorer_that_changes_a_step(estimator, X, y):
    estimator[0].scale_ *= 2
    return estimator.score(X, y)


def spoiling_score_func(X, y):
    scores = np.abs(X.T @ y)
    X += 1
    y *= 0.9
    return scores


def doubled_in_place(X):
    X *= 2
    return X


class Spoiler(Ridge):
    def fit(self, X, y, sample_weight=None):
        if sample_weight is not None:
            sample_weight += 1
        X -= 1
        y *= 1.1
        return super().fit(X, y, sample_weight)


class Forgetful(StandardScaler):
    """Its ``transform`` is not what its parent's would be."""

    def transform(self, X, copy=None):
        return super().transform(X)[:, :2]


class Guarded(Ridge):
    """It can be cloned, and not deep-copied."""

    def __init__(self, alpha=1.0):
        super().__init__(alpha)
        self._lock = threading.Lock()


STEPS = [
    "passthrough",
    StandardScaler(copy=False),
    MinMaxScaler(copy=np.False_),
    SelectKBest(spoiling_score_func, k=2),
    FunctionTransformer(doubled_in_place),
    FunctionTransformer(np.nan_to_num, kw_args={"copy": False}),
    Forgetful(),
]
FINALS = [
    Ridge(),
    Ridge(copy_X=False),
    Lasso(copy_X=False),
    KernelRidge(kernel="rbf"),
    Spoiler(),
    Guarded(),
]
SCORINGS = [
    None,
    "neg_mean_absolute_error",
    "explained_variance",
    make_scorer(spoiling_metric),
    spoiling_scorer,
]


@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
@pytest.mark.parametrize("seed", range(40))
def test_random_searches_with_unruly_parts(seed):
    rng = np.random.default_rng(seed)

    def some(options, count):
        return [options[i] for i in rng.choice(len(options), count, replace=False)]

    X, y, weights = draw(seed)
    if rng.random() < 0.2:
        y[:15] = 1.0
    grid = {"step": some(STEPS, 2), "model": some(FINALS, 2), "model__alpha": [0.1, 3]}
    pipeline = Pipeline(
        [("first", *some(STEPS, 1)), ("step", None), ("model", Ridge())]
    )
    params = {"model__sample_weight": weights} if rng.random() < 0.5 else {}
    cv = KFold(3, shuffle=True, random_state=seed) if rng.random() < 0.5 else 3
    agree(pipeline, grid, X, y, params, scoring=some(SCORINGS, 1)[0], cv=cv)


def test_a_metric_that_works_in_place_on_everything():
    X, y, weights = draw()
    scoring = make_scorer(spoiling_metric)
    agree(Ridge(), {"alpha": ALPHAS}, X, y, {"sample_weight": weights}, scoring=scoring)


def test_a_scorer_cannot_change_a_step_that_candidates_share():
    pipeline = make_pipeline(StandardScaler(), Ridge())
    grid, scoring = {"ridge__alpha": ALPHAS}, scorer_that_changes_a_step
    agree(pipeline, grid, *draw()[:2], scoring=scoring)


def test_the_regressors_callables_get_their_own_rows():
    def spoiling_noise(X, y):
        X *= 0
        return 1.0

    X, y, _ = draw()
    models = [make_pipeline(FunctionTransformer(doubled_in_place), Ridge()), Guarded()]
    found = QAggregatedRegressor(models, noise_variance=spoiling_noise).fit(X, y)
    assert_array_equal(X, draw()[0])
    rss = [np.sum((y - Ridge().fit(Z, y).predict(Z)) ** 2) for Z in (2 * X, X)]
    assert_allclose(found.results_["rss"], rss)


@pytest.mark.parametrize("scoring", ["r2", "explained_variance", None])
@pytest.mark.parametrize("model", [Ridge(), KNeighborsRegressor()], ids=str)
def test_a_constant_target_scores_as_its_real_fit_does(model, scoring):
    X, _, weights = draw()
    params = {"sample_weight": weights} if isinstance(model, Ridge) else {}
    for level in 1.0, 0.1:
        search = agree(model, {}, X, np.full(len(X), level), params, scoring=scoring)
        assert "constant" in search.cv_results_["route"][0]


@pytest.mark.parametrize("scaler", [StandardScaler(), MinMaxScaler(), MaxAbsScaler()])
def test_a_column_that_is_missing_from_a_whole_block(scaler):
    X, y, _ = draw(n=900)
    X[:400, 0] = np.nan
    pipeline = make_pipeline(scaler, SimpleImputer(), Ridge())
    with config_context(working_memory=0.002):
        agree(pipeline, {"ridge__alpha": ALPHAS}, X, y)


@pytest.mark.parametrize("kind", [QAggregatedSearchCV, QAggregatedRegressor])
@pytest.mark.parametrize("final", [Ridge(), KernelRidge(), KNeighborsRegressor()])
def test_a_step_that_drops_rows_is_an_error(kind, final):
    pipeline = make_pipeline(FunctionTransformer(lambda X: X[1:]), final)
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        kind(pipeline, {}).fit(*draw()[:2])


def test_a_regressor_gets_the_type_of_y_that_its_transformer_gives():
    class Watched(Ridge):
        def fit(self, X, y):
            seen.append(type(y))
            return super().fit(X, y)

    X, y, _ = draw()
    seen, frame = [], pd.DataFrame(X, columns=list("abc"))
    scaler = StandardScaler().set_output(transform="pandas")
    model = TransformedTargetRegressor(Watched(), transformer=scaler)
    search = agree(model, {"regressor__alpha": ALPHAS}, frame, pd.Series(y))
    assert set(seen) == {pd.Series}
    assert list(search.best_estimator_.feature_names_in_) == list("abc")


def test_a_metric_gets_what_the_estimator_predicts():
    class Framed(Ridge):
        def predict(self, X):
            return pd.Series(super().predict(X))

    scoring = make_scorer(lambda y_true, y_pred: -(y_pred - y_true).abs().mean())
    agree(Framed(), {"alpha": ALPHAS}, *draw()[:2], scoring=scoring)


def test_fit_parameters_arrive_as_they_were_given():
    class Logging(Ridge):
        def fit(self, X, y, log, note="default"):
            log.append(note)
            return super().fit(X, y)

    log = []
    search = QAggregatedSearchCV(Logging(), {}, cv=2)
    search.fit(*draw()[:2], log=log, note=None)
    assert log == [None] * 3


def test_splits_may_be_slices():
    X, y, _ = draw()
    slices = [(slice(0, 20), slice(20, 30)), (slice(30), slice(30, None))]
    arrays = [(np.arange(45)[a], np.arange(45)[b]) for a, b in slices]
    found = QAggregatedSearchCV(Ridge(), {"alpha": ALPHAS}, cv=slices).fit(X, y)
    expected = GridSearchCV(Ridge(), {"alpha": ALPHAS}, cv=arrays).fit(X, y)
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (found, expected)))


def nameless(method):
    return lambda self, X: method(self, X)


class Maps:
    same = nameless(lambda self, X: X)
    square = nameless(lambda self, X: X**2)


class Handle:
    """Copies of it are itself, and its pickle leaves out what it stands for."""

    def __init__(self, power):
        self.power = power

    def __deepcopy__(self, memo):
        return self

    def __reduce__(self):
        return Handle, (1,)


def cyclic(kind, factor):
    settings = kind(factor=factor)
    settings["parent"] = settings
    return settings


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (Maps().same, Maps().square),
        (functools.partial(Maps().same), functools.partial(Maps().square)),
        (defaultdict(lambda: 1), defaultdict(lambda: 2)),
        ({1: "a"}, {True: "a"}),
        (0.0, -0.0),
        (1, 1.0),
        (np.zeros(4), np.zeros((2, 2))),
        (np.zeros(4), np.zeros(4, dtype=int)),
        (np.ma.array([1, 2], mask=[0, 1]), np.ma.array([1, 2], mask=[1, 0])),
        (pd.Series([1], index=["a"]), pd.Series([1], index=["b"])),
        (Handle(1), Handle(2)),
        ([Handle(1)], [Handle(2)]),
        (cyclic(dict, 1), cyclic(dict, 2)),
        (cyclic(OrderedDict, 1), cyclic(OrderedDict, 2)),
        (StandardScaler(), StandardScaler().set_output(transform="pandas")),
    ],
    ids=lambda value: type(value).__name__,
)
def test_arguments_that_differ_have_different_keys(one, other):
    assert fingerprint(one) != fingerprint(other)
    assert fingerprint(one) == fingerprint(one)


def test_a_search_tells_lookalike_and_cyclic_arguments_apart():
    def scaled(X, settings):
        return X * settings["parent"]["factor"]

    pipeline = Pipeline([("map", FunctionTransformer(scaled)), ("model", Ridge(30))])
    grid = [
        {"map__func": [Maps().same, Maps().square]},
        {"map__kw_args": [{"settings": cyclic(OrderedDict, f)} for f in (1, 2)]},
    ]
    scores = agree(pipeline, grid, *draw()[:2]).cv_results_["mean_test_score"]
    assert len(np.unique(scores.round(9))) == 3


class Noisy(TransformerMixin, BaseEstimator):
    """Warns in ``fit``, and notes whether anyone has silenced that."""

    def fit(self, X, y=None):
        FILTERS.append(list(warnings.filters))
        return self

    def transform(self, X):
        return X


FILTERS = []


def test_the_warning_filters_of_the_process_are_left_alone():
    class Watched(DecisionTreeRegressor):
        def fit(self, X, y):
            Noisy().fit(X)
            return super().fit(X, y)

    FILTERS.clear()
    with pytest.raises(ValueError, match="affine"):
        QAggregatedRegressor(make_pipeline(Noisy(), Watched(max_depth=1))).fit(
            *draw()[:2]
        )
    assert len(FILTERS) > 4
    assert all(filters == FILTERS[0] for filters in FILTERS)


@pytest.mark.filterwarnings("ignore:The scoring .* does not support sample_weight")
def test_weights_reach_the_scorers_that_gridsearchcv_gives_them_to_in_any_thread():
    X, y, weights = draw()
    scorings = [
        "neg_mean_squared_error",
        make_scorer(lambda a, b: -mean_absolute_error(a, b)),
        make_scorer(lambda a, b, **kwargs: -mean_absolute_error(a, b, **kwargs)),
        lambda e, X, y, sample_weight=None: e.score(X, y, sample_weight),
    ]

    def scores(scoring, kind=QAggregatedSearchCV):
        search = kind(Ridge(), {"alpha": ALPHAS}, scoring=scoring, cv=2)
        return search.fit(X, y, sample_weight=weights).cv_results_["mean_test_score"]

    expected = [scores(scoring, GridSearchCV) for scoring in scorings]
    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert_allclose(list(pool.map(scores, scorings * 3)), expected * 3)
    warnings.filters[:] = filters  # scikit-learn's own checks are not so careful.


class Jitter(TransformerMixin, BaseEstimator):
    """Each call of ``transform`` goes on with the same stream of random numbers."""

    def fit(self, X, y=None):
        self.stream_ = np.random.RandomState(0)
        return self

    def transform(self, X):
        return X + self.stream_.normal(size=X.shape)


@pytest.mark.parametrize(
    ("final", "scoring"),
    [
        (SVR(), "neg_median_absolute_error"),
        (SVR(), lambda estimator, X, y: estimator.score(X, y)),
        (SVC(), None),
        (SVC(), ["accuracy", "f1"]),
    ],
)
def test_each_candidate_finds_a_shared_step_as_its_fit_left_it(final, scoring):
    X, y, _ = draw()
    y = y > 0 if isinstance(final, SVC) else y
    pipeline = Pipeline([("jitter", Jitter()), ("model", final)])
    agree(pipeline, {"model__C": [1, 2, 3]}, X, y, scoring=scoring, refit=False)


@pytest.mark.parametrize(
    ("kind", "scoring"),
    [(SVR, ["neg_max_error", "neg_median_absolute_error"]), (SVC, ["accuracy", "f1"])],
)
def test_several_metrics_take_one_prediction(monkeypatch, kind, scoring):
    calls, predict = [], kind.predict
    monkeypatch.setattr(kind, "predict", lambda *a: calls.append(1) or predict(*a))
    kind.predict.__name__ = "predict"
    X, y, _ = draw()
    QAggregatedSearchCV(kind(), {}, scoring=scoring, refit=False).fit(X, np.sign(y))
    assert len(calls) == 5


def test_sparse_x_arrives_by_rows():
    def row_counts(X):
        return np.diff(X.indptr)[:, None]

    X = sparse.random(45, 45, 0.2, "csc", random_state=0)
    y = np.diff(X.tocsr().indptr) + 0.0
    pipeline = make_pipeline(FunctionTransformer(row_counts), Ridge(1e-6))
    assert QAggregatedSearchCV(pipeline, {}).fit(X, y).best_score_ > 0.999


class Untagged(BaseEstimator, ClassifierMixin):
    """With its bases in this order, it has no tag that says it is a classifier."""

    def __init__(self, k=1):
        self.k = k

    def fit(self, X, y):
        self.model_ = KNeighborsClassifier(self.k).fit(X, y)
        self.classes_ = self.model_.classes_
        return self

    def predict(self, X):
        return self.model_.predict(X)


@pytest.mark.parametrize("dtype", [int, bool, str])
def test_labels_of_an_untagged_classifier_are_never_mixed(dtype):
    X, y, _ = draw()
    labels = (y > 0).astype(int).astype(dtype)
    ours = agree(Untagged(), {"k": [1, 3, 9]}, X, labels)
    assert ours.predict(X).dtype == labels.dtype
