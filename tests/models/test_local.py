"""LocalRegressor and its smoother, against weighted least squares and refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

from skaffine.models import LocalRegressor
from skaffine.smoothers._local import LocalSmoother
from tests.reference import hat_matrix, loo_residuals

KERNELS = {
    "gaussian": lambda u: np.exp(-(u**2) / 2),
    "epanechnikov": lambda u: np.where(u < 1, 1 - u**2, 0),
    "tricube": lambda u: np.where(u < 1, (1 - u**3) ** 3, 0),
}


def sample(n=20, d=2):
    rng = np.random.default_rng(0)
    X = rng.uniform(size=(n, d))
    return X, np.sin(3 * X[:, 0]) + 0.2 * rng.normal(size=n), rng.uniform(0.5, 2, n)


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("d", [1, 3])
def test_each_prediction_is_a_weighted_least_squares_fit(kernel, degree, d):
    X, y, weights = sample(60, d)
    points, expected = 0.9 * X[:8] + 0.03, []
    for point in points:
        u = np.linalg.norm(X - point, axis=1) / 0.7
        root = np.sqrt(weights * KERNELS[kernel](u))
        design = np.column_stack([np.ones(len(X)), X - point])[:, : 1 + degree * d]
        solution = np.linalg.lstsq(root[:, None] * design, root * y, rcond=None)[0]
        expected.append(solution[0])
    model = LocalRegressor(0.7, degree=degree, kernel=kernel).fit(X, y, weights)
    assert_allclose(model.predict(points), expected, atol=1e-7)


@pytest.mark.parametrize("weighted", [False, True])
def test_family_equals_brute_force_even_where_a_row_is_alone(weighted):
    X, y, weights = sample()
    X[1], X[2] = X[0], 50.0
    weights[5] = 0
    weights, live = (weights, weights > 0) if weighted else (None, slice(None))
    models = [
        LocalRegressor(0.1, degree=0),
        LocalRegressor(0.3),
        LocalRegressor(0.01, degree=0, kernel="epanechnikov"),
        LocalRegressor(0.3, kernel="tricube"),
    ]
    smoother = LocalSmoother([model.get_params() for model in models])
    with config_context(working_memory=0.01):  # several blocks of rows
        leverages = smoother._fit(X, y[:, None], weights).leverages()
        fit = smoother.in_sample(X, y[:, None], weights)
    assert_allclose(fit.leverages, leverages)
    for j, model in enumerate(models):
        A, _ = hat_matrix(model, X, sample_weight=weights)
        assert_allclose(smoother.operator(j) @ np.eye(len(X)), A, atol=1e-9)
        assert_allclose(fit.residuals[live, j, 0], (y - A @ y)[live], atol=1e-9)
        assert_allclose(leverages[:, j], A.diagonal(), atol=1e-9)
        assert_allclose(smoother.traces()[j], A.trace())
        refits = loo_residuals(model, X, y, weights)
        assert_allclose(fit.loo[live, j, 0], refits[live], atol=1e-6)
        if not weighted:
            assert_allclose(smoother.norm_bounds()[j], np.linalg.norm(A, 2))
    assert smoother.exact_loo


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("bandwidth", [1e-200, 0.1])
def test_far_from_the_data_the_nearest_row_answers(kernel, degree, bandwidth):
    model = LocalRegressor(bandwidth, degree=degree, kernel=kernel)
    model.fit([[0], [1], [2], [2], [9]], [5, 6, 7, 9, 100], [1, 1, 3, 1, 0])
    assert_allclose(model.predict([[-1e6], [1e6]]), [5, 7.5])


def test_a_plane_is_kept_with_redundant_features_and_large_offsets():
    x = sample()[0][:, 0]
    X = np.column_stack([x + 1e6, 2 * x, np.ones_like(x)])
    predictions = LocalRegressor(0.5).fit(X, 1e9 + 3 * x).predict(X)
    assert_allclose(predictions - 1e9, 3 * x, atol=1e-6)


@pytest.mark.parametrize(
    "setting", [{"bandwidth": 0}, {"degree": 2}, {"kernel": "box"}], ids=str
)
def test_errors_name_the_argument(setting):
    with pytest.raises(ValueError, match=f"{next(iter(setting))} must be"):
        LocalRegressor(**setting).fit([[0], [1]], [0, 1])
