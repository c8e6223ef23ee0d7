"""A, b, traces and leverages against each estimator's own fits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import BaggingRegressor, VotingRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct, WhiteKernel
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics.pairwise import kernel_metrics, rbf_kernel
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, SplineTransformer, StandardScaler

from skaffine import QAggregatedRegressor, affine_form
from skaffine.models import InterceptKernelRidge
from tests.reference import hat_matrix, loo_residuals, name_of

# Brute force on an indefinite kernel falls back to least squares, and says so.
pytestmark = pytest.mark.filterwarnings("ignore:Singular matrix in solving dual")


def process(kernel, **params):
    return GaussianProcessRegressor(kernel, optimizer=None, **params)


WEIGHTED = [
    Ridge(0.3),
    Ridge(0.3, fit_intercept=False),
    Ridge(2.0, solver="svd"),
    LinearRegression(),
    LinearRegression(fit_intercept=False),
    *(
        KernelRidge(alpha=0.7, kernel=name, gamma=0.2)
        for name in sorted(kernel_metrics())
    ),
    KernelRidge(kernel="poly", degree=2, coef0=0.5, gamma=0.3),
    KernelRidge(kernel=lambda a, b, s: (a @ b + s) ** 2, kernel_params={"s": 1}),
    InterceptKernelRidge(0.2, kernel="rbf"),
    DummyRegressor(),
]
UNWEIGHTED = [
    process(RBF(2.0), alpha=0.1),
    process(RBF(2.0) + WhiteKernel(0.3), normalize_y=True),
    process(None, alpha=0.5),
    KNeighborsRegressor(3),
    DummyRegressor(strategy="constant", constant=2.0),
]
PROBED = [
    process(RBF() + WhiteKernel() * DotProduct()),
    KernelRidge(kernel=RBF() + WhiteKernel(0.3)),
    VotingRegressor([("a", Ridge()), ("b", KNeighborsRegressor())]),
    BaggingRegressor(Ridge(), n_estimators=2, random_state=0),
    Ridge(np.array([0.5])),
]
ROUGH_PCA = PCA(
    2, svd_solver="randomized", iterated_power=0, n_oversamples=1, random_state=0
)
PIPELINES = [
    make_pipeline(StandardScaler(), PCA(3), Ridge()),
    make_pipeline(PolynomialFeatures(2), Ridge(0.1)),
    make_pipeline(SplineTransformer(n_knots=3), Ridge(0.1)),
    make_pipeline(Nystroem(n_components=8, random_state=0), LinearRegression()),
    make_pipeline(make_column_transformer((StandardScaler(), [0, 2])), KernelRidge()),
    make_pipeline(StandardScaler(), make_pipeline(PCA(2), "passthrough", Ridge())),
    # Its transform does not repeat its fit_transform.
    make_pipeline(ROUGH_PCA, Ridge()),
    make_pipeline(ROUGH_PCA, InterceptKernelRidge(kernel="rbf")),
    make_pipeline(ROUGH_PCA, process(RBF(), alpha=0.1, normalize_y=True)),
    make_pipeline(ROUGH_PCA, KNeighborsRegressor(2)),
]


def draw(n=20, p=4):
    rng = np.random.default_rng(0)
    return rng.uniform(0.1, 2, (n, p)), rng.normal(size=n), rng.uniform(0.2, 3, n)


def check_form(form, A, b):
    assert_allclose(form.toarray(), A, atol=1e-8)
    assert_allclose(form.operator.T @ np.eye(len(A)), A.T, atol=1e-8)
    assert_allclose(form.offset, b, atol=1e-8)
    assert_allclose(form.diagonal, A.diagonal(), atol=1e-8)
    assert form.trace == pytest.approx(A.trace(), abs=1e-7)


@pytest.mark.parametrize(
    "estimator", WEIGHTED + UNWEIGHTED + PROBED + PIPELINES, ids=name_of
)
def test_equals_brute_force(estimator):
    X, y, _ = draw()
    A, b = hat_matrix(estimator, X)
    form = affine_form(estimator, X)
    check_form(form, A, b)
    assert form.norm >= np.linalg.norm(A, 2) - 1e-8
    # The regressor takes cheaper routes when it needs no leverages.
    X, y, _ = draw(n=36)
    model = QAggregatedRegressor(estimator, noise_variance=1.0).fit(X, y)
    fitted = clone(estimator).fit(X, y).predict(X)
    assert_allclose(model.predict(X), fitted, atol=1e-8)
    assert model.results_["rss"][0] == pytest.approx(np.sum((y - fitted) ** 2))
    assert model.results_["df"][0] == pytest.approx(affine_form(estimator, X).trace)


@pytest.mark.parametrize("p", [4, 30])
@pytest.mark.parametrize("estimator", WEIGHTED, ids=name_of)
def test_weights_equal_brute_force(estimator, p):
    X, _, w = draw(p=p)
    w[3] = 0.0
    if p > 4 and isinstance(estimator, LinearRegression):
        w[3] = 1.0
    A, b = hat_matrix(estimator, X, sample_weight=w)
    check_form(affine_form(estimator, X, sample_weight=w), A, b)


@pytest.mark.parametrize("p", [4, 30])
@pytest.mark.parametrize("estimator", WEIGHTED + UNWEIGHTED, ids=name_of)
def test_leave_one_out_equals_refits(estimator, p):
    X, y, w = draw(p=p)
    w = w if any(estimator is each for each in WEIGHTED) else None
    model = QAggregatedRegressor(estimator, criterion="loo").fit(X, y, w)
    expected = np.sum(loo_residuals(estimator, X, y, w) ** 2 * (1 if w is None else w))
    assert model.results_["criterion"][0] == pytest.approx(expected, rel=1e-7)


def test_leave_one_out_holds_the_preprocessing_fixed():
    X, y, _ = draw()
    pipeline = make_pipeline(StandardScaler(), PCA(2), Ridge())
    model = QAggregatedRegressor(pipeline, criterion="loo").fit(X, y)
    residuals = loo_residuals(Ridge(), pipeline[:-1].fit_transform(X), y)
    assert model.results_["criterion"][0] == pytest.approx(residuals @ residuals)


@pytest.mark.parametrize("p", [6, 50])
@pytest.mark.parametrize(
    "estimator", [Ridge(0.1), Ridge(fit_intercept=False), KernelRidge()]
)
def test_sparse_equals_dense(estimator, p):
    X, _, w = draw(p=p)
    X[X < 1.3] = 0.0
    X[:, 0] += 100.0
    A, b = hat_matrix(estimator, X, sample_weight=w)
    check_form(affine_form(estimator, sparse.csc_matrix(X), sample_weight=w), A, b)


def test_precomputed_kernel():
    K = rbf_kernel(draw()[0])
    estimator = KernelRidge(kernel="precomputed")
    check_form(affine_form(estimator, K), *hat_matrix(estimator, K))


def test_intercept_kernel_ridge_is_ridge_for_the_linear_kernel():
    X, y, w = draw()
    ours = InterceptKernelRidge(0.4).fit(X, y + 50, w).predict(X + 1)
    assert_allclose(ours, Ridge(0.4).fit(X, y + 50, w).predict(X + 1))


def test_a_small_offset_survives_a_large_target():
    X, y, _ = draw()
    constant = DummyRegressor(strategy="constant", constant=1e-10)
    assert_allclose(affine_form(constant, X, y + 1e9).offset, 1e-10)
