"""The paper's procedures, on plain arrays."""

from ._aggregate import Aggregation, aggregate

__all__ = ["Aggregation", "aggregate"]
