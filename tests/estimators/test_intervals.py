"""Prediction intervals, against residuals from real refits and against new samples."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import LeaveOneOut, RepeatedKFold, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedBlend, QAggregatedRegressor, QAggregatedSearchCV
from skaffine._estimators.intervals import error_quantiles, interval_around
from skaffine.exceptions import CandidateWarning
from skaffine.models import AffineRegressor

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")
GRID = {"alpha": [0.01, 1.0]}
MODELS = [
    QAggregatedSearchCV(Ridge(), GRID),
    QAggregatedBlend([Ridge(), DecisionTreeRegressor(max_depth=2, random_state=0)]),
    QAggregatedRegressor(),
    QAggregatedRegressor(Ridge(), GRID, noise_variance=1.0),
]


def draw(n, seed=0, slope=1):
    """Samples whose noise grows sixfold with the mean, or shrinks if slope is -1."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(size=(n, 2))
    return X, slope * 10 * X[:, 0] + (0.3 + 1.5 * X[:, 0]) * rng.normal(size=n)


def is_inside(model, X, y, level=0.9):
    bounds = model.predict_interval(X, confidence_level=level)
    assert bounds.shape == (*y.shape, 2)
    return (bounds[..., 0] <= y) & (y <= bounds[..., 1])


@pytest.mark.parametrize("slope", [1, -1])
@pytest.mark.parametrize("model", MODELS)
def test_intervals_cover_new_samples_in_each_third(model, slope):
    model, (X, y) = clone(model).fit(*draw(3000, 0, slope)), draw(9000, 1, slope)
    thirds = is_inside(model, X, y)[np.argsort(X[:, 0])].reshape(3, -1)
    assert_allclose(thirds.mean(axis=1), 0.9, atol=0.03)
    assert_allclose(is_inside(model, X, y, 0.5).mean(), 0.5, atol=0.03)
    assert_allclose(model.predict_interval(X).mean(axis=1), model.predict(X))


@pytest.mark.parametrize("level", [0.5, 0.9, 0.95, 59 / 60])
def test_the_half_width_is_the_conformal_order_statistic(level):
    X, y = draw(59)
    model = QAggregatedBlend([DummyRegressor(strategy="constant", constant=1)]).fit(
        X, y
    )
    half = np.sort(np.abs(y - 1))[round(60 * level) - 1]
    assert_allclose(
        model.predict_interval(X[:1], confidence_level=level), [[1 - half, 1 + half]]
    )


class Counted(RegressorMixin, BaseEstimator):
    """A ridge regression that has no smoother, and counts its fits."""

    n_fits = 0

    def fit(self, X, y):
        type(self).n_fits += 1
        self.ridge_ = Ridge(solver="svd").fit(X, y)
        return self

    def predict(self, X):
        return self.ridge_.predict(X)


@pytest.mark.parametrize("noise_variance", ["auto", 1.0])
@pytest.mark.parametrize(
    "members",
    [
        [Ridge(0.1), Ridge(1.0)],
        [KernelRidge(0.1, kernel="rbf"), KNeighborsRegressor(4)],
        [make_pipeline(FunctionTransformer(np.sqrt), KernelRidge(0.01)), Counted()],
    ],
)
def test_the_regressor_uses_the_errors_of_real_refits(members, noise_variance):
    X, y = draw(30)
    model = QAggregatedRegressor(members, noise_variance=noise_variance, penalty=0)
    model.fit(X, y)
    left_out = [cross_val_predict(m, X, y, cv=LeaveOneOut()) for m in members]
    mix = model.weights_ @ left_out
    errors = error_quantiles(mix[:, None], y[:, None], np.arange(len(y)))
    expected = interval_around(model.predict(X), errors, 0.9)
    assert_allclose(model.predict_interval(X), expected)


def test_leverages_cost_no_further_fit_of_a_model_or_a_step():
    class Scaler(StandardScaler):
        def fit(self, X, y=None):
            Counted.n_fits += 1
            return super().fit(X)

    counts = []
    for noise_variance in ("auto", 1.0):
        Counted.n_fits = 0
        for member in (Counted(), make_pipeline(Scaler(), KernelRidge(kernel="rbf"))):
            model = QAggregatedRegressor([member], noise_variance=noise_variance)
            model.fit(*draw(30)).predict_interval([[0, 0]])
        counts.append(Counted.n_fits)
    assert counts[0] == counts[1]


