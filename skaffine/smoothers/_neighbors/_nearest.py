"""KNeighborsRegressor: one query, and running means along it, for every k."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from sklearn.neighbors import KNeighborsRegressor

from ..._data.memory import row_blocks
from ..._typing import Array, Data, Params
from ..._validation import is_count
from ...sharing._neighbors.search import (
    SEARCH_ARGUMENTS,
    Query,
    Search,
    Table,
    are_tied,
    auto_is_brute,
    fit_searches,
    weigh,
    why_too_few_rows,
    without_index,
)
from .._base import InSample
from .._registry import register_smoother
from ._shared import ROUNDED_ZERO, NeighborhoodSmoother, averaging_matrix, divide


class KNeighborsSmoother(NeighborhoodSmoother):
    """Nearest-neighbour means for many k, with uniform and distance weights.

    Where the k-th neighbour ties with the next, a query for k alone may choose
    differently from the shared one, so scikit-learn is asked again for those rows.
    """

    path = ("n_neighbors", "weights")
    arguments = {**SEARCH_ARGUMENTS, "n_neighbors": is_count}

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        return why_too_few_rows(setting, X)

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        return without_index(super().shared_arguments(setting))

    def predict(self, X: Data) -> Array:
        parts = [
            (members, self._means(query, members, self._Y, own=False))
            for query, members in self._queries(X, range(len(self.settings)), spare=0)
        ]
        return _in_candidate_order(parts)

    def _index(self, X: Data) -> None:
        self._ks = np.array([setting["n_neighbors"] for setting in self.settings], int)
        self._searches = fit_searches(KNeighborsRegressor, self.settings, X, self._Y)

    def _queries(
        self, X: Data, wanted: Sequence[int], spare: int
    ) -> Iterator[tuple[Query, list[int]]]:
        """Query each search, for ``spare`` more neighbours than its candidates use."""
        # A weight function may read across rows, so it must see all of them at once.
        whole = any(map(callable, self._rules))
        for search, served in self._searches:
            members = [j for j in served if j in wanted]
            if members:
                largest = int(self._ks[members].max())
                yield Query(search, X, largest, spare, whole), members

    def _means(self, query: Query, members: list[int], Y: Array, own: bool) -> Array:
        """Return predictions. With ``own`` rows, add leverages as a last target."""
        ks, rows = self._ks[members], np.arange(len(query.indices))
        means = self._along(query.table, members, Y, rows if own else None)
        for k in np.unique(ks):
            if len(rows := query.doubtful(k)):
                at = np.flatnonzero(ks == k)
                rows, table = query.ask(rows, k)
                group = [members[i] for i in at]
                again = self._along(table, group, Y, rows if own else None)
                means[np.ix_(rows, at)] = again
        return means

    def _along(
        self, table: Table, members: list[int], Y: Array, rows: Array | None
    ) -> Array:
        """Each candidate's mean over the first columns of a table of neighbours."""
        distances, indices = table
        width = Y.shape[1] + (rows is not None)
        means = np.empty((len(indices), len(members), width))
        for rule, group in self._by_rule(members):
            ks = np.minimum(self._ks[group], indices.shape[1])
            at, top = np.searchsorted(members, group), ks.max()
            weights = weigh(distances[:, :top], rule)
            for block in row_blocks(len(indices), top * width):
                near = indices[block, :top]
                values = Y[near]
                if rows is not None:
                    values = np.dstack([values, near == rows[block, None]])
                means[block, at] = _running_means(values, weights[block], ks)
        return means

    def _fit_own_rows(self, X: Data, Y: Array) -> InSample:
        with_loo = self.exact_loo = self.need == "leverages"
        fits, held_out = [], []
        for query, members in self._queries(X, range(len(self._ks)), 2 * with_loo):
            fits.append((members, self._means(query, members, Y, own=True)))
            if with_loo:
                held_out.append((members, self._without_self(query, members, Y)))
        fit = _in_candidate_order(fits)
        residuals, leverages = Y[:, None] - fit[:, :, :-1], fit[:, :, -1].copy()
        if not with_loo:
            return InSample(residuals, leverages)
        loo = Y[:, None] - _in_candidate_order(held_out)
        self._charge_isolated(loo, Y)
        return InSample(residuals, leverages, loo)

    def _without_self(self, query: Query, members: list[int], Y: Array) -> Array:
        """Means over the k nearest other rows."""
        n, width = query.indices.shape
        if width == 1:
            return np.full((n, len(members), Y.shape[1]), np.nan)
        others = query.indices != np.arange(n)[:, None]
        others[others.all(axis=1), -1] = False  # Its repeats crowded the row out.
        distances, indices = (part[others].reshape(n, -1) for part in query.table)
        if not self._refits_agree(query.search, distances, members):
            self.exact_loo = False
        return self._along((distances, indices), members, Y, None)

    def _refits_agree(self, search: Search, others: Array, members: list[int]) -> bool:
        """Whether a refit without each row must use these neighbours and weights."""
        ks, rules = self._ks[members], [self._rules[j] for j in members]
        if not search.nested or ks.max() > others.shape[1] or any(map(callable, rules)):
            return False
        inner = ks[ks < others.shape[1]]
        if are_tied(others[:, inner - 1], others[:, inner]).any():
            return False
        if "distance" not in rules or search.estimator.metric == "precomputed":
            return True
        if search.rowwise and not auto_is_brute(ks.max(), len(others) - 1):
            return True
        return bool((others[:, 0] > ROUNDED_ZERO * others[:, -1]).all())

    def _matrices(self, X: Data, members: Sequence[int]) -> Iterator[tuple[int, Any]]:
        for query, group in self._queries(X, members, spare=0):
            for j in group:
                k = self._ks[j]
                distances, indices = (part[:, :k].copy() for part in query.table)
                if len(rows := query.doubtful(k)):
                    rows, table = query.ask(rows, k)
                    distances[rows], indices[rows] = table
                weights = weigh(distances, self._rules[j]).ravel()
                rows = np.repeat(np.arange(len(indices)), k)
                shape = len(indices), len(self._Y)
                yield j, averaging_matrix(rows, indices.ravel(), weights, shape)


def _running_means(values: Array, weights: Array, ks: Array) -> Array:
    """Weighted means of the first k values in each row. Overwrites ``values``."""
    if ks.min() == values.shape[1]:
        sums = np.einsum("ik,ikt->it", weights, values)[:, None]
        return divide(sums, weights.sum(axis=1)[:, None, None])
    values *= weights[:, :, None]
    sums = np.cumsum(values, axis=1, out=values)[:, ks - 1]
    return divide(sums, np.cumsum(weights, axis=1)[:, ks - 1, None])


def _in_candidate_order(parts: list[tuple[list[int], Array]]) -> Array:
    if len(parts) == 1:
        return parts[0][1]
    order = np.argsort(np.concatenate([members for members, _ in parts]))
    return np.concatenate([values for _, values in parts], axis=1)[:, order]


register_smoother(KNeighborsRegressor, KNeighborsSmoother)
