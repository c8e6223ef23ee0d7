"""Selecting rows of whatever a user passes as X, without changing it."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import sklearn
from scipy import sparse
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, StandardScaler
from sklearn.utils import _safe_indexing

from .._typing import Array, Data, Params
from .._validation import check_lengths
from .isolation import is_scalar
from .memory import is_small
from .rows import Rows, count_rows, is_dask, is_matrix

# Steps that can be fitted to a large X, and applied to it, a block of rows at a time.
BLOCKWISE_SCALERS = (StandardScaler, MinMaxScaler, MaxAbsScaler)
# Since scikit-learn 1.10, a validation set is passed whole even if it is as long as X.
_RELEASE = tuple(map(int, sklearn.__version__.split(".")[:2]))
_NEVER_CUT = ("X_val", "y_val", "sample_weight_val") if _RELEASE >= (1, 10) else ()


def indexable(X: Data) -> Data:
    """Return X in a form whose rows can be selected."""
    if sparse.issparse(X):
        return X if X.format in ("csr", "csc") else X.tocsr()
    if hasattr(X, "__getitem__") or hasattr(X, "iloc") or X is None:
        return X
    return np.asarray(X)


def check_rows(X: Data, y: Any) -> int:
    """Return the number of rows, after checking that X and any y agree on it."""
    n_rows = count_rows(X)
    if n_rows is None:
        raise TypeError(
            "X must be an array-like or a dataframe with one row per sample; got "
            f"{X!r}."
        )
    if y is not None:
        check_lengths(n_rows, count_rows(y) or 0)
    return n_rows


def is_large(X: Data) -> bool:
    """Return whether X is a matrix that should be read in blocks, and not copied."""
    if isinstance(X, Rows):
        return not X.is_sparse and not is_small(X.shape[0] * X.shape[1])
    return is_dask(X) or (is_matrix(X) and not is_small(X.size))


def take(X: Data, rows: Array | None, columns: Array | None = None) -> Data:
    """Return some rows, or all for None. A numeric matrix gives a lazy view."""
    if columns is not None:
        return _square(X, rows, columns)
    if isinstance(X, Rows) or (is_matrix(X) and X.size):
        if rows is None and not (isinstance(X, Rows) or is_large(X)):
            return X
        return Rows.of(X) if rows is None else Rows.of(X).take(rows)
    return take_values(X, rows)


def take_values(values: Any, rows: Array | None) -> Any:
    """Return some rows in the container that they came in, or all for None."""
    if rows is None or values is None:
        return values
    if isinstance(values, np.ndarray):
        return values[rows]
    return _safe_indexing(values, rows)


def take_params(params: Params, rows: Array | None, n_rows: int) -> Params:
    """Select rows of those parameters that have one value for each row."""
    taken = dict(params)
    for name, value in params.items():
        if count_rows(value) == n_rows and name not in _NEVER_CUT:
            value = value.tocsr() if sparse.issparse(value) else indexable(value)
            taken[name] = take_values(value, rows)
    return taken


def _square(X: Data, rows: Any, columns: Array) -> Data:
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            "With a precomputed kernel or distance, X must be a square array or "
            f"sparse matrix; got shape {shape}."
        )
    return (X if sparse.issparse(X) else np.asarray(X))[np.ix_(rows, columns)]


def can_be_shared(X: Data) -> bool:
    """Return whether X can be read many times, and a copy of it is wholly separate.

    A generator cannot be read twice, and a copy of a frame shares the lists in it.
    """
    if isinstance(X, list | tuple | dict):
        items = X.values() if isinstance(X, dict) else X
        return all(is_scalar(item) or can_be_shared(item) for item in items)
    if isinstance(X, Rows) or sparse.issparse(X):
        return True
    if not hasattr(X, "shape"):
        return False
    types = getattr(X, "dtypes", None) if len(X.shape) == 2 else None
    types = [getattr(X, "dtype", None)] if types is None else types
    if not any(isinstance(each, np.dtype) and each.kind == "O" for each in types):
        return True
    cells = set(map(type, np.asarray(X, dtype=object).flat))
    return all(issubclass(k, Hashable) and not issubclass(k, Iterator) for k in cells)
