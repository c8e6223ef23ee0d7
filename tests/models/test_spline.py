"""SmoothingSpline and its smoother, against scipy, refits and exact arithmetic."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline, make_smoothing_spline

from skaffine.models import SmoothingSpline
from skaffine.smoothers._spline import SplineSmoother
from tests.reference import hat_matrix, loo_residuals

ALPHAS = [1e-5, 1e-2, 10.0]


def sample(n=25):
    rng = np.random.default_rng(0)
    x = np.sort(rng.uniform(0, 3, n))
    return x, np.sin(2 * x) + 0.2 * rng.normal(size=n), rng.uniform(0.5, 2, n)


def family(alphas, x, y, weights=None):
    settings = [{"alpha": alpha} for alpha in alphas]
    return SplineSmoother(settings)._fit(x[:, None], y[:, None], weights)


def fitted(alpha, x, y, weights=None, at=None):
    model = SmoothingSpline(alpha).fit(x[:, None], y, weights)
    return model.predict((x if at is None else at)[:, None])


def exact_hat_matrix(x, weights, alpha):
    """Reinsch's equations, in 120 digits."""
    with mpmath.workdps(120):
        n, h = len(x), np.diff([mpmath.mpf(value) for value in x])
        Q, R = mpmath.zeros(n, n - 2), mpmath.zeros(n - 2)
        for j in range(n - 2):
            Q[j, j], Q[j + 2, j] = 1 / h[j], 1 / h[j + 1]
            Q[j + 1, j] = -Q[j, j] - Q[j + 2, j]
            R[j, j] = (h[j] + h[j + 1]) / 3
            if j:
                R[j, j - 1] = R[j - 1, j] = h[j] / 6
        W = mpmath.diag(weights.tolist())
        A = (W + mpmath.mpf(alpha) * Q * R**-1 * Q.T) ** -1 * W
        return np.array(A.tolist(), dtype=float)


@pytest.mark.parametrize("alpha", ALPHAS)
def test_agrees_with_scipy_and_continues_as_a_line(alpha):
    x, y, weights = sample()
    spline = make_smoothing_spline(x, y, weights, lam=alpha)
    points = np.linspace(-2, 5, 200)
    edge = points.clip(x[0], x[-1])
    expected = spline(edge) + spline(edge, 1) * (points - edge)
    assert_allclose(fitted(alpha, x, y, weights, points), expected, atol=1e-6)


def test_limits_are_interpolation_and_the_least_squares_line():
    x, y, weights = sample()
    points = np.linspace(x[0], x[-1], 50)
    through = CubicSpline(x, y, bc_type="natural")(points)
    line = np.polyval(np.polyfit(x, y, 1, w=np.sqrt(weights)), points)
    smoother = family([0, 1e300], x, y, weights)
    predictions = smoother.predict(points[:, None])[:, :, 0]
    assert_allclose(predictions.T, [through, line], atol=1e-9)
    assert_allclose(smoother.traces(), [len(x), 2])


@pytest.mark.parametrize("weighting", ["none", "positive", "zeros"])
def test_family_equals_brute_force_on_unsorted_rows_with_ties(weighting):
    x, y, weights = (np.random.default_rng(1).permutation(v) for v in sample())
    x = x.round(1)
    if weighting == "zeros":
        weights[[3, x.argmax()]] = 0
    live = weights > 0
    weights = None if weighting == "none" else weights
    X, smoother = x[:, None], family(ALPHAS, x, y, weights)
    fit = smoother.in_sample(X, y[:, None], weights)
    for j, alpha in enumerate(ALPHAS):
        model = SmoothingSpline(alpha)
        A, _ = hat_matrix(model, X, sample_weight=weights)
        assert_allclose(smoother.operator(j) @ np.eye(len(x)), A, atol=1e-10)
        assert_allclose(smoother.operator(j).rmatvec(y), y @ A, atol=1e-10)
        assert_allclose(fit.residuals[live, j, 0], (y - A @ y)[live], atol=1e-10)
        assert_allclose(fit.leverages[:, j], A.diagonal(), atol=1e-10)
        assert_allclose(smoother.traces()[j], A.trace())
        refits = loo_residuals(model, X, y, weights)
        assert_allclose(fit.loo[live, j, 0], refits[live], atol=1e-8)


@pytest.mark.parametrize("gap", [1e-6, 1e-10, 1e-15])
@pytest.mark.parametrize("alpha", [1e-12, 1e-3, 1e9])
def test_nearly_tied_knots_lose_no_digits(gap, alpha):
    x, y, weights = sample(12)
    x[[1, 5, 6, 11]] = x[[0, 4, 4, 10]] + gap * np.array([1, 1, 2, 1])
    A = exact_hat_matrix(x, weights, alpha)
    assert_allclose(fitted(alpha, x, y, weights), A @ y, atol=1e-10)
    assert_allclose(family([alpha], x, y, weights).leverages()[:, 0], A.diagonal())


def test_a_stiff_spline_on_many_knots_matches_its_continuous_limit():
    x = np.sort(np.random.default_rng(0).uniform(size=50_000))
    unit = np.eye(1, len(x), 20_000)[0]
    smoother = family([len(x) * 0.01**4, 1e12], x, unit)
    # Silverman's kernel of width h has 1 / (h sqrt(8)) degrees of freedom inside.
    assert_allclose(smoother.traces(), [1 + 100 / np.sqrt(8), 2], rtol=2e-3)
    response = smoother.predict(x[[20_000], None])[0, :, 0]
    assert_allclose(response, smoother.leverages()[20_000], rtol=1e-8)


def test_weights_act_as_repeats_and_zero_removes_a_row():
    x, y, _ = sample()
    counts = np.arange(len(x)) % 3
    repeated = fitted(0.01, x.repeat(counts), y.repeat(counts), at=x)
    assert_allclose(fitted(0.01, x, y, counts), repeated, atol=1e-12)


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_units_and_offsets_do_not_matter(scale):
    x, y, _ = sample()
    moved = fitted(0.01 * scale**3, x * scale, y + 1e9) - 1e9
    assert_allclose(moved, fitted(0.01, x, y), atol=1e-6)


@pytest.mark.parametrize(
    ("x", "expected", "trace"), [([1, 1, 1], [2, 2], 1), ([1, 1, 2], [0, 4.5], 2)]
)
def test_one_knot_gives_the_mean_and_two_a_line(x, expected, trace):
    x, y = np.array(x), np.array([1.0, 2.0, 3.0])
    assert_allclose(fitted(1.0, x, y, at=np.array([0, 3])), expected, atol=1e-12)
    assert_allclose(family([1.0], x, y).traces(), trace)


def test_errors_name_the_argument():
    with pytest.raises(ValueError, match="takes one feature, but X has 2"):
        SmoothingSpline().fit(np.eye(2), [0, 1])
    with pytest.raises(ValueError, match="Rescale X"):
        SmoothingSpline().fit([[0], [1e-200]], [0, 1])
    with pytest.raises(ValueError, match="alpha must be"):
        SmoothingSpline(-1).fit([[0], [1]], [0, 1])
