"""The search's losses: fitting a family on one split, and scoring it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial
from time import perf_counter

import numpy as np

from .._candidates.families import Family
from .._data.splits import Split
from .._engine.dataset import Dataset
from .._engine.failures import Failure, attempt
from .._engine.features import Features
from .._engine.fitting import (
    FittedFamily,
    Terms,
    divide,
    fit_family,
    new_shared_fit,
    notes_of,
    shared_route,
    task_for,
)
from .._engine.held_out import HeldOut, HeldPredictions
from .._engine.outcome import Outcome
from .._typing import Array, Estimator
from ..sharing._base import SharedFit
from .scoring.members import BARE, Members, Scoring
from .scoring.row_losses import classification_losses
from .scoring.scorers import ScoredRows


@dataclass
class SplitOutcome(Outcome):
    """What some candidates did on one split. Times are for each candidate."""

    split: int
    route: str
    fit_time: float
    n_real_fits: float
    n_seed_fits: float = 0
    score_time: float = 0.0
    test_scores: dict[str, Array] = field(default_factory=dict)
    train_scores: dict[str, Array] = field(default_factory=dict)
    held_out: HeldOut | None = None
    why_no_predictions: Failure | None = None
    # For classifiers in a race: each member's loss on each test row.
    row_losses: list[Array | None] = field(default_factory=list)

    def scores_of(self, metric: str) -> Array:
        """Return the members' test scores by one metric; NaN where they have none."""
        scores = self.test_scores.get(metric, self.test_scores.get(BARE))
        if scores is None:
            return np.full(len(self.columns), np.nan)
        return np.ma.filled(scores, np.nan)


@dataclass(frozen=True)
class Evaluation:
    """Fits and scores families. It is sent to the workers."""

    data: Dataset
    scoring: Scoring
    exact: bool
    deciding_metric: str  # The name of the one that picks the best.
    race: bool

    def __call__(
        self, family: Family, features: Features | Failure, split: Split, n_jobs: int
    ) -> Iterator[SplitOutcome]:
        """Yield an outcome for each fit that the family takes on one split."""
        scored = self._scored_rows(split, family.template.is_pairwise)
        is_degenerate = self.is_degenerate(scored)
        if is_degenerate and not family.why_ordinary:
            reason = "a split has a constant target, or unusual weights for its scorer"
            family = Family(family.members, reason)
        step_time = 0.0
        if not isinstance(features, Failure):
            step_time = features.seconds / len(family.members)

        start = perf_counter()
        for fitted in fit_family(family, features, self._terms(family, n_jobs)):
            count = len(fitted.members)
            outcome = SplitOutcome(
                fitted.columns,
                fitted.failure,
                fitted.notes,
                split.number,
                fitted.route,
                fit_time=step_time + fitted.seconds / count,
                n_real_fits=fitted.n_real_fits,
            )
            if fitted.fit is not None:
                self._score(outcome, fitted, scored, is_degenerate, start)
                outcome.n_real_fits = fitted.n_real_fits
                outcome.n_seed_fits = fitted.fit.n_seed_fits
            yield outcome
            start = perf_counter()

    def on_all_splits(
        self, family: Family, splits: list[Split], features: Features, n_jobs: int
    ) -> list[SplitOutcome] | Failure:
        """Return every split's outcome from one fit, or none if it takes one each.

        ``features`` has all the rows.
        """
        start, template = perf_counter(), family.template
        terms = self._terms(family, n_jobs)
        if divide(family, features, terms)[1]:
            return []
        fit, task = new_shared_fit(family), task_for(family, features, terms)
        predictions = attempt(fit.predict_splits, task, splits, reraise=False)
        if isinstance(predictions, Failure):
            return predictions
        if predictions is None:
            return []

        count, outcomes = len(family.members), []
        seconds = (perf_counter() - start) / (count * len(splits))
        for split, values in zip(splits, predictions):
            start, rows = (
                perf_counter(),
                self._scored_rows(split, template.is_pairwise)[0],
            )
            share = fit.n_real_fits / len(splits)
            route, notes = shared_route(fit), notes_of(fit)
            outcome = SplitOutcome(
                family.columns, None, notes, split.number, route, seconds, share
            )
            outcome.held_out = HeldPredictions(values, rows.Y)
            estimator = partial(self._fit_member, family, split)
            members = Members(template, count, estimator, notes)
            outcome.test_scores = self.scoring.score(members, rows, outcome.held_out)
            outcome.score_time = (perf_counter() - start) / count
            outcomes.append(outcome)
        return outcomes

    def may_take_all_splits(self, family: Family) -> bool:
        """Return whether :meth:`on_all_splits` can stand in for a fit on each."""
        template, kind = family.template, family.template.shared_fit
        if family.why_ordinary or kind is None or template.step_keys:
            return False
        if kind.predict_splits is SharedFit.predict_splits:
            return False
        return not (self.data.predicts_train or self._terms(family, 1).needs_estimators)

    def _fit_member(self, family: Family, split: Split, position: int) -> Estimator:
        alone = Family([family.members[position]], "its scorer needs it")
        features = self.data.features(split, family.template).changed(reraise=True)
        [fitted] = fit_family(alone, features, self._terms(alone, 1))
        return fitted.estimator(0)

    def _terms(self, family: Family, n_jobs: int) -> Terms:
        needs_estimators = self.data.Y is None
        needs_estimators |= self.scoring.needs_estimators(family.template)
        return Terms(self.exact, needs_estimators=needs_estimators, n_jobs=n_jobs)

    def _scored_rows(self, split: Split, is_pairwise: bool) -> list[ScoredRows]:
        """The test rows and, if they are to be scored, the training rows."""
        columns = split.train if is_pairwise else None
        scored = [ScoredRows(self.data, split.test, columns)]
        if self.data.predicts_train:
            scored.append(ScoredRows(self.data, split.train, columns))
        return scored

    def is_degenerate(self, scored: list[ScoredRows]) -> bool:
        """Return whether some of the rows can be scored only after a real fit."""
        return self.data.Y is not None and any(map(self.scoring.is_degenerate, scored))

    def _score(
        self,
        outcome: SplitOutcome,
        fitted: FittedFamily,
        scored: list[ScoredRows],
        is_degenerate: bool,
        start: float,
    ) -> None:
        """Fill in the scores, and keep the predictions for the test rows."""
        count, template = len(fitted.members), fitted.members[0].template
        estimator: Callable[[int], Estimator] = fitted.estimator
        if count == 1:
            estimator = lru_cache(maxsize=1)(estimator)
        members = Members(template, count, estimator, outcome.notes)
        known: list[HeldOut | None] = [None, None]
        for side, held_out in enumerate(fitted.held_out):
            if isinstance(held_out, HeldOut) and not is_degenerate:
                known[side] = held_out

        outcome.test_scores = self.scoring.score(members, scored[0], known[0])
        outcome.score_time = (perf_counter() - start - fitted.seconds) / count
        if self.data.predicts_train:
            outcome.train_scores = self.scoring.score(members, scored[1], known[1])

        if fitted.held_out:
            on_test = fitted.held_out[0]
            if isinstance(on_test, Failure):
                outcome.why_no_predictions = on_test
            else:
                on_test.release()
                outcome.held_out = on_test
        elif self.race:
            metric = self.scoring.metrics[self.deciding_metric]
            scores = outcome.scores_of(self.deciding_metric)
            outcome.row_losses = [
                classification_losses(metric, estimator(j), scored[0], scores[j])
                for j in range(count)
            ]
