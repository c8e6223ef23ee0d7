"""A family's predictions for some rows, behind one interface wherever they are."""

from abc import ABC, abstractmethod

from .._typing import Array, Data


class HeldOut(ABC):
    """Predictions, in shape (n_rows, n_members, n_columns)."""

    # If they are not in memory: how many numbers are read for each row of them.
    source_width = 0

    @abstractmethod
    def predictions(self, rows: slice | Array) -> Array:
        """Return every member's predictions for some of the rows."""

    def residuals(self, Y: Array, rows: slice) -> Array:
        """Return every member's residuals for some of the rows of Y."""
        return Y[rows, None] - self.predictions(rows)

    def of_member(self, position: int) -> Array:
        """Return one member's predictions for all the rows."""
        return self.predictions(slice(None))[:, position]

    def stored(self) -> "HeldOut":
        """Return these predictions as plain data, with no view of the user's X."""
        return self

    def opened(self, X: Data) -> "HeldOut":
        """Undo :meth:`stored`. X holds the user's rows that were predicted."""
        return self


class InMemory(HeldOut):
    """Predictions in an array."""

    def __init__(self, predictions: Array) -> None:
        self._predictions = predictions

    def predictions(self, rows: slice | Array) -> Array:
        return self._predictions[rows]
