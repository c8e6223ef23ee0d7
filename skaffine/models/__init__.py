"""Regressors that are affine in y and that scikit-learn lacks. Each has a fast path."""

from ._explicit import AffineRegressor
from ._filters import DiagonalFilter, PinskerFilter
from ._kernel_ridge import InterceptKernelRidge
from ._local import LocalRegressor
from ._projection import ProjectionRegressor
from ._spline import SmoothingSpline

__all__ = [
    "AffineRegressor",
    "DiagonalFilter",
    "InterceptKernelRidge",
    "LocalRegressor",
    "PinskerFilter",
    "ProjectionRegressor",
    "SmoothingSpline",
]
