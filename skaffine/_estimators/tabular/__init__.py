"""TabularRegressor: an encoding, a ready-made list of candidates, and the search."""

from .estimator import TabularRegressor

__all__ = ["TabularRegressor"]
