"""Optional abilities and limits, which a shared fit declares by inheriting them."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import partial, reduce
from typing import Any

import numpy as np
from scipy import sparse

from .._data.held_out import HeldOut, InMemory
from .._data.memory import is_small, n_affordable, row_blocks, small_table
from .._data.rows import Rows, is_sparse
from .._data.splits import Split, is_partition
from .._linalg.moments import Partition
from .._typing import Array, Data, Estimator, Params
from .._validation import check_lengths, check_weights
from ._base import SharedFit

# On so few numbers, taking predictions from y costs next to nothing.
_IN_CACHE = 2**18


class HasCoefficients(SharedFit):
    """Its memory grows as members times coefficients times targets.

    A search cuts a family that would hold too many of those into parts.
    """

    @classmethod
    def _most_members(cls, settings: Sequence[Params], X: Data, n_targets: int) -> int:
        """Return how many members may be fitted at once on a two-dimensional X."""
        n_stored = X.nnz if is_sparse(X) else X.shape[0] * X.shape[1]
        # Computing or applying the coefficients makes up to two copies of them.
        return n_affordable(3 * X.shape[1] * n_targets, n_stored)


class ReadsRows(HasCoefficients):
    """A linear fit that reads X through a lazy view, a block of rows at a time.

    So X is never copied whole, and predictions can be recomputed instead of held.
    """

    def prepare(self, X: Data) -> Rows:
        return Rows.of(X)

    def residuals(self, X: Data, Y: Array) -> Array:
        """Return Y less the predictions, in shape (n_rows, n_members, n_targets)."""
        return Y[:, None] - self.predict(X)

    def held_out(self, X: Data, Y: Array, n_samples: int) -> HeldOut:
        """Return the predictions for X, which is part of ``n_samples`` samples.

        If the table for all of those is not tiny, keep the coefficients, unless they
        take more room than the table. While it is small, keep the residuals too.
        """
        rows, width = Rows.of(X), len(self.settings) * Y.shape[1]
        check_lengths(rows.shape[0], len(Y))
        n_kept = rows.shape[1] * (width if rows.is_users else width + len(Y))
        is_tiny = n_samples * width <= min(_IN_CACHE, small_table())
        if is_tiny or n_kept > len(Y) * width:
            return InMemory(self.predict(rows))
        if is_small(n_samples * width):
            return Recomputed(self, rows, Y.shape[1], self.residuals(rows, Y))
        self.predict(rows.take(slice(1)))  # A fault should show now.
        return Recomputed(self, rows, Y.shape[1])

    @staticmethod
    def training_views(
        X: Data, Y: Array, weights: Any, splits: Sequence[Split]
    ) -> Callable[[Split | None], Rows] | None:
        """Return a function that gives a split's training rows, or all for None.

        The views share each fold's cross-products, so X is read once for all splits.
        None means that these splits or this X do not allow that.
        """
        if sparse.issparse(X) or not is_partition(splits):
            return None
        try:
            rows = Rows.of(X)
        except (TypeError, ValueError):
            return None  # Each fit will say what is wrong.
        (n, p), n_splits = rows.shape, len(splits)
        affordable = n_affordable(2 * p * (p + Y.shape[1]), n * p)
        if n_splits > affordable or not is_small(n_splits * p**2 // 8):
            return None
        tests = [split.test for split in splits]
        folds = Partition(rows, Y, check_weights(weights, len(Y)), tests)

        def view(split: Split | None) -> Rows:
            part = rows.take(split.train if split else slice(None))
            part.is_users = True
            part.known = partial(folds.without, split and split.number)
            return part

        return view


class TiedToRows(SharedFit):
    """Its members are tied to the positions of the training rows.

    No row can be left out of them, and X cannot be cut into blocks.
    """


class Recomputed(HeldOut):
    """Predictions too large to store, computed from coefficients when read."""

    def __init__(
        self, fit: ReadsRows, X: Any, n_targets: int, residuals: Any = None
    ) -> None:
        self._fit, self._X, self._n_targets = fit, X, n_targets
        self._residuals = residuals
        self.source_width = X.shape[1]
        self._scalers: tuple[Estimator, ...] = X.steps
        self._positions, self._held = range(0), np.empty(0)

    def predictions(self, rows: slice | Array) -> Array:
        return self._fit.predict(self._X.take(rows))

    def residuals(self, Y: Array, rows: slice) -> Array:
        if self._residuals is not None:
            return self._residuals[rows]
        try:
            return self._fit.residuals(self._X.take(rows), Y[rows])
        except ValueError:  # X has missing values. The scorer will say so.
            return np.full((len(Y[rows]), len(self._fit.settings), Y.shape[1]), np.nan)

    def of_member(self, position: int) -> Array:
        """Return one member's predictions, caching the next members' from that pass."""
        if position not in self._positions:
            n_rows, count = self._X.shape[0], len(self._fit.settings)
            blocks = row_blocks(n_rows, max(count * self._n_targets, self.source_width))
            while count > 1 and not is_small(2 * count * n_rows * self._n_targets):
                count //= 2
            wanted = slice(position, position + count)
            parts = [self.predictions(rows)[:, wanted].copy() for rows in blocks]
            self._held = np.concatenate(parts)
            self._positions = range(position, position + count)
        return self._held[:, self._positions.index(position)]

    def stored(self) -> HeldOut:
        plain = Recomputed(self._fit, self._X, self._n_targets, self._residuals)
        plain._X = None if self._X.is_users else self._X
        return plain

    def smallest(self) -> HeldOut:
        plain = copy(self)
        plain._residuals = None
        return plain

    def opened(self, rows: Callable[[], Data]) -> HeldOut:
        X = self._X or reduce(Rows.through, self._scalers, Rows.of(rows()))
        return Recomputed(self._fit, X, self._n_targets, self._residuals)
