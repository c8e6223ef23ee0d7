"""The linear terms of the objective."""

import numpy as np

from .._typing import Array

# The constant of Theorems 2.1 and 5.1.
PRICE = 30.0


def cp_cost(traces: Array, variance: float | Array) -> Array:
    """The penalty of Mallows' Cp on degrees of freedom, the last term of (2.1)."""
    return 2 * variance * traces


def prior_cost(prior: Array, variance: float, phi: float) -> Array:
    """The last term of (5.1); infinite where the prior is zero."""
    cost = np.full(len(prior), np.inf)
    cost[prior > 0] = -PRICE * phi**2 * variance * np.log(prior[prior > 0])
    return cost


def phi_bound(norms: Array) -> float:
    """An upper bound on (2.7), by the triangle inequality on the two largest norms."""
    return max(1.0, float(np.sort(norms)[-2:].mean())) if len(norms) > 1 else 1.0
