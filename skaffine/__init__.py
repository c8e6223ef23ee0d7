"""Q-aggregation of linear smoothers, for scikit-learn."""

from .procedures import aggregate

__version__ = "0.1.0"

__all__ = ["aggregate"]
