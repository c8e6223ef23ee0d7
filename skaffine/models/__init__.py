"""Regressors that scikit-learn lacks, most of them affine. Each has a fast path."""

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
