"""Telling the user how each column was read, or why it was left out."""

from collections.abc import Sequence
from typing import Any

from ..._typing import Params
from ..._warn import warn
from .cells import CATEGORY
from .dates import ORDERS

_KEYS = ("column", "kind", "used", "n_missing", "detail", "warning")


def warn_of(name: Any, doubts: Sequence[str]) -> None:
    """Issue one warning with all the doubts about a column, if there are any."""
    if doubts:
        warn(_message(name, doubts))


def _message(name: Any, doubts: Sequence[str]) -> str:
    return f"Column {name!r} of X {' It also '.join(doubts)}" if doubts else ""


def column_report(
    names: Sequence[Any], encodings: Sequence[Params], doubts: Sequence[list[str]]
) -> dict[str, list[Any]]:
    """Return a table with a row for each column of X, as a dict of lists."""
    rows = [
        (
            name,
            encoding["kind"],
            not encoding["left_out"],
            encoding["n_missing"],
            encoding["left_out"] or _detail(encoding),
            _message(name, own),
        )
        for name, encoding, own in zip(names, encodings, doubts)
    ]
    return {key: [row[j] for row in rows] for j, key in enumerate(_KEYS)}


def left_out(report: dict[str, list[Any]]) -> str:
    """Return the columns that were left out, each with the reason."""
    rows = zip(report["column"], report["used"], report["detail"])
    return ", ".join(f"{name!r} ({why})" for name, used, why in rows if not used)


def _detail(encoding: Params) -> str:
    format, parts = encoding["format"], []
    if encoding["kind"] == CATEGORY:
        parts.append(f"indicators for {encoding['n_indicators']} labels")
        if "effects" in encoding:
            parts.append(f"effects for all {len(encoding['labels'])}")
        if "fill" in encoding:
            parts.append("the numbers that they spell")
        if encoding["apart"]:
            parts.append(f"spellings of {encoding['apart']} kept apart")
    if format.get("codes"):
        parts.append(f"codes, because of {format['codes']}")
    if format.get("boolean"):
        parts.append("true or false")
    if format.get("decimal"):
        parts.append(f"decimal mark {format['decimal']!r}")
    if format.get("unit"):
        parts.append(f"unit {format['unit']!r}")
    if format.get("order"):
        parts.append(ORDERS[format["order"]])
    if format.get("last_year"):
        parts.append(f"years {format['last_year'] - 99} to {format['last_year']}")
    if format.get("offset"):
        parts.append(f"UTC{format['offset'] / 60:+g}")
    parts += [f"indicators for the {field}" for field in encoding.get("calendar", ())]
    return ", ".join(parts)
