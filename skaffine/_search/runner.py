"""Running the cells that a policy names, and refitting the candidates that are kept."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

from .._candidates.candidate import Candidate
from .._candidates.families import Family, find_families
from .._data.held_out import Spill
from .._data.memory import is_small
from .._engine.failures import Failure, Note, attempt, emit, fallback_note
from .._engine.features import Features
from .._engine.fitting import Fitter
from .._engine.schedule import Schedule
from .._typing import Estimator
from .observers import Observer
from .policies import Policy
from .problem import Problem
from .results import Results, SplitOutcome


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
    ) -> None:
        self.problem, self.results, self.n_refits = problem, results, 0.0
        self._schedule, self._observers = schedule, observers
        self._faults: list[Note] = []
        self.remarks: dict[str, str] = {}  # Lines for ``summary()``, by their headings.
        n_rows = sum(len(split.test) for split in problem.splits)
        n_numbers = n_rows * len(problem.candidates) * problem.target.width
        self._spill = None if is_small(n_numbers) else Spill()

    def run(self, policy: Policy) -> None:
        """Evaluate the cells that the policy names, until it names no more."""
        with ExitStack() as stack:
            work: Any = self.problem.evaluation
            for observer in self._observers:
                stack.enter_context(observer.searching(self.problem))
                work = observer.around_evaluation(work)
            families = self._run_at_once(find_families(self.problem.candidates))
            for cells in policy.cells(self.results, families):
                self._record(self._schedule.run(work, cells.families, cells.splits))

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

    def _run_at_once(self, families: list[Family]) -> list[Family]:
        """Evaluate the families that take all splits in one fit. Return the others."""
        evaluation = self.problem.evaluation
        able = list(filter(evaluation.may_take_all_splits, families))
        if not able or evaluation.is_degenerate(self.problem.test_rows):
            return families
        work: Any = evaluation.on_all_splits
        cheap = Schedule(evaluation.data, 1).run(work, [f for f in able if f.is_cheap])
        costly = self._schedule.run(work, [f for f in able if not f.is_cheap])
        for family, outcomes in chain(cheap, costly):
            if not isinstance(outcomes, Failure):
                self._record(outcomes)
            elif not outcomes.is_refusal:
                self._faults.append(fallback_note(family.template.shared_fit, outcomes))
        return [f for f in families if not self.results.has_run[f.members[0].index, 0]]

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
