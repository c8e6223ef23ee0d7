"""Estimators of the noise variance, for Theorem 6.2.

Each is called as ``f(X, y, sample_weight=None)``. Sample weights are read as
precisions: the noise of sample i has variance ``sigma^2 / w_i``, and samples with zero
weight are ignored. Any signal that an estimator cannot remove is counted as noise, so a
misspecified model gives an estimate that is too high.
"""

from ._differences import differences, replicates
from ._image import image
from ._lasso import scaled_lasso
from ._neighbors import neighbors, per_row
from ._projection import projection

__all__ = [
    "differences",
    "image",
    "neighbors",
    "per_row",
    "projection",
    "replicates",
    "scaled_lasso",
]
