"""Shared fits: one fit that answers for a whole family of candidates."""

# Each of these modules registers its shared fits.
from . import _boosting, _linear, _neighbors, _svm, _trees  # noqa: F401
from ._base import Declined, FitTask, SharedFit
from ._registry import register_shared_fit

__all__ = ["Declined", "FitTask", "SharedFit", "register_shared_fit"]
