import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import ConvergenceWarning
from sklearn.isotonic import isotonic_regression

from skaffine import aggregate
from tests.reference import literal_objective, qp_weights


def draw(seed):
    """Affine candidates: a smooth path, or unrelated and not symmetric."""
    rng = np.random.default_rng(seed)
    n, m = rng.integers(2, 40), rng.integers(1, 80)
    if seed % 2:
        spectrum = 1.0 / np.arange(1, n + 1) ** 2
        A = np.array(
            [np.diag(spectrum / (spectrum + a)) for a in np.logspace(-5, 1, m)]
        )
        b = np.zeros((m, n))
    else:
        A, b = rng.normal(size=(m, n, n)) / n, rng.normal(size=(m, n))
    f, noise = 3 * rng.normal(size=n) / np.arange(1, n + 1), rng.normal(size=n)
    y = f + noise
    return (A @ y + b).T, y, np.trace(A, axis1=1, axis2=2), f


@pytest.mark.parametrize("penalty", [0, 0.5, 0.9, 1])
@pytest.mark.parametrize("seed", range(20))
def test_reaches_the_optimum_and_the_gap_certifies_it(seed, penalty):
    fitted, y, traces, _ = draw(seed)
    result = aggregate(fitted, y, traces, 1.0, penalty=penalty)
    assert result.weights.min() >= 0
    assert result.weights.sum() == pytest.approx(1, abs=1e-12)
    ours, theirs = (
        literal_objective(theta, fitted, y, traces, 1.0, penalty)
        for theta in (result.weights, qp_weights(fitted, y, traces, 1.0, penalty))
    )
    assert ours <= theirs + result.dual_gap + 1e-9
    assert result.dual_gap < 1e-5


@pytest.mark.parametrize("seed", range(40))
def test_inequality_3_8_holds_on_every_draw(seed):
    fitted, y, traces, f = draw(seed)
    result = aggregate(fitted, y, traces, 1.0)
    losses = ((fitted - f[:, None]) ** 2).sum(axis=0)
    cp_minus_risk = 2 * traces - 2 * (y - f) @ fitted
    delta = cp_minus_risk[None, :] - cp_minus_risk[:, None]
    distances = ((fitted[:, :, None] - fitted[:, None, :]) ** 2).sum(axis=0)
    bound = losses.min() + (delta - distances / 2).max() + result.dual_gap
    assert ((fitted @ result.weights - f) ** 2).sum() <= bound + 1e-9


@pytest.mark.parametrize("seed", range(20))
def test_order_and_duplicates_do_not_matter(seed):
    fitted, y, traces, _ = draw(seed)
    rng = np.random.default_rng(seed)
    m = len(traces)
    order = rng.permutation(np.r_[np.arange(m), rng.integers(m, size=2 * m)])
    plain = aggregate(fitted, y, traces, 1.0, tol=0)
    mixed = aggregate(fitted[:, order], y, traces[order], 1.0, tol=0)
    assert_allclose(fitted[:, order] @ mixed.weights, fitted @ plain.weights, atol=1e-7)


@pytest.mark.parametrize("seed", range(10))
def test_nested_projections_have_a_closed_form(seed):
    n = 30
    y = 20 / np.arange(1, n + 1) + np.random.default_rng(seed).normal(size=n)
    fitted = np.triu(np.ones((n, n + 1)), 1) * y[:, None]
    weights = aggregate(fitted, y, np.arange(n + 1), 1.0, tol=0).weights
    energy = isotonic_regression(y**2, increasing=False)
    assert_allclose(
        1 - weights.cumsum()[:-1], np.clip(1.5 - 2 / energy, 0, 1), atol=1e-9
    )


@pytest.mark.parametrize(
    ("penalty", "expected"), [(0.5, [1, 0, 0]), (0, [0, 0.5, 0.5])]
)
def test_the_example_of_section_7_2(penalty, expected):
    f, v = np.array([1.0, 0]), np.array([0, np.sqrt(3)])
    fitted = np.column_stack([2 * f, f + v, f - v])
    weights = aggregate(fitted, f, np.zeros(3), 0.0, penalty=penalty).weights
    assert_allclose(weights, expected, atol=1e-9)


def test_a_prior_adds_the_term_of_5_1_and_zero_excludes():
    fitted, y, traces, _ = draw(2)
    prior = np.random.default_rng(0).uniform(1, 2, len(traces))
    prior[aggregate(fitted, y, traces, 0.1).weights.argmax()] = 0
    keep = prior > 0
    cost = 30 * 1.5**2 * 0.1 * np.log(prior.sum() / prior[keep])
    expected = qp_weights(fitted[:, keep], y, traces[keep], 0.1, extra_cost=cost)
    weights = aggregate(fitted, y, traces, 0.1, prior=prior, phi=1.5).weights
    assert_allclose(weights[keep], expected, atol=1e-6)
    assert not weights[~keep].any()


@pytest.mark.parametrize("penalty", [0, 0.5])
def test_terrible_candidates_do_not_loosen_the_tolerance(penalty):
    fitted, y, traces, _ = draw(4)
    plain = aggregate(fitted, y, traces, 1.0, penalty=penalty).weights
    wide = np.column_stack([fitted, 1e12 * (fitted @ plain - y)])
    both = aggregate(wide, y, np.r_[traces, 0], 1.0, penalty=penalty).weights
    losses = [
        literal_objective(theta, wide, y, np.r_[traces, 0], 1.0, penalty)
        for theta in (both, np.r_[plain, 0])
    ]
    assert losses[0] <= losses[1] + 1e-5


def test_stopping_short_warns_and_the_gap_still_holds():
    rng = np.random.default_rng(0)
    fitted, y, traces = rng.normal(size=(50, 200)), rng.normal(size=50), np.zeros(200)
    with pytest.warns(ConvergenceWarning, match="max_iter=2"):
        short = aggregate(fitted, y, traces, 1.0, penalty=0, max_iter=2)
    ours, best = (
        literal_objective(theta, fitted, y, traces, 1.0, 0)
        for theta in (short.weights, qp_weights(fitted, y, traces, 1.0, 0))
    )
    assert 0 < ours - best <= short.dual_gap


@pytest.mark.parametrize(
    "bad",
    [
        {"fitted": np.ones((2, 3))},
        {"fitted": np.full((3, 2), np.nan)},
        {"y": [1, np.inf, 2]},
        {"traces": [1]},
        {"noise_variance": -1},
        {"penalty": 1.5},
        {"prior": [1, 1, 1]},
        {"prior": [0, 0]},
        {"phi": 0.5},
        {"tol": -1},
        {"max_iter": 0},
    ],
)
def test_bad_arguments_are_named(bad):
    good = {
        "fitted": np.eye(3, 2),
        "y": [1, 2, 3],
        "traces": [0, 1],
        "noise_variance": 1,
    }
    with pytest.raises(ValueError, match=rf"\b{next(iter(bad))}\b"):
        aggregate(**{**good, **bad})
