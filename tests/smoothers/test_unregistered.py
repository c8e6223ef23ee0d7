"""Frozen models, probed regressors, and smoothers that users register."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import BaggingRegressor, RandomForestRegressor
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge, RidgeCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from skaffine import QAggregatedRegressor, QAggregatedSearchCV, affine_form
from skaffine.exceptions import CandidateWarning, NotAffineError
from skaffine.sharing._registry import SHARED_FITS
from skaffine.smoothers import Smoother, register_smoother
from skaffine.smoothers import _probing as probing
from tests.reference import hat_matrix, name_of

RNG = np.random.default_rng(0)
X, OTHER_X = RNG.normal(size=(2, 40, 3))
y, OTHER_Y = X[:, 0] + RNG.normal(size=40), OTHER_X[:, 0] + RNG.normal(size=40)
SMOOTH = [
    Ridge(),
    make_pipeline(StandardScaler(), KernelRidge(kernel="rbf")),
    KNeighborsRegressor(3),
]
OTHERS = [Lasso(0.01), SVR(), RandomForestRegressor(20, random_state=0), RidgeCV()]


@pytest.mark.parametrize("model", SMOOTH + OTHERS, ids=name_of)
def test_a_model_frozen_on_other_rows_is_an_offset(model):
    frozen = FrozenEstimator(model.fit(OTHER_X, OTHER_Y))
    form = affine_form(frozen, X, y)
    assert not form.toarray().any()
    assert_allclose(form.offset, model.predict(X))
    fitted = QAggregatedRegressor([frozen]).fit(X, y)
    assert fitted.degrees_of_freedom_ == 0
    assert_allclose(fitted.predict(OTHER_X), model.predict(OTHER_X))


@pytest.mark.parametrize("model", SMOOTH, ids=name_of)
def test_a_smoother_frozen_on_these_rows_pays_its_trace(model):
    trace = hat_matrix(model, X)[0].trace()
    fitted = QAggregatedRegressor([FrozenEstimator(model.fit(X, y))]).fit(X, y)
    assert fitted.degrees_of_freedom_ == pytest.approx(trace)
    # The same inputs with an independent y tell it nothing about this one's noise.
    fitted = QAggregatedRegressor([FrozenEstimator(model.fit(X, OTHER_Y))]).fit(X, y)
    assert fitted.degrees_of_freedom_ == 0


@pytest.mark.parametrize(
    "model",
    [*OTHERS, make_pipeline(SelectKBest(f_regression, k=1), Ridge())],
    ids=name_of,
)
def test_other_kinds_frozen_on_these_rows_warn(model):
    with pytest.warns(CandidateWarning, match="fitted on these very rows"):
        QAggregatedRegressor([FrozenEstimator(model.fit(X, y))]).fit(X, y)


@pytest.mark.parametrize("model", [Ridge(), SVR()], ids=name_of)
def test_the_search_warns_of_a_frozen_model_that_saw_the_folds(model):
    with pytest.warns(CandidateWarning, match="fitted on these very rows"):
        QAggregatedSearchCV(FrozenEstimator(model.fit(X, y)), {}).fit(X, y)


@pytest.mark.parametrize(
    ("model", "cure"),
    [
        (GaussianProcessRegressor(RBF()), "optimizer=None"),
        (RidgeCV(), "use Ridge, with its alphas as the grid"),
        (Ridge(positive=True), "positive=True"),
    ],
)
def test_self_tuning_models_are_told_the_cure(model, cure):
    with pytest.raises(NotAffineError, match=f"'mine'.*{cure}"):
        QAggregatedRegressor([("mine", model)]).fit(X, y)


class Shrunk(RegressorMixin, BaseEstimator):
    """``share * mean(y) + 1``; with ``cap``, of a clipped y."""

    def __init__(self, share=0.5, cap=None):
        self.share, self.cap = share, cap

    def fit(self, X, y):
        y = y if self.cap is None else np.minimum(y, self.cap)
        self.level_ = self.share * float(np.mean(y)) + 1
        return self

    def predict(self, X):
        return np.full(len(X), self.level_)


def test_an_unknown_affine_regressor_is_probed():
    form = affine_form(Shrunk(), X)
    assert_allclose(form.toarray(), np.full((40, 40), 0.5 / 40))
    assert_allclose(form.offset, 1)


def test_probing_finds_a_bend_far_from_the_data():
    with pytest.raises(
        NotAffineError, match="not an affine function.*QAggregatedSearchCV"
    ):
        QAggregatedRegressor(Shrunk(cap=100)).fit(X, y)


@pytest.mark.parametrize(
    ("limit", "message"), [("MAX_SECONDS", "40 fits"), ("MAX_ROWS", "dense")]
)
def test_probing_refuses_what_would_take_too_long(monkeypatch, limit, message):
    monkeypatch.setattr(probing, limit, 0)
    with pytest.raises(NotAffineError, match=message):
        affine_form(Shrunk(), X)


class ShrunkSmoother(Smoother):
    path = ("share",)
    arguments = {"share": np.isfinite}

    def fit(self, X, Y, weights):
        self.n, self.mean = len(Y), Y.mean(axis=0)
        self.shares = np.array([setting["share"] for setting in self.settings])

    def predict(self, X):
        return np.tile(self.shares[:, None] * self.mean + 1, (len(X), 1, 1))

    def leverages(self):
        return np.tile(self.shares / self.n, (self.n, 1))


@pytest.mark.parametrize("kind", [QAggregatedRegressor, QAggregatedSearchCV])
def test_a_registered_smoother_gives_the_same_result(monkeypatch, kind):
    arguments = Shrunk(), {"share": [0.0, 0.5, 1.0]}
    expected = kind(*arguments).fit(X, y + 3)
    monkeypatch.setitem(SHARED_FITS, Shrunk, None)
    register_smoother(Shrunk, ShrunkSmoother)
    monkeypatch.setattr(probing, "MAX_ROWS", 0)
    found = kind(*arguments).fit(X, y + 3)
    assert_allclose(found.weights_, expected.weights_, atol=1e-7)
    assert_allclose(found.predict(X), expected.predict(X))
    assert_allclose(affine_form(Shrunk(), X).toarray(), 0.5 / 40)


W = np.random.default_rng(1).uniform(0.2, 3, 40) * (np.arange(40) > 2)


@pytest.mark.parametrize(
    "params", [{}, {"sample_weight": W}], ids=["plain", "weighted"]
)
def test_a_frozen_smoother_is_recognised_under_weights(params):
    model = KernelRidge(kernel="rbf", alpha=0.01)
    A = hat_matrix(model, X, **params)[0]
    frozen = FrozenEstimator(model.fit(X, y, **params))
    near = FrozenEstimator(KNeighborsRegressor().fit(OTHER_X, OTHER_Y))
    results = QAggregatedRegressor([frozen, near, Ridge()]).fit(X, y, W).results_
    assert_allclose(results["df"][:2], [A.diagonal()[W > 0].sum(), 0])
    assert results["rss"][0] == pytest.approx(W @ (y - model.predict(X)) ** 2)
    root = np.sqrt(W[3:])
    assert (
        results["norm"][0] >= np.linalg.norm(root[:, None] * A[3:, 3:] / root, 2) - 1e-9
    )


def test_a_close_model_from_other_rows_keeps_its_own_residuals():
    slope = np.full(3, 1000.0)
    model = Ridge(1e-9).fit(OTHER_X, OTHER_X @ slope * 1.0008)
    single, target = X.astype(np.float32), X @ slope + y / 10
    results = (
        QAggregatedRegressor([FrozenEstimator(model)]).fit(single, target).results_
    )
    assert results["df"][0] == 0
    assert results["rss"][0] == pytest.approx(
        np.sum((target - model.predict(single)) ** 2)
    )


def test_stored_rows_give_a_frozen_model_away():
    kernel = KernelRidge(kernel="rbf", alpha=0.1)
    wrapped = QAggregatedRegressor(kernel).fit(X, y)
    for model in (wrapped, kernel.fit(X, y, W + 1)):
        with pytest.warns(CandidateWarning, match="it has stored them"):
            QAggregatedRegressor([FrozenEstimator(model)]).fit(X, y)


def test_probing_tells_randomness_from_a_bend():
    with pytest.raises(NotAffineError, match="set its random_state"):
        affine_form(BaggingRegressor(Ridge(), n_estimators=2), X)
