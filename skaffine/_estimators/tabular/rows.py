"""Rows that are not samples in their own right: copies, and a last row of totals."""

import re
from collections.abc import Sequence

import numpy as np

from ..._typing import Array
from ..._warn import warn
from .cells import CATEGORY, NUMBER, Reading
from .columns import Column

# With fewer distinct rows or values than this, equal rows are to be expected.
_MANY = 20
_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt|totale|totaal|合計|合计")


def first_copies(readings: Sequence[Reading], y: Array) -> Array:
    """Return the position of each row's first copy, which is often its own.

    Copies agree in y and in all of X but its identifiers. Where X has so few possible
    values that rows agree by chance, new rows will too, and none counts as a copy.
    """
    own = np.arange(len(y))
    if len(np.unique(y)) == len(y):
        return own
    rows, n_possible, is_continuous = np.zeros(len(y), dtype=np.int64), 1.0, False
    for values, format, _ in readings:
        distinct, codes = np.unique(values, return_inverse=True)
        if len(distinct) == len(y) and _is_identifier(distinct, format["kind"]):
            continue
        rows = np.unique(rows * len(distinct) + codes, return_inverse=True)[1]
        n_possible = min(n_possible * len(distinct), 1e18)
        is_continuous |= format["kind"] != CATEGORY and len(distinct) >= _MANY
    with_y = rows * len(y) + np.unique(y, return_inverse=True)[1]
    _, first, copies = np.unique(with_y, return_index=True, return_inverse=True)
    has_room = is_continuous or n_possible >= 4 * len(first)
    if has_room and rows.max() + 1 >= max(_MANY, 0.8 * len(first)):
        return first[copies]
    return own


def _is_identifier(distinct: Array, kind: str) -> bool:
    """Whether sorted values that never repeat are labels, or the numbers of rows."""
    return kind == CATEGORY or (kind == NUMBER and bool((np.diff(distinct) == 1).all()))


def warn_of_totals(
    columns: Sequence[Column], readings: Sequence[Reading], y: Array
) -> None:
    """Warn if the last row holds the sums of the others, or says that it does."""
    summed = [
        f"{reading.values[-1]:g} in column {column.name!r} is the sum of the others"
        for column, reading in zip(columns, readings)
        if reading.format["kind"] == NUMBER and _ends_with_sum(reading.values)
    ]
    if _ends_with_sum(y):
        summed.append(f"{y[-1]:g} in y is the sum of the others")
    # In a short table, one column can add up by chance.
    signs = summed if len(summed) > 1 or len(y) >= 10 else []
    for column in columns:
        last = column.values[-1]
        is_named = isinstance(last, str) and _TOTAL.fullmatch(last.strip().lower())
        if is_named and np.sum(column.values == last) == 1:
            signs = [f"column {column.name!r} holds {last!r}", *summed]
    if signs:
        warn(
            f"The last row of X seems to hold totals: {', and '.join(signs[:2])}. It "
            "is fitted like any other row, so drop it from X and y."
        )


def _ends_with_sum(values: Array) -> bool:
    last, rest = values[-1], values[:-1][np.abs(values[:-1]) > 0]
    if len(rest) < 3 or not 0 < abs(last) < 1e300 / len(values):
        return False
    if np.abs(rest).max() >= abs(last):
        # With both signs, only a sum that is exact to many digits is telling.
        return bool(abs(rest.sum() - last) <= 1e-9 * abs(last) and last % 1)
    return bool(abs(rest.sum() - last) <= 2e-3 * abs(last))  # Cells may be rounded.
