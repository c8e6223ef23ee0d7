"""Where the values of a parameter stand along an axis."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._candidates.candidate import short
from .._candidates.fingerprint import fingerprint
from .._typing import Array, Key
from .._validation import is_bool, is_real
from ._canvas import Axes, shorten

_MAX_NUMBER_TICKS = 9
_MAX_WORD_TICKS = 20


def is_present(values: Sequence[Any]) -> Array:
    """False where a candidate lacks the parameter, or has NaN for it."""
    return np.array(
        [
            v is not np.ma.masked and not (isinstance(v, float) and math.isnan(v))
            for v in values
        ],
        dtype=bool,
    )


def are_numbers(values: Sequence[Any]) -> bool:
    return all(is_real(value) and not is_bool(value) for value in values)


def levels(values: Sequence[Any]) -> tuple[Array, list[Any]]:
    """A code for each value, and the distinct values: sorted, if they are numbers."""
    if are_numbers(values):
        distinct, codes = np.unique(values, return_inverse=True)
        return codes, distinct.tolist()
    keys = [fingerprint(value) for value in values]
    first: dict[Key, Any] = dict(zip(keys, values))
    code = {key: position for position, key in enumerate(first)}
    return np.array([code[key] for key in keys]), list(first.values())


def label_levels(axis: Any, distinct: Sequence[Any]) -> None:
    """Put the distinct values at 0, 1, 2, ..., thinned out if there are many."""
    numeric = are_numbers(distinct)
    step = math.ceil(
        len(distinct) / (_MAX_NUMBER_TICKS if numeric else _MAX_WORD_TICKS)
    )
    ticks = range(0, len(distinct), step)
    labels = _tick_labels([distinct[tick] for tick in ticks])
    crowded = axis.axis_name == "x" and len(labels) * max(map(len, labels)) > 50
    style = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(ticks, labels, parse_math=False, **(style if crowded else {}))


def _tick_labels(values: list[Any]) -> list[str]:
    """Floats get three digits, or as many as it takes to tell them apart."""
    if not all(isinstance(value, float) for value in values):
        return [shorten(v if isinstance(v, str) else short(v), 30) for v in values]
    for digits in range(3, 18):
        labels = [
            f"{float(f'{value:.{digits}g}'):.{max(digits, 5)}g}" for value in values
        ]
        if len(set(labels)) == len(labels):
            break
    return labels


def place_on_x(ax: Axes, values: Sequence[Any]) -> Array:
    """Give the x axis a scale that suits the values, and return their positions."""
    codes, distinct = levels(values)
    if not are_numbers(values):
        label_levels(ax.xaxis, distinct)
        return codes
    if _look_geometric(np.array(distinct, dtype=float)):
        if distinct[0] > 0:
            ax.set_xscale("log")
            tick_short_log_axis(ax.xaxis, distinct[0], distinct[-1])
        else:
            _log_scale_with_zero(ax, distinct[1], distinct[-1])
    elif all(isinstance(value, int) for value in distinct):
        ax.locator_params(axis="x", integer=True)
    return np.array(values, dtype=float)


def tick_short_log_axis(axis: Any, low: float, high: float) -> None:
    """Over a decade or two, tick 1, 2, 5, 10, ... in plain figures."""
    if high <= 200 * low:
        decades = 10.0 ** (math.floor(math.log10(low)) + np.arange(4))
        ticks = [t for t in np.outer(decades, [1, 2, 5]).flat if low <= t <= high]
        axis.set_ticks(ticks, [f"{tick:g}" for tick in ticks])
        axis.set_ticks([], minor=True)


def _look_geometric(distinct: Array) -> bool:
    """Whether sorted values span a decade or more, and crowd at its lower end."""
    positive = distinct[distinct > 0]
    if distinct[0] < 0 or len(positive) < 2 or positive[-1] < 10 * positive[0]:
        return False
    return bool(np.median(positive) < 0.35 * positive[-1])


def _log_scale_with_zero(ax: Axes, low: float, high: float) -> None:
    """Zero stands one tick to the left of the smallest power of ten."""
    first, last = math.floor(math.log10(low)), math.floor(math.log10(high))
    step = math.ceil((last - first + 1) / _MAX_NUMBER_TICKS)
    ax.set_xscale("symlog", linthresh=10.0**first, linscale=step)
    ax.set_xticks([0, *10.0 ** np.arange(first, last + 1, step)])
    ax.set_xlim(-0.3 * 10.0**first, high * 2**step)
