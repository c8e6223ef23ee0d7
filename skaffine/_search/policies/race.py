"""``race=True``: running the splits in turn, and dropping clearly worse candidates."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._candidates.families import Family, grouped
from ..._typing import Array
from ..problem import Problem
from ..results import Results
from .base import Cells, Policy
from .race_evidence import Evidence, NoRowLosses
from .race_rule import RaceRule


class Race(Policy):
    """Runs the costly families as a race, and the cheap ones in full."""

    def __init__(self, problem: Problem, refit: Any, n_workers: int) -> None:
        super().__init__(problem)
        self.refit, self.n_workers = refit, n_workers

    def cells(self, results: Results, families: Sequence[Family]) -> Iterator[Cells]:
        cheap, costly = _by_cost(families)
        if obstacle := self._obstacle(costly):
            self.remarks["race"] = f"not run, since {obstacle}"
            yield Cells(families, self.problem.splits)
            return
        yield Cells(cheap, self.problem.splits)
        evidence = Evidence(self.problem, results)
        try:
            fetch = partial(self._lacking, results, costly)
            dropped = yield from RaceRule(evidence, costly, fetch).run()
        except NoRowLosses:
            self.remarks["race"] = "not run, since the metric has no loss for each row"
            return
        for index, drop in dropped.items():
            results.drop(index, drop.n_splits)
        self.remarks["race"] = (
            f"dropped {len(dropped)} of {len(results.dropped)} candidates"
        )
        if np.isnan(evidence.scores).all():
            self.remarks["race"] = "not run, since no split gave a score to race by"

    def _obstacle(self, costly: Sequence[Family]) -> str | None:
        """What keeps a race from being judged, or from paying."""
        splits = self.problem.splits
        if callable(self.refit):
            return "a callable refit may want any candidate's scores"
        if len(self.problem.evaluation.metrics) > 1 and not self.refit:
            return "refit names none of the metrics"
        if len(splits) < 2:
            return "there is only one split"
        if any(s.tests_on_training_rows or not len(s.test) for s in splits):
            return "a split has no held-out rows of its own"
        try:
            self.problem.target.levels  # noqa: B018
        except (TypeError, ValueError):
            return "it needs a dense y, for the loss of each row"
        return None if costly else "the shared fits cost next to nothing"

    def _lacking(
        self,
        results: Results,
        families: Sequence[Family],
        indices: Array,
        n_splits: int,
    ) -> Iterator[Cells]:
        """Yield those of the first ``n_splits`` splits that some candidates lack."""
        n_done = results.has_run.sum(axis=1)
        lacking = set(indices[n_done[indices] < n_splits].tolist())
        parts = []
        for family in families:
            members = [member for member in family.members if member.index in lacking]
            if members and not self.problem.evaluation.exact:
                members = family.members  # A shared draw may depend on who takes part.
            for level in grouped(members, lambda member: n_done[member.index]):
                parts.append(Family(level, family.why_ordinary))
        for alike in grouped(parts, lambda part: n_done[part.members[0].index]):
            first, stop = n_done[alike[0].members[0].index], n_splits
            # Idle workers run ahead, unless a needless fit could end the search.
            if not self.problem.data.reraise:
                stop = max(stop, first + math.ceil(self.n_workers / len(alike)))
            yield Cells(alike, self.problem.splits[first:stop])


def _by_cost(families: Sequence[Family]) -> tuple[list[Family], list[Family]]:
    """The cheap families, and the costly. Steps that the grid varies are costly."""
    cheap = [family for family in families if family.is_cheap]
    if len({tuple(family.template.step_keys) for family in cheap}) > 1:
        return [], list(families)
    return cheap, [family for family in families if not family.is_cheap]
