"""Frozen models that have seen the training rows, and those that have not."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.datasets import load_diabetes, make_friedman1
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine._estimators.regressor.frozen import _SUSPECT
from skaffine.exceptions import CandidateWarning
from skaffine.models import (
    InterceptKernelRidge,
    LocalRegressor,
    ProjectionRegressor,
    SmoothingSpline,
)
from tests.reference import hat_matrix, name_of

ALL_X, ALL_Y = load_diabetes(return_X_y=True)
X, y, OTHER_X, OTHER_Y = ALL_X[:220], ALL_Y[:220], ALL_X[220:], ALL_Y[220:]
SEEN = "fitted on these very rows"
FLEXIBLE = [
    RandomForestRegressor(10, max_depth=6, random_state=0),
    ExtraTreesRegressor(5, min_samples_split=4, random_state=0),
    make_pipeline(StandardScaler(), KernelRidge(0.01, kernel="rbf")),
]


class Opaque(RegressorMixin, BaseEstimator):
    """Shows nothing of a model but its predictions, which are a little off."""

    def __init__(self, model):
        self.model = model

    def fit(self, X, y):
        self.inner_ = clone(self.model).fit(X, y)
        return self

    def predict(self, X):
        return 1.001 * self.inner_.predict(X)


def frozen(model, X, y):
    return FrozenEstimator(Opaque(model).fit(X, y))


@pytest.mark.parametrize("model", FLEXIBLE, ids=name_of)
@pytest.mark.parametrize("noise", ["auto", 3000.0])
def test_any_class_is_given_away_by_its_error(model, noise):
    blend = QAggregatedRegressor(noise_variance=noise)
    with pytest.warns(CandidateWarning, match=SEEN):
        blend.set_params(estimators=[frozen(model, X, y), Ridge(0.1)]).fit(X, y)
    blend.set_params(estimators=[frozen(model, OTHER_X, OTHER_Y), Ridge(0.1)]).fit(X, y)


def test_with_only_frozen_models_a_frame_weights_and_several_targets():
    frame = pd.DataFrame(X).add_prefix("x")
    Y, weights = np.column_stack([y, y[::-1]]), np.arange(len(y)) % 9
    with pytest.warns(CandidateWarning, match=SEEN):
        QAggregatedRegressor([frozen(FLEXIBLE[1], frame, Y)]).fit(frame, Y, weights)


def test_missing_values_leave_the_error_as_the_only_evidence():
    gaps = np.where(np.eye(*X.shape), np.nan, X)
    mean = make_pipeline(SimpleImputer(), Ridge(0.1))
    memoriser = make_pipeline(SimpleImputer(), FLEXIBLE[1])
    with pytest.warns(CandidateWarning, match="its squared error on them"):
        QAggregatedRegressor([frozen(memoriser, gaps, y), mean]).fit(gaps, y)


def test_residuals_that_are_too_orthogonal_warn_in_the_search_too():
    rng = np.random.default_rng(0)
    rows, target = rng.uniform(size=(200, 3)), rng.normal(size=200)
    model = make_pipeline(PolynomialFeatures(5), Ridge(1e-9))
    with pytest.warns(CandidateWarning, match="too nearly orthogonal"):
        QAggregatedSearchCV(frozen(model, rows, target), {}).fit(rows, target)


@pytest.mark.parametrize("seed", range(2))
def test_a_far_better_model_from_other_rows_is_no_alarm(seed):
    rows, target = make_friedman1(1200, n_features=5, noise=0.5, random_state=seed)
    for model in (
        ExtraTreesRegressor(10, random_state=0),
        KernelRidge(0.01, kernel="rbf"),
    ):
        old = frozen(model, rows[300:], target[300:])
        blend = QAggregatedRegressor([old, Ridge()]).fit(rows[:300], target[:300])
        assert blend.results_["rss"][0] < _SUSPECT * blend.results_["rss"][1]


@pytest.mark.parametrize(
    "model",
    [
        SmoothingSpline(1e-5),
        LocalRegressor(0.05),
        ProjectionRegressor(6, basis="cosine"),
        InterceptKernelRidge(0.1, kernel="rbf", gamma=30),
    ],
    ids=name_of,
)
def test_our_smoothers_are_recognised_whatever_their_weights(model):
    rng = np.random.default_rng(0)
    rows, (target, other) = rng.uniform(size=(30, 1)).round(2), rng.normal(size=(2, 30))
    own = rng.uniform(0.2, 5, 30) * (np.arange(30) > 1)
    trace = hat_matrix(model, rows, sample_weight=own)[0].trace()
    seen = FrozenEstimator(clone(model).fit(rows, target, own))
    unseen = FrozenEstimator(clone(model).fit(rows, other, own))
    for weights in (None, own, own + 1):
        blend = QAggregatedRegressor([seen, unseen]).fit(rows, target, weights)
        assert blend.results_["df"] == pytest.approx([trace, 0])


def test_a_frozen_aggregate_is_given_away_by_a_member():
    weights = 1 + np.arange(len(y)) % 3
    inner = QAggregatedRegressor(SmoothingSpline(), "auto").fit(X[:, [2]], y, weights)
    with pytest.warns(CandidateWarning, match="one of its members was"):
        QAggregatedRegressor([FrozenEstimator(inner)]).fit(X[:, [2]], y)


def test_the_summary_states_the_assumption(capsys):
    old = FrozenEstimator(Ridge(0.1).fit(OTHER_X, OTHER_Y))
    recognised = FrozenEstimator(Ridge(0.1).fit(X, y))
    for estimators, prior, stated in [
        ([Ridge(100), old], None, True),
        ([Ridge(100), make_pipeline("passthrough", old)], None, True),
        ([Ridge(100), old], [1, 0], False),
        ([Ridge(100), recognised], None, False),
    ]:
        QAggregatedRegressor(estimators, prior=prior).fit(X, y).summary()
        line = "candidate 1, assumed not to have seen these rows"
        assert (line in capsys.readouterr().out) == stated
