"""The routes that need no eigenvectors, against an explicit inverse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from sklearn.metrics.pairwise import rbf_kernel

from skaffine._linalg.shifted import ShiftedSolves

SHIFTS = np.logspace(-5, 3, 5)


@pytest.mark.parametrize("n", [33, 37, 300])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("rank", [3, None])
def test_leverages(n, intercept, rank):
    rng = np.random.default_rng(n)
    X, right, root = (
        rng.normal(size=(n, 3)),
        rng.normal(size=(n, 2)),
        rng.uniform(1, 2, n),
    )
    K = X @ X.T if rank else rbf_kernel(X)
    solves = ShiftedSolves(
        K.copy, SHIFTS, right, "leverages", root if intercept else None
    )
    residuals, slack, loo = solves.leave_one_out()
    assert not solves.has_basis
    B = null_space(root[None]) if intercept else np.eye(n)
    for j, shift in enumerate(SHIFTS):
        left = shift * B @ np.linalg.inv(B.T @ K @ B + shift * np.eye(B.shape[1])) @ B.T
        assert_allclose(slack[:, j], left.diagonal(), rtol=1e-7)
        assert_allclose(residuals[:, j], left @ right, atol=1e-7)
        assert_allclose(loo[:, j] * slack[:, [j]], left @ right, atol=1e-7)
        assert solves.traces()[j] == pytest.approx(B.shape[1] - left.trace(), abs=1e-6)
