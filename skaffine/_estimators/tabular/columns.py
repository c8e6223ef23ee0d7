"""The columns of an array or a frame, and finding them again by name.

Frames are recognised by their methods, so that pandas and polars are never imported.
Pickles name ``select_columns``, so it must stay importable from this module.
"""

import datetime
from collections import defaultdict
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from ..._typing import Array, Data

NUMBER_TYPES = (Real, Decimal, np.bool_)
DURATION_TYPES = (datetime.timedelta, np.timedelta64, datetime.time)
DATE_TYPES = (datetime.date, np.datetime64)
SCALAR_TYPES = NUMBER_TYPES + DURATION_TYPES + DATE_TYPES


class Column(NamedTuple):
    """One column of floats, of numpy's times, or of objects with None if missing."""

    name: Any
    values: Array
    is_declared_category: bool = False
    # If the type has a time zone, ``values`` are in UTC and these are the local times.
    local_times: Array | None = None


def as_table(X: Data) -> Data:
    """Return a frame as it is, and anything else as a checked array with two axes."""
    if _is_pandas(X) or _is_polars(X):
        if 0 in X.shape:
            raise ValueError(
                f"X has {X.shape[0]} samples and {X.shape[1]} columns; it needs at "
                "least 1 of each."
            )
        return X
    if hasattr(X, "collect"):
        raise TypeError("X is a lazy frame; pass X.collect().")
    if np.ma.is_masked(X):
        raise TypeError("X has masked entries; pass X.filled(np.nan) instead.")
    if isinstance(X, list | tuple) and np.asarray(X).dtype.kind in "US":
        X = np.array(X, dtype=object)  # Or the numbers would become text too.
    return check_array(X, dtype=None, ensure_all_finite=False, input_name="X")


def columns_of(X: Data) -> list[Column]:
    """Split a result of :func:`as_table` into columns."""
    if _is_pandas(X):
        return [_from_pandas(name, series) for name, series in X.items()]
    if _is_polars(X):
        return [_from_polars(series) for series in X.get_columns()]
    return [_from_numpy(j, values) for j, values in enumerate(X.T)]


def names_of(X: Data) -> list[str]:
    """Return the names of a frame's columns as text. An array has none."""
    return list(map(str, X.columns)) if _is_pandas(X) or _is_polars(X) else []


def select_columns(X: Data, names: Sequence[str]) -> Data:
    """Return the named columns of a frame, in that order.

    X is returned whole if it has no names to go by, or if ``names`` is empty.
    """
    X = as_table(X)
    given = names_of(X)
    if not names or not given or given == list(names):
        return X
    exact, loose = defaultdict(list), defaultdict(list)
    for position, name in enumerate(given):
        exact[name].append(position)
        if name not in names:
            loose[_loosely(name)].append(position)
    found = {name: exact[name] or loose[_loosely(name)] for name in names}
    missing = [name for name in names if not found[name]]
    if missing and (_are_positions(given) or _are_positions(names)):
        return X
    if missing:
        raise ValueError(
            f"X lacks the columns {missing}, which were among the feature names seen "
            "in fit. Add them, filled with missing values if they are not known."
        )
    positions = [position for name in names for position in found[name]]
    if len(positions) != len(names) or len(set(positions)) != len(names):
        raise ValueError(
            f"The feature names of X, {given}, do not match those seen in fit, "
            f"{list(names)}, one to one. Give each column a name of its own."
        )
    X = X.iloc[:, positions] if _is_pandas(X) else X[:, positions]
    renamed = [new if old != new else None for old, new in zip(names_of(X), names)]
    if any(renamed):
        X = X.copy(deep=False) if _is_pandas(X) else X.clone()
        X.columns = [new or old for old, new in zip(X.columns, renamed)]
    return X


def _loosely(name: str) -> str:
    return name.lstrip("\ufeff").strip().casefold()


def _are_positions(names: Sequence[str]) -> bool:
    """Whether these are the numbers that pandas gives to columns without names."""
    return list(names) == list(map(str, range(len(names))))


def _is_pandas(X: Data) -> bool:
    return hasattr(X, "iloc") and X.ndim == 2 and hasattr(X, "to_numpy")


def _is_polars(X: Data) -> bool:
    return hasattr(X, "get_columns")


def _from_pandas(name: Any, series: Any) -> Column:
    type_name = series.dtype.name
    if type_name.startswith("period"):
        series = series.dt.to_timestamp()
    if series.dtype.kind in "biuf":
        floats = series.to_numpy(dtype=np.float64, na_value=np.nan)
        if series.dtype.kind == "f" or _are_exact(floats):
            return Column(name, floats)
    # Arrow's dates without a time are read as objects, since nulls defeat to_numpy.
    if series.dtype.kind == "M" and not type_name.startswith(("date32", "date64")):
        as_numpy = {"dtype": "M8[us]", "na_value": np.datetime64("NaT", "us")}
        local = None
        if series.dt.tz is not None:
            local = series.dt.tz_localize(None).to_numpy(**as_numpy)
        return Column(name, series.to_numpy(**as_numpy), local_times=local)
    values = np.array(series.astype(object))
    values[series.isna().to_numpy()] = None
    return Column(name, values, type_name.startswith(("category", "dictionary")))


def _from_polars(series: Any) -> Column:
    kind = series.dtype.base_type().__name__
    if series.dtype.is_numeric() or kind == "Boolean":
        floats = series.cast(float).to_numpy()
        if not series.dtype.is_integer() or _are_exact(floats):
            return Column(series.name, floats)
    if kind == "Datetime" and series.dtype.time_zone:
        local = series.dt.replace_time_zone(None).to_numpy()
        return Column(series.name, series.to_numpy(), local_times=local)
    if kind in ("Date", "Datetime", "Duration"):
        return _from_numpy(series.name, series.to_numpy())
    values = np.fromiter(series.to_list(), dtype=object)
    return Column(series.name, values, kind in ("Categorical", "Enum"))


def _from_numpy(name: Any, values: Array) -> Column:
    if values.dtype.kind in "biuf":
        floats = values.astype(np.float64)
        if values.dtype.kind == "f" or _are_exact(floats):
            return Column(name, floats)
    if values.dtype.kind in "mM":
        return Column(name, values)
    values = values.astype(object)
    values[[is_missing(value) for value in values]] = None
    return Column(name, values)


def _are_exact(integers: Array) -> bool:
    """Whether integers kept every digit as floats, which matters if they are labels."""
    return not (np.abs(integers) >= 2**53).any()


def is_missing(value: Any) -> bool:
    """Return whether a value is None, NaN, NaT or pandas' NA."""
    if isinstance(value, str):
        return False
    if isinstance(value, SCALAR_TYPES):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def holds_infinity(column: Column) -> bool:
    """Return whether a column's floats or objects include infinity."""
    values = column.values
    if values.dtype.kind == "O":
        types = (float, np.floating, Decimal)
        values = np.array([v for v in values if isinstance(v, types)], dtype=float)
    return values.dtype.kind == "f" and bool(np.isinf(values).any())


def refuse_infinity(column: Column) -> None:
    """Raise if a column holds infinity."""
    if holds_infinity(column):
        raise ValueError(
            f"Column {column.name!r} of X holds infinity. Replace it with a number, "
            "or with NaN to mark a missing value."
        )
