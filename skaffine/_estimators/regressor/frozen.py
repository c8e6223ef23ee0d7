"""Detecting frozen models that were fitted on y, though assumed not to have been."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from sklearn.frozen import FrozenEstimator
from sklearn.neighbors import NearestNeighbors

from ..._data.isolation import predicted
from ..._data.memory import row_blocks
from ..._data.selection import take_values
from ..._typing import Array, Data, Estimator
from ..._warn import warn
from ...exceptions import CandidateWarning
from ...smoothers._evidence import as_numbers, standardised
from ...smoothers._frozen import SEEN, FrozenSmoother, opened
from .risk import Risk
from .training import TrainingRows

# An offset is looked into if its error is below the first share of the others' best.
# The second share is evidence by itself, unless the others plainly miss some signal.
_SUSPECT, _FAR_BELOW = 0.6, 0.3
# If the others leave less than this share of y's variance, what they leave may well be
# their own error rather than noise.
_NOISY = 0.2
# On fewer rows than this, such a share can be luck.
_MIN_ROWS = 30
_MAX_ROWS, _NEIGHBORS = 500, 8


def assumed_unseen(
    support: Array, members: Sequence[Estimator], traces: Array
) -> list[int]:
    """Return the candidates that have weight as offsets and hold a frozen model."""
    return [
        j
        for j, member in zip(support.tolist(), members)
        if traces[j] == 0 and _holds_frozen(member)
    ]


def _holds_frozen(member: Estimator) -> bool:
    parts = member.get_params().values() if hasattr(member, "get_params") else ()
    return any(isinstance(part, FrozenEstimator) for part in (member, *parts))


def warn_of_memorised_rows(risk: Risk, data: TrainingRows) -> list[int]:
    """Warn of frozen models whose error is far below any that the others can reach.

    A model that was fitted on more data can be that good too. But then it is about as
    good near the rows as on them, and the others' residuals show what they missed.
    These are heuristics, which can err either way.

    Return those candidates, and the frozen ones that have been warned of before.
    """
    seen = [
        each.fitted.members[0].index
        for each in risk.figures
        if isinstance(each.fitted.fit, FrozenSmoother) and each.fitted.fit.notes
    ]
    offsets = [
        each.fitted
        for each in risk.figures
        if isinstance(each.fitted.fit, FrozenSmoother)
        and not (each.fitted.fit.recognised or each.fitted.fit.notes)
    ]
    if not offsets or len(Y := data.counted.Y) < _MIN_ROWS:
        return seen
    weights = np.ones(len(Y)) if data.weights is None else data.weights
    of_mean = weights @ (Y - np.average(Y, axis=0, weights=weights)) ** 2
    least, left = _best_of_the_rest(risk, Y.shape)
    honest = np.minimum(least, of_mean)
    for fitted in offsets:
        assert isinstance(fitted.fit, FrozenSmoother) and fitted.features is not None
        own = risk.sums.rss[fitted.members[0].index]
        shares = np.divide(own, honest, out=np.ones(len(own)), where=honest > 0)
        if shares[target := shares.argmin()] >= _SUSPECT:
            continue
        _, final, X = opened(fitted.fit.model.estimator, fitted.features.loaded)
        is_noisy = left is not None and honest[target] > _NOISY * of_mean[target]
        is_seen = is_noisy and shares[target] < _FAR_BELOW
        if (values := as_numbers(X)) is not None:
            near = _Neighborhoods(take_values(values, data.kept))
            if left is not None and near.are_alike(left[:, target] * np.sqrt(weights)):
                is_seen = False
            errors = near.errors(final, X, Y, weights)[:, target] / honest[target]
            is_seen = is_seen or _is_worse_nearby(*errors)
        if is_seen:
            evidence = (
                f"its squared error on them is {shares[target]:.0%} of the least that "
                "the other candidates, or the mean, can expect on new samples"
            )
            doubt = " If it has not seen them, it is simply the better model."
            warn(SEEN.format(type(final).__name__, evidence) + doubt, CandidateWarning)
            seen.append(fitted.members[0].index)
    return seen


def _best_of_the_rest(risk: Risk, shape: tuple[int, ...]) -> tuple[Array, Array | None]:
    """For each target, the least leave-one-out sum of squares, and its residuals.

    Only candidates that are not offsets count. Without any, the residuals are None.
    """
    sums, others = risk.sums, np.flatnonzero(risk.finite & (risk.traces != 0))
    if not len(others):
        return np.full(shape[1], np.inf), None
    # Generalised cross-validation stands in where leave-one-out was not computed.
    slack = np.maximum(1 - risk.traces[others, None] / shape[0], 1e-9)
    errors = sums.loo[others]
    errors = np.where(errors.any(axis=1)[:, None], errors, sums.rss[others] / slack**2)
    residuals = np.empty(shape)
    for t, best in enumerate(others[errors.argmin(axis=0)]):
        [table] = [each.table for each in risk.figures if best in each.table.indices]
        position = table.indices.tolist().index(best)
        for rows in row_blocks(shape[0], len(table.indices) * shape[1]):
            own, _, loo = table.read(rows)
            residuals[rows, t] = (own if loo is None else loo)[:, position, t]
    return errors.min(axis=0), residuals


def _is_worse_nearby(on: float, near: float) -> bool:
    """Whether a model loses much of its lead, or its error multiplies, off the rows."""
    loses_lead = near - on > 0.3 * (1 - on) and near > 1.5 * on
    return loses_lead or near > 4 * on + 0.02


class _Neighborhoods:
    """A sample of the rows, each with its nearest other rows."""

    def __init__(self, values: Array) -> None:
        self._values = values
        self._rows = np.random.default_rng(0).permutation(len(values))[:_MAX_ROWS]
        scaled = standardised(values)
        search = NearestNeighbors(n_neighbors=_NEIGHBORS + 1, n_jobs=1).fit(scaled)
        found = search.kneighbors(scaled[self._rows])[1]
        others = found != self._rows[:, None]
        others[others.all(axis=1), -1] = False  # Its repeats crowded the row out.
        self._nearest = found[others].reshape(-1, _NEIGHBORS).T

    def are_alike(self, residuals: Array) -> bool:
        """Whether neighbours' residuals are more alike than noise would be."""
        products = residuals[self._rows] * residuals[self._nearest].mean(axis=0)
        # Most pairs of rows occur twice, which doubles the variance of the sum.
        return bool(products.sum() > 1.5 * np.sqrt(2 * products @ products))

    def errors(self, model: Estimator, X: Data, Y: Array, weights: Array) -> Array:
        """Sums of squared errors of the predictions, and of their mean nearby.

        The points nearby lie half way to the nearest rows, and as far the other way, so
        that a slope cancels. Discrete features stay as they are.
        """
        values, rows = self._values, self._rows
        few = np.clip(len(values) / 10, 10, 50)
        moves = np.array([len(np.unique(column)) > few for column in values.T])
        steps = moves * (values[self._nearest] - values[rows]) / 2
        shifts = np.concatenate([np.zeros_like(steps[:1]), steps, -steps])
        points = (values[rows] + shifts).reshape(-1, values.shape[1])
        try:
            if hasattr(X, "columns"):
                points = type(X)(dict(zip(X.columns, points.T)))
            elif sparse.issparse(X):  # Boosters tell a stored zero from an absent one.
                points = type(X)(points)
            found = predicted(model, points).reshape(len(shifts), len(rows), -1)
        except Exception:  # A model may refuse such points in any way.
            return np.full((2, Y.shape[1]), np.nan)
        squares = (Y[rows] - np.array([found[0], found[1:].mean(axis=0)])) ** 2
        return weights.sum() * np.average(squares, axis=1, weights=weights[rows])
