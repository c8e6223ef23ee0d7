"""Reading a column as labels, of which different spellings count as one."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np

from ..._typing import Array, Params
from .cells import MISSING_MARKERS
from .columns import Column, is_missing
from .linear import means_differ

# The label of a missing value.
MISSING = ""
# Python would read the identifier 12_3 as 123. The letters only save time.
_NO_NUMBER = re.compile("[_a-df-z]")
_WHOLE_NUMBER = re.compile(r"(-?\d+)\.0+")


def read_labels(column: Column) -> list[str]:
    """Return a column as text, in which 1, 1.0 and True are one label."""
    return [_to_label(value) for value in column.values.tolist()]


def _to_label(value: Any) -> str:
    if isinstance(value, str):
        return value
    if is_missing(value):
        return MISSING
    if isinstance(value, float | bool | np.floating | np.bool_) and value % 1 == 0:
        return str(int(value))
    return str(value)


def standard_labels(column: Column, apart: Collection[str] = ()) -> list[str]:
    """Return each row's label in its standard spelling.

    A label whose standard spelling is in ``apart`` keeps its own, without spaces.
    """
    labels = [
        value.decode(errors="replace") if isinstance(value, bytes) else _to_label(value)
        for value in column.values.tolist()
    ]
    standard = {label: _standard(label) for label in set(labels)}
    if apart:
        standard.update({k: k.strip() for k, v in standard.items() if v in apart})
    return [standard[label] for label in labels]


def _standard(label: str) -> str:
    """One spelling for labels that differ in case, spaces, Unicode form or type."""
    label = " ".join(unicodedata.normalize("NFKC", label).casefold().split())
    if label in MISSING_MARKERS:
        return MISSING
    if label.endswith("0") and (whole := _WHOLE_NUMBER.fullmatch(label)):
        return whole[1]
    return {"true": "1", "false": "0"}.get(label, label)


def spelling_variants(column: Column, labels: list[str]) -> dict[str, list[Array]]:
    """For each label with several spellings, return the rows of each spelling."""
    spellings = [label.strip() for label in read_labels(column)]
    if len(set(spellings)) == len(set(labels)):
        return {}
    rows: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for row, (label, spelling) in enumerate(zip(labels, spellings)):
        rows[label][spelling].append(row)
    variants = {
        label: [np.array(each) for each in own.values() if len(each) > 1]
        for label, own in rows.items()
    }
    return {label: own for label, own in variants.items() if len(own) > 1}


def used_apart(variants: dict[str, list[Array]], residuals: Array) -> list[str]:
    """Return the labels whose spellings clearly go with different targets."""
    return sorted(
        label
        for label, rows in variants.items()
        if means_differ([residuals[each] for each in rows], n_tests=len(variants))
    )


def label_codes(column: Column, encoding: Params) -> Array:
    """Return the position of each row's label in the encoding, or -1 if it is new.

    One file's "2.50" or "01" is another's 2.5 or 1, if only the first has a stray word.
    So unless both columns are text, a new label is matched by the number it spells.
    """
    if not encoding["labels"]:
        return np.full(len(column.values), -1)
    if encoding["as_spelled"]:
        labels = read_labels(column)
    else:
        labels = standard_labels(column, set(encoding["apart"]))
    positions = {label: code for code, label in enumerate(encoding["labels"])}
    unseen = set(labels) - positions.keys()
    if unseen and not (encoding["is_text"] and is_text(column)):
        by_number = {
            spelled_number(label): code for label, code in reversed(positions.items())
        }
        by_number.pop(None, None)
        for label in unseen:
            positions[label] = by_number.get(spelled_number(label), -1)
    return np.array([positions.get(label, -1) for label in labels])


def is_text(column: Column) -> bool:
    """Return whether a column holds nothing but text and missing values."""
    return all(isinstance(value, str) or is_missing(value) for value in column.values)


def spelled_number(label: str) -> Decimal | None:
    """Return the finite number that a label spells, exactly. "True" spells one."""
    if label.strip().lower() in ("true", "false"):
        return Decimal(label.strip().lower() == "true")
    if _NO_NUMBER.search(label):
        return None
    try:
        number = Decimal(label)
    except InvalidOperation:
        return None
    return number if number.is_finite() else None


def numbers_in(labels: list[str]) -> Array:
    """Return the finite number that each label spells, or NaN."""
    spelled = map(spelled_number, labels)
    numbers = np.array([np.nan if each is None else float(each) for each in spelled])
    return np.where(np.isfinite(numbers), numbers, np.nan)
