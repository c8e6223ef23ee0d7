"""Cubic smoothing splines, in time linear in the rows for each alpha.

The textbook equations divide by the gaps between knots, and their condition number
grows as ``n^4``. Nothing here divides by a gap, so nearly tied knots cost no digits.
"""

import numpy as np
from scipy import sparse
from scipy.interpolate import PPoly
from scipy.linalg import solve_banded
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import check_array

from .._data.rows import describe_columns
from .._linalg.operators import from_products
from .._typing import Array, Data
from .._validation import check_lengths, is_nonnegative
from ._base import Smoother
from ._checks import check_columns

# In units of the mean gap and weight, a smaller alpha is interpolation.
_MIN_ALPHA = 1e-50


def positions(X: Array) -> Array:
    """The only column of X."""
    if X.shape[1] != 1:
        raise ValueError(
            f"SmoothingSpline takes one feature, but X has {X.shape[1]}. Select one "
            "feature, or use LocalRegressor or KernelRidge, which take any number."
        )
    return X[:, 0]


def evaluate(knots: Array, pieces: Array, x: Array) -> Array:
    """The values at x of the splines that :meth:`Knots.pieces` returned."""
    return PPoly.construct_fast(pieces, np.pad(knots, 1, mode="edge"))(x)


class Knots:
    """The distinct positions of positive weight, and the rows pooled at each."""

    def __init__(self, x: Array, weights: Array | None) -> None:
        self.weights = np.ones(len(x)) if weights is None else weights
        rows = np.flatnonzero(self.weights)
        self.x, index = np.unique(x[rows], return_inverse=True)
        totals = np.bincount(index, self.weights[rows])
        shares = self.weights[rows] / totals[index]
        # Takes the weighted mean of the rows at each knot.
        self.pool = sparse.csr_matrix((shares, (index, rows)), (len(self.x), len(x)))
        self._mean_total = totals.mean()
        self._totals = totals / self._mean_total
        self._mean_gap = np.ptp(self.x) / (len(self.x) - 1) if len(self.x) > 1 else 1.0
        if not 1e-90 < self._mean_gap < 1e90:  # its cube must be a float
            raise ValueError(
                f"The values in X are about {self._mean_gap:.0e} apart, which is out "
                "of range for a cubic spline. Rescale X."
            )
        self._gaps = np.diff(self.x) / self._mean_gap

    def pieces(self, Y: Array, alpha: float) -> Array:
        """Polynomial coefficients, of shape (4, n_knots + 1, n_targets), for PPoly.

        The first and the last piece are the lines that continue the spline.
        """
        means = self.pool @ Y
        centre = np.average(means, axis=0, weights=self._totals)
        pieces = np.zeros((4, len(self.x) + 1, Y.shape[1]))
        if len(self.x) > 1:
            derivatives = self._derivatives(means - centre, self._scaled(alpha))
            pieces[::-1, 1:] = derivatives / np.array([1, 1, 2, 6])[:, None, None]
            pieces[:2, -1] = 0.0
            pieces[2:, 0] = pieces[2:, 1]
        pieces[3] += centre
        return pieces

    def leverages(self, alpha: float) -> Array:
        """The diagonal of the hat matrix, one entry for each row."""
        own = np.ones(len(self.x))
        if len(self.x) > 2:
            others = _precision(self._gaps, self._totals, self._scaled(alpha))
            own = self._totals / (self._totals + others)
        return self.pool.T @ own

    def operator(self, alpha: float, x: Array) -> LinearOperator:
        """The map from y to the spline's values at x."""

        def times(Y: Array) -> Array:
            return evaluate(self.x, self.pieces(Y, alpha), x)

        def transpose_times(V: Array) -> Array:
            if len(self.x) == 1:
                return self.pool.T @ V.sum(axis=0, keepdims=True)
            bands, totals, units = self._equations(self._scaled(alpha))
            transposed = np.array([np.roll(bands[2 - k], -k) for k in range(-2, 3)])
            right = self._taylor(x, units).T @ V
            solution = solve_banded((2, 2), transposed, right, overwrite_b=True)
            return self.pool.T @ (totals[:, None] * solution[1::4])

        return from_products((len(x), len(self.weights)), times, transpose_times)

    def _taylor(self, x: Array, units: Array) -> sparse.csr_matrix:
        """The matrix from the unknowns of :meth:`_equations` to the values at x."""
        knot = (np.searchsorted(self.x, x, side="right") - 1).clip(0)
        terms = (x - self.x[knot])[:, None] ** np.arange(4) * units / [1, 1, 2, 6]
        terms[(x < self.x[0]) | (x > self.x[-1]), 2:] = 0.0
        columns = 4 * knot[:, None] + np.arange(4)
        entries = terms.ravel(), columns.ravel(), 4 * np.arange(len(x) + 1)
        return sparse.csr_matrix(entries, (len(x), 4 * len(self.x)))

    def _scaled(self, alpha: float) -> float:
        """Alpha, in units of the mean gap and the mean weight of a knot."""
        with np.errstate(over="ignore"):
            scaled = alpha / self._mean_total / self._mean_gap**3
        return float(np.clip(scaled, _MIN_ALPHA, 1 / _MIN_ALPHA))

    def _derivatives(self, means: Array, alpha: float) -> Array:
        """The spline and its three derivatives, just to the right of each knot."""
        n, (bands, totals, units) = len(self.x), self._equations(alpha)
        right = np.zeros((4 * n, means.shape[1]))
        right[1::4] = totals[:, None] * means
        solution = solve_banded((2, 2), bands, right, overwrite_b=True)
        return (solution.reshape(n, 4, -1) * units[:, None]).transpose(1, 0, 2)

    def _equations(self, alpha: float) -> tuple[Array, Array, Array]:
        """The banded matrix, the knots' weights in it, and the units of its unknowns.

        The unknowns are the spline and its three derivatives at each knot. Taylor's
        formula carries the first three across each gap, and at a knot ``alpha`` times
        the third derivative jumps by the weighted residual. That makes five diagonals.
        """
        n = len(self.x)
        # Measure length in widths of the equivalent kernel, so pivots compare fairly.
        width = float(np.clip(alpha**0.25, 1, n))
        h, totals = self._gaps / width, self._totals / width
        alpha /= width**4
        # A stiff spline has tiny higher derivatives: solve for them divided by this.
        bend = 1 / max(alpha, 1.0)
        # bands[2 + row - column, knot, order] multiplies one derivative at one knot.
        bands = np.zeros((5, n, 4))
        bands[0, 0, 2] = bands[2, -1, 2] = bands[2, -1, 3] = 1.0  # natural ends
        bands[3, :, 0] = totals
        bands[0, :, 3], bands[4, :-1, 3] = alpha * bend, -alpha * bend
        bands[4, :-1, :3], bands[0, 1:, :3] = 1.0, -1.0
        bands[3, :-1, 1], bands[3, :-1, 2], bands[3, :-1, 3] = h, bend * h, h
        bands[2, :-1, 2] = bands[2, :-1, 3] = bend * h**2 / 2
        bands[1, :-1, 3] = bend * h**3 / 6
        units = np.array([1, 1, bend, bend]) / (width * self._mean_gap) ** np.arange(4)
        return bands.reshape(5, -1), totals, units


