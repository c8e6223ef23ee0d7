"""The working-set solver, and the duality gap by which it stops."""

from typing import NamedTuple

import numpy as np

from .._typing import Array
from ._objective import Objective
from ._steps import EPS, gradient_steps, minimise_on_face

TOL = 1e-6
MAX_ITER = 10_000
_GRADIENT_STEPS = 8
_MIN_ENTERING = 4


class Solution(NamedTuple):
    weights: Array
    dual_gap: float
    n_iter: int
    converged: bool


def minimise(
    objective: Objective, tol: float = TOL, max_iter: int = MAX_ITER
) -> Solution:
    """Minimise over the simplex, starting from the best single candidate.

    Each round takes the support and the candidates of steepest descent, runs projected
    gradient on them to find a face, then minimises exactly on that face. It stops
    when the Frank-Wolfe gap, an upper bound on the distance to the minimum, is at
    most ``tol`` times the best candidate's mean squared residual, or is rounding.
    Every gradient step and every face counts as one iteration.
    """
    best = int(objective.vertices().argmin())
    target = tol * objective.squares[best] / objective.n_rows
    support, weights = np.array([best]), np.ones(1)
    n_iter, last_gap = 0, np.inf
    while True:
        gradient = objective.gradient(support, weights)
        descent = gradient[support] @ weights - gradient
        gap = max(float(descent.max()), 0.0)
        beyond_rounding = descent - _rounding(objective, support, weights)
        converged = gap <= target or beyond_rounding.max() <= 0
        if converged or n_iter >= max_iter:
            break
        # A round without progress is retried with one entering candidate and no
        # gradient steps: that is Wolfe's method, which cannot stall.
        stalled, last_gap = gap >= last_gap, min(gap, last_gap)
        n_entering = 1 if stalled else max(_MIN_ENTERING, len(support))
        n_steps = 0 if stalled else min(_GRADIENT_STEPS, max_iter - n_iter - 1)
        beyond_rounding[support] = 0.0
        entering = np.argsort(-beyond_rounding, kind="stable")[:n_entering]
        entering = entering[beyond_rounding[entering] > 0]
        support, weights = _round(objective, support, weights, entering, n_steps)
        n_iter += n_steps + 1
    full = np.zeros(len(gradient))
    full[support] = weights
    return Solution(full, gap, max(n_iter, 1), bool(converged))


def _round(
    objective: Objective, support: Array, weights: Array, entering: Array, n_steps: int
) -> tuple[Array, Array]:
    indices = np.concatenate([support, entering])
    weights = np.concatenate([weights, np.zeros(len(entering))])
    gram, linear = objective.gram(indices), objective.linear[indices]
    keep = (weights > 0) | ~_repeats(gram, linear)
    indices, weights, linear = indices[keep], weights[keep], linear[keep]
    Q = 2 * objective.curvature * gram[np.ix_(keep, keep)]
    moved = gradient_steps(Q, linear, weights, n_steps) if n_steps else weights
    free = np.arange(len(indices)) if moved is weights else np.flatnonzero(moved)
    weights = minimise_on_face(Q, linear, moved, free)
    return indices[weights > 0], weights[weights > 0]


def _repeats(gram: Array, linear: Array) -> Array:
    """Which candidates equal an earlier one. Using them would only split weight."""
    squares = gram.diagonal()
    same = (gram == squares) & (gram == squares[:, None]) & (linear == linear[:, None])
    return np.tril(same, -1).any(axis=1)


def _rounding(objective: Objective, support: Array, weights: Array) -> Array:
    """The size of the rounding error in each entry of the descent vector."""
    norms = np.sqrt(np.where(objective.allowed, objective.squares, 0.0))
    linear = np.where(objective.allowed, objective.linear, 0.0)
    size = 2 * norms * (norms[support] @ weights) + linear
    return 32 * EPS * (size + size[support] @ weights)
