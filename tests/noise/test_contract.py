"""What every named noise estimator promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse

from skaffine.noise._names import NAMED

pytestmark = pytest.mark.parametrize("name", NAMED)


def problem(name, side=12):
    """A design that suits the estimator, a gentle signal with unit noise, weights."""
    rng, n = np.random.default_rng(0), side**2
    if name == "image":
        X = np.indices((side, side)).reshape(2, -1).T / side
    elif name == "replicates":
        X = rng.integers(5, size=(n, 2)) / 5
    else:
        X = rng.uniform(size=(n, 1 if "differences" in name else 2))
    weights = rng.uniform(0.2, 5, size=n)
    return X, 3 * X.sum(axis=1) + rng.normal(size=n) / np.sqrt(weights), weights


def test_finds_the_true_variance(name):
    X, y, w = problem(name, side=70)
    estimate = NAMED[name](X, 3 * y, sample_weight=w)
    if name == "per_row":
        estimate = np.mean(estimate * w)
    assert estimate == pytest.approx(9, rel=0.08)


def test_targets_are_independent(name):
    X, y, w = problem(name)
    other = np.random.default_rng(1).normal(size=len(y))
    alone = [NAMED[name](X, target, sample_weight=w) for target in (y, other)]
    together = NAMED[name](X, np.column_stack([y, other]), sample_weight=w)
    assert_allclose(together, np.stack(alone, axis=-1))
    assert isinstance(alone[0], np.ndarray if name == "per_row" else float)


def test_large_offsets_cost_no_accuracy(name):
    X, y, w = problem(name)
    expected = NAMED[name](X, y, sample_weight=w)
    assert_allclose(NAMED[name](X, y + 1e9, sample_weight=w), expected, rtol=1e-5)
    assert_allclose(NAMED[name](X + 1e5, y, sample_weight=w), expected, rtol=1e-4)


def test_units_of_the_columns_and_order_of_the_rows_do_not_matter(name):
    X, y, w = problem(name)
    order = np.random.default_rng(1).permutation(len(y))
    expected = NAMED[name](X, y, sample_weight=w)
    X = X * [1e-9, 1e6][: X.shape[1]]
    estimate = NAMED[name](X[order], y[order], sample_weight=w[order])
    assert_allclose(estimate, expected[order] if name == "per_row" else expected)


def test_weights_are_precisions(name):
    X, y, _ = problem(name)
    factor = 1 if name == "per_row" else 4
    assert_allclose(NAMED[name](X, y, sample_weight=4.0), factor * NAMED[name](X, y))


def test_a_row_of_weight_zero_is_absent(name):
    X, y, w = problem(name)
    y[::17], w[::17] = 1e30, 0
    kept = w > 0
    estimate = NAMED[name](X, y, sample_weight=w)
    if name == "per_row":
        assert not estimate[~kept].any()
        estimate = estimate[kept]
    assert_allclose(estimate, NAMED[name](X[kept], y[kept], sample_weight=w[kept]))


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, list, "frame"])
def test_containers(name, kind):
    if kind == "frame":
        kind = pytest.importorskip("pandas").DataFrame
    X, y, w = problem(name)
    expected = NAMED[name](X, y, sample_weight=w)
    assert_allclose(NAMED[name](kind(X), y, sample_weight=w), expected)


def test_arguments_are_not_changed(name):
    arrays = problem(name)
    for array in arrays:
        array.flags.writeable = False
    NAMED[name](*arrays[:2], sample_weight=arrays[2])
    for array, fresh in zip(arrays, problem(name)):
        assert_array_equal(array, fresh)


def test_a_constant_target_has_no_noise(name):
    X, y, _ = problem(name)
    assert not np.any(NAMED[name](X, np.full(len(y), 0.1)))


@pytest.mark.parametrize("X", [["a", "b", "c"], [[0.0], [np.nan], [1.0]]])
def test_an_x_that_is_not_numbers_is_refused(name, X):
    called = name.removeprefix("second_")
    with pytest.raises(ValueError, match=f"'{called}' needs an X of finite.*Encode"):
        NAMED[name](X, [1.0, 2.0, 3.0])


def test_too_few_or_unmatched_rows_are_refused(name):
    X, y, _ = problem(name)
    with pytest.raises(ValueError, match="n_samples=1"):
        NAMED[name](X[:1], y[:1])
    with pytest.raises(ValueError, match="one row of X for each row of y"):
        NAMED[name](X[1:], y)
