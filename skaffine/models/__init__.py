"""Regressors that scikit-learn lacks.

Most are affine: their predictions on the training samples are ``A y + b``, for a hat
matrix A and an offset b that do not depend on y. For each of them, a grid of
hyperparameters shares work between its fits.
"""

from ._explicit import AffineRegressor
from ._filters import DiagonalFilter, PinskerFilter
from ._kernel_ridge import InterceptKernelRidge
from ._local import LocalRegressor
from ._metric_kernel import MetricKernelRidge
from ._projection import ProjectionRegressor
from ._spline import SmoothingSpline

__all__ = [
    "AffineRegressor",
    "DiagonalFilter",
    "InterceptKernelRidge",
    "LocalRegressor",
    "MetricKernelRidge",
    "PinskerFilter",
    "ProjectionRegressor",
    "SmoothingSpline",
]
