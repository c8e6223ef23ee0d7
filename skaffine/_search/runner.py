"""One search's data, splits and workers: evaluating candidates, and refitting them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from .._candidates.candidate import Candidate
from .._candidates.families import Family, find_families
from .._data.splits import Split
from .._engine.failures import Failure, Note, attempt, emit, fallback_note
from .._engine.features import Features
from .._engine.fitting import Terms, fit_family
from .._engine.schedule import Schedule
from .._typing import Array, Estimator
from .evaluation import Evaluation, SplitOutcome
from .observers.callbacks import Tasks
from .scoring.scorers import ScoredRows


class Refit(NamedTuple):
    """The members of one fit to all the rows, by their indices."""

    estimators: dict[int, Estimator | Failure]
    n_real_fits: float
    notes: list[Note]


class CrossValidation:
    """Runs a search's fits, and keeps their outcomes."""

    def __init__(
        self,
        evaluation: Evaluation,
        splits: list[Split],
        n_candidates: int,
        sample_weight: Array | None,
        groups: Any,
        n_jobs: int | None,
        pre_dispatch: int | str,
        tasks: Tasks,
    ) -> None:
        self.evaluation, self.splits = evaluation, splits
        self.data, self.metrics = evaluation.data, evaluation.scoring.metrics
        self.sample_weight, self.groups = sample_weight, groups
        # By candidate and split: which fits count, and were not spared by a race.
        self.has_run = np.ones((n_candidates, len(splits)), dtype=bool)
        self.outcomes: list[SplitOutcome] = []
        self.n_refits = 0.0
        self.advance: Callable[[int], Any] = lambda count: None
        self.show: Callable[[SplitOutcome], None] = lambda outcome: None
        self.tasks = tasks
        self.schedule = Schedule(self.data, n_jobs, pre_dispatch)
        self._faults: list[Note] = []

    @cached_property
    def test_rows(self) -> list[ScoredRows]:
        return [ScoredRows(self.data, split.test) for split in self.splits]

    def run_at_once(self, families: Sequence[Family]) -> list[Family]:
        """Evaluate the families that take all splits in one fit. Return the others."""
        able = [
            family
            for family in families
            if self.evaluation.may_take_all_splits(family) and not self._is_degenerate
        ]
        work = partial(_on_all_splits, self.evaluation, self.splits)
        cheap = Schedule(self.data, 1).run(work, [f for f in able if f.is_cheap])
        costly = self.schedule.run(work, [f for f in able if not f.is_cheap])
        by_first = {family.members[0].index: family for family in able}
        done: set[int] = set()
        for kind, outcomes in chain(cheap, costly):
            if isinstance(outcomes, Failure):
                if not outcomes.is_refusal:
                    self._faults.append(fallback_note(kind, outcomes))
            elif outcomes:
                self._record(outcomes)
                done.update(outcomes[0].columns)
                family = by_first[outcomes[0].columns[0]]
                self.tasks.passed(self.evaluation, family, self.splits)
        return [family for family in families if family.members[0].index not in done]

    def run(self, families: Sequence[Family], splits: Sequence[Split]) -> None:
        """Evaluate each family on each of the splits."""
        work = self.tasks.evaluating(self.evaluation)
        self._record(self.schedule.run(work, families, splits))

    def counted_outcomes(self) -> list[SplitOutcome]:
        """Return the outcomes, less those that workers ran ahead in vain."""
        if self.has_run.all():
            return self.outcomes
        return [o for o in self.outcomes if self.has_run[o.columns, o.split].any()]

    def confirmed_faults(self) -> list[Note]:
        """Return a warning for each fit to all splits that failed on sound data."""
        failed = [o for o in self.outcomes if o.failure or o.why_no_predictions]
        return [] if failed else self._faults

    def refit(
        self, best_index: int, candidates: list[Candidate]
    ) -> dict[int, Estimator | Failure]:
        """Fit candidates to all the rows. If the best one fails, raise its error."""
        terms = Terms(
            self.evaluation.exact, best_index, needs_estimators=True, is_refit=True
        )
        work = partial(_refit_family, terms)
        work_in_task = self.tasks.refitting(work, candidates, best_index)
        fitted: dict[int, Estimator | Failure] = {}
        for refit in list(self.schedule.run(work_in_task, find_families(candidates))):
            fitted.update(refit.estimators)
            self.n_refits += refit.n_real_fits
            emit(refit.notes)
        if isinstance(fitted[best_index], Failure):
            best = [c for c in candidates if c.index == best_index]
            [refit] = Schedule(self.data.raising(), 1).run(work, find_families(best))
            fitted.update(refit.estimators)
        return fitted

    @cached_property
    def _is_degenerate(self) -> bool:
        return self.evaluation.is_degenerate(self.test_rows)

    def _record(self, outcomes: Iterable[SplitOutcome]) -> None:
        for outcome in outcomes:
            self.outcomes.append(outcome)
            self.advance(len(outcome.columns))
            self.show(outcome)


def _on_all_splits(
    evaluation: Evaluation,
    splits: list[Split],
    family: Family,
    features: Features | Failure,
    split: None,
    n_jobs: int,
) -> Iterator[tuple[type, list[SplitOutcome] | Failure]]:
    kind = family.template.shared_fit
    assert kind is not None and not isinstance(features, Failure)  # It has no steps.
    yield kind, evaluation.on_all_splits(family, splits, features, n_jobs)


def _refit_family(
    terms: Terms, family: Family, features: Features | Failure, split: None, n_jobs: int
) -> Iterator[Refit]:
    for fitted in fit_family(family, features, replace(terms, n_jobs=n_jobs)):
        estimators: dict[int, Estimator | Failure] = {}
        for position, member in enumerate(fitted.members):
            reraise = isinstance(features, Features) and features.reraise
            estimators[member.index] = fitted.failure or attempt(
                fitted.estimator, position, reraise=reraise
            )
        yield Refit(estimators, fitted.n_real_fits, fitted.notes)
