"""``race="halving"``: keeping the best third of the candidates after each split.

It is a heuristic. It reads only scores, so it serves any estimator and any scorer.
Each decision reads a fixed set of splits, so the workers do not change the result.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..._candidates.candidate import Candidate
from ..._candidates.families import Family, grouped, only
from ..._candidates.fingerprint import fingerprint
from ..._typing import Array, Key
from ..results import Results
from ..weighing.stacked import support_so_far
from .base import Cells
from .caution import enough_splits, splits_differ
from .race import Racing, best_of_each_kind

_SHARE_KEPT, _LEAST_KEPT = 1 / 3, 2
# In a shared fit, a member with less of one of these is a by-product of one with more.
_SIZES = ("n_estimators", "n_neighbors", "max_iter", "iterations", "num_boost_round")


class Halving(Racing):
    """Runs the splits in turn, with fewer and fewer candidates."""

    def race(self, results: Results, costly: Sequence[Family]) -> Iterator[Cells]:
        order, stop = self._order_of_splits()
        step = enough_splits(self.problem.splits)
        is_raced = np.zeros(len(results.dropped), dtype=bool)
        is_raced[np.concatenate([family.indices for family in costly])] = True
        running, quota = np.ones_like(is_raced), len(is_raced)
        while stop < len(order) and quota > _LEAST_KEPT:
            yield from self._lacking(results, costly, running, order, stop)
            scores = results.scores()[:, order[:stop]]
            # A split on which no candidate has a score says nothing against any.
            scores = scores[:, ~np.isnan(scores[running]).all(axis=0)]
            if scores.size:
                quota = max(_LEAST_KEPT, math.ceil(quota * _SHARE_KEPT))
                means = np.where(running, scores.mean(axis=1), np.nan)
                kept = self._keep(results, means, quota, order[:stop])
                kept = (_with_by_products(kept, costly) & running) | ~is_raced
                results.drop(np.flatnonzero(running & ~kept).tolist(), order[stop:])
                running = kept
            stop += step
        yield from self._lacking(results, costly, running, order, len(order))
        yield from self._replace_failures(results, costly, order)

    def _order_of_splits(self) -> tuple[list[int], int]:
        """The order in which to run the splits, and how many come before a cut."""
        splits = self.problem.splits
        order, stop = list(range(len(splits))), enough_splits(splits)
        if not splits_differ(self.problem):
            return order, stop
        # Then the first cut waits for splits that lie far apart.
        stop = min(max(stop, 2), len(order))
        first = np.linspace(0, order[-1], stop).round().astype(int).tolist()
        return list(dict.fromkeys(first + order)), stop

    def _keep(
        self, results: Results, means: Array, quota: int, numbers: list[int]
    ) -> Array:
        """A mask of the best by mean score, and of those that a mix would miss."""
        is_scored = ~np.isnan(means)
        if not is_scored.any():  # Each has failed on some split.
            return ~results.dropped
        ranked = np.argsort(-means, kind="stable")[: is_scored.sum()]
        # Scores on one split often tie. Then only the order of the grid would decide.
        n_leaders = np.count_nonzero(means == means[ranked[0]])
        kept = np.zeros(len(means), dtype=bool)
        kept[ranked[: max(quota, min(n_leaders, 2 * quota))]] = True
        if self.problem.penalty is not None:
            kept[best_of_each_kind(self.problem, means)] = True
            kept[support_so_far(self.problem, results, numbers, is_scored)] = True
        return kept

    def _lacking(
        self,
        results: Results,
        families: Sequence[Family],
        wanted: Array,
        order: list[int],
        stop: int,
    ) -> Iterator[Cells]:
        """Yield the cells that some candidates lack on the first splits of an order."""
        splits = [self.problem.splits[number] for number in order]
        # An inexact score may depend on who takes part, and so on who ran ahead.
        exact = self.problem.evaluation.exact
        return self.lacking(results, only(families, wanted), splits, stop, exact)

    def _replace_failures(
        self, results: Results, families: Sequence[Family], order: list[int]
    ) -> Iterator[Cells]:
        """While no candidate has every score, bring back the next best."""
        count = _LEAST_KEPT
        while True:
            scores = results.scores()
            has_failed = (~(scores > -np.inf) & results.has_run).any(axis=1)
            waiting = np.flatnonzero(results.dropped & ~has_failed)
            if not len(waiting) or (~results.dropped & ~has_failed).any():
                return
            n_run = results.has_run[waiting].sum(axis=1)
            ranked = waiting[np.lexsort((-np.nansum(scores[waiting], axis=1), -n_run))]
            results.dropped[ranked[:count]] = False
            yield from self._lacking(
                results, families, ~results.dropped, order, len(order)
            )
            count *= 2


def _with_by_products(kept: Array, families: Sequence[Family]) -> Array:
    """Add the members that the fit of a kept one answers for at no cost."""
    kept = kept.copy()
    for family in families:
        path = getattr(family.template.shared_fit, "path", ())
        given = (member.own_arguments.keys() for member in family.members)
        size = min(set(_SIZES).intersection(path, *given), default=None)
        if size is None or len(family.members) == 1 or not kept[family.indices].any():
            continue

        def others(member: Candidate, size: str = size) -> Key:
            return fingerprint({**member.own_arguments, size: None})

        for alike in grouped(family.members, others):
            sizes = {m.index: m.own_arguments[size] or math.inf for m in alike}
            most = max((n for index, n in sizes.items() if kept[index]), default=0)
            kept[[index for index, n in sizes.items() if n <= most < math.inf]] = True
    return kept
