"""Reading the columns of an array or a frame as numbers, times or categories.

Frames are recognised by their methods, so that pandas and polars are never imported.
"""

import datetime
import re
from collections.abc import Callable
from decimal import Decimal, InvalidOperation
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import check_array

from ..._typing import Array, Data

NUMBER, DATE, DURATION, CATEGORY = "number", "date", "duration", "category"
# The label of a missing category. Empty text counts as missing too.
GAP = ""

_NUMBERS = (Real, Decimal, np.bool_)
_DURATIONS = (datetime.timedelta, np.timedelta64, datetime.time)
_DATES = (datetime.date, np.datetime64)
_TIMES = _DURATIONS + _DATES
_NUMBERS_AND_TIMES = _NUMBERS + _TIMES
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# An amount such as "$1,200" or "3,5 %", or the start of a date such as "31/12/2020".
_FORMATTED = re.compile(
    r"[-+]?[$€£¥₹]? ?-?\d[\d,.]* ?[%$€£]?$"
    r"|(\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](\d\d){1,2})(?!\d)"
)
_EPOCH = np.datetime64("1970-01-01")
_DAY = np.timedelta64(1, "D")


class Column(NamedTuple):
    """One column of floats, of numpy's times, or of objects with None for gaps."""

    name: Any
    values: Array
    is_declared_category: bool = False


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
        raise TypeError("X has masked entries; pass X.filled(np.nan) to mark the gaps.")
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
    # Arrow's dates without a time are read as objects, since gaps defeat to_numpy.
    if series.dtype.kind == "M" and not type_name.startswith(("date32", "date64")):
        in_utc = series.to_numpy(dtype="M8[us]", na_value=np.datetime64("NaT", "us"))
        return Column(name, in_utc)
    values = np.array(series.astype(object))
    values[series.isna().to_numpy()] = None
    return Column(name, values, type_name.startswith(("category", "dictionary")))


def _from_polars(series: Any) -> Column:
    kind = series.dtype.base_type().__name__
    if series.dtype.is_numeric() or kind == "Boolean":
        floats = series.cast(float).to_numpy()
        if not series.dtype.is_integer() or _are_exact(floats):
            return Column(series.name, floats)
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
    values[[_is_gap(value) for value in values]] = None
    return Column(name, values)


def _are_exact(integers: Array) -> bool:
    """Whether integers kept every digit as floats, which matters if they are labels."""
    return not (np.abs(integers) >= 2**53).any()


def _is_gap(value: Any) -> bool:
    if isinstance(value, _NUMBERS_AND_TIMES):
        return bool(value != value)
    return value is None or type(value).__name__ == "NAType"


def kind_of(column: Column) -> str:
    """Say whether a column holds numbers, dates, durations or categories, or raise."""
    if column.is_declared_category:
        return CATEGORY
    if column.values.dtype.kind == "f":
        return NUMBER
    if column.values.dtype.kind == "M":
        return DATE
    if column.values.dtype.kind == "m":
        return DURATION
    present = [value for value in column.values if not _is_blank(value)]
    types = set(map(type, present))
    for each in types:
        is_label = issubclass(each, str | bytes) or each.__name__ == "UUID"
        if not (is_label or issubclass(each, _NUMBERS_AND_TIMES)):
            raise TypeError(
                f"Column {column.name!r} of X holds a {each.__name__}. Each value in "
                "this argument must be a string, a number or a date; convert the "
                "column or drop it."
            )
    if types and all(issubclass(each, _DURATIONS) for each in types):
        return DURATION
    if all(issubclass(each, _NUMBERS) for each in types):
        return NUMBER
    if all(map(_is_date, present)):
        return DATE
    return CATEGORY


def _is_blank(value: Any) -> bool:
    return value is None or (isinstance(value, str) and not value.strip())


def is_empty(column: Column) -> bool:
    """Say whether a column holds nothing but gaps."""
    return all(_is_blank(value) or _is_gap(value) for value in column.values)


