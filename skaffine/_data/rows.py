"""Rows of a numeric matrix, read a block at a time and never copied whole."""

from collections.abc import Callable, Iterator
from copy import copy
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils import _safe_indexing, check_array
from sklearn.utils.validation import validate_data

from .._typing import Array, Data, Estimator, Params
from .memory import row_blocks


class Rows:
    """A view of some rows of an array, a memory map, a CSR matrix or a Dask array.

    ``described`` holds what an estimator would record about the columns.
    ``known``, if set, returns the view's moments, given ``centre``, without a pass.
    ``is_users`` says that it views the user's own X, so costs nothing to keep.
    """

    def __init__(self, X: Data) -> None:
        self.described = describe_columns(X)
        self._frame = X if hasattr(X, "columns") else None
        if is_dask(X) and is_matrix(X):
            X = _Chunks(X)
        elif not (is_matrix(X) and X.size):
            X = check_array(X, accept_sparse="csr", ensure_all_finite=False)
        self._data = X
        self._index: Any = range(X.shape[0])
        self.steps: tuple[Estimator, ...] = ()
        self._width = X.shape[1]
        self.is_sparse = sparse.issparse(X)
        self.dtype = X.dtype
        self.known: Callable[[bool], Any] | None = None
        self.is_users = False

    @classmethod
    def of(cls, X: Data) -> "Rows":
        return X if isinstance(X, cls) else cls(X)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self._index), self._width

    @property
    def nnz(self) -> int:
        """About how many values a view of a sparse matrix stores."""
        return int(self._data.nnz) * len(self._index) // max(self._data.shape[0], 1)

    def take(self, rows: Array | slice) -> "Rows":
        view = copy(self)
        view.known = None
        if isinstance(rows, slice) or not isinstance(self._index, range):
            view._index = self._index[rows]
        else:
            view._index = rows + self._index.start if self._index.start else rows
        return view

    def first_columns(self, count: int) -> "Rows":
        view = copy(self)
        view._width, view.described = count, {"n_features_in_": count}
        if self.known:
            view.known = partial(_first_columns, self.known, count)
        return view

    def through(self, step: Estimator) -> "Rows":
        """These rows as a fitted scaler transforms them."""
        view = copy(self)
        view.steps, view.known = (*self.steps, step), None
        view.described = describe_columns(view.take(slice(1)).load())
        return view

    def load(self) -> Data:
        """All the rows at once, in the type that an estimator would have got."""
        if self._frame is not None:
            return _safe_indexing(self._frame, np.asarray(self._index))
        return self._numbers()

    def _numbers(self) -> Data:
        whole = (
            isinstance(self._index, range) and len(self._index) == self._data.shape[0]
        )
        rows = as_slice(self._index)
        block = self._data if whole and self.is_sparse else self._data[rows]
        if block.shape[1] > self._width:
            block = block[:, : self._width]
        for step in self.steps:
            block = step.transform(block)
        return block

    def read(self, rows: slice = slice(None)) -> Data:
        """Some rows in float64. The result may be a view of the user's data."""
        block = self.take(rows)._numbers()
        if self.is_sparse:
            return block.astype(np.float64, copy=False)
        return np.asarray(block, dtype=np.float64)

    def blocks(self, extra: int = 0) -> Iterator[tuple[slice, Data]]:
        """Read in blocks, leaving room for ``extra`` more numbers in each row."""
        width = extra + (0 if self.is_sparse else self._width)
        return ((rows, self.read(rows)) for rows in row_blocks(self.shape[0], width))

    def require_finite(self, result: Array) -> None:
        """Raise if a result is not finite, naming the cause. Only then is X checked."""
        if not np.isfinite(result).all():
            for _, block in self.blocks():
                check_array(block, accept_sparse=True, input_name="X")
            raise ValueError(
                "X contains values so large that their squares overflow; rescale it."
            )


def describe_columns(X: Data) -> Params:
    """``n_features_in_`` and ``feature_names_in_``, where X has them."""
    if isinstance(X, Rows):
        return X.described
    blank = BaseEstimator()
    validate_data(blank, X, skip_check_array=True)
    return vars(blank)


def loaded(X: Data) -> Data:
    return X.load() if isinstance(X, Rows) else X


def count_rows(X: Data) -> int | None:
    """The number of rows, or None for what has no rows."""
    if shape := getattr(X, "shape", None):
        return shape[0]
    if isinstance(X, str | bytes | dict) or hasattr(X, "fit") or shape == ():
        return None
    return len(X) if hasattr(X, "__len__") else None


def dense(X: Data) -> Array:
    return X.toarray() if sparse.issparse(X) else X


def is_sparse(X: Data) -> bool:
    return X.is_sparse if isinstance(X, Rows) else sparse.issparse(X)


def is_dask(X: Data) -> bool:
    return type(X).__module__ == "dask.array.core"


def is_matrix(X: Data) -> bool:
    """Whether X is a plain two-dimensional array of real numbers."""
    plain = type(X) in (np.ndarray, np.memmap) or is_dask(X)
    return plain and X.ndim == 2 and X.dtype.kind in "biuf"


def _first_columns(known: Callable[[bool], Any], count: int, centre: bool) -> Any:
    return known(centre).first_columns(count)


def as_slice(index: Array | range) -> Array | slice:
    """Consecutive rows as a slice, which reads them without a copy."""
    if isinstance(index, range):
        return slice(index.start, index.stop)
    spans = len(index) and index[0] >= 0 and index[-1] - index[0] == len(index) - 1
    if spans and (np.diff(index) == 1).all():
        return slice(int(index[0]), int(index[-1]) + 1)
    return index


class _Chunks:
    """A Dask array that computes each chunk of rows once in a pass."""

    def __init__(self, array: Data) -> None:
        if np.isnan(array.shape).any():
            raise ValueError("X has unknown chunk sizes; call X.compute_chunk_sizes().")
        self._array = array
        self._starts = np.cumsum((0, *array.chunks[0]))
        self._held: tuple[int, Array] = (-1, np.empty(0))
        self.shape, self.dtype = array.shape, array.dtype

    def __getstate__(self) -> Params:
        return {**vars(self), "_held": (-1, np.empty(0))}

    def __getitem__(self, rows: Array | slice) -> Array:
        if isinstance(rows, slice):
            rows = np.arange(*rows.indices(self.shape[0]))
        owners = np.searchsorted(self._starts, rows, side="right") - 1
        block = np.empty((len(rows), self.shape[1]), self.dtype)
        for chunk in np.unique(owners):
            start, stop = self._starts[chunk : chunk + 2]
            held = self._held
            if held[0] != chunk:
                self._held = held = (chunk, self._array[start:stop].compute())
            block[owners == chunk] = held[1][rows[owners == chunk] - start]
        return block
