"""The Maurey grid, the Lasso and exponential weights, against literal computations."""

from itertools import product

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skaffine.procedures import (
    aggregate,
    exponential_weights,
    lasso_aggregate,
    maurey_aggregate,
)
from tests.reference import literal_objective, qp_weights


def problem(n, m):
    """Diagonal filters of a noisy signal, with their traces."""
    rng = np.random.default_rng(0)
    y = 1.5 * rng.normal(size=n)
    filters = rng.uniform(size=(n, m))
    return filters * y[:, None], y, filters.sum(axis=0)


@pytest.mark.parametrize(("n", "m", "steps"), [(30, 3, 8), (9, 4, 3), (4, 6, 1)])
def test_maurey_is_q_aggregation_on_the_listed_grid(n, m, steps):
    pytest.importorskip("clarabel")
    assert steps == int(np.sqrt(n / np.log(1 + m / np.sqrt(n))))
    fitted, y, traces = problem(n, m)
    counts = [c for c in product(range(steps + 1), repeat=m) if sum(c) == steps]
    grid = np.array(counts).T / steps
    expected = grid @ qp_weights(fitted @ grid, y, traces @ grid, 1.0)
    result = maurey_aggregate(fitted, y, traces, 1.0, max_grid_size=len(counts))
    assert_allclose(result.weights, expected, atol=1e-5)
    with pytest.raises(ValueError, match="max_grid_size"):
        maurey_aggregate(fitted, y, traces, 1.0, max_grid_size=len(counts) - 1)


@pytest.mark.parametrize(("resolution", "penalty"), [(1, 0.5), (300, 0.0)])
def test_maurey_runs_from_q_aggregation_to_convex_cp(resolution, penalty):
    fitted, y, traces = problem(30, 3)
    result = maurey_aggregate(fitted + 1e9, y + 1e9, traces, 1, resolution=resolution)
    expected = aggregate(fitted, y, traces, 1, penalty=penalty)
    assert_allclose(result.weights, expected.weights, atol=1 / 300)


def test_maurey_with_one_candidate_or_one_row():
    assert_array_equal(maurey_aggregate(*problem(9, 1), 1.0).weights, [1])
    assert_array_equal(
        maurey_aggregate([[5, 1, 9]], [1], [0] * 3, 1).weights, [0, 1, 0]
    )


def test_maurey_refuses_a_huge_grid():
    with pytest.raises(ValueError, match=r"comb\(1015, 16\).*penalty=0"):
        maurey_aggregate(*problem(1000, 1000), 1.0)
    with pytest.raises(ValueError, match="max_grid_size=200000"):
        maurey_aggregate(*problem(5, 3), 1.0, resolution=10**15)


def test_lasso_soft_thresholds_orthogonal_vectors():
    rng = np.random.default_rng(0)
    basis = np.sqrt(50) * np.linalg.qr(rng.normal(size=(50, 5)))[0]
    y, scales = basis @ [3, -2, 0.1, 0, 1] + rng.normal(size=50), [1, 1e6, 3, 0, 1e-6]
    z = basis.T @ y / 50
    shrunk = np.sign(z) * np.maximum(np.abs(z) - 4 * np.sqrt(0.8 * np.log(5) / 50), 0)
    coef = lasso_aggregate(basis * scales, y, 0.8)
    assert_allclose(coef * scales, shrunk, atol=1e-10)
    assert coef[3] == 0


@pytest.mark.parametrize("size", [1, 1e4])
def test_lasso_meets_its_optimality_conditions(size):
    rng = np.random.default_rng(0)
    vectors = rng.normal(size=(40, 60)) + rng.normal(size=(40, 1))
    y = size * vectors[:, :2].sum(axis=1) + rng.normal(size=40)
    coef = lasso_aggregate(vectors, y, 1.0, alpha=0.3)
    slopes = (y - vectors @ coef) @ vectors / np.sqrt(40 * (vectors**2).sum(axis=0))
    assert_allclose(slopes[coef != 0], 0.3 * np.sign(coef[coef != 0]), rtol=1e-3)
    assert np.abs(slopes).max() < 0.301


def test_lasso_without_a_penalty_is_least_squares():
    assert_allclose(lasso_aggregate([[1], [2]], [3, 1], 1.0), [1])
    assert_allclose(lasso_aggregate([[1, 0], [1, 2]], [3, 1], 0.0), [3, -1])
    assert_array_equal(lasso_aggregate(np.eye(2), [0, 0], 1.0), [0, 0])


@pytest.mark.parametrize(("temperature", "used"), [(None, 4.0), (1.5, 1.5)])
def test_exponential_weights_follow_cp(temperature, used):
    fitted, y, traces = problem(20, 4)
    prior = np.array([3, 0, 1, 2])
    cp = np.array([literal_objective(e, fitted, y, traces, 0.5) for e in np.eye(4)])
    expected = prior * np.exp(-cp / used)
    weights = exponential_weights(
        fitted + 1e9, y + 1e9, traces, 0.5, temperature=temperature, prior=prior
    )
    assert_allclose(weights, expected / expected.sum(), rtol=1e-5)


@pytest.mark.parametrize("temperature", [0, 1e-310])
def test_cold_exponential_weights_select_among_those_allowed(temperature):
    weights = exponential_weights(
        [[0, 9, 5]], [0], [0, 0, 0], 1, temperature=temperature, prior=[0, 9, 1]
    )
    assert_array_equal(weights, [0, 0, 1])


@pytest.mark.parametrize(
    ("procedure", "option"),
    [
        (exponential_weights, "temperature"),
        (maurey_aggregate, "resolution"),
        (maurey_aggregate, "max_grid_size"),
        (lasso_aggregate, "alpha"),
    ],
)
def test_bad_options_are_named(procedure, option):
    arguments = problem(5, 2)[: 2 if procedure is lasso_aggregate else 3]
    with pytest.raises(ValueError, match=f"{option} must be"):
        procedure(*arguments, 1.0, **{option: -1})
