"""The intercept costs no digits when the rows of a kernel differ widely in size."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

from skaffine.models import InterceptKernelRidge
from tests.smoothers.tasks import family, fitted

ALPHAS = [0.01, 1.0]


@pytest.fixture(scope="module", params=[False, True], ids=["plain", "weighted"])
def problem(request):
    """A cubic kernel with three far outliers, and each exact hat matrix."""
    rng = np.random.default_rng(0)
    n = 36
    X = rng.normal(size=(n, 2))
    y = 50 + X.sum(axis=1) + rng.normal(size=n)
    X[[0, 9, 20]] *= 300
    weights = rng.uniform(0.5, 2, n) if request.param else np.ones(n)
    hats = []
    with mpmath.workdps(50):
        rows = np.array(mpmath.matrix(X).tolist())
        K = (rows @ rows.T + 1) ** 3
        for alpha in ALPHAS:
            system = np.ones((n + 1, n + 1), dtype=object)
            system[:n, :n] = K + np.diag(alpha / weights)
            system[n, n] = 0
            inverse = np.array((mpmath.matrix(system) ** -1).tolist(), dtype=float)
            hats.append(np.eye(n) - (alpha / weights)[:, None] * inverse[:n, :n])
    members = family(InterceptKernelRidge(kernel="poly", gamma=1), "alpha", ALPHAS)
    return members, X, y, weights, hats


def test_its_own_fit(problem):
    members, X, y, weights, hats = problem
    small = np.abs(X).max(axis=1) < 10  # Elsewhere, the sum in predict cancels.
    for member, hat in zip(members, hats):
        found = member.fit(X, y, weights).predict(X)
        assert_allclose(found[small], (hat @ y)[small], atol=1e-6, rtol=0)


def test_residuals_and_leverages(problem):
    members, X, y, weights, hats = problem
    smoother = fitted(members, X, y, weights, need="leverages")
    fit = smoother.in_sample(X, y[:, None], weights)
    small = np.abs(X).max(axis=1) < 10
    for j, hat in enumerate(hats):
        assert_allclose(fit.residuals[:, j, 0], y - hat @ y, atol=1e-6)
        assert_allclose(fit.leverages[:, j], hat.diagonal(), atol=1e-6)
        found = smoother.predict(X)[small, j, 0]
        assert_allclose(found, (hat @ y)[small], atol=1e-6, rtol=0)
