"""Standardised columns, in which no outlier is far away."""

from typing import NamedTuple

import numpy as np

from ..._typing import Array

# A column has heavy tails if its standard deviation exceeds so many typical
# distances from its median. For normal data the ratio is 1.5.
_HEAVY = 5.0


class ColumnScales(NamedTuple):
    """For each column, the bounds on its values, its centre and its spread."""

    low: Array
    high: Array
    center: Array
    spread: Array


def measure_columns(X: Array, weights: Array, clip: float | None) -> ColumnScales:
    """Return the scales of X. If it will be clipped, heavy tails do not set them."""
    low, high = X.min(axis=0), X.max(axis=0)
    span = high - low
    # In units of the range, squares neither overflow nor vanish.
    unit = np.where(span > 0, span, 1.0)
    shares = (X - low) / unit
    center = np.average(shares, axis=0, weights=weights)
    spread = np.sqrt(np.average((shares - center) ** 2, axis=0, weights=weights))
    center, spread = low + center * unit, spread * unit
    if clip is not None:
        median = np.median(X, axis=0)
        limit = _HEAVY * _median_of_positive(np.abs(X - median))
        center = np.clip(center, median - limit, median + limit)
        spread = np.minimum(spread, limit)
    spread[spread == 0] = 1.0
    return ColumnScales(low - span, high + span, center, spread)


def _median_of_positive(values: Array) -> Array:
    """The median of each column's positive values, or zero if it has none."""
    n_zeros = np.sum(values == 0, axis=0)
    middle = (n_zeros + len(values) - 1) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])]


def standardize(X: Array, scales: ColumnScales, clip: float | None) -> Array:
    """Return standardised columns, squeezed smoothly into ``(-clip, clip)``."""
    Z = (np.clip(X, scales.low, scales.high) - scales.center) / scales.spread
    if clip is not None:
        Z /= np.hypot(1.0, Z / clip)
    return Z
