"""The features that stand for one column, and what must be learned to make them.

An *encoding* is a dict of plain values and arrays, since it is saved with the model.
"""

from collections import Counter

import numpy as np

from ..._typing import Array, Params
from .cells import CATEGORY, DATE, Reading
from .columns import Column, refuse_infinity
from .dates import as_text
from .labels import (
    MISSING,
    is_text,
    label_codes,
    numbers_in,
    read_labels,
    standard_labels,
)
from .linear import means_differ
from .reading import FEW_LABELS

# The kind of a column that had only missing values. It is not read again.
EMPTY = "empty"
# Trees work in single precision, which must not overflow.
LARGEST = 1e30
YEAR = 365.2425
# A trend is followed for this share of the training dates' span. It is a little over
# a half, so that a third year after two is within it.
REACH = 0.55
NO_REPEATS = "no label repeats, as in an identifier or free text"
_PERIODS = (YEAR, 7.0, 1.0)
# Databases write the years 1 and 9999 for "no date". These are about 1000 and 2900.
_REAL_DATES = (-354_000, 340_000)
# For each field of the calendar, its number of values, and the span that it needs.
_CALENDAR = {"weekday": (7, 20.0), "hour": (24, 2.9), "month": (12, 700.0)}


def learn_values(reading: Reading) -> Params:
    """Return the encoding of a column of numbers, dates or durations."""
    values, kind = reading.values, reading.format["kind"]
    encoding: Params = {"kind": kind, "format": reading.format}
    if kind == DATE:
        values = _without_placeholders(values)
    known = values[~np.isnan(values)]
    encoding["n_missing"] = n_missing = values.size - known.size
    if not known.size:
        return {**encoding, "kind": EMPTY, "left_out": "every value is missing"}
    is_constant = not n_missing and known.min() == known.max()
    encoding["left_out"] = "constant" if is_constant else ""
    encoding.update(fill=float(np.median(known)), has_gaps=n_missing > 0)
    if kind != DATE:
        return {**encoding, "unit": _unit(known)}
    # A cycle must come round, and must not always be met at the same point.
    encoding["periods"] = [
        period
        for period in _PERIODS
        if np.ptp(known) > period and np.ptp(known % period) > 1e-6
    ]
    return {**encoding, "range": (float(known.min()), float(known.max()))}


def learn_calendar(days: Array, encoding: Params, residuals: Array) -> list[str]:
    """Return the fields of the calendar that affect y beyond the sines and cosines."""
    known = ~np.isnan(_without_placeholders(days))
    fields = []
    for field, (_, least_span) in _CALENDAR.items():
        codes, own = _calendar(days[known], field, encoding), residuals[known]
        samples = [own[codes == code] for code in np.unique(codes)]
        if np.ptp(encoding["range"]) >= least_span and means_differ(samples):
            fields.append(field)
    return fields


def encode_values(values: Array, encoding: Params) -> list[Array]:
    """Return the features of numbers, dates or durations. The first is the value."""
    if encoding["kind"] == EMPTY:
        return [np.zeros(len(values)), np.ones(len(values))]
    if "range" in encoding:
        values = _without_placeholders(values)
    missing = np.isnan(values)
    filled = np.where(missing, encoding["fill"], values) / encoding.get("unit", 1.0)
    encoded = [filled]
    for period in encoding.get("periods", ()):
        angles = 2 * np.pi * (filled % period) / period
        # Rounding keeps a sine that should be zero from varying in its last digits.
        encoded += [np.sin(angles).round(9), np.cos(angles).round(9)]
    for field in encoding.get("calendar", ()):
        codes = _calendar(filled, field, encoding)
        encoded += [codes == code for code in range(_CALENDAR[field][0])]
    if encoding["has_gaps"]:
        encoded.append(missing)
    return encoded


def far_dates(values: Array, encoding: Params) -> list[str]:
    """Return a doubt if some dates lie too far from those of fit."""
    if "range" not in encoding:
        return []
    (low, high), days = encoding["range"], _without_placeholders(values)
    far = days[np.maximum(low - days, days - high) > REACH * (high - low)]
    if not far.size:
        return []
    return [
        f"holds dates such as {as_text(far[0])}, far from those of fit, {as_text(low)} "
        f"to {as_text(high)}. No trend is followed for more than about half that span, "
        "so the predictions level off. Fit on dates that are closer."
    ]


