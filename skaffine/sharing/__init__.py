"""Shared fits, which compute several candidates of a search from one fit.

Candidates that differ only in hyperparameters that a shared fit can vary, such as
``alpha`` for ridge, form a *family*, and are its *members*.
"""

# Each of these modules registers its shared fits.
from . import _boosting, _linear, _neighbors, _svm, _trees  # noqa: F401
from ._base import Declined, FitTask, SharedFit
from ._registry import register_shared_fit

__all__ = ["Declined", "FitTask", "SharedFit", "register_shared_fit"]
