"""The paper's procedures, on plain arrays."""

from ._aggregate import Aggregation, aggregate
from ._exponential import exponential_weights
from ._lasso import lasso_aggregate
from ._maurey import maurey_aggregate

__all__ = [
    "Aggregation",
    "aggregate",
    "exponential_weights",
    "lasso_aggregate",
    "maurey_aggregate",
]
