"""Racing: dropping the candidates that cannot win. It is a heuristic.

After a split, a candidate is dropped if its losses so far exceed the leader's by more
than two standard errors of their row-by-row difference. Each decision reads only the
splits before it, so the result does not depend on what the workers ran ahead.
"""

import math
from collections.abc import Callable, Generator, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..._candidates.families import Family
from ..._typing import Array
from .base import Cells
from .race_evidence import Evidence, NoRowLosses

# The chance that a normal variable is less than two standard errors above its mean.
_CONFIDENCE = 0.977
# A leader whose loss grows so many times over may have collapsed.
_COLLAPSE = 5.0
# If leaders fall this often, the splits are no guide, and nobody is dropped.
_MAX_ROUNDS = 5


class Drop(NamedTuple):
    """Why a candidate left the race."""

    n_splits: int  # How many it ran.
    leader: int


class RaceRule:
    """Decides who is dropped, and when.

    ``raced`` lists the families that may lose members. ``fetch(indices, n_splits)``
    names the cells that those candidates lack on the first ``n_splits`` splits. The
    methods that need more cells are generators, which yield them to the runner.
    ``protected`` takes the mean scores so far, and lists the candidates that must stay.
    """

    def __init__(
        self,
        evidence: Evidence,
        raced: Sequence[Family],
        fetch: Callable[[Array, int], Iterator[Cells]],
        protected: Callable[[Array], list[int]],
    ) -> None:
        self._evidence, self._fetch, self._protected = evidence, fetch, protected
        self._raced = np.concatenate([family.indices for family in raced])

    def run(self) -> Generator[Cells, None, dict[int, Drop]]:
        """Return the dropped candidates, or raise NoRowLosses after running them all.

        If a leader fails later, the race is judged again without it as a leader, and
        those whom only it had beaten catch up.
        """
        barred: set[int] = set()
        try:
            for _ in range(_MAX_ROUNDS):
                dropped, fallen = yield from self._judge(barred)
                if not fallen:
                    return dropped
                barred |= fallen
        except NoRowLosses:
            yield from self._run_up_to(self._raced, len(self._evidence.splits))
            raise
        yield from self._run_up_to(self._raced, len(self._evidence.splits))
        return {}

    def _run_up_to(self, indices: Array, n_splits: int) -> Iterator[Cells]:
        yield from self._fetch(indices, n_splits)
        self._evidence.update()

    def _judge(
        self, barred: set[int]
    ) -> Generator[Cells, None, tuple[dict[int, Drop], set[int]]]:
        """Go through the splits. Stop early, naming them, if leaders have fallen."""
        dropped: dict[int, Drop] = {}
        n_splits, done = len(self._evidence.splits), 0
        for stop in self._checkpoints():
            running = self._raced[~np.isin(self._raced, list(dropped))]
            yield from self._run_up_to(running, stop)
            leaders = {drop.leader for drop in dropped.values()} - dropped.keys()
            fallen = set()
            for index in leaders:
                if (yield from self._has_fallen(index, dropped, done, stop)):
                    fallen.add(index)
            if fallen:
                return dropped, fallen
            leader = self._leader(stop, barred | dropped.keys())
            if stop < n_splits and leader is not None:
                means = self._evidence.scores[:, :stop].mean(axis=1)
                means[list(dropped)] = np.nan
                staying = {leader, *self._protected(means)}
                for index in running.tolist():
                    if index not in staying and self._is_beaten(index, leader, stop):
                        dropped[index] = Drop(stop, leader)
            done = stop
        return dropped, set()

    def _checkpoints(self) -> Iterator[int]:
        """The counts of splits after which to judge, ending with all of them.

        They thin out, since each look is another chance to be misled.
        """
        splits, stop = self._evidence.splits, self._evidence.first_stop
        while stop < len(splits):
            yield stop
            stop += max(1, stop // 3)
        yield len(splits)

    def _leader(self, stop: int, excluded: set[int]) -> int | None:
        means = self._evidence.scores[:, :stop].mean(axis=1)
        means[list(excluded)] = np.nan
        return int(np.nanargmax(means)) if np.isfinite(means).any() else None

    def _is_beaten(self, index: int, leader: int, stop: int) -> bool:
        evidence = self._evidence
        behind = evidence.scores[leader, :stop] - evidence.scores[index, :stop]
        if not behind.mean() > 0:  # Or it has failed, which GridSearchCV would report.
            return False
        if evidence.splits_differ and not _is_clearly_positive(behind, np.ones(stop)):
            return False
        splits = range(stop)
        own = np.concatenate([evidence.losses(index, k) for k in splits])
        leaders = np.concatenate([evidence.losses(leader, k) for k in splits])
        shares = np.concatenate([evidence.shares(k) for k in splits])
        return _is_clearly_positive(own - leaders, shares)

    def _has_fallen(
        self, leader: int, dropped: dict[int, Drop], done: int, stop: int
    ) -> Generator[Cells, None, bool]:
        """Whether a leader failed on the new splits, or did worse than one it beat.

        A sudden large loss may come of an outlier that is as hard for all. So the
        closest of those that it beat is run too, to compare.
        """
        evidence, scores = self._evidence, self._evidence.scores
        if not np.isfinite(scores[leader, done:stop]).all():
            return True
        now = evidence.mean_loss(leader, range(done, stop))
        if not now > _COLLAPSE * abs(evidence.mean_loss(leader, range(done))):
            return False
        beaten = [index for index, drop in dropped.items() if drop.leader == leader]
        first = min(dropped[index].n_splits for index in beaten)
        closest = beaten[scores[beaten, :first].mean(axis=1).argmax()]
        yield from self._run_up_to(np.array([closest]), stop)
        means = evidence.scores[:, :stop].mean(axis=1)
        return bool(means[closest] > means[leader])


def _is_clearly_positive(terms: Array, shares: Array) -> bool:
    """Whether a sum is over two standard errors above zero, by Student's test.

    Each term covers a block of rows, whose part of the whole is in ``shares``.
    """
    count, total = np.count_nonzero(shares), terms.sum()
    if count < 2:
        return False
    deviations = terms - total * shares / shares.sum()
    error = math.sqrt(deviations @ deviations * count / (count - 1))
    return bool(total > special.stdtrit(count - 1, _CONFIDENCE) * error)
