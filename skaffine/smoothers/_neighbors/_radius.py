"""RadiusNeighborsRegressor: one query, cut into shells, for every radius."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.neighbors import RadiusNeighborsRegressor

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

# The shared query reaches this much further, to show rows on the outer boundary.
_MARGIN = 1 + 1e-5


class _Pairs(NamedTuple):
    """Every pair of a row and one of its neighbours, for some candidates."""

    n_rows: int
    rows: Array
    columns: Array
    distances: Array
    shells: Array  # for each pair, the rank of the smallest radius that holds it
    ranks: dict[int, int]  # for each candidate, the rank of its radius
    custom: Array | None  # the weights from a user's function

    def where(self, keep: Array) -> "_Pairs":
        names = ("rows", "columns", "distances", "shells", "custom")
        parts = {name: getattr(self, name) for name in names}
        return self._replace(**{k: v[keep] for k, v in parts.items() if v is not None})

    def weights(self, rule: Any) -> Array:
        """By distance, neighbours at distance zero take all the weight there is."""
        if self.custom is not None:
            return self.custom
        if rule == "uniform":
            return np.ones(len(self.rows))
        zero = self.distances == 0
        touching = np.bincount(self.rows[zero], minlength=self.n_rows) > 0
        return np.where(touching[self.rows], zero, divide(np.ones(1), self.distances))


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
        means = None
        for pairs, _ in self._queries(X, range(len(self.settings))):
            if means is None:
                means = self._blank(pairs.n_rows, self._Y.shape[1])
            self._average(pairs, self._Y[pairs.columns], means)
        assert means is not None
        if np.isnan(means).any():
            warn(
                "Some rows have no neighbors within the radius, so their predictions "
                "are NaN. Use a larger radius.",
            )
        return means

    def _index(self, X: Data) -> None:
        self._radii = np.array([setting["radius"] for setting in self.settings], float)
        estimator = RadiusNeighborsRegressor(**self.settings[0])
        self._search = Search.fit(estimator, X, self._Y)

    def _blank(self, n_rows: int, width: int) -> Array:
        return np.empty((n_rows, len(self.settings), width))

    def _queries(self, X: Data, wanted: Sequence[int]) -> Iterator[tuple[_Pairs, bool]]:
        """Pairs that cover each candidate once, and whether rounding left no doubt."""
        plain = [j for j in wanted if not callable(self._rules[j])]
        if plain and self._search.nested:
            pairs = self._ask(X, self._radii[plain].max() * _MARGIN, plain)
            pairs = _cut(pairs, {j: self._radii[j] for j in plain})
            plain = [j for j in plain if j not in pairs.ranks]
            if pairs.ranks:
                yield pairs, True
        for radius in np.unique(self._radii[plain]):
            members = [j for j in plain if self._radii[j] == radius]
            yield self._ask(X, radius, members), False
        for j in wanted:
            if callable(self._rules[j]):
                yield self._ask(X, self._radii[j], [j]), False

    def _ask(self, X: Data, radius: float, members: list[int]) -> _Pairs:
        """scikit-learn's own neighbours within one radius, as a single shell."""
        distances, indices = self._search.estimator.radius_neighbors(X, float(radius))
        n = len(indices)
        rows = np.repeat(np.arange(n), [len(near) for near in indices])
        flat, rule = np.concatenate(distances), self._rules[members[0]]
        custom = np.concatenate(rule(distances)) if callable(rule) else None
        shells, ranks = np.zeros(len(rows), int), dict.fromkeys(members, 0)
        return _Pairs(n, rows, np.concatenate(indices), flat, shells, ranks, custom)

    def _average(self, pairs: _Pairs, values: Array, out: Array) -> None:
        """Write the weighted means of the pairs' values into the candidates' slots."""
        n, depth = pairs.n_rows, max(pairs.ranks.values()) + 1
        cells = pairs.rows * depth + pairs.shells

        def within(amounts: Array) -> Array:
            return np.bincount(cells, amounts, n * depth).reshape(n, depth).cumsum(1)

        for rule, group in self._by_rule(list(pairs.ranks)):
            weights, ranks = pairs.weights(rule), [pairs.ranks[j] for j in group]
            totals = within(weights)
            for t, column in enumerate(values.T):
                out[:, group, t] = divide(within(weights * column), totals)[:, ranks]

    def _fit_own_rows(self, X: Data, Y: Array) -> InSample:
        with_loo = self.exact_loo = self.need == "leverages"
        fit, held_out = self._blank(len(Y), Y.shape[1] + 1), self._blank(*Y.shape)
        for pairs, sure in self._queries(X, range(len(self.settings))):
            own = pairs.rows == pairs.columns
            self._average(pairs, np.column_stack([Y[pairs.columns], own]), fit)
            if with_loo:
                others = pairs.where(~own)
                self._average(others, Y[others.columns], held_out)
                if not self._refits_agree(others, sure):
                    self.exact_loo = False
        residuals, leverages = Y[:, None] - fit[:, :, :-1], np.nan_to_num(fit[:, :, -1])
        if not with_loo:
            return InSample(residuals, leverages)
        loo = Y[:, None] - held_out
        if (isolated := self._charge_isolated(loo, Y)).any():
            self.notes.append(
                f"With radius={self._radii[isolated > 0].max():g} or less, some rows "
                "have no neighbor but themselves, and RadiusNeighborsRegressor "
                "predicts NaN for new rows like them. Use a larger radius."
            )
        return InSample(residuals, leverages, loo)

    def _refits_agree(self, others: _Pairs, sure: bool) -> bool:
        """Whether a refit without each row must use these neighbours and weights."""
        if self._search.estimator.metric == "precomputed":
            return others.custom is None
        by_distance = any(self._rules[j] == "distance" for j in others.ranks)
        if not sure or self._search.rowwise or not by_distance:
            return sure
        floor = ROUNDED_ZERO * others.distances.max(initial=0)
        return bool((others.distances > floor).all())

    def _matrices(self, X: Data, members: Sequence[int]) -> Iterator[tuple[int, Any]]:
        for pairs, _ in self._queries(X, members):
            for j, rank in pairs.ranks.items():
                ball = pairs.where(pairs.shells <= rank)
                weights = ball.weights(self._rules[j])
                yield j, averaging_matrix(ball.rows, ball.columns, weights, ball.n_rows)


def _cut(pairs: _Pairs, radius_of: dict[int, float]) -> _Pairs:
    """Sort pairs into shells, and drop the candidates with a pair on the boundary."""
    radii = np.unique(list(radius_of.values()))
    tolerance = tie_tolerance(pairs.distances)
    # A pair is inside the radii from `shells` on, and outside those before `first`.
    shells = np.searchsorted(radii * (1 - tolerance), pairs.distances, side="right")
    first = np.searchsorted(radii * (1 + tolerance), pairs.distances)
    size = len(radii) + 1
    on_boundary = np.cumsum(
        np.bincount(first, minlength=size) - np.bincount(shells, minlength=size)
    )
    ranks = {j: int(np.searchsorted(radii, r)) for j, r in radius_of.items()}
    ranks = {j: rank for j, rank in ranks.items() if not on_boundary[rank]}
    keep = shells <= max(ranks.values(), default=-1)
    return pairs._replace(shells=shells, ranks=ranks).where(keep)


register_smoother(RadiusNeighborsRegressor, RadiusNeighborsSmoother)
