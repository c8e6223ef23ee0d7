"""Plots of a fitted estimator or search. They need matplotlib, the ``plot`` extra."""

from ._aggregate import AggregateDisplay
from ._criterion import CriterionDisplay
from ._grid import GridDisplay
from ._weights import WeightsDisplay

__all__ = ["AggregateDisplay", "CriterionDisplay", "GridDisplay", "WeightsDisplay"]
