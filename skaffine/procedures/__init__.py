"""The aggregation procedures of Bellec (2018), as functions on arrays."""

from ._aggregate import Aggregation, aggregate
from ._denoise import Denoised, denoise
from ._exponential import exponential_weights
from ._lasso import lasso_aggregate
from ._maurey import maurey_aggregate

__all__ = [
    "Aggregation",
    "Denoised",
    "aggregate",
    "denoise",
    "exponential_weights",
    "lasso_aggregate",
    "maurey_aggregate",
]
