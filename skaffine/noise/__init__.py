"""Estimators of the noise variance, for Theorem 6.2.

Each is called as ``f(X, y, sample_weight=None)``. Weights are precisions: row i has
variance ``sigma^2 / w_i``, and a row of weight zero is absent. Signal that an
estimator cannot remove is counted as noise, so errors of modelling push it up.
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
