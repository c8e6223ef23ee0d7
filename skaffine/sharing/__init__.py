"""Shared fits: one fit that answers for a whole family of candidates."""

# Each of these modules registers its shared fits.
from . import (  # noqa: F401
    _adaboost,
    _bagging,
    _catboost,
    _coordinate_descent,
    _forests,
    _gradient_boosting,
    _hist_gradient_boosting,
    _lightgbm,
    _pls,
    _svm,
    _trees,
    _xgboost,
)
from ._base import FitTask, SharedFit
from ._registry import register_shared_fit

__all__ = ["FitTask", "SharedFit", "register_shared_fit"]
