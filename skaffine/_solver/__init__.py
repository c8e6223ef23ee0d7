"""Minimisation of the aggregation objective over the simplex. Needs numpy alone."""

from ._objective import Objective, StreamedObjective
from ._simplex import MAX_ITER, TOL, Solution, minimise

__all__ = ["MAX_ITER", "TOL", "Objective", "Solution", "StreamedObjective", "minimise"]
