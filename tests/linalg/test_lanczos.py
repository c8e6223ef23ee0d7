"""Lanczos iteration returns true solutions, and stops when it would lose."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics.pairwise import rbf_kernel

from skaffine._linalg import lanczos, masked
from skaffine._linalg.masked import MaskedMatrices

N = 120
SHIFTS = np.array([1e-3, 0.1, 10.0])
rng = np.random.default_rng(0)
X, RIGHT = rng.normal(size=(N, 4)), rng.normal(size=(3, N))
K = rbf_kernel(X, gamma=0.1)
SCALES = rng.uniform(0.5, 2, size=(3, N)) * (rng.random((3, N)) < 0.8)


def solve(matrices, right=RIGHT * SCALES, shifts=SHIFTS, price=1e12, room=10**6):
    """Run against direct solves that cost ``price`` for each shift."""
    goals = np.full(len(right), 1e-11)
    return lanczos.solve_iteratively(
        matrices, right, shifts, goals, lambda count: price * count, room
    )


def exact(matrix, scales, right, shift, centred=False):
    keep = np.eye(N) - centred * np.outer(scales, scales) / (scales @ scales)
    system = keep @ (scales[:, None] * matrix * scales) @ keep + shift * np.eye(N)
    return np.linalg.solve(system, keep @ right)


@pytest.mark.parametrize("count", [1, 3, 20])
def test_products_with_few_vectors_and_with_many(count):
    vectors = np.random.default_rng(1).normal(size=(count, N))
    assert_allclose(masked.times_symmetric(vectors, K), vectors @ K, atol=1e-12)


@pytest.mark.parametrize("centred", [False, True])
@pytest.mark.parametrize("matrix", [K, X @ X.T, np.eye(N), 0 * K], ids=list("KXIO"))
def test_every_shift_is_solved_for_every_mask(matrix, centred):
    right = RIGHT * SCALES * [[1.0], [0.0], [1e-3]]
    solved, solutions = solve(MaskedMatrices(matrix, SCALES, centred), right)
    assert solved.all()
    for j, m in np.ndindex(3, 3):
        expected = exact(matrix, SCALES[m], right[m], SHIFTS[j], centred)
        assert_allclose(solutions[j, m], expected, atol=1e-9 / SHIFTS[j])


@pytest.mark.parametrize(
    "limit", [{"price": 6e7}, {"room": 3 * N * 45}], ids=["cost", "memory"]
)
def test_the_small_shifts_are_left_to_the_caller(limit):
    solved, solutions = solve(MaskedMatrices(K, SCALES), **limit)
    assert solved[-1]
    assert not solved[0]
    expected = exact(K, SCALES[0], RIGHT[0] * SCALES[0], SHIFTS[-1])
    assert_allclose(solutions[-1, 0], expected, atol=1e-11)


def test_a_hopeless_run_ends_early(monkeypatch):
    steps, step = [], lanczos._Lanczos.step
    monkeypatch.setattr(lanczos._Lanczos, "step", lambda r: steps.append(step(r)))
    matrices = MaskedMatrices(rbf_kernel(X, gamma=0.5), SCALES)
    solved, _ = solve(matrices, shifts=np.array([1e-4]), price=1.2e8)  # 55 steps' worth
    assert not solved.any()
    assert 0 < len(steps) <= 12


def test_a_shift_near_rounding_is_not_tried():
    solved, _ = solve(MaskedMatrices(K, SCALES), shifts=np.array([0.0, 1e-9, 1.0]))
    assert solved.tolist() == [False, False, True]


def test_a_solution_that_misses_its_equations_is_not_returned(monkeypatch):
    real = lanczos._Lanczos.solutions

    def spoilt(run, chosen):
        solutions = real(run, chosen)
        solutions[1, 2, 5] += 1e-8
        return solutions

    monkeypatch.setattr(lanczos._Lanczos, "solutions", spoilt)
    solved, solutions = solve(MaskedMatrices(K, SCALES))
    assert solved.tolist() == [True, False, True]
    assert len(solutions) == 2


def test_the_goal_follows_the_spread_of_most_rows():
    y, weights = RIGHT[0].copy(), np.ones(N)
    plain = lanczos.residual_goal(y[:, None], weights)
    y[0], weights[1] = 1e9, 1e9
    found = lanczos.residual_goal(np.column_stack([y + 1e6, y * 1e-9]), weights)
    assert_allclose(found, plain * [1, 1e-9], rtol=0.1)
