"""Common metrics for a whole family at once, from sums over blocks of residuals."""

from collections.abc import Callable

import numpy as np

from ..._data.memory import row_blocks
from ..._typing import Array

# A scorer is taken for the first that it equals. On folds of one row, the mean of the
# roots is the absolute error, so that comes first.
NAMES = (
    "r2",
    "explained_variance",
    "neg_mean_squared_error",
    "neg_mean_absolute_error",
    "neg_root_mean_squared_error",
    "neg_mean_absolute_percentage_error",
)
_EPS = np.finfo(np.float64).eps


@np.errstate(invalid="ignore", over="ignore")
def family_scores(
    name: str,
    read: Callable[[slice], Array],
    width: int,
    Y: Array,
    weights: Array | None,
) -> Array:
    """The named score of each candidate. ``read`` gives residuals, ``width`` a row."""
    w = np.full(len(Y), 1 / len(Y)) if weights is None else weights / weights.sum()
    means: dict[str, Array] = {}
    centre = None
    for rows in row_blocks(len(Y), width):
        residuals = read(rows)
        terms = {}
        if "absolute" in name:
            terms["size"] = np.abs(residuals)
        if "percentage" in name:
            terms["share"] = terms["size"] / np.maximum(np.abs(Y[rows, None]), _EPS)
        if name == "explained_variance":
            centre = residuals[0] if centre is None else centre
            terms["shifted"] = residuals - centre
            terms["shifted square"] = terms["shifted"] ** 2
        found = {key: _mean(w[rows], term) for key, term in terms.items()}
        found["square"] = _mean(w[rows], residuals, residuals)
        means = {key: means.get(key, 0.0) + mean for key, mean in found.items()}
    return _by_target(name, means, Y, weights).mean(axis=1)


def _mean(w: Array, *factors: Array) -> Array:
    """The weighted sum over rows of a product, which is never formed."""
    flat = [factor.reshape(len(w), -1) for factor in factors]
    sums = np.einsum("i" + ",ij" * len(flat) + "->j", w, *flat)
    return sums.reshape(factors[0].shape[1:])


def _by_target(
    name: str, means: dict[str, Array], Y: Array, weights: Array | None
) -> Array:
    match name:
        case "neg_mean_squared_error":
            return -means["square"]
        case "neg_root_mean_squared_error":
            return -np.sqrt(means["square"])
        case "neg_mean_absolute_error":
            return -means["size"]
        case "neg_mean_absolute_percentage_error":
            return -means["share"]
        case "explained_variance":
            left = means["shifted square"] - means["shifted"] ** 2
        case _:
            left = means["square"] if len(Y) > 1 else means["square"] * np.nan
    centred = Y - np.average(Y, axis=0, weights=weights)
    variance = np.average(centred**2, axis=0, weights=weights)
    # For a constant target scikit-learn gives 1 to a perfect fit and 0 to any other.
    unexplained = np.where(
        variance > 0, left / np.where(variance > 0, variance, 1), left > 0
    )
    return np.where(np.isfinite(left), 1 - unexplained, np.nan)
