"""Weights for a mix of probabilities, by log loss. The theorems do not cover them.

With L for the mean log loss on the held-out rows, they minimise the convex function
``(1 - penalty) L(mix) + penalty sum_j w_j L(candidate j)``. Near a probability m,
``-log(p)`` is ``(2 - p / m)**2 / 2`` plus a constant, to second order. So each step of
Newton's method is a problem for the solver of squared errors.
"""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from ..._solver import Objective, minimise
from ..._typing import Array
from ..._warn import warn
from ...procedures._aggregate import Aggregation

_LEAST = np.finfo(np.float64).eps  # Where scikit-learn's log_loss clips.
_TOL, _MAX_STEPS = 1e-7, 200
# The approximation misses how steeply the loss rises as a probability nears zero.
_LEAST_RATIO = 0.1


def log_loss_weights(
    likelihoods: Array, sample_weight: Array | None, penalty: float
) -> Aggregation:
    """Return the weights, given each candidate's probability of each true class."""
    P = np.maximum(likelihoods, _LEAST)
    shares = np.ones(len(P)) if sample_weight is None else sample_weight
    P, shares = P[shares > 0], shares[shares > 0] / shares.sum()
    own_losses = -shares @ np.log(P)
    if penalty == 1:
        return Aggregation(1.0 * (np.arange(P.shape[1]) == own_losses.argmin()), 0.0, 1)
    cost = penalty / (1 - penalty) * own_losses

    def value(weights: Array) -> float:
        return float(cost @ weights - shares @ np.log(P @ weights))

    weights, is_sparse = np.full(P.shape[1], 1 / P.shape[1]), False
    for n_steps in range(_MAX_STEPS):
        ratios = P / (P @ weights)[:, None]
        gradient = cost - shares @ ratios
        gap = max((1 - penalty) * (gradient @ weights - gradient.min()), 0.0)
        if gap <= _TOL and is_sparse:
            return Aggregation(weights, gap, n_steps)
        residuals = (2 - ratios) * np.sqrt(shares / 2)[:, None]
        goal = minimise(Objective(cost, 0.0, 1, residuals=residuals), 1e-12).weights
        step, bar = 1.0, value(weights) + 1e-12
        while (1 - step + step * (ratios @ goal).min()) < _LEAST_RATIO or value(
            (1 - step) * weights + step * goal
        ) > bar:
            step /= 2
        weights, is_sparse = (1 - step) * weights + step * goal, step == 1
    warn(
        f"The weights did not converge: their log loss may be {gap:.3g} above the "
        "minimum. Use another scoring to weigh by the Brier score.",
        ConvergenceWarning,
    )
    return Aggregation(weights, gap, _MAX_STEPS)