@pytest.mark.parametrize("model", [MODELS[0], *MODELS[2:]])
def test_a_pickle_does_not_grow_with_the_rows(model):
    small, large = (pickle.dumps(clone(model).fit(*draw(n))) for n in (50, 25_000))
    assert len(large) < len(small) + 1000  # The support may differ by a member.
    assert_allclose(
        is_inside(pickle.loads(large), *draw(9000, 1)).mean(), 0.9, atol=0.02
    )


@pytest.mark.parametrize("per_target", [False, True])
@pytest.mark.parametrize("model", [MODELS[0], MODELS[3]])
def test_each_target_has_its_own_width(model, per_target):
    (X, y), (X_new, y_new) = draw(2000), draw(4000, 1)
    model = clone(model).set_params(per_target=per_target).fit(X, np.c_[y, -50 * y])
    covered = is_inside(model, X_new, np.c_[y_new, -50 * y_new]).mean(axis=0)
    assert_allclose(covered, 0.9, atol=0.03)


@pytest.mark.parametrize("model", MODELS)
def test_rows_without_weight_do_not_count(model):
    X, y = draw(3000)
    y[::3] += 100
    model = clone(model).fit(X, y, sample_weight=1.0 * (np.arange(3000) % 3 > 0))
    assert_allclose(is_inside(model, *draw(4000, 1)).mean(), 0.9, atol=0.03)


@pytest.mark.parametrize(
    "model",
    [*MODELS, QAggregatedSearchCV(Ridge(), GRID, cv=RepeatedKFold(n_repeats=3))],
)
def test_too_few_samples_for_the_level_is_an_error(model):
    X, y = draw(18)
    model = clone(model).fit(X, y)
    assert np.isfinite(model.predict_interval(X, confidence_level=0.947)).all()
    with pytest.raises(ValueError, match=r"at least 19 .* of 18.* at most 0.9473\."):
        model.predict_interval(X, confidence_level=0.95)


@pytest.mark.parametrize("level", [0, 1, 90, "high", np.nan])
def test_the_level_is_checked(level):
    X, y = draw(20)
    with pytest.raises(ValueError, match="confidence_level must be"):
        clone(MODELS[0]).fit(X, y).predict_interval(X, confidence_level=level)


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (
            QAggregatedRegressor([AffineRegressor(np.eye(20))], noise_variance=1),
            "interpolate",
        ),
        (QAggregatedSearchCV(Ridge(), GRID, refit=lambda _: 0), "store_oof=True"),
        (
            QAggregatedBlend([Ridge()], cv=[(range(20), range(20))]),
            "no sample was held",
        ),
    ],
)
def test_without_honest_errors_fit_succeeds_and_the_method_says_why(model, reason):
    X = np.random.default_rng(0).normal(size=(20, 30))
    with pytest.raises(ValueError, match=reason):
        clone(model).fit(X, X[:, 0]).predict_interval(X)


@pytest.mark.parametrize("kind", [QAggregatedBlend, QAggregatedRegressor])
def test_a_frozen_model_that_saw_the_rows_gives_no_intervals(kind):
    X, y = draw(100)
    with pytest.warns(CandidateWarning):
        model = kind([FrozenEstimator(DecisionTreeRegressor().fit(X, y)), Ridge()]).fit(
            X, y
        )
    with pytest.raises(ValueError, match="has seen the training rows"):
        model.predict_interval(X)


def test_a_constant_target_gets_an_interval_of_no_width():
    X, _ = draw(20)
    model = QAggregatedBlend([DummyRegressor()]).fit(X, np.full(20, 3.0))
    assert_allclose(model.predict_interval(X), 3.0)


def test_only_fitted_regressors_have_intervals():
    assert not hasattr(
        QAggregatedSearchCV(LogisticRegression(), {}), "predict_interval"
    )
    assert not hasattr(
        QAggregatedSearchCV(Ridge(), {}, refit=False), "predict_interval"
    )
    with pytest.raises(NotFittedError):
        QAggregatedRegressor().predict_interval([[0.0]])
