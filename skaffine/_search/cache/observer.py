"""Finding the cells that a policy asks for, and storing those that are computed."""

import pickle
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from time import perf_counter
from typing import Any

import numpy as np

from ..._candidates.families import Family
from ..._data.splits import Split
from ..._engine.schedule import Work
from ..._typing import Array
from ..._warn import warn
from ..observers.base import Observer
from ..problem import Problem
from ..results import SplitOutcome
from .folder import Folder
from .keys import Keys
from .workers import Witness, checked

_NO_KEY = "-"
# Each outcome is written at once, while writing has taken less than these seconds and
# this share of the time. Beyond that, those of short fits wait to share a file.
_FREE_SECONDS, _WRITING_SHARE, _LONGEST_WAIT = 0.1, 0.005, 1.0


class Cache(Observer):
    """Reads and writes a search's outcomes, always in the user's process."""

    def __init__(self, problem: Problem, location: str) -> None:
        self._problem, self._location, self._keys = problem, location, Keys(problem)
        self._folders = [Folder(location, key) for key in self._keys.of_splits]
        # For each split, the key under which each candidate was last asked for.
        self._asked: list[dict[int, str]] = [{} for _ in problem.splits]
        self._obstacle, self._can_write = self._keys.obstacle, True
        self._witness = Witness.of(self._keys.imported)
        self._n_reused = self._n_computed = 0
        # By split, the outcomes that are still to be written, with their keys.
        self._waiting: dict[int, list[tuple[list[str], SplitOutcome]]] = {}
        self._start = self._last_write = perf_counter()
        self._seconds_writing = 0.0

    def read(
        self,
        families: Sequence[Family],
        splits: Sequence[Split],
        has_run: Array,
        at_once: bool = False,
    ) -> Iterator[SplitOutcome]:
        """Yield the stored outcomes of some cells, other than those that have run.

        Under ``exact=False`` they must come from the very same family. With ``at_once``
        they must too, and from a fit that took all the splits at once.
        """
        keys: dict[int, str] = {}
        mark = None if self._problem.evaluation.exact else "inexact"
        for family in families:
            keys.update(self._keys.of_family(family, "at once" if at_once else mark))
        unkeyed = {m.index: _NO_KEY for family in families for m in family.members}
        for split in splits:
            self._asked[split.number].update(unkeyed | keys)
            lacking: dict[str, list[int]] = {}
            for index, key in keys.items():
                if not has_run[index, split.number]:
                    lacking.setdefault(key, []).append(index)
            yield from self._find(lacking, split.number)

    @contextmanager
    def searching(self, problem: Problem) -> Iterator[None]:
        try:
            yield
        finally:
            self._write()

    def around_evaluation(self, work: Work[Any]) -> Work[Any]:
        return partial(checked, work, self._witness) if self._witness.digests else work

    def update(self, outcome: SplitOutcome) -> None:
        """Store a new outcome. A failure may not happen again, so it is not stored."""
        if outcome.is_reused:
            self._n_reused += len(outcome.indices)
            return
        self._n_computed += len(outcome.indices)
        if outcome.ran_other_code:
            self._obstacle = (
                "the workers have imported your modules in another state than this "
                "process has them. Restart Python, or the cluster"
            )
            return
        asked = self._asked[outcome.split]
        keys = [asked[index] for index in outcome.indices.tolist()]
        if not self._can_write or set(keys) == {_NO_KEY} or not self._lasts(outcome):
            return
        self._waiting.setdefault(outcome.split, []).append((keys, outcome))
        now = perf_counter()
        allowed = _FREE_SECONDS + _WRITING_SHARE * (now - self._start)
        if self._seconds_writing < allowed or now - self._last_write > _LONGEST_WAIT:
            self._write()

    def remarks(self) -> dict[str, str]:
        """Return lines for ``summary()``, by their headings."""
        total = self._n_reused + self._n_computed
        lines = {"memory": f"reused {self._n_reused} of {total} fits"}
        if self._obstacle:
            lines["not cached"] = self._obstacle
        return lines

    def _write(self) -> None:
        """Store the outcomes that wait, in one entry for each split."""
        start, waiting, self._waiting = perf_counter(), self._waiting, {}
        for number, pairs in waiting.items():
            keys, outcomes = zip(*pairs)
            try:
                body = pickle.dumps(outcomes, protocol=5)
            except Exception as error:  # A user's shared fit may hold anything.
                self._obstacle = f"some results cannot be pickled ({error})"
                continue
            try:
                self._folders[number].write(list(chain.from_iterable(keys)), body)
            except OSError as error:
                self._can_write = False
                self._obstacle = f"the folder cannot be written ({error})"
                warn(
                    f"The folder memory={self._location!r} cannot be written: {error}. "
                    "The search goes on, but keeps no more of its work. Free some "
                    "space, or set memory to a folder that can be written."
                )
                break
        self._last_write = perf_counter()
        self._seconds_writing += self._last_write - start

    def _find(
        self, lacking: dict[str, list[int]], number: int
    ) -> Iterator[SplitOutcome]:
        """Yield outcomes for candidates, given by their keys. Some may share a key."""
        tried: set[str] = set()
        for wanted in list(lacking):
            for name in self._folders[number].names_for(wanted):
                if wanted not in lacking or name in tried:
                    continue
                tried.add(name)
                keys, outcomes = self._folders[number].read(name)
                in_turn = iter(keys)
                for stored in outcomes:
                    own = enumerate(islice(in_turn, len(stored.indices)))
                    if pairs := [(j, i) for j, k in own for i in lacking.pop(k, ())]:
                        yield _reused(stored, pairs, number)

    def _lasts(self, outcome: SplitOutcome) -> bool:
        """Whether an outcome has all its scores, and a later run would repeat it."""
        evaluation = self._problem.evaluation
        sides = [outcome.scores.get(side, {}) for side in evaluation.sides]
        return not outcome.was_cut_short and all(
            len(scores) >= len(evaluation.metrics)
            and not any(map(np.ma.is_masked, scores.values()))
            for scores in sides
        )


def _reused(
    stored: SplitOutcome, pairs: list[tuple[int, int]], number: int
) -> SplitOutcome:
    """A stored outcome, given some members' positions in it and their new indices."""
    positions, indices = map(np.array, zip(*pairs))
    return replace(
        stored.take(positions),
        indices=indices,
        split=number,
        n_real_fits=0,
        was_watched=False,
        is_reused=True,
    )