def _precision(gaps: Array, totals: Array, alpha: float) -> Array:
    """How precisely all the other knots determine the spline's value at each knot.

    The spline is the posterior mean under an integrated Wiener process, so the
    information from the knots on the left and from those on the right adds.
    """
    z, a, b, c, d = _information(gaps, totals, alpha).T
    Z, A, B, C, D = _information(gaps[::-1], totals[::-1], alpha)[::-1].T
    return (d * Z + D * z + a * C + A * c + 2 * b * B) / (c * Z + C * z)


def _information(h: Array, totals: Array, alpha: float) -> Array:
    """What the earlier knots say of the value and the slope at each knot.

    A row ``(z, a, b, c, d)`` stands for the precision matrix ``[[a, -b], [-b, c]] /
    z``, of determinant ``d / z``. In these coordinates a step of the Kalman filter
    is a matrix with no negative entry, so that nothing cancels.
    """
    steps = np.tile(np.eye(5), (len(h), 1, 1))
    drift = h / alpha
    # Cross the gap...
    steps[:, 2, 1], steps[:, 3, 2], steps[:, 3, 1] = h, 2 * h, h**2
    steps[:, 0, 3] = steps[:, 1, 4] = drift
    steps[:, 0, 2], steps[:, 2, 4] = drift * h, drift * h / 2
    steps[:, 0, 1] = steps[:, 3, 4] = drift * h**2 / 3
    steps[:, 0, 4] = (drift * h) ** 2 / 12
    # ...having first observed the knot.
    steps[:, :, 0] += totals[:-1, None] * steps[:, :, 1]
    steps[:, :, 3] += totals[:-1, None] * steps[:, :, 4]
    return _run(steps)


def _run(steps: Array) -> Array:
    """The first unit vector and its image after each step, each up to a factor.

    Merging the steps in pairs takes a logarithmic number of array operations.
    """
    if not len(steps):
        return np.eye(1, 5)
    pairs = steps[1::2] @ steps[:-1:2]
    pairs /= pairs.sum(axis=(1, 2), keepdims=True)
    states = np.empty((len(steps) + 1, 5))
    states[::2] = _run(pairs)
    odd = np.einsum("kij,kj->ki", steps[::2], states[:-1:2])
    states[1::2] = odd / odd.sum(axis=1, keepdims=True)
    return states


class SplineSmoother(Smoother):
    """A path of smoothing splines on one set of knots."""

    path = ("alpha",)
    arguments = {"alpha": is_nonnegative}
    exact_loo = True
    _released = ("_leverages",)

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        x = positions(check_array(X, dtype=np.float64))
        check_lengths(len(x), len(Y))
        self._columns = describe_columns(X)
        self._knots = Knots(x, weights)
        self._alphas = [float(setting["alpha"]) for setting in self.settings]
        self._pieces = [self._knots.pieces(Y, alpha) for alpha in self._alphas]
        self._leverages: Array | None = None

    def predict(self, X: Data) -> Array:
        x = positions(check_array(X, dtype=np.float64))
        check_columns(self._columns, X)
        return np.stack([evaluate(self._knots.x, p, x) for p in self._pieces], axis=1)

    def leverages(self) -> Array:
        if self._leverages is None:
            columns = [self._knots.leverages(alpha) for alpha in self._alphas]
            self._leverages = np.column_stack(columns)
        return self._leverages

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        x = positions(check_array(X_new, dtype=np.float64))
        return self._knots.operator(self._alphas[index], x)

    def norm_bounds(self) -> Array:
        return np.ones(len(self.settings))
