"""Weights for any metric of the predictions. The theorems do not cover them.

With L for the negative score, they minimise, on the held-out rows,
``(1 - penalty) L(mix) + penalty sum_j w_j L(candidate j)``. For squared error that is
the Q-aggregation objective. The metric is a black box, so the minimum is sought by
finite differences, on a shortlist of candidates and a bounded sample of rows.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import minimize

from ..._engine.dataset import Dataset
from ..._typing import Array
from ..scoring.scorers import Metric, ScoredRows
from .stacked import StackedPredictions

# The best-scoring candidates that are tried beside the best, and how many of them stay.
_POOL, _SHORTLIST = 64, 10
_MAX_NUMBERS = 2**21
_MAX_ITER = 20
# The step of the finite differences. It is long enough to pass over a metric's kinks.
_STEP = 2e-3
# A member with less weight is not worth its refit.
_LEAST_WEIGHT = 5e-3
# Losses that differ by no more than this share are equal.
_ROUNDING = 1e-13


def metric_weights(
    metric: Metric,
    stacked: StackedPredictions,
    data: Dataset,
    ranked: Array,
    penalty: float,
    per_target: bool,
) -> Array:
    """Return weights in shape (n_targets or 1, n_candidates).

    ``ranked`` lists the candidates that may have weight, the best first.
    """
    pool, n_targets = ranked[:_POOL], stacked.Y.shape[1]
    predictions, rows = _sample(stacked, pool, data)
    mixed = predictions[:, 0].copy()
    groups = [slice(None)]
    if per_target:
        groups = [slice(t, t + 1) for t in range(n_targets)]
    # A named metric is a mean over the targets. Any other may need to see them all.
    is_separable = per_target and isinstance(metric.spec, str)
    weights = np.zeros((len(groups), stacked.n_candidates))
    for number, targets in enumerate(groups):
        scored = replace(rows, column=number) if is_separable else rows

        def loss(
            values: Array, targets: slice = targets, scored: ScoredRows = scored
        ) -> float:
            mixed[:, targets] = values
            score = metric.of_predictions(values if is_separable else mixed, scored)
            return -score if math.isfinite(score) else math.inf

        own = predictions[:, :, targets]
        weights[number, pool] = _minimise(loss, own, penalty)
        mixed[:, targets] = weights[number, pool] @ own
    return weights


def _sample(
    stacked: StackedPredictions, pool: Array, data: Dataset
) -> tuple[Array, ScoredRows]:
    """The pool's predictions for the stacked rows, thinned at random if too many."""
    n_rows = sum(len(split.test) for split in stacked.splits)
    share = _MAX_NUMBERS / (n_rows * len(pool) * stacked.Y.shape[1])
    rng = np.random.default_rng(0)
    predictions, rows = [], []
    for split in stacked.splits:
        positions = np.flatnonzero(
            rng.random(len(split.test)) < max(share, 2000 / n_rows)
        )
        predictions.append(stacked.of_candidates(split, pool, positions))
        rows.append(split.test[positions])
    return np.concatenate(predictions), ScoredRows(data, np.concatenate(rows))


def _minimise(
    loss: Callable[[Array], float], predictions: Array, penalty: float
) -> Array:
    """The weights of the candidates in ``predictions``: (rows, candidates, targets)."""
    members = np.ascontiguousarray(predictions.transpose(1, 0, 2))
    losses = np.array([loss(member) for member in members])
    best = int(losses.argmin())
    weights = np.zeros(len(members))
    weights[best] = 1.0
    if not math.isfinite(losses[best]):
        return weights

    def objective(shares: Array, chosen: Array) -> float:
        shares = np.maximum(shares, 0.0)
        shares = shares / shares.sum()
        mix = np.tensordot(shares, members[chosen], axes=1)
        return (1 - penalty) * loss(mix) + penalty * shares @ losses[chosen]

    # The shortlist has those that do most good, or least harm, as a fifth of the mix.
    others = np.flatnonzero(np.isfinite(losses) & (weights == 0))
    trials = [objective(np.array([0.8, 0.2]), np.array([best, j])) for j in others]
    shortlist = np.append(best, others[np.argsort(trials, kind="stable")])[:_SHORTLIST]
    # Only differences set the scale: the loss may hold a constant, or other targets.
    scale = max(np.ptp(losses[shortlist]), losses[best] - min(trials, default=np.inf))
    if scale <= _ROUNDING * abs(losses[best]):
        return weights

    def gain(shares: Array) -> float:
        value = (objective(shares, shortlist) - losses[best]) / scale
        return value if math.isfinite(value) else 1e6

    shares = _descend(gain, len(shortlist))
    shares[shares < _LEAST_WEIGHT] = 0.0
    if gain(shares) < 0:
        weights[shortlist] = shares / shares.sum()
    return weights


def _descend(function: Callable[[Array], float], size: int) -> Array:
    """Minimise over the simplex, from near its first vertex."""
    start = np.full(size, 0.5 / size)
    start[0] += 0.5
    sums_to_one = {"type": "eq", "fun": lambda w: w.sum() - 1, "jac": np.ones_like}
    result = minimize(
        function,
        start,
        method="SLSQP",
        # A weight cannot pass one anyway. Without that bound, no step needs clipping.
        bounds=[(0, None)] * size,
        constraints=sums_to_one,
        options={"maxiter": _MAX_ITER, "eps": _STEP, "ftol": 1e-5},
    )
    return np.maximum(result.x, 0.0)
