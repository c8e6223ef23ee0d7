"""RadiusNeighborsRegressor: one query, narrowed step by step, for every radius."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.neighbors import RadiusNeighborsRegressor

from ..._data.rows import count_rows
from ..._typing import Array, Data
from ..._validation import is_nonnegative
from ..._warn import warn
from ...sharing._neighbors.search import (
    SEARCH_ARGUMENTS,
    Search,
    is_positive_or_infinite,
    tie_tolerance,
)
from .._base import InSample
from .._registry import register_smoother
from ._shared import ROUNDED_ZERO, NeighborhoodSmoother, averaging_matrix, divide

# A query that reaches this much further shows the rows on the outer boundary.
_MARGIN = 1 + 1e-5
# A block of rows has about so many neighbours in all, which stay in the cache.
_BLOCK_PAIRS = 2**16


class _Balls(NamedTuple):
    """The neighbours of a block of rows, laid out as in a CSR matrix."""

    rows: slice
    starts: Array
    columns: Array
    distances: Array
    custom: Array | None  # The weights from a user's function.

    def where(self, keep: Array) -> "_Balls":
        kept = np.flatnonzero(keep)
        custom = None if self.custom is None else self.custom[kept]
        starts = np.searchsorted(kept, self.starts)
        return _Balls(
            self.rows, starts, self.columns[kept], self.distances[kept], custom
        )

    def row_of_each(self) -> Array:
        """Return, for each neighbour, the position of its row in the block."""
        return np.repeat(np.arange(len(self.starts) - 1), np.diff(self.starts))

    def weights(self, rule: Any) -> Array:
        """By distance, neighbours at distance zero take all the weight there is."""
        if self.custom is not None:
            return self.custom.astype(np.float64, copy=False)
        if rule == "uniform":
            return np.ones(len(self.columns))
        weights, zero = divide(np.ones(1), self.distances), self.distances == 0
        if zero.any():
            touching = np.diff(np.searchsorted(np.flatnonzero(zero), self.starts)) > 0
            np.copyto(weights, zero, where=np.repeat(touching, np.diff(self.starts)))
        return weights

    def means(self, weights: Array, Y: Array) -> tuple[Array, Array]:
        """Return each row's weighted mean of Y, and the sum of its weights."""
        totals = np.zeros(len(self.starts) - 1)
        filled = np.flatnonzero(np.diff(self.starts))
        totals[filled] = np.add.reduceat(weights, self.starts[filled])
        shape = len(totals), len(Y)
        sums = sparse.csr_array((weights, self.columns, self.starts), shape) @ Y
        return divide(sums, totals[:, None]), totals


class _Found(NamedTuple):
    """The neighbours that some candidates of one radius use for a block of rows."""

    members: list[int]
    balls: _Balls
    is_sure: bool  # Whether no neighbour was found on the boundary, to rounding.
    reach: float  # The largest distance that the query found in this block.


