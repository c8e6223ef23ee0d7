"""Deciding what each column holds, and reading it in that way again later."""

import re
from collections import Counter

import numpy as np

from ..._typing import Array, Params
from . import dates, lookalikes, numbers
from .cells import CATEGORY, DATE, DURATION, NUMBER, Cells, Reading
from .columns import SCALAR_TYPES, Column, holds_infinity, refuse_infinity
from .labels import MISSING, standard_labels

# Up to so many labels are few enough for an indicator each.
FEW_LABELS = 12
_READERS = {
    DATE: dates.read_dates,
    NUMBER: numbers.read_numbers,
    DURATION: dates.read_durations,
}
_KIND_OF_DTYPE = {"f": NUMBER, "M": DATE, "m": DURATION}
# So many cells of a long column show whether it is worth parsing whole.
_SAMPLE = 500
# The start of an amount or a date, as opposed to a name, a UUID or a sentence.
_LOOKS_NUMERIC = re.compile(
    r"(?!#|(?=.*[a-f])[0a-f-]{8,}$)"
    r"(\W{0,3}0|\S{1,3} ?0+[.,]0|\w+\W{1,2}00?\W+0000).{0,40}"
)


def read_column(column: Column, format: Params | None = None) -> Reading:
    """Read a column in a known format, or find its format from all its values.

    The values of a column of labels are the ranks of their standard spellings.
    """
    if format is None:
        return _find_format(column)
    if format["kind"] == CATEGORY:
        return _as_labels(column, format)
    refuse_infinity(column)
    kind, given = format["kind"], _KIND_OF_DTYPE.get(column.values.dtype.kind)
    if kind == given and format.get("unit") not in ("%", "‰"):
        return _read_typed(column, format)
    if given == NUMBER and kind == DATE:
        column = _as_digits(column)
    elif given in (DATE, DURATION):  # tolist() would turn nanoseconds into integers.
        column = column._replace(values=np.array(list(column.values), dtype=object))
    cells = Cells(column)
    reading = _READERS[kind](cells, format)
    unread = cells.present & np.isnan(reading.values)
    if given and unread.any():
        raise ValueError(
            f"Column {column.name!r} of X was fitted as {kind}s, but holds "
            f"{cells.first(unread)}. Replace it with a {kind}, or with None to mark a "
            "missing value."
        )
    return _with_strays(cells, reading)


def _find_format(column: Column) -> Reading:
    if column.is_declared_category:
        return _as_labels(column, {"codes": lookalikes.why_codes(Cells(column))})
    if column.values.dtype.kind != "O":
        refuse_infinity(column)
        if lookalikes.may_be_compact_dates(column.values):
            reading = dates.read_dates(Cells(_as_digits(column)), {})
            if np.array_equal(np.isnan(reading.values), np.isnan(column.values)):
                return reading
        return _read_typed(column, {})

    _refuse_other_objects(column)
    step = len(column.values) // _SAMPLE
    if step > 1 and _is_mostly_words(column._replace(values=column.values[::step])):
        return _as_labels(column, {})
    cells = Cells(column)
    if not cells.present.any():
        return Reading(np.full(len(cells.texts), np.nan), {"kind": NUMBER}, [])
    times = dates.read_dates(cells, {})
    if _is_read(cells, times):
        return _with_strays(cells, times)
    if codes := lookalikes.why_codes(cells):
        return _as_codes(cells, codes)
    amounts, durations = (
        numbers.read_numbers(cells, {}),
        dates.read_durations(cells, {}),
    )
    reading = min(amounts, durations, key=lambda each: np.isnan(each.values).sum())
    if _is_read(cells, reading):
        if holds_infinity(column) and any(isinstance(v, str) for v in column.values):
            return _as_labels(column, {})  # As one of a few labels, it is no error.
        refuse_infinity(column)
        return _with_strays(cells, reading)
    return _as_unread_labels(cells, amounts, ~np.isnan(times.values))


def _read_typed(column: Column, format: Params) -> Reading:
    values = column.values
    if values.dtype.kind == "M":
        return dates.read_typed_dates(column, format)
    if values.dtype.kind == "m":
        return Reading(values / np.timedelta64(1, "D"), {"kind": DURATION}, [])
    return lookalikes.read_floats(column, format)


def _as_digits(column: Column) -> Column:
    texts = [f"{value:.15g}" for value in column.values]
    return column._replace(values=np.array(texts, dtype=object))


def _refuse_other_objects(column: Column) -> None:
    for each in set(map(type, column.values)) - {type(None)}:
        if not (
            issubclass(each, (str, bytes, *SCALAR_TYPES)) or each.__name__ == "UUID"
        ):
            raise TypeError(
                f"Column {column.name!r} of X holds a {each.__name__}. Each value in "
                "this argument must be a string, a number or a date; convert the "
                "column or drop it."
            )


