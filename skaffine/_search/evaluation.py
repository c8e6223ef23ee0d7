"""Fitting a family on one split and scoring it. This is what the workers run."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from time import perf_counter

import numpy as np

from .._candidates.families import Family
from .._candidates.template import Template
from .._data.held_out import HeldOut, InMemory
from .._data.memory import n_affordable
from .._data.splits import Split
from .._data.target import Labels, Numbers
from .._engine.clock import Clock
from .._engine.dataset import Dataset
from .._engine.failures import Failure, attempt
from .._engine.features import Features
from .._engine.fitting import FittedFamily, Fitter, notes_of, shared_route
from .._engine.responses import Responses
from .._typing import Estimator
from ..sharing._base import SharedFit
from ..sharing._protocols import HasCoefficients, ReadsRows
from ..sharing._real_fits import OrdinaryFit
from .results import SplitOutcome
from .scoring.members import Members
from .scoring.row_losses import classification_losses
from .scoring.scorers import Metric, ScoredRows, is_single
from .weighing.temperature import with_probabilities


@dataclass(frozen=True)
class Evaluation:
    """Fits and scores families."""

    data: Dataset
    metrics: dict[str, Metric]
    sides: tuple[str, ...]  # The rows to score: "test", and perhaps "train".
    error_score: float | str
    exact: bool
    keeps_predictions: bool
    raced: str | None  # The metric whose loss on each row a race needs.
    clock: Clock = Clock()  # noqa: RUF009
    calibrates: bool = False  # Whether a decision function may give probabilities.

    def __call__(
        self, family: Family, features: Features | Failure, split: Split, n_jobs: int
    ) -> Iterator[SplitOutcome]:
        """Yield an outcome for each fit that the family takes on one split."""
        scored = self._scored_rows(split, family)
        is_degenerate = self.is_degenerate(scored)
        if is_degenerate and not family.why_ordinary:
            reason = "a split has a constant target, or unusual weights for its scorer"
            family = Family(family.members, reason)
        step_time = getattr(features, "seconds", 0.0) / len(family.members)

        start = perf_counter()
        fitter = self._fitter(family, n_jobs)
        parts, n_rows = self.parts(family, split), 0
        if getattr(features, "target_transforms", None):  # All predictions are held.
            n_rows = sum(len(rows.rows) for rows in scored)
        for part in self._smaller_parts(parts, features, n_rows):
            for fitted in fitter.fit(part, features):
                outcome = self._score(fitted, split, scored, is_degenerate, start)
                outcome.fit_time += step_time
                fitted.responses = []
                yield outcome
                del outcome  # Its predictions may have been moved to disk.
                start = perf_counter()

    def on_all_splits(
        self, family: Family, features: Features, split: None, n_jobs: int
    ) -> Iterator[tuple[Family, list[SplitOutcome] | Failure]]:
        """Yield each part of the family for which one fit answers on every split."""
        n_rows = sum(len(each.test) for each in self.data.splits)
        for part in self._smaller_parts([family], features, n_rows):
            start, splits = perf_counter(), self.data.splits
            fitter = replace(self._fitter(part, n_jobs), n_splits=len(splits))
            if fitter.divide(part, features)[1]:
                continue
            fit, task = fitter.new_fit(part), fitter.task(part, features)
            tables = attempt(fit.predict_splits, task, splits, reraise=False)
            if isinstance(tables, Failure):
                yield part, tables
            elif tables is not None:
                fitted = FittedFamily(part.members, shared_route(fit))
                fitted.seconds = (perf_counter() - start) / len(splits)
                fitted.n_real_fits = fit.n_real_fits / len(splits)
                outcomes = []
                for each, table in zip(splits, tables):
                    fitted.notes = notes_of(fit)
                    fitted.responses = [Responses({}, InMemory(table))]
                    rows = self._scored_rows(each, part)
                    start = perf_counter() - fitted.seconds
                    outcomes.append(self._score(fitted, each, rows, False, start))
                yield part, outcomes

    def may_take_all_splits(self, family: Family) -> bool:
        """Return whether :meth:`on_all_splits` can stand in for a fit on each."""
        template, kind = family.template, family.template.shared_fit
        if family.why_ordinary or kind is None or template.step_keys:
            return False
        if kind.predict_splits is SharedFit.predict_splits or "train" in self.sides:
            return False
        is_regression = isinstance(self.data.target, Numbers)
        return is_regression and not self._fitter(family, 1).needs_estimators

    def is_degenerate(self, scored: list[ScoredRows]) -> bool:
        """Return whether some of the rows can be scored only after a real fit."""
        metrics = self.metrics.values()
        return any(metric.is_degenerate(rows) for metric in metrics for rows in scored)

    def parts(self, family: Family, split: Split) -> list[Family]:
        """Cut a family so that the responses of each part are cheap to hold."""
        if family.template.has_ability(ReadsRows):  # It may hold just coefficients.
            return [family]
        n_rows = len(split.test) + split.n_train * ("train" in self.sides)
        return _cut(family, n_affordable(n_rows * self.data.target.width))

    def _smaller_parts(
        self, parts: list[Family], features: Features | Failure, n_rows: int
    ) -> Iterator[Family]:
        """Cut parts further, to bound coefficients, and predictions for ``n_rows``."""
        X, width = getattr(features, "X", None), self.data.target.width
        for part in parts:
            size, kind = n_affordable(n_rows * width), part.template.shared_fit
            can_share = len(getattr(X, "shape", ())) == 2 and not part.why_ordinary
            if can_share and kind and issubclass(kind, HasCoefficients):
                size = min(size, kind._most_members(part.settings(), X, width))
            yield from _cut(part, size)

    def _member(self, fitted: FittedFamily, split: Split, position: int) -> Estimator:
        """One member as an estimator. A fit for all the splits at once has none."""
        if fitted.fit is not None:
            return fitted.estimator(position)
        member = fitted.members[position]
        features = self.data.features(split, member.template).changed(reraise=True)
        return Fitter().fit_alone(member, features, "").estimator(0)

    def _fitter(self, family: Family, n_jobs: int) -> Fitter:
        methods = [
            m.for_template(family.template).methods for m in self.metrics.values()
        ]
        if self.keeps_predictions:
            methods.append((str(self.data.target.response),))
        if self._needs_temperature(family.template):
            methods[-1] = ("decision_function",)
        return Fitter(
            self.exact,
            n_jobs=n_jobs,
            needs_estimators=not all(methods),
            responses=tuple(filter(None, methods)),
            clock=self.clock,
        )

    def _needs_temperature(self, template: Template) -> bool:
        return self.calibrates and "predict_proba" not in template.methods

    def _scored_rows(self, split: Split, family: Family) -> list[ScoredRows]:
        columns = split.train if family.template.is_pairwise else None
        return [ScoredRows(self.data, getattr(split, s), columns) for s in self.sides]

    def _score(
        self,
        fitted: FittedFamily,
        split: Split,
        scored: list[ScoredRows],
        is_degenerate: bool,
        start: float,
    ) -> SplitOutcome:
        """Score the members, and keep what the search needs of their responses."""
        count = len(fitted.members)
        outcome = SplitOutcome(
            fitted.indices,
            fitted.failure,
            fitted.notes,
            split.number,
            fitted.route,
            fit_time=fitted.seconds / count,
            n_real_fits=fitted.n_real_fits,
            was_cut_short=fitted.was_cut_short,
        )
        if fitted.failure:
            return outcome
        build = lru_cache(maxsize=int(count == 1))(partial(self._member, fitted, split))
        members = Members(fitted.members[0].template, count, build, outcome.notes)
        answers = [*fitted.responses, Responses({}), Responses({})]
        if self._needs_temperature(members.template):
            found = attempt(with_probabilities, answers[0], scored[0], reraise=False)
            if not isinstance(found, Failure):
                answers[0], outcome.logits = found
        for side, rows, responses in zip(self.sides, scored, answers):
            if isinstance(responses, Failure) or is_degenerate:
                responses = Responses({})
            scores = members.score(self.metrics, rows, responses, self.error_score)
            outcome.scores[side] = scores
            if side == "test":
                outcome.score_time = (perf_counter() - start - fitted.seconds) / count
            if side == "test" and self.raced and not isinstance(rows.target, Numbers):
                metric = self.metrics[self.raced]
                outcome.row_losses = [
                    classification_losses(metric, members.reader(j, responses), rows, s)
                    for j, s in enumerate(outcome.scores_of(self.raced))
                ]

        if self.keeps_predictions:
            kept = attempt(_held_out, answers[0], scored[0], reraise=False)
            if isinstance(kept, Failure):
                outcome.why_no_predictions = kept
            else:
                outcome.held_out = kept
                outcome.by_formula = not is_degenerate and not is_single(answers[0])
        outcome.gives_labels = _gives_labels(fitted)
        outcome.n_real_fits = fitted.n_real_fits
        return outcome


def _cut(family: Family, most: int) -> list[Family]:
    """The fewest parts of about one size that have at most so many members."""
    count = len(family.members)
    size = math.ceil(count / math.ceil(count / most))
    parts = (family.members[j : j + size] for j in range(0, count, size))
    return [Family(members, family.why_ordinary) for members in parts]


def _gives_labels(fitted: FittedFamily) -> bool:
    """Whether an estimator that names no type has turned out to be a classifier."""
    fit = fitted.fit
    if fitted.members[0].template.estimator_type or not isinstance(fit, OrdinaryFit):
        return False
    returned = np.asarray(getattr(fit, "returned", 0.0))
    return hasattr(fit.estimator, "classes_") or returned.dtype.kind in "biu"


def _held_out(responses: Responses | Failure, rows: ScoredRows) -> HeldOut | Failure:
    """The responses to keep. A class that was not trained on has probability 0."""
    if isinstance(responses, Failure):
        return responses
    if responses.held_out is not None:
        return responses.held_out.stored()
    assert isinstance(rows.target, Labels)
    if "predict_proba" not in responses.by_method:
        raise AttributeError("The estimator has no predict_proba.")
    given = np.stack(responses.by_method["predict_proba"], axis=1)
    probabilities = np.zeros((*given.shape[:2], len(rows.target.classes)))
    probabilities[:, :, rows.target.encode(responses.classes)] = given
    return InMemory(probabilities)
