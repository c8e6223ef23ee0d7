"""Standardising the features, and clipping their outliers."""

import numpy as np

from ..._typing import Array

# A column has heavy tails if its standard deviation exceeds so many typical
# distances from its median. For normal data the ratio is 1.5.
_HEAVY = 5.0


def measure_columns(X: Array, weights: Array, clip: float | None) -> Array:
    """Return each column's lower bound, upper bound, centre and spread, as four rows.

    If X will be clipped, heavy tails do not set the last two.
    """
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
    return np.array([low - span, high + span, center, spread])


def _median_of_positive(values: Array) -> Array:
    """The median of each column's positive values, or zero if it has none."""
    n_zeros = np.sum(values == 0, axis=0)
    middle = (n_zeros + len(values) - 1) // 2
    return np.sort(values, axis=0)[middle, np.arange(values.shape[1])]


def standardize(X: Array, scales: Array, clip: float | None) -> Array:
    """Return standardised columns, squeezed smoothly into ``(-clip, clip)``."""
    low, high, center, spread = scales
    Z = (np.clip(X, low, high) - center) / spread
    if clip is not None:
        Z /= np.hypot(1.0, Z / clip)
    return Z
