"""Fast paths: one shared fit for a whole family of candidates."""

from ._base import InSample, Smoother
from ._registry import register_smoother

__all__ = ["InSample", "Smoother", "register_smoother"]
