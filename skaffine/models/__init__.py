"""Regressors that are affine in y and that scikit-learn lacks. Each has a fast path."""

from ._filters import DiagonalFilter, PinskerFilter
from ._local import LocalRegressor
from ._spline import SmoothingSpline

__all__ = ["DiagonalFilter", "LocalRegressor", "PinskerFilter", "SmoothingSpline"]
