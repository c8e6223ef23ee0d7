"""Filters that are diagonal in a basis of waves. No n x n array is formed."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import check_array

from .._data.memory import cached_blocks
from .._data.rows import describe_columns
from .._linalg.operators import chain, from_products
from .._typing import Array, Data, Params
from .._validation import (
    as_floats,
    check_lengths,
    is_anything,
    is_positive,
    one_of,
    require,
)
from ._base import InSample, Smoother
from ._checks import check_columns
from ._grid import Grid, interpolate
from ._transforms import BASES, Basis, Fourier


def log_frequencies(frequencies: Array) -> Array:
    """The logarithm, which is minus infinity for the constant wave."""
    with np.errstate(divide="ignore"):
        return np.log(frequencies)


def pinsker_cuts(log_k: Array, smoothness: Array, width: Array) -> Array:
    """One minus the gain, ``min(k^smoothness / width, 1)``: a row for each filter.

    Logarithms keep ``k^smoothness`` from overflowing.
    """
    log_width = np.log(width)
    cuts = np.ones((len(width), len(log_k)))
    with np.errstate(over="ignore"):
        passed = np.flatnonzero(log_k <= (log_width / smoothness).max())
        stop = passed[-1] + 1 if len(passed) else 0
        exponents = smoothness[:, None] * log_k[:stop] - log_width[:, None]
    np.exp(np.minimum(exponents, 0, out=exponents), out=cuts[:, :stop])
    return cuts


def check_gains(gains: Any, basis: Basis) -> Array:
    """Return one gain for each wave, in the shape of the grid."""
    values = as_floats("gains", gains)
    ok = values.shape in ((), basis.shape)
    require("The shape of gains", values.shape, ok, f"{basis.shape}, that of the grid")
    values = np.broadcast_to(values, basis.shape)
    if isinstance(basis, Fourier):
        opposite = np.roll(np.flip(values), 1, axis=basis.axes)
        if np.abs(values - opposite).max() > 1e-9 * np.abs(values).max():
            raise ValueError(
                "With basis='fourier', gains must be equal at opposite frequencies, "
                "or the result would not be real. Order them as scipy.fft.fftfreq."
            )
    return values


class FilterSmoother(Smoother):
    """Filters that share one transform of y. A subclass supplies their gains."""

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        if weights is not None and np.ptp(weights) > 0:
            raise ValueError(
                "A filter takes no sample_weight. For samples with unequal weights, "
                "use SmoothingSpline or LocalRegressor."
            )
        points = check_array(X, dtype=np.float64)
        check_lengths(len(points), len(Y))
        self._columns = describe_columns(X)
        self.grid = Grid(points)
        self._basis = BASES[self.settings[0]["basis"]](self.grid.shape)
        self._coefficients = self._basis.forward(self.grid.arrange(Y))
        self._traces: Array | None = None
        self._prepare()

    @abstractmethod
    def _prepare(self) -> None:
        """Read the settings, now that the basis is known."""

    @abstractmethod
    def _cuts(self, block: slice) -> Array:
        """One minus the gains of some candidates, in shape (n_block, *grid.shape)."""

    def gains(self, block: slice) -> Array:
        """The gains of some candidates, in shape (n_block, *grid.shape)."""
        return 1 - self._cuts(block)

    def filtered(self, block: slice) -> Array:
        """Their fitted values, in shape (n_block, n_targets, *grid.shape)."""
        return self._basis.inverse(self.gains(block)[:, None] * self._coefficients)

    def predict(self, X: Data) -> Array:
        points = check_array(X, dtype=np.float64)
        check_columns(self._columns, X)
        out = np.empty((len(self.settings), len(self._coefficients), len(points)))
        for block in self._blocks():
            out[block] = interpolate(self.grid.axes, self.filtered(block), points)
        return out.transpose(2, 0, 1)

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        out = np.empty((len(self.settings), *Y.shape[::-1]))
        self._traces = np.empty(len(self.settings))
        for block in self._blocks():
            cuts = self._cuts(block)
            self._traces[block] = len(Y) - cuts.sum(axis=self._basis.axes)
            removed = self._basis.inverse(cuts[:, None] * self._coefficients)
            out[block] = self.grid.rows(removed)
        residuals = out.transpose(2, 0, 1)
        return self._as_needed(residuals, Y, weights)

    def leverages(self) -> Array:
        out = np.empty((len(self.settings), self._coefficients[0].size))
        for block in self._blocks():
            out[block] = self.grid.rows(self._basis.diagonal(self.gains(block)))
        return out.T

    def traces(self) -> Array:
        if self._traces is None:
            self._traces = np.concatenate([g.sum(axis=1) for g in self._flat_gains()])
        return self._traces

    def operator(self, index: int) -> LinearOperator:
        grid, basis = self.grid, self._basis
        gains = self.gains(slice(index, index + 1))
        n = gains.size

        def apply(V: Array) -> Array:
            coefficients = basis.forward(grid.arrange(V))
            return grid.rows(basis.inverse(gains * coefficients)).T

        return from_products((n, n), apply, apply)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        points = check_array(X_new, dtype=np.float64)
        return chain(self.grid.interpolation(points), self.operator(index))

    def norm_bounds(self) -> Array:
        return np.concatenate([np.abs(g).max(axis=1) for g in self._flat_gains()])

    def projectors(self) -> Array:
        return np.concatenate([(g * g == g).all(axis=1) for g in self._flat_gains()])

    def _flat_gains(self) -> Iterator[Array]:
        size = self._coefficients[0].size
        return (self.gains(block).reshape(-1, size) for block in self._blocks())

    def _blocks(self) -> Iterator[slice]:
        return cached_blocks(len(self.settings), self._coefficients.size)


class PinskerSmoother(FilterSmoother):
    """Pinsker filters of any smoothness and width."""

    path = ("smoothness", "width")
    arguments = {
        "smoothness": is_positive,
        "width": is_positive,
        "basis": one_of(*BASES),
    }

    def _prepare(self) -> None:
        self._log_k = log_frequencies(self._basis.frequencies().ravel())
        self._smoothness = np.array([s["smoothness"] for s in self.settings], float)
        self._width = np.array([s["width"] for s in self.settings], float)

    def _cuts(self, block: slice) -> Array:
        cuts = pinsker_cuts(self._log_k, self._smoothness[block], self._width[block])
        return cuts.reshape(-1, *self.grid.shape)

    def norm_bounds(self) -> Array:
        """The gain of the slowest wave."""
        slowest = self._log_k.min(keepdims=True)
        return 1 - pinsker_cuts(slowest, self._smoothness, self._width)[:, 0]

    def projectors(self) -> Array:
        """Those that cut every wave but the constant."""
        lowest = self._log_k[np.isfinite(self._log_k)].min(initial=np.inf)
        return self._smoothness * lowest >= np.log(self._width)


class DiagonalSmoother(FilterSmoother):
    """Filters whose gains the user gives."""

    path = ("gains",)
    arguments = {"gains": is_anything, "basis": one_of(*BASES)}

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        """Keep a candidate with invalid gains from failing its whole family."""
        try:
            points = check_array(X, dtype=np.float64)
        except (TypeError, ValueError):
            return None  # No fault of this candidate: fit will report it.
        shape = tuple(len(np.unique(column)) for column in points.T)
        try:
            check_gains(setting["gains"], BASES[setting["basis"]](shape))
        except (TypeError, ValueError) as error:
            return f"these gains ({error})"
        return None

    def _prepare(self) -> None:
        self._gains = [check_gains(s["gains"], self._basis) for s in self.settings]

    def gains(self, block: slice) -> Array:
        return np.stack(self._gains[block])

    def _cuts(self, block: slice) -> Array:
        return 1 - self.gains(block)