def is_text(column: Column) -> bool:
    """Say whether a column holds nothing but text and gaps."""
    return all(isinstance(value, str) or _is_gap(value) for value in column.values)


def _is_date(value: Any) -> bool:
    try:
        _to_days(value)
    except ValueError:
        return False
    return True


def read_numbers(column: Column) -> Array:
    """Return a column as floats, with NaN for gaps."""
    values = column.values
    if values.dtype.kind != "f":
        values = _convert(column, _to_number, NUMBER)
    refuse_infinity(column.name, values)
    return values


def refuse_infinity(name: Any, values: Array) -> None:
    """Raise if a column's floats or objects include infinity."""
    if (values == np.inf).any() or (values == -np.inf).any():
        raise ValueError(
            f"Column {name!r} of X holds infinity. Replace it with a number, or with "
            "NaN to mark a gap."
        )


def read_dates(column: Column) -> Array:
    """Return a column as days since 1970 in UTC, with NaN for gaps."""
    if column.values.dtype.kind == "M":
        return (column.values.astype("M8[us]") - _EPOCH) / _DAY
    return _convert(column, _to_days, DATE)


def read_durations(column: Column) -> Array:
    """Return a column of durations or times of day in days, with NaN for gaps."""
    if column.values.dtype.kind == "m":
        return column.values / _DAY
    return _convert(column, _to_duration, DURATION)


def read_labels(column: Column) -> list[str]:
    """Return a column as text, in which 1, 1.0 and True are one label."""
    return [_to_label(value) for value in column.values.tolist()]


def spelled_number(label: str) -> Decimal | None:
    """Return the finite number that a label spells, exactly. "True" spells one."""
    if label.strip().lower() in ("true", "false"):
        return Decimal(label.strip().lower() == "true")
    if "_" in label:
        return None  # Python would read the identifier 12_3 as 123.
    try:
        number = Decimal(label)
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


def looks_formatted(label: str) -> bool:
    """Say whether a label looks like an amount or a date, and is no plain number."""
    return bool(_FORMATTED.match(label.strip())) and spelled_number(label) is None


def _convert(column: Column, convert: Callable[[Any], float], kind: str) -> Array:
    converted = np.full(len(column.values), np.nan)
    for row, value in enumerate(column.values):
        if _is_blank(value) or _is_gap(value):
            continue
        try:
            converted[row] = convert(value)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(
                f"Column {column.name!r} of X was fitted as {kind}s, but holds "
                f"{value!r}. Replace it with a {kind}, or with None to mark a gap."
            ) from error
    return converted


def _to_number(value: Any) -> float:
    if isinstance(value, _TIMES):
        raise ValueError("A time is not a number, since its unit is open.")
    return float(value)


def _to_duration(value: Any) -> float:
    if isinstance(value, datetime.timedelta):
        return value / datetime.timedelta(days=1)
    if isinstance(value, np.timedelta64):
        return float(value / _DAY)
    if isinstance(value, datetime.time):
        return (value.hour + value.minute / 60 + value.second / 3600) / 24
    raise ValueError("This is not a duration, nor a time of day.")


def _to_days(value: Any) -> float:
    if isinstance(value, str) and _ISO_DATE.match(value.strip()):
        value = datetime.datetime.fromisoformat(value.strip().replace("Z", "+00:00"))
    if not isinstance(value, _DATES):
        raise ValueError("This is not a date, nor text that starts as YYYY-MM-DD.")
    if isinstance(value, datetime.datetime) and value.tzinfo is not None:
        value = value.astimezone(datetime.timezone.utc).replace(tzinfo=None)
    return float((np.datetime64(value, "us") - _EPOCH) / _DAY)


def _to_label(value: Any) -> str:
    if isinstance(value, str):
        return value
    if _is_gap(value):
        return GAP
    if isinstance(value, float | bool | np.floating | np.bool_) and value % 1 == 0:
        return str(int(value))
    return str(value)
