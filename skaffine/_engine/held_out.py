"""A family's predictions for some rows: held in memory, or recomputed in blocks."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._data.memory import is_small, row_blocks
from .._data.rows import Rows
from .._typing import Array
from ..sharing._protocols import ReadsRows


class HeldOut(ABC):
    """Predictions and residuals, in shape (n_rows, n_members, n_targets)."""

    Y: Array
    # If they are computed when read: the number of columns that they come from.
    source_width = 0
    # What each member's ``predict`` returns, if that may not be an array of float64.
    as_returned: Sequence[Any] = ()

    @property
    def is_single_precision(self) -> bool:
        """Whether scorers get float32, in which they may then compute."""
        returned = self.as_returned[:1]
        return any(np.asarray(values).dtype == np.float32 for values in returned)

    @abstractmethod
    def predictions(self, rows: slice | Array) -> Array:
        """Return every member's predictions for some of the rows."""

    def residuals(self, rows: slice) -> Array:
        """Return every member's residuals for some of the rows."""
        return self.Y[rows, None] - self.predictions(rows)

    def of_member(self, position: int) -> Array:
        """Return one member's predictions for all the rows, as its scorer gets them."""
        return self.predictions(slice(None))[:, position]

    def release(self) -> None:  # noqa: B027
        """Drop what only scoring needs."""


class HeldPredictions(HeldOut):
    """Predictions in memory."""

    def __init__(
        self, predictions: Array, Y: Array, as_returned: Sequence[Any] = ()
    ) -> None:
        self._predictions, self.Y, self.as_returned = predictions, Y, as_returned

    def release(self) -> None:
        self.as_returned = ()

    def predictions(self, rows: slice | Array) -> Array:
        return self._predictions[rows]


class Recomputed(HeldOut):
    """For a table too large to hold: a fit, and a view of the rows to predict."""

    def __init__(self, fit: ReadsRows, X: Rows, Y: Array) -> None:
        self._fit, self._X, self.Y = fit, X, Y
        self.source_width = X.shape[1]
        self._positions, self._held = range(0), np.empty(0)

    def predictions(self, rows: slice | Array) -> Array:
        return self._fit.predict(self._X.take(rows))

    def residuals(self, rows: slice) -> Array:
        Y = self.Y[rows]
        try:
            return self._fit.residuals(self._X.take(rows), Y)
        except ValueError:  # Gaps in X. The scorer, asked in turn, will say so.
            return np.full((len(Y), len(self._fit.settings), Y.shape[1]), np.nan)

    def of_member(self, position: int) -> Array:
        """One pass over X serves as many of the next members as are cheap to hold."""
        if position not in self._positions:
            count = len(self._fit.settings)
            width = count * self.Y.shape[1]
            while count > 1 and not is_small(2 * count * self.Y.size):
                count //= 2
            wanted = slice(position, position + count)
            blocks = row_blocks(len(self.Y), max(width, self.source_width))
            parts = [self.predictions(rows)[:, wanted].copy() for rows in blocks]
            self._held = np.concatenate(parts)
            self._positions = range(position, position + count)
        return self._held[:, self._positions.index(position)]

    def release(self) -> None:
        self._positions, self._held = range(0), np.empty(0)


class HeldResiduals(HeldOut):
    """Residuals in memory, for a fit that computes them faster than predictions.

    Scorers get real predictions. Taken back from the residuals, tied predictions
    would differ by a rounding that depends on y.
    """

    def __init__(self, fit: ReadsRows, X: Rows, Y: Array) -> None:
        self._residuals, self.Y = fit.residuals(X, Y), Y
        self._source: Recomputed | None = Recomputed(fit, X, Y)

    def predictions(self, rows: slice | Array) -> Array:
        return self.Y[rows][:, None] - self._residuals[rows]

    def residuals(self, rows: slice) -> Array:
        return self._residuals[rows]

    def of_member(self, position: int) -> Array:
        if self._source is None:
            return self.Y - self._residuals[:, position]
        return self._source.of_member(position)

    def release(self) -> None:
        self._source = None
