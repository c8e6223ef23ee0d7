"""KNeighborsRegressor: one query, and running means along it, for every k."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.neighbors import KNeighborsRegressor
from sklearn.utils import _safe_indexing

from ..._data.memory import row_blocks
from ..._data.rows import count_rows
from ..._typing import Array, Data, Params
from ..._validation import is_count
from .._base import InSample
from .._registry import register_smoother
from ._shared import (
    ROUNDED_ZERO,
    SEARCH_ARGUMENTS,
    NeighborhoodSmoother,
    Search,
    auto_is_brute,
    averaging_matrix,
    divide,
    tie_tolerance,
)


class KNeighborsSmoother(NeighborhoodSmoother):
    """Nearest-neighbour means for many k, with uniform and distance weights.

    Where the k-th neighbour ties with the next, a query for k alone may choose
    differently from the shared one, so scikit-learn is asked again for those rows.
    """

    path = ("n_neighbors", "weights")
    arguments = {**SEARCH_ARGUMENTS, "n_neighbors": is_count}

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        k, available = setting["n_neighbors"], count_rows(X)
        if available is None:
            return f"X of type {type(X).__name__}"
        available = _n_available(X, setting["metric"], available)
        if k > available:
            return f"n_neighbors={k} with only {available} samples to choose from"
        return None

    def predict(self, X: Data) -> Array:
        parts = [
            (members, self._means(query, members, self._Y, own=False))
            for query, members in self._queries(X, range(len(self.settings)), spare=1)
        ]
        return _in_candidate_order(parts)

    def _index(self, X: Data) -> None:
        """Fit one search for each algorithm that the candidates would use."""
        self._ks = np.array([setting["n_neighbors"] for setting in self.settings], int)
        auto, n = self.settings[0]["algorithm"] == "auto", len(self._Y)
        brute = np.array([auto and auto_is_brute(k, n) for k in self._ks])
        self._searches = []
        for side in np.unique(brute):
            members = np.flatnonzero(brute == side).tolist()
            estimator = KNeighborsRegressor(**self.settings[members[0]])
            self._searches.append((Search.fit(estimator, X, self._Y), members))

    def _queries(
        self, X: Data, wanted: Sequence[int], spare: int
    ) -> Iterator[tuple["_Query", list[int]]]:
        """Query each search, for ``spare`` more neighbours than its candidates use."""
        # A weight function may read across rows, so it must see all of them at once.
        whole = any(map(callable, self._rules))
        for search, served in self._searches:
            members = [j for j in served if j in wanted]
            if members:
                largest = int(self._ks[members].max())
                yield _Query(search, X, largest, spare, whole), members

    def _means(self, query: "_Query", members: list[int], Y: Array, own: bool) -> Array:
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
        self, table: "_Table", members: list[int], Y: Array, rows: Array | None
    ) -> Array:
        """Each candidate's mean over the first columns of a table of neighbours."""
        distances, indices = table
        width = Y.shape[1] + (rows is not None)
        means = np.empty((len(indices), len(members), width))
        for rule, group in self._by_rule(members):
            ks = np.minimum(self._ks[group], indices.shape[1])
            at, top = np.searchsorted(members, group), ks.max()
            weights = _weigh(distances[:, :top], rule)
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
        for query, members in self._queries(X, range(len(self._ks)), 1 + with_loo):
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

    def _without_self(self, query: "_Query", members: list[int], Y: Array) -> Array:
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
        if _ties(others)[:, ks - 1].any():
            return False
        if "distance" not in rules or search.estimator.metric == "precomputed":
            return True
        if search.rowwise and not auto_is_brute(ks.max(), len(others) - 1):
            return True
        return bool((others[:, 0] > ROUNDED_ZERO * others[:, -1]).all())

    def _matrices(self, X: Data, members: Sequence[int]) -> Iterator[tuple[int, Any]]:
        n = len(self._Y)
        for query, group in self._queries(X, members, spare=1):
            for j in group:
                k = self._ks[j]
                distances, indices = (part[:, :k].copy() for part in query.table)
                if len(rows := query.doubtful(k)):
                    rows, table = query.ask(rows, k)
                    distances[rows], indices[rows] = table
                weights = _weigh(distances, self._rules[j]).ravel()
                rows = np.repeat(np.arange(n), k)
                yield j, averaging_matrix(rows, indices.ravel(), weights, n)


# The distances and indices of each row's neighbours, nearest first.
_Table = tuple[Array, Array]


class _Query:
    """The neighbours of some rows, for every k up to ``largest``.

    With ``whole``, any further query is for all the rows again.
    """

    def __init__(
        self, search: Search, X: Data, largest: int, spare: int, whole: bool
    ) -> None:
        self.search, self.X = search, X
        self._by_row = search.rowwise and not whole and not sparse.issparse(X)
        estimator = search.estimator
        available = _n_available(X, estimator.metric, estimator.n_samples_fit_)
        width = max(largest, min(largest + spare, available))
        self.table: _Table = estimator.kneighbors(X, width)
        self.indices = self.table[1]
        self._tied = _ties(self.table[0]) | (not search.nested)

    def doubtful(self, k: int) -> Array:
        """The rows on which a query for k neighbours might choose others."""
        return np.flatnonzero(self._tied[:, k - 1])

    def ask(self, rows: Array, k: int) -> tuple[Array, _Table]:
        """Query again as ``predict`` would with this k, for these rows at least."""
        X = self.X
        if self._by_row:
            X = _safe_indexing(X, rows)
        else:
            rows = np.arange(len(self.indices))
        return rows, self.search.estimator.kneighbors(X, int(k))


def _ties(distances: Array) -> Array:
    """Whether each neighbour cannot be told from the next."""
    tied = np.zeros(distances.shape, dtype=bool)
    apart = distances[:, :-1] < distances[:, 1:] * (1 - tie_tolerance(distances))
    tied[:, :-1] = ~apart
    return tied


def _weigh(distances: Array, rule: Any) -> Array:
    """Neighbours' weights. By distance, those at distance zero take all there is."""
    if callable(rule):
        return np.asarray(rule(distances.copy()), dtype=np.float64)
    if rule == "uniform":
        return np.broadcast_to(1.0, distances.shape)
    weights = divide(np.ones(1), distances)
    touching = np.isinf(weights[:, 0])
    weights[touching] = np.isinf(weights[touching])
    return weights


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


def _n_available(X: Data, metric: Any, n_samples: int) -> int:
    """How many neighbours every row has: fewer than all in a precomputed graph."""
    if sparse.issparse(X) and metric == "precomputed":
        return int(np.diff(X.tocsr().indptr).min(initial=n_samples))
    return n_samples


register_smoother(KNeighborsRegressor, KNeighborsSmoother)
