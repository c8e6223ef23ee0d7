"""A family's residuals on one side of a split, held or recomputed in blocks."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from ..._linalg.rows import Rows
from ..._risk.totals import Stored, Table
from ..._typing import Array
from ...smoothers._base import Smoother


class Residuals:
    """Called with a slice of rows, it returns shape (rows, candidates, targets)."""

    def __init__(self, residuals: Array, predict: Callable[[], Array]) -> None:
        self._residuals, self._predict = residuals, predict

    def __call__(self, rows: slice) -> Array:
        return self._residuals[rows]

    @cached_property
    def predictions(self) -> Array:
        """What scorers get.

        Taken back from the residuals, tied predictions would differ by a rounding
        that depends on y.
        """
        return self._predict()

    def table(self, columns: Array) -> Table:
        return Table(columns, Stored(self._residuals))


class Recomputed(Residuals):
    """For a table too large to hold."""

    def __init__(self, smoother: Smoother, X: Rows, Y: Array) -> None:
        self._smoother, self._X, self._Y = smoother, X, Y

    def __call__(self, rows: slice) -> Array:
        X, Y = self._X.take(rows), self._Y[rows]
        try:
            return self._smoother.residuals(X, Y)
        except ValueError:  # Gaps in X. The scorer, asked in turn, will say so.
            return np.full((len(Y), len(self._smoother.settings), Y.shape[1]), np.nan)

    @cached_property
    def predictions(self) -> Array:
        return self._smoother.predict(self._X)

    def table(self, columns: Array) -> Table:
        return Table(columns, self._with_blanks, self._X.shape[1])

    def _with_blanks(self, rows: slice) -> tuple[Array, None, None]:
        return self(rows), None, None
