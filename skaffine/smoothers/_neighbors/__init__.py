"""Smoothers that average over neighbours: the k nearest, or all within a radius."""

from ._nearest import KNeighborsSmoother
from ._radius import RadiusNeighborsSmoother

__all__ = ["KNeighborsSmoother", "RadiusNeighborsSmoother"]
