"""Adaptation to unknown smoothness, section 7.1: an aggregate of Pinsker filters."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from .. import noise
from .._data.memory import row_blocks
from .._risk.costs import cp_cost
from .._solver import MAX_ITER, TOL, Objective
from .._typing import Array
from .._validation import (
    as_floats,
    check_penalty,
    check_stopping,
    is_nonnegative,
    one_of,
    require,
)
from ..smoothers._filters import log_frequencies, pinsker_cuts
from ..smoothers._transforms import BASES
from ._aggregate import solve

# The squares of larger widths would overflow.
_MAX_WIDTH = 1e150


@dataclass(frozen=True, eq=False)
class Denoised:
    """A denoised signal or image, and the mixture of filters that made it.

    Attributes
    ----------
    estimate : ndarray
        The result, in the shape of y.
    weights : ndarray of shape (n_filters,)
        Non-negative, with sum one. Few are above zero.
    smoothness, width : ndarray of shape (n_filters,)
        The hyperparameters of each :class:`~skaffine.models.PinskerFilter`.
    degrees_of_freedom : float
        The trace of the hat matrix of the combined filter.
    noise_variance : float
        The variance that was given or estimated.
    dual_gap : float
        The duality gap: the objective at ``weights`` exceeds its minimum by at most
        this much.
    """

    estimate: Array
    weights: Array
    smoothness: Array
    width: Array
    degrees_of_freedom: float
    noise_variance: float
    dual_gap: float


def denoise(
    y: ArrayLike,
    noise_variance: float | str = "auto",
    *,
    basis: str = "cosine",
    smoothness: ArrayLike | None = None,
    width: ArrayLike | None = None,
    penalty: float = 0.5,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Denoised:
    """Remove white noise from a signal or an image of unknown smoothness.

    Parameters
    ----------
    y : array-like of shape (n_samples,) or (height, width)
        An equally spaced signal, or one channel of an image.
    noise_variance : float or "auto", default="auto"
        "auto" estimates it: by :func:`skaffine.noise.differences` of order 2 for a
        signal, and by :func:`skaffine.noise.image`, robustly, for an image.
    basis : {"cosine", "sine", "fourier"}, default="cosine"
        As for :class:`~skaffine.models.PinskerFilter`.
    smoothness : array-like, default=None
        The values to try. The default runs from 1/2 to 16, in ratios of at most
        ``1 + 1 / (log n log log n)`` for n points.
    width : array-like, default=None
        The widths to try with each smoothness. By default the cut-off frequency
        runs, in the same ratios, from 1 to ten times the highest frequency.
    penalty : float, default=0.5
        In [0, 1], as for :func:`skaffine.aggregate`. The theorems are for 0.5.
    tol : float, default=1e-6
        Tolerance on the duality gap, relative to the best filter's mean squared error.
    max_iter : int, default=10000
        Maximum number of iterations of the solver. Reaching it gives a
        ``ConvergenceWarning``.

    Returns
    -------
    Denoised
        The ``estimate``, and the filters with their ``weights``.

    See Also
    --------
    skaffine.models.PinskerFilter : One of the filters that this mixes.

    Notes
    -----
    For Gaussian white noise of known variance, Theorem 2.1 holds with ``phi = 1``:
    the estimate is nearly as good as the best filter. An estimated variance counts
    jumps and fine texture as noise, and then smooths too much. The ratio of the grid
    is that of section 7.1, but the paper's smoothness grows without limit and this
    one stops at 16. Every filter is the same at all positions, so edges are blurred.

    References
    ----------
    .. [1] P. C. Bellec, "Optimal bounds for aggregation of affine estimators", Annals
       of Statistics, 2018, section 7.1.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.procedures import denoise
    >>> signal = np.sin(np.linspace(0, 3, 1000) ** 2)
    >>> y = signal + 0.3 * np.random.default_rng(0).normal(size=1000)
    >>> result = denoise(y)
    >>> print(f"{np.std(y - signal):.2f} {np.std(result.estimate - signal):.2f}")
    0.29 0.04
    """
    check_penalty(penalty)
    check_stopping(tol, max_iter)
    one_of(*BASES).check(basis=basis)
    values = as_floats("y", y)
    allowed = "(n_samples,) or (height, width); denoise colour channels one by one"
    ok = values.ndim in (1, 2) and values.size > 0
    require("The shape of y", values.shape, ok, allowed)
    variance = _variance(noise_variance, values)

    waves = BASES[basis](values.shape)
    coefficients = waves.forward(values)
    k, shell = np.unique(waves.frequencies().ravel(), return_inverse=True)
    filters = _Filters(k, *_grid(smoothness, width, values.size, k[-1]))
    traces = values.size - filters.totals(np.bincount(shell).astype(float))
    unit = float(np.abs(coefficients).max()) or 1.0
    energies = np.bincount(shell, (coefficients.ravel() / unit) ** 2)
    cost = cp_cost(traces, variance / unit / unit)
    objective = _SpectralObjective(filters, energies, cost, penalty, values.size)
    solution = solve(objective, tol, max_iter)

    support = np.flatnonzero(solution.weights)
    gains = 1 - filters.mixed_cuts(support, solution.weights[support])
    return Denoised(
        estimate=waves.inverse(gains[shell].reshape(values.shape) * coefficients),
        weights=solution.weights,
        smoothness=filters.smoothness,
        width=filters.width,
        degrees_of_freedom=float(traces @ solution.weights),
        noise_variance=variance,
        dual_gap=solution.dual_gap * unit * unit,
    )


def _variance(noise_variance: float | str, values: Array) -> float:
    if not one_of("auto")(noise_variance):
        ok = is_nonnegative(noise_variance)
        require("noise_variance", noise_variance, ok, "'auto' or a number >= 0")
        return float(noise_variance)
    if values.ndim == 2 and min(values.shape) >= 3:
        # Edges inflate the mean, and a mostly flat image gives a median of zero.
        return float(
            noise.image(None, values, robust=True) or noise.image(None, values)
        )
    if values.size == max(values.shape) >= 3:
        return float(noise.differences(None, values.ravel(), order=2))
    raise ValueError(
        "Estimating the noise takes at least 3 samples along each axis, but y has "
        f"shape {values.shape}. Give noise_variance as a number."
    )


def _grid(
    smoothness: ArrayLike | None, width: ArrayLike | None, n: int, top: float
) -> tuple[Array, Array]:
    """The values of smoothness, and for each an increasing row of widths."""
    log_n = math.log(max(n, 16))
    log_ratio = math.log1p(1 / (log_n * math.log(log_n)))

    def values(name: str, given: ArrayLike | None, low: float, high: float) -> Array:
        if given is None:
            steps = math.ceil(math.log(high / low) / log_ratio)
            return np.geomspace(low, high, steps + 1)
        chosen = np.unique(as_floats(name, given))
        ok = len(chosen) and chosen[0] > 0 and chosen[-1] <= _MAX_WIDTH
        require(name, given, ok, f"one or more numbers in (0, {_MAX_WIDTH:g}]")
        return chosen

    exponents = values("smoothness", smoothness, 0.5, 16.0)
    grid = values("width", width, 1.0, 10 * max(top, 1.0))
    if width is not None:
        return exponents, np.tile(grid, (len(exponents), 1))
    log_widths = np.outer(exponents, np.log(grid))
    return exponents, np.exp(np.minimum(log_widths, math.log(_MAX_WIDTH)))


class _Filters:
    """A table of Pinsker filters on the distinct frequencies k, in increasing order.

    A filter cuts the share ``k^a / w`` below its cut-off and everything above. So
    the filters of one smoothness a read their totals from the same running sums.
    """

    def __init__(self, k: Array, exponents: Array, widths: Array) -> None:
        self.smoothness = np.repeat(exponents, widths.shape[1])
        self.width = widths.ravel()
        self._log_k, self._exponents = log_frequencies(k), exponents
        self._widths = widths
        self._ends = np.searchsorted(self._log_k, np.log(widths) / exponents[:, None])

    def cuts(self, indices: Array, rows: slice) -> Array:
        """One minus the gains of some filters, at some frequencies."""
        log_k = self._log_k[rows]
        return pinsker_cuts(log_k, self.smoothness[indices], self.width[indices])

    def mixed_cuts(self, indices: Array, weights: Array) -> Array:
        """The weighted sum of the cuts of some filters."""
        blocks = row_blocks(len(self._log_k), len(indices))
        return np.concatenate([weights @ self.cuts(indices, rows) for rows in blocks])

    def totals(self, values: Array, power: int = 1) -> Array:
        """For every filter, the sum over frequencies of ``values * cuts**power``."""
        ends, where = np.unique(self._ends.ravel(), return_inverse=True)
        above = np.cumsum(_band_sums(values, ends)[::-1])[::-1][1:]
        totals = above[where].reshape(self._ends.shape)
        for total, a, w, row in zip(totals, self._exponents, self._widths, self._ends):
            terms = np.exp(power * a * self._log_k[: row[-1]]) * values[: row[-1]]
            total += np.cumsum(_band_sums(terms, row))[:-1] / np.maximum(w, 1) ** power
        return totals.ravel()


def _band_sums(values: Array, ends: Array) -> Array:
    """The sums of ``np.split(values, ends)``. They round less than one running sum."""
    edges = np.concatenate([[0], ends, [len(values)]])
    filled = edges[:-1] < edges[1:]
    sums = np.zeros(len(filled))
    sums[filled] = np.add.reduceat(values, edges[:-1][filled])
    return sums


class _SpectralObjective(Objective):
    """The objective for residuals ``R = cuts * sqrt(energies)``, never formed."""

    def __init__(
        self, filters: _Filters, energies: Array, cost: Array, penalty: float, n: int
    ) -> None:
        self._filters, self._energies = filters, energies
        norms = np.sqrt(filters.totals(energies, power=2))
        # Of these stand-in residuals, only the norms are read.
        super().__init__(cost, penalty, n, residuals=norms[None])

    def gram(self, indices: Array) -> Array:
        gram = np.zeros((len(indices), len(indices)))
        for rows in row_blocks(len(self._energies), len(indices)):
            block = self._filters.cuts(indices, rows) * np.sqrt(self._energies[rows])
            gram += block @ block.T
        return gram

    def gradient(self, support: Array, weights: Array) -> Array:
        cuts = self._filters.mixed_cuts(support, weights)
        product = self._filters.totals(cuts * self._energies)
        return self.linear + 2 * self.curvature * product
