"""A family's predictions for some rows, behind one interface wherever they are."""

import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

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

    def of_members(self, positions: Array) -> "HeldOut":
        """Return the predictions of some of the members."""
        return _SomeMembers(self, positions)

    def stored(self) -> "HeldOut":
        """Return these predictions as plain data, with no view of the user's X."""
        return self

    def opened(self, rows: Callable[[], Data]) -> "HeldOut":
        """Undo :meth:`stored`. ``rows`` gives the user's rows that were predicted."""
        return self


class InMemory(HeldOut):
    """Predictions in an array."""

    def __init__(self, predictions: Array) -> None:
        self._predictions = predictions

    def predictions(self, rows: slice | Array) -> Array:
        return self._predictions[rows]

    def of_members(self, positions: Array) -> HeldOut:
        return InMemory(self._predictions.take(positions, axis=1))


class _SomeMembers(HeldOut):
    """A view of some members, of predictions that are not in memory."""

    def __init__(self, whole: HeldOut, positions: Array) -> None:
        self._whole, self._positions = whole, positions
        self.source_width = whole.source_width

    def predictions(self, rows: slice | Array) -> Array:
        return self._whole.predictions(rows).take(self._positions, axis=1)

    def residuals(self, Y: Array, rows: slice) -> Array:
        return self._whole.residuals(Y, rows).take(self._positions, axis=1)

    def of_member(self, position: int) -> Array:
        return self._whole.of_member(int(self._positions[position]))

    def opened(self, rows: Callable[[], Data]) -> HeldOut:
        return _SomeMembers(self._whole.opened(rows), self._positions)


class Spill:
    """A temporary file, which goes when the last predictions in it do."""

    def __init__(self) -> None:
        self.file: Any = None

    def keep(self, held_out: HeldOut) -> HeldOut:
        """Move predictions to the file. They stay in memory if it cannot be written."""
        if not isinstance(held_out, InMemory):
            return held_out
        table = held_out.predictions(slice(None))
        try:
            if self.file is None:
                self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
                weakref.finalize(self, self.file.close)
            offset = self.file.seek(0, 2)
            for member in table.swapaxes(0, 1):
                np.ascontiguousarray(member, np.float64).tofile(self.file)
        except OSError:
            return held_out
        return OnDisk(self, offset, table.shape) if table.size else held_out


class OnDisk(HeldOut):
    """Predictions in a file, one member after another."""

    source_width = 1

    def __init__(self, spill: Spill, offset: int, shape: tuple[int, ...]) -> None:
        self._spill, self._offset = spill, offset
        self._shape = shape[1], shape[0], shape[2]

    def predictions(self, rows: slice | Array) -> Array:
        return np.array(self._mapped()[:, rows].swapaxes(0, 1), order="C")

    def of_member(self, position: int) -> Array:
        return np.array(self._mapped()[position])

    def __reduce__(self) -> tuple[Any, ...]:
        return InMemory, (self.predictions(slice(None)),)

    def _mapped(self) -> Array:
        return np.memmap(self._spill.file, np.float64, "r", self._offset, self._shape)
