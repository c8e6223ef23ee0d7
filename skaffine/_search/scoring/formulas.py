"""Common metrics of regressors for a whole family, from blocks of residuals."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._data.memory import row_blocks
from ..._typing import Array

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
    w = np.ones(len(Y)) if weights is None else weights

    def mean(term: Callable[[Array, slice], tuple[Array, ...]]) -> Array:
        """The mean over the rows of a product of factors, which is never formed."""
        total: Any = 0.0
        for rows in row_blocks(len(Y), width):
            factors = term(read(rows), rows)
            flat = [factor.reshape(len(factor), -1) for factor in factors]
            sums = np.einsum("i" + ",ij" * len(flat) + "->j", w[rows], *flat)
            total = total + sums.reshape(factors[0].shape[1:])
        return total / w.sum()

    if name == "neg_mean_absolute_error":
        losses = mean(lambda R, rows: (np.abs(R),))
    elif name == "neg_mean_absolute_percentage_error":
        sizes = np.maximum(np.abs(Y[:, None]), _EPS)
        losses = mean(lambda R, rows: (np.abs(R) / sizes[rows],))
    elif name == "explained_variance":
        centre = mean(lambda R, rows: (R,))
        losses = mean(lambda R, rows: (R - centre,) * 2)
    else:
        losses = mean(lambda R, rows: (R, R))
    if name.startswith("neg_"):
        return -(np.sqrt(losses) if "root" in name else losses).mean(axis=1)
    if name == "r2" and len(Y) < 2:
        return np.full(len(losses), np.nan)
    return _explained(losses, Y, weights).mean(axis=1)


def _explained(left: Array, Y: Array, weights: Array | None) -> Array:
    """The share of each target's variance that is explained, if so much is left."""
    centred = Y - np.average(Y, axis=0, weights=weights)
    variance = np.average(centred**2, axis=0, weights=weights)
    # For a constant target scikit-learn gives 1 to a perfect fit and 0 to any other.
    unexplained = np.where(
        variance > 0, left / np.where(variance > 0, variance, 1), left > 0
    )
    return np.where(np.isfinite(left), 1 - unexplained, np.nan)