class RadiusNeighborsSmoother(NeighborhoodSmoother):
    """Means over balls of many radii, with uniform and distance weights.

    A radius with a row on its boundary, to rounding, gets a query of its own.
    """

    path = ("radius", "weights")
    arguments = {
        **SEARCH_ARGUMENTS,
        "radius": lambda value: is_nonnegative(value) or is_positive_or_infinite(value),
    }

    def predict(self, X: Data) -> Array:
        means = self._blank(count_rows(X) or 0, self._Y.shape[1])
        Y = np.ascontiguousarray(self._Y)
        for members, balls, *_ in self._find(X, range(len(self.settings))):
            for rule, group in self._by_rule(members):
                means[balls.rows, group] = balls.means(balls.weights(rule), Y)[0][
                    :, None
                ]
        if np.isnan(means).any():
            warn(
                "Some samples have no neighbors within the radius, so their "
                "predictions are NaN. Use a larger radius.",
            )
        return means

    def _index(self, X: Data) -> None:
        self._radii = np.array([setting["radius"] for setting in self.settings], float)
        estimator = RadiusNeighborsRegressor(**self.settings[0])
        self._search = Search.fit(estimator, X, self._Y)

    def _blank(self, n_rows: int, width: int) -> Array:
        return np.empty((n_rows, len(self.settings), width))

    def _find(
        self, X: Data, wanted: Sequence[int], past: bool = False, whole: bool = False
    ) -> Iterator[_Found]:
        """Yield each candidate's neighbours. A later answer replaces an earlier one.

        With ``past``, the largest radius is checked for rows on its boundary too.
        With ``whole``, all the rows are one block.
        """
        plain: dict[float, list[int]] = {}
        for j in wanted:
            if not callable(self._rules[j]):
                plain.setdefault(self._radii[j], []).append(j)
        radii = sorted(plain, reverse=True)
        doubtful = set(radii)
        if radii and self._search.nested:
            doubtful.clear()
            outer = radii[0] * _MARGIN if past else radii[0]
            for balls in self._ask(X, outer, None, whole):
                tolerance = tie_tolerance(balls.distances)
                reach = balls.distances.max(initial=0) if past else 0
                for radius in radii:
                    if past or radius < outer:
                        balls = balls.where(balls.distances <= radius * (1 + tolerance))
                        if balls.distances.max(initial=-1) >= radius * (1 - tolerance):
                            doubtful.add(radius)
                    if radius not in doubtful:
                        yield _Found(plain[radius], balls, True, reach)
        alone: list[tuple[list[int], Any]] = [(plain[r], None) for r in doubtful]
        alone += [([j], self._rules[j]) for j in wanted if callable(self._rules[j])]
        for members, function in alone:
            for balls in self._ask(X, self._radii[members[0]], function, whole):
                yield _Found(members, balls, False, 0)

    def _ask(
        self, X: Data, radius: float, function: Any, whole: bool
    ) -> Iterator[_Balls]:
        """scikit-learn's own neighbours within one radius, a block at a time."""
        distances, indices = self._search.estimator.radius_neighbors(X, float(radius))
        custom = None if function is None else function(distances)
        starts = np.cumsum([0, *map(len, indices)])
        cuts = np.flatnonzero(np.diff(starts[:-1] // _BLOCK_PAIRS)) + 1
        for first, last in pairwise([0, *([] if whole else cuts), len(indices)]):
            rows = slice(first, last)
            yield _Balls(
                rows,
                starts[first : last + 1] - starts[first],
                np.concatenate(indices[rows]),
                np.concatenate(distances[rows]),
                None if custom is None else np.concatenate(custom[rows]),
            )

    def _fit_own_rows(self, X: Data, Y: Array) -> InSample:
        with_loo = self.exact_loo = self.need == "leverages"
        fit, held_out = self._blank(*Y.shape), self._blank(*Y.shape)
        leverages, Y = np.empty(fit.shape[:2]), np.ascontiguousarray(Y)
        for found in self._find(X, range(len(self.settings)), past=with_loo):
            balls, rows = found.balls, found.balls.rows
            positions = balls.row_of_each()
            own = balls.columns == positions + rows.start
            others = balls.where(~own) if with_loo else None
            for rule, group in self._by_rule(found.members):
                weights = balls.weights(rule)
                means, totals = balls.means(weights, Y)
                shares = np.bincount(positions[own], weights[own], len(totals))
                fit[rows, group] = means[:, None]
                leverages[rows, group] = divide(shares, totals)[:, None]
                if others is not None:
                    means = others.means(others.weights(rule), Y)[0]
                    held_out[rows, group] = means[:, None]
                    self.exact_loo &= self._refits_agree(found, others, rule)
        residuals, leverages = Y[:, None] - fit, np.nan_to_num(leverages)
        if not with_loo:
            return InSample(residuals, leverages)
        loo = Y[:, None] - held_out
        if (isolated := self._charge_isolated(loo, Y)).any():
            self.notes.append(
                f"With radius={self._radii[isolated > 0].max():g} or less, some "
                "samples have no neighbor but themselves, and RadiusNeighborsRegressor "
                "predicts NaN for new samples like them. Use a larger radius."
            )
        return InSample(residuals, leverages, loo)

    def _refits_agree(self, found: _Found, others: _Balls, rule: Any) -> bool:
        """Whether a refit without each row must use these neighbours and weights."""
        if self._search.estimator.metric == "precomputed":
            return others.custom is None
        if not found.is_sure or self._search.rowwise or rule != "distance":
            return found.is_sure
        return bool((others.distances > ROUNDED_ZERO * found.reach).all())

    def _matrices(self, X: Data, members: Sequence[int]) -> Iterator[tuple[int, Any]]:
        for group, balls, *_ in self._find(X, members, whole=True):
            rows, shape = balls.row_of_each(), (count_rows(X), len(self._Y))
            for j in group:
                weights = balls.weights(self._rules[j])
                yield j, averaging_matrix(rows, balls.columns, weights, shape)


register_smoother(RadiusNeighborsRegressor, RadiusNeighborsSmoother)
