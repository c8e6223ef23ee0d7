"""KNeighborsClassifier: one query, and the votes along it, for every k."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils import _safe_indexing
from sklearn.utils.extmath import weighted_mode

from ..._data.rows import count_rows
from ..._typing import Array, Data, Params
from ..._validation import is_count, none_or, one_of
from .._base import Declined, FitTask, SharedFit
from .._registry import register_shared_fit
from .search import (
    SEARCH_ARGUMENTS,
    Query,
    Search,
    Table,
    are_tied,
    fit_searches,
    is_named_metric,
    weigh,
    why_too_few_rows,
    with_plain_metric,
    without_index,
)

# With more classes, a table of votes costs more than a member's own ``predict``.
_MAX_CLASSES = 100
# Sums of weights this close, in relative terms, may be ordered either way.
_CLOSE = 1e-9

# The positions of some members, and the probabilities or class numbers of each.
_Answers = Iterator[tuple[list[int], Array]]


class NeighborVotes(SharedFit):
    """Nearest-neighbour votes for many k, with uniform and distance weights.

    Where the k-th neighbour ties with the next, a query for k alone may choose
    differently from the shared one. If that could change a row's answer,
    scikit-learn is asked again.
    """

    path = ("n_neighbors", "weights")
    arguments = {
        **SEARCH_ARGUMENTS,
        "n_neighbors": is_count,
        "weights": none_or(one_of("uniform", "distance")),
        "metric": is_named_metric,
        "metric_params": lambda value: value is None,
    }
    fit_parameters = ()
    is_cheap = True

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        return without_index(with_plain_metric(super().shared_arguments(setting)))

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        return "several targets" if n_targets > 1 else why_too_few_rows(setting, X)

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return n_members > 1

    def fit_task(self, task: FitTask) -> None:
        self.fit(self.prepare(task.X), task.y, None)  # scikit-learn checks both.

    def fit(self, X: Data, Y: Any, weights: Array | None) -> None:
        try:
            self._searches = fit_searches(KNeighborsClassifier, self.settings, X, Y)
        except (TypeError, ValueError) as error:
            raise Declined("its own fit raises an error") from error
        self.n_real_fits = len(self._searches)
        self._classes = self._searches[0][0].estimator.classes_
        if len(self._classes) > _MAX_CLASSES:
            raise Declined(f"more than {_MAX_CLASSES} classes")
        self._labels = np.searchsorted(self._classes, np.asarray(Y).ravel())
        for search, _ in self._searches:
            if _counts_by_itself(search) and self._classes.dtype.kind not in "biuf":
                try:  # In scikit-learn 1.6, that count takes only numbers as labels.
                    row, wanted = _safe_indexing(X, [0]), {1: {"uniform": [0]}}
                    next(self._own_answers(search, row, wanted, winners_only=False))
                except ValueError as error:
                    raise Declined("labels that its own predict rejects") from error

    def predict(self, X: Data) -> Array:
        winners = np.empty((count_rows(X) or 0, len(self.settings), 1), np.uint8)
        for members, found in self._answers(X, winners_only=True):
            winners[:, members, 0] = found[:, None]
        return self._classes[winners]

    def predict_proba(self, X: Data) -> Array:
        shares = np.empty((count_rows(X) or 0, len(self.settings), len(self._classes)))
        for members, found in self._answers(X, winners_only=False):
            shares[:, members] = found[:, None]
        return shares

    def _answers(self, X: Data, winners_only: bool) -> _Answers:
        for search, members in self._searches:
            by_k: dict[int, dict[str, list[int]]] = {}
            for index in members:
                k, rule = (self.settings[index][name] for name in self.path)
                by_k.setdefault(k, {}).setdefault(rule or "uniform", []).append(index)
            # Its own count breaks ties otherwise even at the largest k, so look past.
            spare = int(_counts_by_itself(search))
            if spare and len(by_k) < 3:  # The shared query might be one too many.
                yield from self._own_answers(search, X, by_k, winners_only)
                continue
            query = Query(search, X, max(by_k), spare)
            for k, by_rule in by_k.items():
                yield from self._answers_at(query, k, by_rule, winners_only)

    def _answers_at(
        self, query: Query, k: int, by_rule: dict[str, list[int]], winners_only: bool
    ) -> _Answers:
        """The answers for one k, with at most one more query for each rule."""
        table = query.table[0][:, :k], query.indices[:, :k]
        votes = {rule: self._count(table, rule) for rule in by_rule}
        unsure = {
            rule: self._unsure(query, k, rule, votes[rule] if winners_only else None)
            for rule in by_rule
        }
        if len(unsure.get("uniform", ())) and _counts_by_itself(query.search):
            own = {k: {"uniform": by_rule["uniform"]}}
            yield from self._own_answers(query.search, query.X, own, winners_only)
            del votes["uniform"], unsure["uniform"]
        rows = np.concatenate([np.arange(0), *unsure.values()])
        if len(rows):
            rows, table = query.ask(np.unique(rows), k)
        for rule, counted in votes.items():
            if len(rows):
                counted[rows] = self._count(table, rule)
            if not winners_only:
                yield by_rule[rule], counted / counted.sum(axis=1)[:, None]
                continue
            winners = counted.argmax(axis=1)
            if len(rows) and rule == "distance":  # ``predict`` adds in another order.
                labels, weights = self._labels[table[1]], weigh(table[0], rule)
                winners[rows] = weighted_mode(labels, weights, axis=1)[0][:, 0]
            yield by_rule[rule], winners

    def _count(self, table: Table, rule: str) -> Array:
        """Each class's weight, added nearest first as ``predict_proba`` adds it."""
        shape = len(table[1]), len(self._classes)
        cells = self._labels[table[1]]
        cells += np.arange(shape[0])[:, None] * shape[1]
        weights = None if rule == "uniform" else weigh(table[0], rule).ravel()
        votes = np.bincount(cells.ravel(), weights, shape[0] * shape[1]).reshape(shape)
        if weights is not None and not (votes.sum(axis=1) > 0).all():
            raise Declined("distances that are not finite")
        return votes

    def _unsure(self, query: Query, k: int, rule: str, votes: Array | None) -> Array:
        """The rows whose votes may not be their own, or, given those, whose winner."""
        rows = query.doubtful(k)
        if not query.search.nested and len(rows):
            return rows
        at_stake = np.zeros(len(query.indices))
        if len(rows):
            distances, labels = query.table[0][rows], self._labels[query.indices[rows]]
            last = distances[:, k - 1, None]
            tied = are_tied(distances, last) & are_tied(last, distances)
            # The choice is harmless if all that tie are in view, and of one class.
            matters = tied[:, -1] | (tied & (labels != labels[:, k - 1, None])).any(1)
            weight = (weigh(distances[:, :k], rule) * tied[:, :k]).sum(axis=1)
            at_stake[rows] = matters * weight
        if votes is None or len(self._classes) == 1:
            return np.flatnonzero(at_stake)
        if rule == "uniform" and not len(rows):
            return rows
        second, first = np.sort(votes, axis=1)[:, -2:].T
        rounding = 0 if rule == "uniform" else _CLOSE * first
        return np.flatnonzero(first - second < 2 * (1 + _CLOSE) * at_stake + rounding)

    def _own_answers(
        self,
        search: Search,
        X: Data,
        by_k: dict[int, dict[str, list[int]]],
        winners_only: bool,
    ) -> _Answers:
        """The answers of some members, by scikit-learn's code on the shared index."""
        member = copy.copy(search.estimator)
        for k, by_rule in by_k.items():
            for rule, members in by_rule.items():
                member.n_neighbors, member.weights = k, rule
                if winners_only:
                    yield members, np.searchsorted(self._classes, member.predict(X))
                else:
                    yield members, member.predict_proba(X)


def _counts_by_itself(search: Search) -> bool:
    """Whether uniform votes may be counted without ``kneighbors``.

    That code divides the work among threads differently, so breaks ties differently.
    """
    return not search.rowwise and search.estimator.effective_metric_ != "euclidean"


register_shared_fit(KNeighborsClassifier, NeighborVotes)
