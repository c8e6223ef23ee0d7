"""Rows of X as the points of a regular grid."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from .._typing import Array

# How far a position may stray, in steps: enough for coordinates that were rounded.
_TOLERANCE = 0.01
_CURE = (
    "A filter needs every point of an equally spaced grid exactly once, so it cannot "
    "be cross-validated by leaving samples out. For other data, use SmoothingSpline or "
    "LocalRegressor."
)


class Grid:
    """A full, equally spaced grid with one axis for each column of X."""

    def __init__(self, X: Array) -> None:
        self.axes = [np.unique(column) for column in X.T]
        self.shape = tuple(len(axis) for axis in self.axes)
        for column, axis in enumerate(self.axes):
            _require_equal_steps(axis, column)
        if math.prod(self.shape) != len(X):
            raise ValueError(
                f"X is not a full regular grid: it has {len(X)} rows, but its distinct "
                f"values span {' x '.join(map(str, self.shape))} points. {_CURE}"
            )
        indices = [np.searchsorted(axis, x) for axis, x in zip(self.axes, X.T)]
        self._cells = np.ravel_multi_index(indices, self.shape)
        if np.bincount(self._cells).max() > 1:
            raise ValueError(f"X is not a full regular grid: rows repeat. {_CURE}")
        self._in_order = bool((np.diff(self._cells) > 0).all())

    def arrange(self, Y: Array) -> Array:
        """Lay each column of Y out on the grid, in shape (n_targets, *shape)."""
        values = np.empty(Y.shape[::-1])
        values[:, self._cells] = Y.T
        return values.reshape(-1, *self.shape)

    def rows(self, values: Array) -> Array:
        """Turn the last axes, those of the grid, into one in the order of the rows."""
        flat = values.reshape(*values.shape[: -len(self.shape)], -1)
        return flat if self._in_order else flat.take(self._cells, axis=-1)

    def interpolation(self, X: Array) -> Any:
        """Return :func:`interpolate` as a sparse matrix on the rows of the grid."""
        shape, rows = (len(X), len(self._cells)), np.arange(len(X))
        by_cell: Any = sum(
            sparse.csr_matrix((s, (rows, np.ravel_multi_index(at, self.shape))), shape)
            for at, s in _corners(self.axes, X)
        )
        return by_cell[:, self._cells]


def interpolate(axes: Sequence[Array], values: Array, X: Array) -> Array:
    """Read ``values``, whose last axes are the grid's, at the rows of X.

    Linear along each axis between grid points, and constant beyond the edges.
    """
    result = np.zeros((*values.shape[: -len(axes)], len(X)))
    for indices, shares in _corners(axes, X):
        result += values[(..., *indices)] * shares
    return result


def _corners(axes: Sequence[Array], X: Array) -> Iterator[tuple[Any, Any]]:
    """For each corner of the cells around the rows: its indices, and its shares."""
    sides = []
    for axis, x in zip(axes, X.T, strict=True):
        fraction, whole = np.modf(np.interp(x, axis, np.arange(len(axis))))
        below = whole.astype(np.intp)
        above = [(below + (fraction > 0), fraction)] if fraction.any() else []
        sides.append([(below, 1 - fraction), *above])
    for corner in itertools.product(*sides):
        indices, shares = zip(*corner)
        yield indices, math.prod(shares)


def _require_equal_steps(axis: Array, column: int) -> None:
    even, step = np.linspace(axis[0], axis[-1], len(axis), retstep=True)
    if len(axis) > 2 and np.abs(axis - even).max() > _TOLERANCE * step:
        steps = np.diff(axis)
        raise ValueError(
            f"X is not a full regular grid: the steps in column {column} range from "
            f"{steps.min():.6g} to {steps.max():.6g}. {_CURE}"
        )
