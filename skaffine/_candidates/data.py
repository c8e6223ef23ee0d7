"""Selecting rows of whatever a user passes as X, without changing it."""

import copy
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils import _safe_indexing

from .._isolation import input_for as input_for
from .._isolation import is_stock as is_stock
from .._isolation import predicted as predicted
from .._linalg.memory import is_small
from .._linalg.rows import Rows, count_rows, is_dask, is_matrix
from .._typing import Array, Data, Estimator, Params


def indexable(X: Data) -> Data:
    if sparse.issparse(X):
        return X if X.format in ("csr", "csc") else X.tocsr()
    if hasattr(X, "__getitem__") or hasattr(X, "iloc") or X is None:
        return X
    return np.asarray(X)


def is_large(X: Data) -> bool:
    """Whether X is a matrix that should be read in blocks, and not copied."""
    if isinstance(X, Rows):
        return not X.is_sparse and not is_small(X.shape[0] * X.shape[1])
    return is_dask(X) or (is_matrix(X) and not is_small(X.size))


def take(X: Data, rows: Array | None, columns: Array | None = None) -> Data:
    """Some rows, or all for None. A numeric matrix gives a lazy view."""
    if columns is not None:
        return _square(X, rows, columns)
    if isinstance(X, Rows) or (is_matrix(X) and X.size):
        if rows is None and not (isinstance(X, Rows) or is_large(X)):
            return X
        return Rows.of(X) if rows is None else Rows.of(X).take(rows)
    return take_values(X, rows)


def take_values(values: Any, rows: Array | None) -> Any:
    if rows is None:
        return values
    return (
        values[rows] if isinstance(values, np.ndarray) else _safe_indexing(values, rows)
    )


def take_params(params: Params, rows: Array | None, n_rows: int) -> Params:
    """Select rows of those parameters that have one value for each row."""
    return {
        name: take_values(indexable(v), rows) if count_rows(v) == n_rows else v
        for name, v in params.items()
    }


def _square(X: Data, rows: Any, columns: Array) -> Data:
    shape: tuple[int, ...] = getattr(X, "shape", ())
    if len(shape) != 2 or shape[0] != shape[1]:
        raise ValueError(
            "With a precomputed kernel or distance, X must be a square array or "
            f"sparse matrix; got shape {shape}."
        )
    return (X if sparse.issparse(X) else np.asarray(X))[np.ix_(rows, columns)]


def fresh(estimator: Estimator) -> Estimator:
    """An unfitted copy of a template, or of a part of one.

    Other people's estimators may not survive a clone after ``set_params``, which
    GridSearchCV never asks of them. Templates hold those unfitted, to be copied.
    """
    if isinstance(estimator, FrozenEstimator) or is_stock(estimator):
        return clone(estimator)
    return copy.deepcopy(estimator)
