"""Shared fits: one fit that answers for a whole family of candidates."""

from ._base import FitTask, SharedFit
from ._registry import register_shared_fit

__all__ = ["FitTask", "SharedFit", "register_shared_fit"]
