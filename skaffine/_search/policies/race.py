"""What races have in common, and ``race=True``, which drops the clearly worse."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..._candidates.families import Family, only
from ..._data.splits import Split
from ..._typing import Array
from ..problem import Problem
from ..results import Results
from .base import Cells, Policy
from .race_evidence import Evidence, NoRowLosses
from .race_rule import RaceRule


class Racing(Policy):
    """Runs the costly families as a race, and the cheap ones in full."""

    selects_cells = True

    def __init__(self, problem: Problem, refit: Any, n_workers: int) -> None:
        super().__init__(problem)
        self.refit, self.n_workers = refit, n_workers

    def cells(self, results: Results, families: Sequence[Family]) -> Iterator[Cells]:
        cheap, costly = _by_cost(families)
        if obstacle := self.obstacle(costly):
            self.remarks["race"] = f"not run, since {obstacle}"
            yield Cells(families, self.problem.splits)
            return
        yield Cells(cheap, self.problem.splits)
        yield from self.race(results, costly)
        count = f"{results.dropped.sum()} of {len(results.dropped)}"
        self.remarks.setdefault("race", f"dropped {count} candidates")

    def race(self, results: Results, costly: Sequence[Family]) -> Iterator[Cells]:
        """Yield the cells of the costly families, and mark those that are dropped."""
        raise NotImplementedError

    def lacking(
        self,
        results: Results,
        families: Sequence[Family],
        order: Sequence[Split],
        stop: int,
        runs_ahead: bool = True,
    ) -> Iterator[Cells]:
        """Yield the cells that families lack on the first splits of an order."""
        n_done = results.has_run.sum(axis=1)
        if families := only(families, n_done < stop):
            first = min(n_done[family.indices].min() for family in families)
            # Idle workers run ahead, unless a needless fit could end the search.
            if runs_ahead and not self.problem.data.reraise:
                stop = max(stop, first + math.ceil(self.n_workers / len(families)))
            yield Cells(families, order[first:stop])

    def obstacle(self, costly: Sequence[Family]) -> str | None:
        """Return what keeps a race from being judged, or from paying."""
        splits = self.problem.splits
        if callable(self.refit):
            return "a callable refit may want any candidate's scores"
        if len(self.problem.evaluation.metrics) > 1 and not self.refit:
            return "refit names none of the metrics"
        if len(splits) < 2:
            return "there is only one split"
        if not all(len(split.test) and split.n_train for split in splits):
            return "a split has no held-out rows of its own"
        return None if costly else "the shared fits cost next to nothing"


class Race(Racing):
    """Drops a candidate once its losses on the rows are clearly above the leader's."""

    def race(self, results: Results, costly: Sequence[Family]) -> Iterator[Cells]:
        evidence = Evidence(self.problem, results)
        fetch = partial(self._fetch, results, costly)
        protected = partial(best_of_each_kind, self.problem)
        try:
            dropped = yield from RaceRule(evidence, costly, fetch, protected).run()
        except NoRowLosses:
            self.remarks["race"] = "not run, since the metric has no loss for each row"
            return
        for index, drop in dropped.items():
            results.drop([index], range(drop.n_splits, len(self.problem.splits)))
        if np.isnan(evidence.scores).all():
            self.remarks["race"] = "not run, since no split gave a score to race by"

    def obstacle(self, costly: Sequence[Family]) -> str | None:
        if any(split.tests_on_training_rows for split in self.problem.splits):
            return "a split has no held-out rows of its own"
        if not self.problem.target.levels.size:
            return "it needs a dense y, for the loss of each row"
        return super().obstacle(costly)

    def _fetch(
        self, results: Results, costly: Sequence[Family], indices: Array, stop: int
    ) -> Iterator[Cells]:
        wanted = np.isin(np.arange(len(results.dropped)), indices)
        # A shared draw may depend on who takes part, so families then stay whole.
        for family in () if self.problem.evaluation.exact else costly:
            wanted[family.indices] = wanted[family.indices].any()
        return self.lacking(results, only(costly, wanted), self.problem.splits, stop)


def best_of_each_kind(problem: Problem, means: Array) -> list[int]:
    """Return the best candidate of each class of estimator, if they are to be mixed."""
    best: dict[type, int] = {}
    for index in np.argsort(-means, kind="stable")[: np.sum(~np.isnan(means))].tolist():
        best.setdefault(problem.candidates[index].template.final_type, index)
    return [] if problem.penalty is None else list(best.values())


def _by_cost(families: Sequence[Family]) -> tuple[list[Family], list[Family]]:
    """The cheap families, and the costly. Steps that the grid varies are costly."""
    cheap = [family for family in families if family.is_cheap]
    if len({tuple(family.template.step_keys) for family in cheap}) > 1:
        return [], list(families)
    return cheap, [family for family in families if not family.is_cheap]
