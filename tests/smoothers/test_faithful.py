"""On unusual input a smoother equals the real fits, declines, or fails as they do."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, DotProduct
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor

from skaffine import models
from skaffine.sharing._base import Declined
from tests.inputs.checks import Regressor, Search, draw
from tests.smoothers.tasks import family, fitted, own_predictions, smoother_of

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")
kinds = pytest.mark.parametrize(
    "kind", [Regressor(), Search()], ids=["regressor", "search"]
)
kernel_models = pytest.mark.parametrize(
    "model", [KernelRidge, models.InterceptKernelRidge]
)
ALPHAS = [0.3, 3.0]


def overlap(a, b):
    """The share of common items, for boolean rows only."""
    return (1 + (a & b).sum()) / (1 + (a | b).sum())


def shrinks_its_rows(a, b):
    a *= 0.999
    return float(np.abs(a - b).sum())


def lopsided(a, b):
    return np.exp(-np.sum((a - b) ** 2)) + 0.01 * np.tanh(a[0] - b[0])


class RowNoise(RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        K = super().__call__(X, Y)
        return K + np.diag(np.abs(X[:, 0])) if Y is None else K


class ScaledByItsRows(RBF):
    def __call__(self, X, Y=None, eval_gradient=False):
        scale = np.std(X if Y is None else Y)
        return super().__call__(X / scale, None if Y is None else Y / scale)


@kernel_models
@pytest.mark.parametrize("dtype", [bool, np.uint8, int])
@pytest.mark.parametrize(
    "kernel", [overlap, 0.01 * DotProduct(1.0)], ids=["own", "stock"]
)
def test_a_callable_kernel_gets_rows_in_their_own_type(model, kernel, dtype):
    X, y = draw(20, 6)
    X = (X > 0).astype(dtype)
    members = family(model(kernel=kernel), "alpha", ALPHAS)
    smoother = fitted(members, X, y, need="leverages")
    expected = own_predictions(members, X, y, X)
    assert_allclose(smoother.predict(X.copy()), expected, atol=1e-9)
    kept = [smoother.fitted_estimator(j, clone(m)) for j, m in enumerate(members)]
    assert kept[0].X_fit_.dtype == dtype
    assert_allclose(np.transpose(smoother.predict_together(kept, X)), expected[:, :, 0])


@pytest.mark.parametrize(
    "estimator",
    [
        KernelRidge(kernel=shrinks_its_rows),
        KNeighborsRegressor(metric=shrinks_its_rows, algorithm="brute"),
        KNeighborsRegressor(metric=shrinks_its_rows, algorithm="ball_tree"),
        RadiusNeighborsRegressor(9.0, metric=shrinks_its_rows, algorithm="brute"),
    ],
)
def test_a_function_that_writes_to_its_rows_is_declined(estimator):
    X, y = draw(20)
    with pytest.raises(Declined, match="writes"):
        fitted([estimator], X, y)
    assert_array_equal(X, draw(20)[0])


def test_intercept_kernel_ridge_keeps_the_users_rows_from_its_kernel():
    X, y = draw(10)
    models.InterceptKernelRidge(kernel=shrinks_its_rows).fit(X, y).predict(X)
    assert_array_equal(X, draw(10)[0])


def test_a_lopsided_kernel_predicts_but_gives_no_leverages():
    X, y = draw(20)
    members = family(KernelRidge(kernel=lopsided), "alpha", ALPHAS)
    expected = own_predictions(members, X[:15], y[:15], X[15:])
    assert_allclose(fitted(members, X[:15], y[:15]).predict(X[15:]), expected)
    with pytest.raises(Declined, match="not symmetric"):
        fitted(members, X, y, need="leverages")


@pytest.mark.parametrize("gap", [1e-2, 1e-7])
def test_a_lopsided_precomputed_kernel_is_declined(gap):
    X, y = draw(20)
    K = rbf_kernel(X)
    K[3, 7] += gap
    with pytest.raises(Declined, match="not symmetric"):
        fitted([KernelRidge(kernel="precomputed")], K, y)


def test_intercept_kernel_ridge_refuses_a_lopsided_precomputed_kernel():
    X, y = draw(20)
    with pytest.raises(ValueError, match="must be symmetric"):
        models.InterceptKernelRidge(kernel="precomputed").fit(np.triu(X @ X.T), y)


@kinds
@pytest.mark.parametrize(
    "estimator",
    [
        GaussianProcessRegressor(RowNoise(), optimizer=None),
        GaussianProcessRegressor(2.0 * RowNoise() + RBF(), optimizer=None),
        GaussianProcessRegressor(ScaledByItsRows(), optimizer=None),
        KernelRidge(kernel=ScaledByItsRows()),
    ],
)
def test_a_kernel_subclass_runs_its_own_code(kind, estimator):
    X, y = draw(21)
    assert smoother_of([estimator]).declines(estimator.get_params(False), X, 1)
    kind.check(estimator, {"alpha": ALPHAS}, X, y)


def test_a_gaussian_process_does_not_pass_over_weights():
    X, y = draw(20)
    with pytest.raises(TypeError, match="sample_weight"):
        fitted([GaussianProcessRegressor(optimizer=None)], X, y, np.ones(20))


def test_a_weight_function_sees_all_the_rows_when_neighbours_tie():
    X, y = draw(60, 2)
    X[:20] = X[20:40]
    estimator = KNeighborsRegressor(weights=lambda d: np.exp(-d / d.mean()))
    members = family(estimator, "n_neighbors", [2, 3, 5])
    expected = own_predictions(members, X[:45], y[:45], X[45:])
    assert_allclose(fitted(members, X[:45], y[:45]).predict(X[45:]), expected)


READERS = [
    Ridge(),
    LinearRegression(),
    KernelRidge(kernel="rbf"),
    models.InterceptKernelRidge(),
    GaussianProcessRegressor(optimizer=None, alpha=0.1),
    KNeighborsRegressor(2),
    models.LocalRegressor(),
    models.ProjectionRegressor(),
    models.PinskerFilter(),
    models.SmoothingSpline(),
]


def grid_frame(estimator):
    """Twelve rows, far from zero, that every one of the READERS takes."""
    if isinstance(estimator, models.SmoothingSpline):
        return pd.DataFrame({"a": 100.0 + np.arange(12)})
    return pd.DataFrame(100.0 + np.indices((3, 4)).reshape(2, -1).T, columns=["a", "b"])


@pytest.mark.parametrize("estimator", READERS, ids=str)
@pytest.mark.parametrize("n_values", [1, 14])
def test_x_and_y_of_different_lengths_are_refused(estimator, n_values):
    Y = np.arange(float(n_values))[:, None]
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        smoother_of([estimator]).fit(grid_frame(estimator), Y, None)


@pytest.mark.parametrize("estimator", READERS, ids=str)
def test_other_columns_at_predict_are_refused(estimator):
    X = grid_frame(estimator)
    smoother = fitted([estimator], X, np.sin(np.arange(12.0)))
    with pytest.raises(ValueError, match="feature names"):
        smoother.predict(X.rename(columns={"a": "z"}))
    smoother = fitted([estimator], X.to_numpy(), np.sin(np.arange(12.0)))
    with pytest.raises(ValueError, match="feature"):
        smoother.predict(np.ones((5, 3 - X.shape[1])))


@pytest.mark.parametrize(
    "estimator", [KernelRidge(kernel="rbf"), models.LocalRegressor()], ids=str
)
@pytest.mark.parametrize("change", ["rows", "target", "n_targets", "weights"])
def test_predicting_together_equals_predicting_apart(estimator, change):
    X, y = draw(20)
    other = {
        "rows": (X + 1, y),
        "target": (X, -y),
        "n_targets": (X, np.column_stack([y, y])),
        "weights": (X, y, np.arange(1.0, 21)),
    }
    both = [clone(estimator).fit(X, y), clone(estimator).fit(*other[change])]
    together = smoother_of(both).predict_together(both, X[:5])
    for found, each in zip(together, both):
        assert_allclose(found, each.predict(X[:5]))
