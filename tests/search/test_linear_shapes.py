"""Linear fits take the cheaper route for each shape, and keep ordinary members."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn.base import clone
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import ElasticNet, LinearRegression, Ridge

from skaffine import QAggregatedSearchCV
from skaffine._linalg import shifted
from skaffine.models import InterceptKernelRidge
from skaffine.sharing._registry import shared_fit_for
from tests.smoothers.tasks import family, fitted, own_predictions, task_of

RNG = np.random.default_rng(0)
X = RNG.normal(size=(60, 5))
y = X[:, 0] + RNG.normal(size=len(X))


def zeros(*shape):
    return np.broadcast_to(0.0, shape)


def scattered(n_rows, n_columns, in_each_row=20):
    rows = np.repeat(np.arange(n_rows), in_each_row)
    where = rows, RNG.integers(n_columns, size=len(rows))
    return sparse.csr_matrix((np.ones(len(rows)), where), shape=(n_rows, n_columns))


@pytest.mark.parametrize(
    ("model", "features", "n_members", "expected"),
    [
        (Ridge, scattered(800, 1000), 3, False),
        (Ridge, scattered(800, 1000), 1000, True),
        (Ridge, scattered(20_000, 900, 5), 10, False),
        (Ridge, scattered(200, 2**18), 10, True),
        (Ridge, scattered(60, 8, 2), 1, True),
        (Ridge, zeros(800, 900), 2, False),
        (Ridge, zeros(800, 900), 20, True),
        (Ridge, zeros(10**6, 100), 1, True),
        (LinearRegression, scattered(5000, 300, 6), 1, False),
        (LinearRegression, zeros(1000, 300), 1, True),
        (GaussianProcessRegressor, X, 1, False),
    ],
)
def test_a_decomposition_is_chosen_where_it_pays(model, features, n_members, expected):
    assert shared_fit_for(model).saves_time(features, n_members) is expected


@pytest.mark.parametrize(
    ("estimator", "alphas", "n_targets"),
    [
        (KernelRidge(kernel="rbf"), np.geomspace(0.1, 10, 8), 30),
        (GaussianProcessRegressor(RBF(3), optimizer=None), [1e-11, 1e-10], 1),
    ],
)
def test_factors_serve_many_targets_and_tiny_alphas(
    monkeypatch, estimator, alphas, n_targets
):
    monkeypatch.setattr(shifted, "Tridiagonal", None)
    monkeypatch.setattr(shifted, "eigh", None)
    rows = X[:, :2]
    members, Y = (
        family(estimator, "alpha", alphas),
        np.sin(rows[:, :1] + range(n_targets)),
    )
    expected = own_predictions(members, rows, Y, rows / 2)
    assert_allclose(fitted(members, rows, Y).predict(rows / 2), expected, atol=1e-7)


@pytest.mark.parametrize("x_type", [np.float32, np.float64, np.int64])
@pytest.mark.parametrize("y_type", [np.float32, np.float64])
@pytest.mark.parametrize(
    "estimator", [Ridge(), LinearRegression(), KernelRidge(alpha=100)], ids=str
)
def test_a_kept_member_has_the_types_of_its_own_fit(estimator, x_type, y_type):
    rows, target = (3 * X).astype(x_type), y.astype(y_type)
    kept = QAggregatedSearchCV(estimator, {}, cv=2).fit(rows, target).best_estimator_
    own = clone(estimator).fit(rows, target)
    assert vars(kept).keys() == vars(own).keys()
    for name, value in vars(own).items():
        if isinstance(value, np.ndarray | np.floating):
            assert getattr(kept, name).dtype == value.dtype
            assert_allclose(getattr(kept, name), value, atol=1e-5, rtol=1e-5)
    assert kept.predict(rows).dtype == own.predict(rows).dtype


@pytest.mark.filterwarnings("ignore")
def test_a_singular_problem_names_the_solver_that_ridge_turns_to():
    rows = np.column_stack([X, np.zeros(len(X))])
    search = QAggregatedSearchCV(Ridge(), {"alpha": [0]}).fit(rows, y)
    assert search.best_estimator_.solver_ == Ridge(0).fit(rows, y).solver_ == "svd"


def test_a_kept_model_remembers_its_weights():
    weights = 1 + X[:, 1] ** 2
    search = QAggregatedSearchCV(InterceptKernelRidge(), {"alpha": [1, 2]}, cv=2)
    search.fit(X, y, sample_weight=weights)
    assert_array_equal(search.best_estimator_._fit_weights, weights)


def test_a_second_fit_goes_on_from_the_generator_and_coefficients_of_the_first():
    state = np.random.RandomState(0)
    model = ElasticNet(selection="random", random_state=state, warm_start=True, tol=0.1)
    members = family(model, "alpha", [0.01, 0.02])
    shared = shared_fit_for(ElasticNet)([member.get_params() for member in members])
    shared.fit_task(task_of(members, X, y))
    kept, own = shared.fitted_estimator(1, clone(members[1])), members[1].fit(X, y)
    assert_allclose(kept.fit(X, -y).coef_, own.fit(X, -y).coef_)