def _is_mostly_words(sample: Column) -> bool:
    cells = Cells(sample)
    n_numeric = sum(len(r) for s, r in cells.shapes.items() if _LOOKS_NUMERIC.match(s))
    n_read = max(np.isfinite(f(cells, {}).values).sum() for f in _READERS.values())
    return bool(max(n_numeric, n_read) < cells.present.sum() / 4 - _SAMPLE / 20)


def _is_read(cells: Cells, reading: Reading) -> bool:
    """Whether the cells that were not read are strays, and not labels among labels."""
    known = ~np.isnan(reading.values)
    unread = [cells.texts[row] for row in np.flatnonzero(cells.present & ~known)]
    if not unread:
        return True
    n_values = len(np.unique(reading.values[known]))
    are_single = len(set(unread)) == len(unread)
    if known.sum() <= len(unread):
        return False
    if reading.format.get("boolean"):  # As in Y, N and P, a third word may be a label.
        return are_single and n_values == 2 and len(unread) <= known.sum() / 9
    if reading.format["kind"] != NUMBER:
        # Some part numbers look like dates by chance, but most do not.
        alike = [known[rows] for rows in cells.shapes.values() if known[rows].any()]
        if sum(np.sum(~each) for each in alike) > max(1, known.sum() / 9):
            return False
    return are_single or len(unread) <= known.sum() / 9 or n_values > FEW_LABELS


def _with_strays(cells: Cells, reading: Reading) -> Reading:
    """Add a warning that shows the cells that were not read."""
    rows = np.flatnonzero(cells.present & np.isnan(reading.values))
    if len(rows):
        kind = reading.format["kind"]
        commonest = Counter(map(repr, cells.column.values[rows])).most_common(3)
        reading.doubts.append(
            f"is read as {kind}s, but {len(rows)} of its {len(cells.texts)} values "
            f"cannot be, such as {', '.join(text for text, _ in commonest)}. They are "
            f"taken as missing values. Replace them with {kind}s, or with None."
        )
    return reading


def _as_labels(column: Column, format: Params) -> Reading:
    labels = standard_labels(column)
    ranks = {label: float(rank) for rank, label in enumerate(sorted(set(labels)))}
    ranks[MISSING] = np.nan
    values = np.array([ranks[label] for label in labels])
    return Reading(values, {**format, "kind": CATEGORY}, [])


def _as_codes(cells: Cells, reason: str) -> Reading:
    reading = _as_labels(cells.column, {"codes": reason})
    is_sure = reason == "its name" or (reason == "leading zeros" and _repeat(reading))
    if not is_sure:
        reading.doubts.append(
            f"holds digits such as {cells.first(cells.present)}, which are read as "
            f"labels because of {reason}. If they are amounts, convert the column to "
            "numbers. If they are codes, give it a categorical type."
        )
    return reading


def _as_unread_labels(cells: Cells, amounts: Reading, are_dates: Array) -> Reading:
    """Read labels, with a warning if they may be amounts or dates that are lost so."""
    reading = _as_labels(cells.column, {})
    numeric = are_dates.copy()
    for shape, rows in cells.shapes.items():
        if _LOOKS_NUMERIC.fullmatch(shape):
            numeric[rows] = True
    numeric |= ~np.isnan(amounts.values) & (not amounts.format["boolean"])
    if numeric.sum() < cells.present.sum() / 3 or not numeric.any():
        return reading
    mixed = [doubt for doubt in amounts.doubts if "mixed units" in doubt]
    is_many = np.nanmax(reading.values) >= FEW_LABELS
    if lookalikes.has_code_name(cells.column.name):
        return reading
    if not _repeat(reading) or (mixed and is_many):
        unread = cells.present & np.isnan(amounts.values)
        telling = (unread & ~are_dates & numeric, unread & ~are_dates, cells.present)
        shown = next(mask for mask in telling if mask.any())
        cause = "has mixed units" if mixed else "has no one format of numbers or dates"
        reading.doubts.append(
            f"{cause}, so its values, such as {cells.first(shown)}, are read as "
            "labels. Convert the column to numbers in one unit or to dates, or give it "
            "a categorical type if it does hold labels."
        )
    return reading


def _repeat(labels: Reading) -> bool:
    """Whether most rows share their label with another row."""
    counts = np.unique(labels.values[~np.isnan(labels.values)], return_counts=True)[1]
    return bool(np.sum(counts == 1) <= counts.sum() / 5)
