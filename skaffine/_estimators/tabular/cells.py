"""The cells of a column of text, grouped so that each spelling is parsed only once.

The *shape* of a cell is its text with every digit replaced by 0. A million prices or
dates have few shapes, so a regular expression is run on each shape, and the digits are
then cut from all the cells of that shape at the same positions.
"""

import unicodedata
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from ..._typing import Array, Params
from .columns import Column, is_missing

NUMBER, DATE, DURATION, CATEGORY = "number", "date", "duration", "category"
# What programs and people write for a missing value, in lower case.
MISSING_MARKERS = frozenset(
    {"", "?", "-", "--", "---", ".", "..", "na", "n/a", "n.a.", "#n/a", "#na", "<na>"}
    | {"nan", "-nan", "nat", "none", "null", "(null)", "\\n", "(blank)"}
)
_ZEROS = str.maketrans("123456789", "0" * 9)
# Dashes and the minus sign, apostrophes, and Arabic separators and percent.
_LOOKALIKES = {
    **dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"),
    **dict.fromkeys("\u2018\u2019\u02bc\u066c", "'"),
    "\u066b": ".",
    "\u066a": "%",
}


class Reading(NamedTuple):
    """A column as floats, with NaN for each value that is missing or was not read."""

    values: Array
    # The kind, and all that was settled about the spelling. It holds only plain values.
    format: Params
    # What the user should be warned of, as sentences that follow "Column 'a' of X".
    doubts: list[str]


class Cells:
    """A column's cells, sorted into missing values, texts by shape, and the rest."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.texts = [""] * len(column.values)
        self.objects: list[int] = []
        shapes = defaultdict(list)
        for row, value in enumerate(column.values.tolist()):
            if isinstance(value, bytes):
                value = value.decode(errors="replace")
            if isinstance(value, str):
                text = value if value.isascii() else value.translate(_PLAIN)
                self.texts[row] = text = text.strip()
                shapes[text.translate(_ZEROS)].append(row)
            elif not is_missing(value):
                self.objects.append(row)
        self.shapes = {
            shape: rows
            for shape, rows in shapes.items()
            if shape.lower() not in MISSING_MARKERS
        }
        self.present = np.zeros(len(column.values), dtype=bool)
        self.present[[row for rows in self.shapes.values() for row in rows]] = True
        self.present[self.objects] = True

    def first(self, mask: Array) -> str:
        """Return the first of some cells as the user gave it, quoted for a message."""
        return repr(self.column.values[np.argmax(mask)])


class _PlainCharacters(dict[int, str]):
    """A table for ``str.translate`` that gives digits, signs and spaces in ASCII."""

    def __missing__(self, code: int) -> str:
        character = chr(code)
        category = unicodedata.category(character)
        if category == "Nd":
            plain = str(unicodedata.digit(character))
        elif category == "Cf":  # Invisible, such as a mark of the writing direction.
            plain = ""
        elif category == "No":  # A superscript or a fraction is not a digit.
            plain = character
        else:
            plain = _LOOKALIKES.get(character, unicodedata.normalize("NFKC", character))
        self[code] = plain
        return plain


_PLAIN = _PlainCharacters()
