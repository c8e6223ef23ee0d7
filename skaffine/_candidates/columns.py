"""The parameter columns of ``cv_results_`` and ``results_``."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._typing import Array, Params


def param_columns(params: Sequence[Params]) -> Params:
    """A ``param_<name>`` column for each parameter, masked where it does not apply."""
    columns: dict[str, dict[int, Any]] = {}
    for index, point in enumerate(params):
        for name, value in point.items():
            columns.setdefault(name, {})[index] = value
    return {f"param_{name}": _masked(c, len(params)) for name, c in columns.items()}


def _masked(values: dict[int, Any], length: int) -> Array:
    given = list(values.values())
    kinds = set(map(type, given))
    mask = np.ones(length, dtype=bool)
    mask[list(values)] = False
    if all(issubclass(kind, int | float | np.number | np.bool_) for kind in kinds):
        numbers = np.array(given)
        column = np.zeros(length, numbers.dtype)
        column[~mask] = numbers
    else:
        column = np.empty(length, dtype=object)
        for index, value in values.items():
            column[index] = value
    return np.ma.MaskedArray(column, mask)
