"""Running the cells that a policy names, and refitting the candidates that are kept."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from .._candidates.candidate import Candidate
from .._candidates.families import Family, find_families, grouped, only
from .._data.held_out import Spill
from .._data.memory import is_small
from .._engine.clock import Clock
from .._engine.failures import Failure, Note, attempt, emit, fallback_note
from .._engine.features import Features
from .._engine.fitting import Fitter
from .._engine.schedule import Block, Schedule
from .._typing import Estimator
from .cache import Cache
from .observers.base import Observer
from .policies.base import Cells, Policy
from .problem import Problem
from .results import Results, SplitOutcome

# With a cache, shared fits and workers hand over their results after so many seconds.
_SAVE_EVERY = 2.0
# Sending out tasks again has a cost, so workers may keep this share of the time so far.
_SHARE_AT_RISK = 0.05


class Refit(NamedTuple):
    """The members of one fit to all the rows, by their indices."""

    estimators: dict[int, Estimator | Failure]
    n_real_fits: float
    notes: list[Note]


class Runner:
    """Has the engine evaluate candidates, and files the outcomes in ``results``."""

    def __init__(
        self,
        problem: Problem,
        results: Results,
        schedule: Schedule,
        observers: Sequence[Observer],
        cache: Cache | None = None,
    ) -> None:
        self.problem, self.results, self.n_refits = problem, results, 0.0
        self._schedule, self._cache, self._start = schedule, cache, perf_counter()
        self._observers = [cache, *observers] if cache else observers
        self._faults: list[Note] = []
        self.remarks: dict[str, str] = {}  # Lines for ``summary()``, by their headings.
        n_rows = sum(len(split.test) for split in problem.splits)
        n_numbers = n_rows * len(problem.candidates) * problem.target.width
        self._spill = None if is_small(n_numbers) else Spill()

    def run(self, policy: Policy) -> None:
        """Evaluate the cells that the policy names, until it names no more."""
        with ExitStack() as stack:
            for observer in self._observers:
                stack.enter_context(observer.searching(self.problem))
            families = self._run_at_once(find_families(self.problem.candidates), policy)
            for cells in policy.cells(self.results, families):
                self._run_cells(cells)

    def confirmed_faults(self) -> list[Note]:
        """Return a warning for each fit to all splits that failed on sound data."""
        failed = any(o.failure or o.why_no_predictions for o in self.results.outcomes)
        return [] if failed else self._faults

    def refit(
        self, best_index: int, candidates: list[Candidate]
    ) -> dict[int, Estimator | Failure]:
        """Fit candidates to all the rows. If the best one fails, raise its error."""
        fitter = Fitter(
            self.problem.evaluation.exact, best_index, needs_estimators=True
        )
        work: Any = partial(_refit_family, fitter)
        watched = work
        for observer in self._observers:
            watched = observer.around_refit(watched, candidates, best_index)
        fitted: dict[int, Estimator | Failure] = {}
        for refit in list(self._schedule.run(watched, find_families(candidates))):
            fitted.update(refit.estimators)
            self.n_refits += refit.n_real_fits
            emit(refit.notes)
        if isinstance(fitted[best_index], Failure):
            best = find_families([self.problem.candidates[best_index]])
            [refit] = Schedule(self.problem.data.raising(), 1).run(work, best)
            fitted.update(refit.estimators)
        return fitted

    def _run_cells(self, cells: Cells) -> None:
        """Read what the cache has, and compute the rest, until the clock stops."""
        outcomes, first = self.results.outcomes, len(self.results.outcomes)
        if self._cache:
            has_run = self.results.has_run
            self._record(self._cache.read(cells.families, cells.splits, has_run))
        while not cells.clock.has_stopped() and (blocks := self._lacking(cells)):
            clock, n_before = self._saving(cells.clock), len(outcomes)
            work: Any = replace(self.problem.evaluation, clock=clock)
            for observer in self._observers:
                work = observer.around_evaluation(work)
            self._record(self._schedule.run_blocks(work, blocks, clock))
            if len(outcomes) == n_before:
                break
        if self._cache:  # Sums must not depend on which worker was first.
            outcomes[first:] = sorted(outcomes[first:], key=lambda o: o.indices[0])

    def _saving(self, clock: Clock) -> Clock:
        """Add the pauses at which results reach the cache."""
        if not self._cache:
            return clock
        span = max(_SAVE_EVERY, _SHARE_AT_RISK * (perf_counter() - self._start))
        return replace(clock, interval=min(clock.interval, _SAVE_EVERY), span=span)

    def _lacking(self, cells: Cells) -> list[Block]:
        """The cells that have not run, with the splits that lack the same together."""
        is_named = np.zeros(len(self.results.dropped), dtype=bool)
        is_named[[m.index for family in cells.families for m in family.members]] = True
        wanted = is_named if cells.wanted is None else is_named & cells.wanted
        lacks = wanted & ~self.results.has_run.T
        blocks: list[Block] = []
        evaluation = self.problem.evaluation
        for splits in grouped(cells.splits, lambda s: lacks[s.number].tobytes()):
            families, mask = cells.families, lacks[splits[0].number]
            if mask.any() and not np.array_equal(mask, is_named):
                if not evaluation.exact:  # Each member must keep its companions.
                    parts = (evaluation.parts(family, splits[0]) for family in families)
                    families = list(chain.from_iterable(parts))
                families = only(families, mask)
            if mask.any():
                blocks.append((families, splits))
        return blocks

    def _run_at_once(self, families: list[Family], policy: Policy) -> list[Family]:
        """Evaluate the families that take all splits in one fit. Return the others."""
        evaluation, has_run = self.problem.evaluation, self.results.has_run
        able = list(filter(evaluation.may_take_all_splits, families))
        if not able or evaluation.is_degenerate(self.problem.test_rows):
            return families
        self._read_all_splits(able, policy.selects_cells)
        able = policy.in_order(only(able, ~has_run.any(axis=1)))
        work: Any = evaluation.on_all_splits
        if self._cache:
            work = self._cache.around_evaluation(work)
        cheap = [([f for f in able if f.is_cheap], [None])]
        costly = [([f for f in able if not f.is_cheap], [None])]
        for family, outcomes in chain(
            Schedule(evaluation.data, 1).run_blocks(work, cheap, policy.clock),
            self._schedule.run_blocks(work, costly, policy.clock),
        ):
            if not isinstance(outcomes, Failure):
                self._record(outcomes)
            elif not outcomes.is_refusal:
                self._faults.append(fallback_note(family.template.shared_fit, outcomes))
        return [family for family in families if not has_run[family.indices].all()]

    def _read_all_splits(self, families: list[Family], is_raced: bool) -> None:
        """Read the cached cells of families that may take all splits in one fit.

        A race must not see cells that it would not have had with an empty cache. So
        there, only the whole of what such a fit gave for the same family will do.
        """
        if not self._cache:
            return
        splits, has_run = self.problem.splits, self.results.has_run
        for family in families:
            found = self._cache.read([family], splits, has_run, at_once=is_raced)
            if is_raced:
                whole = list(found)
                n_found = sum(len(outcome.indices) for outcome in whole)
                found = iter(whole if n_found == has_run[family.indices].size else ())
            self._record(found)

    def _record(self, outcomes: Iterable[SplitOutcome]) -> None:
        for outcome in outcomes:
            if self._spill and outcome.held_out:
                outcome.held_out = self._spill.keep(outcome.held_out)
            self.results.add(outcome)
            for observer in self._observers:
                observer.update(outcome)


def _refit_family(
    fitter: Fitter,
    family: Family,
    features: Features | Failure,
    split: None,
    n_jobs: int,
) -> Iterator[Refit]:
    for fitted in replace(fitter, n_jobs=n_jobs).fit(family, features):
        reraise = bool(fitted.features and fitted.features.reraise)
        estimators = {
            member.index: fitted.failure
            or attempt(fitted.estimator, j, reraise=reraise)
            for j, member in enumerate(fitted.members)
        }
        yield Refit(estimators, fitted.n_real_fits, fitted.notes)
