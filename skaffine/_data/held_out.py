"""A family's predictions for some rows, behind one interface wherever they are."""

import pickle
import tempfile
import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._typing import Array, Data
from .memory import is_small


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

    def smallest(self) -> "HeldOut":
        """Return these predictions without anything that is kept only to save time."""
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
        self._n_pickled_bytes = 0
        self.last_read: tuple[Any, HeldOut | None] = None, None

    def keep(self, held_out: HeldOut) -> HeldOut:
        """Move predictions to the file. They stay in memory if it cannot be written.

        Those kept as coefficients are moved once all such together are not small.
        """
        held_out = held_out.smallest()
        with suppress(OSError):
            if isinstance(held_out, InMemory):
                table = held_out.predictions(slice(None))
                members = table.swapaxes(0, 1)
                offset = self._append(np.ascontiguousarray(m, float) for m in members)
                return OnDisk(self, offset, table.shape) if table.size else held_out
            pickled = np.frombuffer(pickle.dumps(held_out, 5), np.uint8)
            self._n_pickled_bytes += len(pickled)
            if not is_small(self._n_pickled_bytes // 8):
                place = self._append([pickled]), len(pickled)
                return Pickled(self, place, held_out.source_width)
        return held_out

    def _append(self, arrays: Iterable[Array]) -> int:
        """Write arrays at the end of the file, and return where they start."""
        if self.file is None:
            self.file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
            weakref.finalize(self, self.file.close)
        offset: int = self.file.seek(0, 2)
        for array in arrays:
            array.tofile(self.file)
        return offset


@dataclass(eq=False)
class Pickled(HeldOut):
    """Another kind of predictions, in a file. Only the last one read is in memory."""

    spill: Spill
    place: tuple[int, int]  # Its offset and length, in bytes.
    source_width: int = 0
    rows: Callable[[], Data] | None = None

    def predictions(self, rows: slice | Array) -> Array:
        return self._loaded().predictions(rows)

    def residuals(self, Y: Array, rows: slice) -> Array:
        return self._loaded().residuals(Y, rows)

    def of_member(self, position: int) -> Array:
        return self._loaded().of_member(position)

    def opened(self, rows: Callable[[], Data]) -> HeldOut:
        return replace(self, rows=rows)

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (bytes(self._mapped()),)

    def _loaded(self) -> HeldOut:
        place, found = self.spill.last_read
        if found is None or place != self.place:
            assert self.rows is not None
            found = pickle.loads(self._mapped().data).opened(self.rows)
            self.spill.last_read = self.place, found
        return found

    def _mapped(self) -> Array:
        return np.memmap(self.spill.file, np.uint8, "r", *self.place)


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
