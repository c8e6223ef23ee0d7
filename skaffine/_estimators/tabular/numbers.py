"""Reading numbers that are written as text."""

# ruff: noqa: SIM905 (lists of words are easier to read as text)
import re
import unicodedata
from collections import Counter
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array, Params
from .cells import NUMBER, Cells, Reading
from .columns import DURATION_TYPES, NUMBER_TYPES

# The patterns are matched against shapes, in which every digit is 0.
_AMOUNT = re.compile(
    r"(?P<before>[^0]{0,8}?)"
    r"(?P<digits>(?:0(?:[0.,' ]*0)?|(?<![^\W0])[.,]0+)(?:[eE][-+]?0+)?)"
    r"(?:[.,]-{1,2}|\.$)?(?P<after>.{0,24})"
)
# For each decimal mark. Thousands are in groups of three, or of two as in India.
_DIGITS = {
    mark: re.compile(
        rf"(0*|0{{1,3}}(?P<group>[{other}' ])(000(?P=group))*000|00?(,00)+,000)"
        rf"(\{mark}0+)?([eE][-+]?0+)?"
    )
    for mark, other in (".,", ",.")
}
_UNIT = re.compile(r"(?:[^\W\d_]|[%‰°/.'\" ])*(?:(?<=[mt])0)?")
_CURRENCIES = frozenset(
    "aed ars aud bdt bgn brl cad chf clp cny cop czk dkk egp eur gbp hkd huf idr ils "
    "inr isk jpy kes krw mxn myr ngn nok nzd php pkr pln rmb ron rub sar sek sgd thb "
    "try twd uah usd vnd zar kr rs rp rm fr sfr zł kč ft lei 円 元 원".split()
)
_SYNONYMS = {"usd": "$", "us$": "$", "eur": "€", "euro": "€", "gbp": "£", "inr": "₹"}
# Other capitals that touch the digits, as in 1042B, are taken for part of a code.
_CAPITAL_UNITS = frozenset("K M L V W KB MB GB TB KG KM CM MM ML KW MW HP CC".split())
_TRUTH = {
    **dict.fromkeys("true t yes y wahr ja vrai oui verdadero sí si sim".split(), 1.0),
    **dict.fromkeys("false f no n falsch nein faux non falso não".split(), 0.0),
}


class _Layout(NamedTuple):
    """Where a shape has its digits, and what stands around them."""

    digits: slice
    sign: int
    unit: str


def read_numbers(cells: Cells, fitted: Params) -> Reading:
    """Read cells as numbers. What ``fitted`` leaves open is settled from the cells."""
    by_mark = {mark: np.full(len(cells.texts), np.nan) for mark in ".,"}
    units = np.full(len(cells.texts), "", dtype=object)
    truths = np.full(len(cells.texts), np.nan)
    for shape, rows in cells.shapes.items():
        if shape.lower() in _TRUTH:
            truths[rows] = _TRUTH[shape.lower()]
        elif layout := _layout(shape, cells.texts[rows[0]]):
            units[rows] = layout.unit
            digits = [cells.texts[row][layout.digits] for row in rows]
            for each, values in by_mark.items():
                values[rows] = layout.sign * _floats(digits, shape[layout.digits], each)
        elif fitted:  # Python reads a few more spellings, such as 1_000.
            by_mark["."][rows] = [_float(cells.texts[row]) for row in rows]

    doubts: list[str] = []
    mark = fitted.get("decimal") or _choose_mark(cells, by_mark, units, doubts)
    values, other = by_mark[mark or "."], by_mark["." if mark == "," else ","]
    switched = np.isnan(values) & ~np.isnan(other)
    if switched.any():
        values[switched] = other[switched]
        doubts.append(
            f"has {mark!r} as its decimal mark, but holds {cells.first(switched)}, "
            f"which is read as {other[switched][0]:g}. Write all its numbers one way."
        )
    for row in cells.objects:
        value = cells.column.values[row]
        if isinstance(value, NUMBER_TYPES) and not isinstance(value, DURATION_TYPES):
            values[row] = _float(value)
    values[np.isinf(values)] = np.nan
    unit = _settle_unit(cells, values, units, fitted.get("unit"), doubts)
    is_boolean = fitted.get("boolean", are_boolean(values) and _are_one_pair(cells))
    if is_boolean:
        values = np.where(np.isnan(values), truths, values)
    format = {"kind": NUMBER, "decimal": mark, "unit": unit, "boolean": is_boolean}
    return Reading(values, format, doubts)


def are_boolean(values: Array) -> bool:
    """Return whether floats hold nothing but 0, 1 and NaN."""
    return bool(((values == 0) | (values == 1) | np.isnan(values)).all())


def _are_one_pair(cells: Cells) -> bool:
    """Whether the words for true, and those for false, can be spellings of one word."""
    words = {shape.lower() for shape in cells.shapes} & _TRUTH.keys()
    return len({word[0] for word in words}) == len({_TRUTH[word] for word in words})


def _float(value: Any) -> float:
    try:
        return float(value)
    except (ValueError, OverflowError):
        return np.nan


