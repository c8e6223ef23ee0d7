"""Prediction intervals from the errors of a mix on rows that it was not fitted to.

The size of an error is divided by a scale that is linear in the prediction. An interval
is the prediction, plus and minus the scale times a quantile of those ratios. Its rank
is that of split conformal prediction, but the coverage is a heuristic, since the same
rows chose the weights and the members are then refitted.
"""

from typing import TypedDict

import numpy as np

from .._typing import Array
from .._validation import is_real, require

# The levels whose quantiles are stored. Any other is rounded up to the next of them.
_LEVELS = np.concatenate(
    [
        np.arange(2, 50, 2) / 100,
        np.arange(50, 90) / 100,
        np.arange(180, 199) / 200,
        [0.9925, 0.995, 0.9975, 0.999, 0.9995, 0.9999, 1.0],
    ]
)
# More rows would hardly move a quantile, or the scale.
_MAX_ROWS, _MAX_ROWS_FOR_SCALE = 6_000, 2_000
_N_RUNS = 40
# The scales that are tried: the log of their ratio between the two ends.
_TILTS = np.sinh(np.linspace(-2.2, 2.2, 23))
_ROUNDING = 1e-9

SAVED_WITHOUT_ERRORS = (
    "it was saved by an earlier release, which kept no record of its errors. Fit it "
    "again"
)
HAS_SEEN_THE_ROWS = (
    "a frozen model with weight has seen the training rows, so its errors on them are "
    "too small. Fit on rows that it has not seen"
)


class ErrorQuantiles(TypedDict):
    """What a fit keeps of its errors. The last axis of each table is the targets."""

    ends: Array  # A low and a high prediction.
    tilt: Array  # The log of the scale at the high end over that at the low end.
    quantiles: Array  # Of the absolute error over the scale, rising.
    coverages: Array  # The share of new errors that each quantile should cover.


def runs_of_rows(n_rows: int, n_targets: int) -> list[slice]:
    """Return the rows whose errors are used: all, or runs of them at even distances.

    Runs spare most of a pass over an X that is not in memory.
    """
    most = _rows_for_each(n_targets, 400, _MAX_ROWS)
    if n_rows <= most:
        return [slice(0, n_rows)]
    length = most // _N_RUNS
    starts = np.linspace(0, n_rows - length, _N_RUNS).astype(int).tolist()
    return [slice(start, start + length) for start in starts]


def error_quantiles(
    predictions: Array, Y: Array, rows: Array, sample_weight: Array | None = None
) -> ErrorQuantiles | str:
    """Summarise the errors of honest predictions of some rows of Y, or say why not.

    A row may occur several times, as under repeated cross-validation.
    """
    weights = np.ones(len(rows)) if sample_weight is None else sample_weight[rows]
    counted = weights > 0
    predictions, rows, weights = predictions[counted], rows[counted], weights[counted]
    if not len(rows):
        return "no sample was held out of its fits. Use a cv that holds some out"
    errors, weights = np.abs(Y[rows] - predictions), weights / weights.max()
    if not np.isfinite(errors).all():
        return "some of its held-out predictions are not finite. Check the candidates"
    ordered, margin = np.sort(predictions, axis=0), len(rows) // 50
    ends = ordered[[margin, -1 - margin]]
    positions = _positions(predictions, ends)
    some = slice(
        None, None, -(-len(rows) // _rows_for_each(Y.shape[1], 40, _MAX_ROWS_FOR_SCALE))
    )
    tilt = _fit_tilt(positions[some], errors[some], weights[some])
    ratios = errors / _scale(positions, tilt)

    # A new sample may have the largest error of all, so it counts in the total.
    by_row = np.bincount(rows, weights)
    total = weights.sum() + by_row @ by_row / weights.sum()
    order = np.argsort(ratios, axis=0)
    covered = np.cumsum(weights[order], axis=0) / total
    ranks = np.transpose([np.searchsorted(c, _LEVELS - _ROUNDING) for c in covered.T])
    ranks = np.minimum(ranks, len(rows) - 1)
    quantiles = np.take_along_axis(ratios, np.take_along_axis(order, ranks, 0), 0)
    coverages = np.take_along_axis(covered, ranks, 0)
    return {"ends": ends, "tilt": tilt, "quantiles": quantiles, "coverages": coverages}


def check_level(stored: ErrorQuantiles | str, level: float) -> ErrorQuantiles:
    """Return the stored errors, or raise if they give no interval at this level."""
    ok = is_real(level) and 0 < level < 1
    require("confidence_level", level, ok, "a number between 0 and 1, such as 0.9")
    if isinstance(stored, str):
        raise ValueError(f"This estimator has no prediction intervals, since {stored}.")
    most = stored["coverages"][-1].min()
    if level > most + _ROUNDING:
        needed = np.ceil(level / (1 - level) - _ROUNDING)
        cure = "Fit on more samples, or lower" if needed <= _MAX_ROWS else "Lower"
        raise ValueError(
            f"confidence_level={level} needs the held-out errors of at least "
            f"{needed:.0f} samples of equal weight, and this fit has the equivalent of "
            f"{most / (1 - most):.0f}. {cure} confidence_level to at most "
            f"{np.floor(most * 1e4 + _ROUNDING) / 1e4:g}."
        )
    return stored


def interval_around(predictions: Array, stored: ErrorQuantiles, level: float) -> Array:
    """Return the lower and upper bounds, along a new last axis."""
    columns = predictions.reshape(len(predictions), -1)
    ranks = (stored["coverages"] >= level - _ROUNDING).argmax(axis=0)
    quantiles = np.take_along_axis(stored["quantiles"], ranks[None], 0)
    scales = _scale(_positions(columns, stored["ends"]), stored["tilt"])
    half = (quantiles * scales).reshape(predictions.shape)
    return np.stack([predictions - half, predictions + half], axis=-1)


def _rows_for_each(n_targets: int, least: int, most: int) -> int:
    """Many targets get fewer rows each, or their errors would cost more than a fit."""
    return max(least, min(most, 5 * most // n_targets))


def _positions(predictions: Array, ends: Array) -> Array:
    """The predictions, from 0 at the low end to 1 at the high end."""
    span = ends[1] - ends[0]
    is_flat = span <= 1e-14 * np.abs(ends).max(axis=0)
    return (predictions - ends[0]) / np.where(is_flat, np.inf, span)


def _scale(positions: Array, tilt: Array) -> Array:
    """A line through the two ends, which stays level beyond the lower of them."""
    high = np.exp(tilt)
    return np.maximum(1 + positions * (high - 1), np.minimum(high, 1))


def _fit_tilt(positions: Array, errors: Array, weights: Array) -> Array:
    """For each target, the most probable tilt if the errors have a Laplace law.

    A normal prior with a standard deviation of 1.5 keeps it small on few samples.
    """
    shares, largest = weights / weights.sum(), errors.max(axis=0)
    relative = np.where(largest > 0, errors, 1.0) / np.where(largest > 0, largest, 1.0)
    losses = []
    for tilt in _TILTS:
        scales = _scale(positions, tilt)
        fit = np.log(shares @ (relative / scales)) + shares @ np.log(scales)
        losses.append(fit / (shares @ shares) + (tilt / 1.5) ** 2 / 2)
    return np.where(largest > 0, _TILTS[np.argmin(losses, axis=0)], 0.0)
