"""Smoothers: shared fits for regressors that are affine in y.

Such a regressor predicts ``A y + b`` on its training samples, for a hat matrix A and an
offset b that do not depend on y.
"""

# Each of these modules registers its smoothers.
from . import _dummy, _gaussian_process, _kernel, _linear, _neighbors  # noqa: F401
from ._base import InSample, Smoother
from ._registry import register_smoother

__all__ = ["InSample", "Smoother", "register_smoother"]