def _layout(shape: str, text: str) -> _Layout | None:
    """Parse a shape, of which ``text`` is an example. None if it is not an amount."""
    match = _AMOUNT.fullmatch(shape)
    if not match:
        return None
    before, after = match["before"].lstrip("'"), match["after"]
    n_minus = before.count("-") + after.endswith("-")
    if "(" in before and ")" in after:
        before, after = before.replace("(", "", 1), after.replace(")", "", 1)
        n_minus += 1
    prefix = before.replace("-", "").replace("+", "").strip()
    suffix = after.removesuffix("-").strip()
    is_prefix = prefix in ("", "%") or _is_currency(prefix) or before.endswith("R ")
    is_suffix = _is_currency(suffix) or _UNIT.fullmatch(suffix.lstrip("$€£"))
    is_code = re.match("[A-Z]+$", after) and after not in _CAPITAL_UNITS
    if n_minus > 1 or not (is_prefix and is_suffix):
        return None
    if is_code and not _is_currency(suffix):
        return None
    suffix = suffix.replace("0", text.rstrip(" )-")[-1])  # As in m2.
    unit = re.sub(r"[ .]", "", prefix + suffix).lower().replace("²", "2")
    unit = re.sub(r"(?<=[a-z]{2})s$", "", unit)  # A plural is the same unit.
    digits = slice(*match.span("digits"))
    return _Layout(digits, -1 if n_minus else 1, _SYNONYMS.get(unit, unit))


def _is_currency(word: str) -> bool:
    signs = [each for each in word if unicodedata.category(each) == "Sc"]
    if len(signs) == 1 and len(word) > 1:
        return bool(re.fullmatch(r"[A-Z]{1,3} ?", word.replace(signs[0], "")))
    return len(signs) == 1 or word.lower().rstrip(".") in _CURRENCIES


def _floats(digits: list[str], shape: str, mark: str) -> Array:
    """Texts of one shape as floats, or NaN if they cannot have this decimal mark."""
    match = _DIGITS[mark].fullmatch(shape)
    if not match or shape.count(mark) > 1:
        return np.array(np.nan)
    plain = "\n".join(digits)
    for separator in ".,' ".replace(mark, ""):
        plain = plain.replace(separator, "")
    values = np.array(list(map(float, plain.replace(",", ".").split("\n"))))
    values[np.isinf(values)] = np.nan
    if match["group"]:  # 0.125 is not 125.
        values[[text[0] == "0" for text in digits]] = np.nan
    return values


def _choose_mark(
    cells: Cells, by_mark: dict[str, Array], units: Array, doubts: list[str]
) -> str | None:
    """The decimal mark under which most cells are numbers, or None if none matters."""
    point, comma = by_mark["."], by_mark[","]
    n_point, n_comma = np.sum(~np.isnan(point)), np.sum(~np.isnan(comma))
    if n_point != n_comma:
        return "." if n_point > n_comma else ","
    differ = np.abs(point - comma) > 0
    if not differ.any():
        return "." if np.any(np.isnan(point) != np.isnan(comma)) else None
    # Every separator has three digits after it. Beside 850, it separates thousands.
    row, whole = np.argmax(differ), np.abs(point[point == comma])
    has_comma = abs(point[row]) > abs(comma[row])
    are_thousands = whole.size and 100 <= whole.max() < 1000
    if has_comma and (are_thousands or units[row] in ("$", "£", "¥", "₹")):
        return "."
    mark = "," if are_thousands and not has_comma else "."
    doubts.append(
        f"holds {cells.first(differ)}, which could be {point[row]:g} or "
        f"{comma[row]:g}, and is read as {by_mark[mark][row]:g}. If that is wrong, "
        "convert the column to numbers, as pandas.read_csv does with its arguments "
        "decimal and thousands."
    )
    return mark


def _settle_unit(
    cells: Cells, values: Array, units: Array, fitted: str | None, doubts: list[str]
) -> str:
    """Return the column's unit, and set the values that have another to NaN."""
    known = ~np.isnan(values)
    counts = Counter(units[known & (units != "")].tolist())
    unit = fitted or min(counts, key=lambda each: (-counts[each], each), default="")
    others = known & (units != unit) & (units != "")
    bare = known & (units == "") & (values != 0)
    if others.any():
        values[others] = np.nan
        doubts.append(
            f"has mixed units: it is read in {unit!r}, so {cells.first(others)} is "
            "taken as a missing value. Convert the column to one unit."
        )
    # Money is often typed without its sign, but 800 beside 5k may be another unit.
    if bare.any() and (unit in ("%", "‰") or (counts and not _is_currency(unit))):
        doubts.append(
            f"is read in {unit!r}, but {cells.first(bare)} has no unit, and is taken "
            f"to be in {unit!r} too. If that is wrong, convert the column to one unit."
        )
    if fitted == "" and unit in ("%", "‰", "k", "m", "$k", "$m"):
        doubts.append(
            f"had no unit in fit, but holds {cells.first(known & (units == unit))}, "
            f"which is read without its {unit!r}. If that is wrong, convert the column "
            "to numbers on the scale of fit."
        )
    return unit
