"""``max_time``: a policy that runs another for as long as the time lasts."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from time import time

import numpy as np

from ..._candidates.families import Family
from ..._engine.clock import Clock
from ..._typing import Array
from ..results import Results
from .base import Cells, Policy

# A round aims to use this share of the time that is left.
_SHARE = 0.5
# A shared fit hands over its finished members about this often within the limit.
_PAUSES = 20


class Budget(Policy):
    """Stops a policy at a deadline, and then sees that one candidate is complete."""

    def __init__(
        self, policy: Policy, max_time: float, started: float, n_workers: int
    ) -> None:
        super().__init__(policy.problem)
        self._policy, self._max_time, self._n_workers = policy, max_time, n_workers
        self.remarks, self.selects_cells = policy.remarks, policy.selects_cells
        self.clock = Clock(started + max_time, interval=max_time / _PAUSES)
        generator = np.random.RandomState(0)
        self._places = generator.permutation(len(self.problem.candidates))

    def in_order(self, families: Sequence[Family]) -> list[Family]:
        """Shuffle the families, so that those that run in time are a fair sample."""

        def shuffled(family: Family) -> Family:
            members = sorted(family.members, key=lambda m: self._places[m.index])
            return Family(members, family.why_ordinary)

        ordered = sorted(families, key=lambda f: self._places[f.indices.min()])
        # An inexact result may depend on the order of the members.
        return (
            list(map(shuffled, ordered)) if self.problem.evaluation.exact else ordered
        )

    def cells(self, results: Results, families: Sequence[Family]) -> Iterator[Cells]:
        for cells in self._policy.cells(results, families):
            yield from self._in_rounds(results, cells)
            if len(_unfinished(results, cells)):
                yield from self._complete_one(results, families)
                break
        if n_cut := np.count_nonzero(results.status() == "not run"):
            self.remarks["time limit"] = (
                f"{n_cut} of {len(results.dropped)} candidates were not run within "
                f"max_time={self._max_time:g} seconds"
            )

    def _in_rounds(self, results: Results, cells: Cells) -> Iterator[Cells]:
        """Yield the cells so that a cut leaves whole candidates, not whole splits.

        A round gives the first split its share of the time, and then runs the other
        splits for the candidates that it reached. With ample time there is one round.
        """
        families, splits = self.in_order(cells.families), cells.splits
        n_first = math.ceil(self._n_workers / max(len(families), 1))
        first = [split.number for split in splits[:n_first]]
        share = _SHARE * len(first) / max(len(splits), 1)
        while len(splits) > n_first and not self.clock.has_stopped():
            n_done = results.has_run.sum()
            until = time() + share * (self.clock.deadline - time())
            yield Cells(families, splits[:n_first], replace(self.clock, until=until))
            is_reached = results.has_run[:, first].any(axis=1)
            yield Cells(families, splits, self.clock, is_reached)
            if not len(_unfinished(results, cells)):
                return
            if results.has_run.sum() == n_done:  # The workers took too long to start.
                share *= 2
        # Even when the time is up, these may be in the cache.
        yield Cells(families, splits, self.clock)

    def _complete_one(
        self, results: Results, families: Sequence[Family]
    ) -> Iterator[Cells]:
        """Run one candidate on all its splits. If it fails, go on to the next."""
        alone = {
            member.index: Family([member], family.why_ordinary)
            for family in self.in_order(families)
            for member in family.members
        }
        n_splits, needs_leader = len(self.problem.splits), self.selects_cells
        while True:
            scores, n_run = results.scores(), results.has_run.sum(axis=1)
            # A split on which no candidate has a score says nothing against any.
            lacks = np.isnan(scores) & results.has_run & ~np.isnan(scores).all(axis=0)
            is_sound = (results.status() != "failed") & ~lacks.any(axis=1)
            complete = np.flatnonzero(is_sound & (n_run == n_splits)).tolist()
            waiting = [j for j in alone if is_sound[j] and n_run[j] < n_splits]
            if not waiting or (complete and not needs_leader):
                return
            running = [j for j in waiting if not results.dropped[j]] + complete
            ranked = sorted(running or waiting, key=lambda j: -n_run[j])
            if not self.selects_cells:  # Take one of those that lack the fewest fits.
                ranked = [j for j in ranked if n_run[j] == n_run[ranked[0]]]
            index, needs_leader = _leader(scores, ranked), False
            if n_run[index] < n_splits:
                results.dropped[index] = False
                yield Cells([alone[index]], self.problem.splits)


def _unfinished(results: Results, cells: Cells) -> Array:
    """The candidates that still lack some of these cells."""
    indices = np.array([m.index for f in cells.families for m in f.members], dtype=int)
    numbers = [split.number for split in cells.splits]
    return indices[~results.has_run[indices][:, numbers].all(axis=1)]


@np.errstate(invalid="ignore")
def _leader(scores: Array, indices: list[int]) -> int:
    """The best candidate, comparing each pair on the splits that both have run."""
    leader = indices[0]
    for index in indices[1:]:
        if np.nansum(scores[index] - scores[leader]) > 0:
            leader = index
    return leader
