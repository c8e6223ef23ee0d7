"""Fitting and scoring families on one split, and refitting on all the rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from time import perf_counter

import numpy as np
from sklearn.utils.validation import has_fit_parameter

from ..._candidates.data import predicted
from ..._candidates.failures import Failure, attempt
from ..._candidates.families import (
    Family,
    declined,
    fit_ordinarily,
    fit_smoother,
    fitted_final,
    walk,
)
from ..._candidates.stage import Stage
from ..._linalg.memory import is_small
from ..._linalg.rows import Rows, loaded
from ..._risk.totals import Table
from ..._typing import Array, Data, Estimator
from ...smoothers._base import Smoother, reads_rows
from .folds import Folds, Split
from .residuals import Recomputed, Residuals
from .scoring import Scoring, Side


@dataclass
class Outcome:
    """What some candidates did on one split. Times are for each candidate."""

    split: int
    columns: Array
    fit_time: float
    failure: Failure | None = None
    score_time: float = 0.0
    scores: list[dict[str, Array]] = field(default_factory=list)  # test, then train
    table: Table | None = None
    notes: Sequence[str] = ()


@dataclass
class _Fit:
    """Some candidates' final steps, fitted by a smoother or in the ordinary way."""

    family: Family
    stage: Stage
    smoother: Smoother | None
    final: Estimator = None

    def predict(self, X: Data) -> Array:
        if self.smoother is None:
            values = predicted(self.final, X)[:, None]
        else:
            values = self.smoother.predict(
                X if reads_rows(self.smoother) else loaded(X)
            )
        return self.stage.to_original_units(values)

    def estimator(self, position: int) -> Estimator:
        candidate, final = self.family[position], self.final
        if self.smoother is not None:
            final = fitted_final(candidate, self.stage, self.smoother, position)
        return candidate.assembled(self.stage.steps, final)


def evaluate(
    folds: Folds,
    number: int,
    split: Split,
    families: Sequence[Family],
    scoring: Scoring,
) -> Iterator[Outcome]:
    """Fit families that start from the same data, and score them."""
    first = families[0][0].template
    sides = folds.sides(split, first)
    for family, stage in walk(folds.stage(split, first), families):
        start = perf_counter()
        for members, fit in _fit_finals(family, stage):
            seconds = perf_counter() - start
            steps = 0.0 if isinstance(stage, Failure) else stage.seconds / len(family)
            columns = np.array([candidate.index for candidate in members])
            outcome = Outcome(number, columns, steps + seconds / len(members))
            if isinstance(fit, Failure):
                outcome.failure = fit
            else:
                _score(outcome, fit, sides, scoring)
            yield outcome
            start = perf_counter()


def refit(
    folds: Folds, families: Sequence[Family], reraise: bool
) -> Iterator[tuple[int, Estimator | Failure, Sequence[str]]]:
    """Yield each candidate's index, its fit to all the rows, and any notes."""
    root = replace(folds.stage(None, families[0][0].template), reraise=reraise)
    for family, stage in walk(root, families):
        for members, fit in _fit_finals(family, stage, to_keep=True):
            for position, candidate in enumerate(members):
                if isinstance(fit, Failure):
                    yield candidate.index, fit, ()
                else:
                    whole = attempt(fit.estimator, position, reraise=reraise)
                    yield (
                        candidate.index,
                        whole,
                        fit.smoother.notes if fit.smoother else (),
                    )


def fast_members(family: Family, stage: Stage, to_keep: bool = False) -> Family:
    """The candidates for which the family's smoother is right, and worth using."""
    template = family[0].template
    smoother, params = template.smoother, template.fit_params[-1]
    if smoother is None or params.keys() - {"sample_weight"}:
        return []
    if params and not has_fit_parameter(template.final, "sample_weight"):
        return []
    if to_keep and smoother.fitted_attributes is Smoother.fitted_attributes:
        return []
    reasons = attempt(declined, family, stage, reraise=False)
    if isinstance(reasons, Failure):
        return []
    # A refit takes the smoother's route whenever the folds might have.
    if not to_keep and not smoother.saves_time(stage.X, len(family)):
        return []
    return [candidate for candidate in family if candidate.index not in reasons]


def _fit_finals(
    family: Family, stage: Stage | Failure, to_keep: bool = False
) -> Iterator[tuple[Family, _Fit | Failure]]:
    """By one smoother where possible. If that fails, each fit shows its own error."""
    if isinstance(stage, Failure):
        yield family, stage
        return
    done: set[int] = set()
    if fast := fast_members(family, stage, to_keep):
        smoother = attempt(fit_smoother, fast, stage, "predictions", reraise=False)
        if not isinstance(smoother, Failure):
            smoother.release()
            done = {candidate.index for candidate in fast}
            yield fast, _Fit(fast, stage, smoother)
    for candidate in (c for c in family if c.index not in done):
        final = attempt(fit_ordinarily, candidate, stage, reraise=stage.reraise)
        fit = (
            final
            if isinstance(final, Failure)
            else _Fit([candidate], stage, None, final)
        )
        yield [candidate], fit


def _score(outcome: Outcome, fit: _Fit, sides: list[Side], scoring: Scoring) -> None:
    start, template = perf_counter(), fit.family[0].template
    estimator = cache(fit.estimator)
    for X, side in zip(fit.stage.others, sides):
        read = attempt(_residuals, fit, X, side.Y, reraise=fit.stage.reraise)
        usable = None if isinstance(read, Failure) else read
        scores = scoring.of_family(template, side, usable, len(fit.family), estimator)
        if not outcome.scores:
            outcome.score_time = (perf_counter() - start) / len(fit.family)
            outcome.table = usable.table(outcome.columns) if usable else None
        outcome.scores.append(scores)
    outcome.notes = fit.smoother.notes if fit.smoother else ()


def _residuals(fit: _Fit, X: Data, Y: Array) -> Residuals | Failure:
    """A reader of residuals. A large table is recomputed in blocks, not held."""
    if isinstance(X, Failure):
        return X
    width, smoother = len(fit.family) * Y.shape[1], fit.smoother
    plain = all(hasattr(step, "transform") for step in fit.stage.steps)
    if smoother and reads_rows(smoother) and plain:
        large = not is_small(fit.stage.n_rows * width)
        if large and fit.stage.is_cheaper_to_keep_than(width):
            return Recomputed(smoother, Rows.of(X), Y)
        return Residuals(smoother.residuals(X, Y), partial(fit.predict, X))
    predictions = fit.predict(X)
    if predictions.shape != (len(Y), len(fit.family), Y.shape[1]):
        raise ValueError("The predictions do not have the shape of y.")
    return Residuals(Y[:, None] - predictions, lambda: predictions)
