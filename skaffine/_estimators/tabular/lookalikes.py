"""Columns that only look like amounts: codes, dates in digits, misread thousands."""

import re

import numpy as np

from ..._typing import Array, Params
from .cells import NUMBER, Cells, Reading
from .columns import Column
from .numbers import are_boolean

_CODE_NAME = re.compile(
    r"(?<![a-z])(zip|plz|post ?code|postal|(tele)?phone|tel|fax|sku|isbn|id"
    r"|(zip|bar)?code|(part|serial|account) ?(no|nr|number))(?![a-z])"
)
_DATE_NAME = re.compile(r"\b(date|datetime|datum|day|timestamp|when)\b")


def read_floats(column: Column, fitted: Params) -> Reading:
    """Take floats as they are, with doubts if a CSV reader may have misread them."""
    values, doubts = column.values, list[str]()
    if "whole" in fitted and not fitted["whole"]:
        return Reading(values, fitted, doubts)
    sizes = np.abs(values[~np.isnan(values)])
    is_whole = sizes % 1 == 0
    whole, broken = sizes[is_whole], sizes[~is_whole]
    may_be_thousands = fitted.get("whole") or (not fitted and whole.size)
    if may_be_thousands and _has_points_for_thousands(
        broken, None if fitted else whole
    ):
        doubts.append(
            f"holds {broken[0]:g} where whole numbers are usual, as if a point for "
            "thousands had been read as a decimal point. If so, read the file "
            "again with thousands='.' and decimal=','."
        )
    if not fitted and _may_be_serial_dates(column.name, sizes):
        doubts.append(
            f"is read as numbers, but values such as {sizes[0]:g} may be dates as a "
            "spreadsheet counts them. If so, convert them with pandas.to_datetime("
            "column, unit='D', origin='1899-12-30'), so that seasons count."
        )
    format = {"kind": NUMBER, "unit": "", "boolean": False, "whole": False}
    if not broken.size:
        format.update(boolean=are_boolean(values), whole=bool((whole >= 1000).any()))
    return Reading(values, {**format, **fitted}, doubts)


def _has_points_for_thousands(broken: Array, whole: Array | None) -> bool:
    """Whether floats look like 1.330 read as 1.33, beside any whole ones like 850."""
    if not broken.size or broken.min() < 1 or broken.max() >= 1000:
        return False
    three, two = (np.abs(broken - broken.round(n)) < 1e-9 for n in (3, 2))
    if not three.all() or two.mean() >= 0.5:
        return False
    return whole is None or (
        len(set(whole[whole > 100])) > 1 and float(np.mean(broken < 100)) > 0.9
    )


def _may_be_serial_dates(name: object, values: Array) -> bool:
    """Whether numbers count days in 2010-2031, or in 1970-2050 under a date's name."""
    if len(values) < 20 or values[0] < 25_569:
        return False
    is_named = _DATE_NAME.search(_words_of(name))
    low, high = (25_569, 55_000) if is_named else (40_179, 48_000)
    return bool(low <= values.min() < values.max() <= high)


def may_be_compact_dates(values: Array) -> bool:
    """Whether floats could be dates such as 20210304, which a CSV reader misses."""
    if values.dtype.kind != "f":
        return False
    known = values[~np.isnan(values)]
    in_range = (known > 1900_00_00) & (known < 2101_00_00)
    return bool(known.size and in_range.all() and not (known % 1).any())


def has_code_name(name: object) -> bool:
    """Return whether a column's name says that it holds codes, such as "zip_code"."""
    return bool(_CODE_NAME.search(_words_of(name)))


def _words_of(name: object) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", str(name)).lower()


def why_codes(cells: Cells) -> str | None:
    """Return why the digits in a column are codes and not amounts, if they are."""
    n_present = cells.present.sum()
    plain = re.compile(r"\+?0[0 ]*|0+E0+|0{3}\.0{3}\.0{4}")
    shapes = {s: rows for s, rows in cells.shapes.items() if plain.fullmatch(s)}
    texts = [cells.texts[row] for rows in shapes.values() for row in rows]
    if len(texts) <= 0.8 * n_present:
        return None
    if has_code_name(cells.column.name):
        return "its name"
    commonest = max(shapes, key=lambda shape: len(shapes[shape]))
    is_uniform = len(shapes[commonest]) >= 0.95 * len(texts)
    n_padded = sum(text[0] == "0" and len(text) > 1 for text in texts)
    if n_padded > (0 if is_uniform else 0.05 * len(texts)):
        return "leading zeros"
    if np.mean([text.endswith("0") for text in texts]) > 0.5:
        return None  # Amounts are often round, and codes are not.
    n_digits = commonest.count("0")
    if "E" in commonest or (commonest[0] == "+" and n_digits >= 8):
        return "their form"
    repeat = " " not in commonest and len(set(texts)) <= len(texts) / 2
    if is_uniform and n_digits >= (5 if repeat else 9):
        return "their equal length"
    return None
