"""Copies of a fitted transformer that share its arrays but can be refitted apart."""

import copy
import pickle
from collections.abc import Collection
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.frozen import FrozenEstimator

from .._typing import Estimator
from .isolation import is_scalar, is_stock, unshared

# A container of so many scalars is a table, such as a vocabulary, and not settings.
_LONG = 100


def twin_of(step: Estimator) -> Estimator:
    """Return a copy that ``fit``, ``set_params`` and ``transform`` change alone.

    scikit-learn's steps replace their fitted arrays and do not write to them, so
    those are shared. Any other step is copied whole.
    """
    return _shallow_twin(step) if is_stock(step) else unshared(step)


def same_state(first: Any, second: Any) -> bool:
    """Return whether two fitted steps are known to hold equal values throughout."""
    try:
        return _are_equal(first, second)
    except Exception:  # A cycle, or a value that cannot be pickled.
        return False


def _shallow_twin(value: Any) -> Any:
    if type(value) in (list, tuple) and not _is_table(value):
        return type(value)(map(_shallow_twin, value))
    if type(value) is dict and not _is_table(value.values()):
        return {name: _shallow_twin(item) for name, item in value.items()}
    if isinstance(value, np.random.RandomState | np.random.Generator):
        return copy.deepcopy(value)
    if not isinstance(value, BaseEstimator) or isinstance(value, FrozenEstimator):
        return value
    if hasattr(type(value), "partial_fit") or getattr(value, "warm_start", False):
        return unshared(value)  # It may update its arrays in place.
    twin = object.__new__(type(value))
    vars(twin).update(_shallow_twin(vars(value)))
    return twin


def _is_table(items: Collection[Any]) -> bool:
    scalars = int | float | str | np.generic
    is_long = len(items) >= _LONG
    return is_long and all(issubclass(kind, scalars) for kind in set(map(type, items)))


def _are_equal(first: Any, second: Any) -> bool:
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    if is_scalar(first):
        return repr(first) == repr(second)  # NaN equals itself here.
    if type(first) is dict:
        items = list(first.values()), list(second.values())
        return list(first) == list(second) and _are_equal(*items)
    if type(first) in (list, tuple):
        if _is_table(first) and _is_table(second):
            return bool(first == second)
        return len(first) == len(second) and all(map(_are_equal, first, second))
    if type(first) is np.ndarray:
        if (first.shape, first.dtype) != (second.shape, second.dtype):
            return False
        if first.dtype == object:
            return _are_equal(first.tolist(), second.tolist())
        return np.array_equal(first, second, equal_nan=first.dtype.kind == "f")
    if isinstance(first, BaseEstimator):
        return _are_equal(vars(first), vars(second))
    return pickle.dumps(first) == pickle.dumps(second)
