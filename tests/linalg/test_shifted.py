"""Leverages from Cholesky factors, against an explicit inverse."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import rbf_kernel

from skaffine._linalg import shifted


@pytest.mark.parametrize("shifts", [[0.3], [2.0, 1e-4, 2.0]], ids=str)
@pytest.mark.parametrize("has_constant", [False, True])
def test_leverages_of_a_few_shifts_need_no_reduction(monkeypatch, has_constant, shifts):
    rng = np.random.default_rng(0)
    K, y = rbf_kernel(rng.normal(size=(50, 2))), rng.normal(size=(50, 2))
    constant = rng.uniform(1, 2, 50) if has_constant else None
    away = np.eye(50)
    if has_constant:
        away -= np.outer(constant, constant) / (constant @ constant)
    monkeypatch.setattr(shifted, "Tridiagonal", None)
    monkeypatch.setattr(shifted, "eigh", None)
    solves = shifted.ShiftedSolves(
        K.copy, np.array(shifts), y, "leverages", constant, goals=np.ones(2)
    )
    residuals, slack, _ = solves.leave_one_out()
    for j, shift in enumerate(shifts):
        left = shift * away @ np.linalg.inv(away @ K @ away + shift * np.eye(50)) @ away
        assert_allclose(slack[:, j], left.diagonal(), rtol=1e-8)
        assert_allclose(residuals[:, j], left @ y, atol=1e-8)
        assert_allclose(solves.traces()[j], 50 - has_constant - left.trace(), rtol=1e-8)
