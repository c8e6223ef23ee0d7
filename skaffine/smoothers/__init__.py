"""Fast paths: one shared fit for a whole family of candidates."""

# Each of these modules registers its smoothers.
from . import _dummy, _gaussian_process, _kernel, _linear, _neighbors  # noqa: F401
from ._base import InSample, Smoother
from ._registry import register_smoother

__all__ = ["InSample", "Smoother", "register_smoother"]
