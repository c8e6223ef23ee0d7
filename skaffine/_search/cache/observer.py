"""Finding the cells that a policy asks for, and storing those that are computed."""

import pickle
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..._candidates.families import Family
from ..._data.splits import Split
from ..._engine.schedule import Work
from ..._typing import Array
from ..._warn import warn
from ..observers import Observer
from ..problem import Problem
from ..results import SplitOutcome
from .folder import Folder
from .keys import Keys
from .workers import Witness, checked

_NO_KEY = "-"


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
        try:
            body = pickle.dumps(outcome, protocol=5)
        except Exception as error:  # A user's shared fit may hold anything.
            self._obstacle = f"some results cannot be pickled ({error})"
            return
        try:
            self._folders[outcome.split].write(keys, body)
        except OSError as error:
            self._can_write = False
            self._obstacle = f"the folder cannot be written ({error})"
            warn(
                f"The folder memory={self._location!r} cannot be written: {error}. The "
                "search goes on, but keeps no more of its work. Free some space, or "
                "set memory to a folder that can be written."
            )

    def remarks(self) -> dict[str, str]:
        """Return lines for ``summary()``, by their headings."""
        total = self._n_reused + self._n_computed
        lines = {"memory": f"reused {self._n_reused} of {total} fits"}
        if self._obstacle:
            lines["not cached"] = self._obstacle
        return lines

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
                keys, stored = self._folders[number].read(name)
                pairs = [(j, i) for j, k in enumerate(keys) for i in lacking.pop(k, ())]
                if pairs:
                    positions, indices = map(np.array, zip(*pairs))
                    yield replace(
                        stored.take(positions),
                        indices=indices,
                        split=number,
                        n_real_fits=0,
                        was_watched=False,
                        is_reused=True,
                    )

    def _lasts(self, outcome: SplitOutcome) -> bool:
        """Whether an outcome has all its scores, and a later run would repeat it."""
        evaluation = self._problem.evaluation
        sides = [outcome.scores.get(side, {}) for side in evaluation.sides]
        return not outcome.was_cut_short and all(
            len(scores) >= len(evaluation.metrics)
            and not any(map(np.ma.is_masked, scores.values()))
            for scores in sides
        )