def learn_labels(column: Column, format: Params, apart: list[str]) -> Params:
    """Return the encoding of a column of labels, without any effects."""
    counts = Counter(standard_labels(column, set(apart)))
    repeated = [label for label in counts if counts[label] > 1]
    repeated.sort(key=lambda label: (-counts[label], label))
    n_single = len(counts) - len(repeated)
    encoding: Params = {
        "kind": CATEGORY,
        "format": format,
        "labels": repeated,
        "n_indicators": min(len(repeated), FEW_LABELS),
        "needs_effects": len(repeated) > FEW_LABELS,
        "expects_new": n_single > len(column.values) / 2,
        "as_spelled": False,
        "apart": apart,
        "is_text": is_text(column),
        "n_missing": counts[MISSING],
    }
    if encoding["needs_effects"] or not encoding["expects_new"]:
        encoding["labels"] = repeated + sorted(counts.keys() - set(repeated))
    numbers = numbers_in(list(counts))
    encoding["is_words"] = encoding["is_text"] and bool(np.isnan(numbers).all())
    # Declared categories such as years have an order, which indicators would lose.
    are_few = len(counts) <= FEW_LABELS
    is_enough = are_few and (column.is_declared_category or not n_single)
    if not is_enough and not format.get("codes") and np.mean(np.isnan(numbers)) < 0.5:
        encoding["fill"] = float(np.nanmedian(numbers))
    encoding["left_out"] = ""
    if len(counts) == 1:
        encoding["left_out"] = (
            "every value is missing" if counts[MISSING] else "constant"
        )
    elif not repeated and "fill" not in encoding:
        encoding["left_out"] = NO_REPEATS
    return encoding


def encode_labels(column: Column, encoding: Params) -> tuple[list[Array], list[str]]:
    """Return the features of a column of labels, with any effect last, and doubts."""
    values, labels = column.values, encoding["labels"]
    is_numeric = values.dtype.kind in "fm" and not np.isnan(values).all()
    if is_numeric and encoding["is_words"] and set(labels) - {MISSING}:
        raise ValueError(
            f"Column {column.name!r} of X was fitted as text, but holds numbers. "
            "Give the labels as they were in fit, without encoding them."
        )
    codes = label_codes(column, encoding)
    # An identifier has no repeated label, and becomes one constant column.
    encoded = [codes == code for code in range(encoding["n_indicators"])]
    encoded = encoded or [np.zeros(len(codes))]
    if "fill" in encoding:
        refuse_infinity(column)
        numbers = numbers_in(read_labels(column))
        encoded.append(np.where(np.isnan(numbers), encoding["fill"], numbers))
    if "effects" in encoding:
        encoded.append(np.where(codes < 0, 0.0, encoding["effects"][codes]))
    if encoding["expects_new"] or not (codes < 0).any():
        return encoded, []
    return encoded, _unseen_labels(column, codes, labels)


def _unseen_labels(column: Column, codes: Array, labels: list[str]) -> list[str]:
    """A doubt if most rows have a new label, or a tenth do and most labels are new."""
    given = np.array(standard_labels(column), dtype=object)
    present = given != MISSING
    new = present & (codes < 0)
    are_most = len(set(given[new])) > len(set(given[present])) / 2
    if new.sum() <= present.sum() * (0.1 if are_most else 0.5):
        return []
    return [
        f"has labels that fit did not see in {new.sum()} of its {len(codes)} rows, "
        f"such as {column.values[new].tolist()[0]!r}; fit saw {labels[:3]}. They count "
        "as no known label. Spell them as in fit, or fit on rows that have them."
    ]


def _without_placeholders(days: Array) -> Array:
    return np.where((days > _REAL_DATES[0]) & (days < _REAL_DATES[1]), days, np.nan)


def _calendar(days: Array, field: str, encoding: Params) -> Array:
    """The weekday, hour or month of each date, counted from zero, in local time."""
    minutes = np.floor(days * 1440 + 1e-3 + (encoding["format"].get("offset") or 0))
    unit = {"weekday": "M8[D]", "hour": "M8[h]", "month": "M8[M]"}[field]
    counted = minutes.astype(np.int64).astype("M8[m]").astype(unit).astype(np.int64)
    return counted % _CALENDAR[field][0]


def _unit(values: Array) -> float:
    """One, unless the column as a whole is so large that it would be cut off."""
    sizes = np.abs(values[np.abs(values) > 0])
    if not sizes.size or sizes.max() <= LARGEST:
        return 1.0
    typical = float(np.quantile(sizes, 0.5, method="lower"))
    return typical if typical > LARGEST**0.5 else 1.0
