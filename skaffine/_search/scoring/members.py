"""Scoring the members of a family on the test or training rows of one split."""

from collections.abc import Callable
from dataclasses import dataclass
from traceback import format_exc

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import get_scorer

from ..._candidates.template import Template
from ..._data.isolation import input_for, own_copy, own_params, unshared
from ..._engine.failures import Note
from ..._engine.held_out import HeldOut
from ..._typing import Array, Estimator
from .scorers import SINGLE, Metric, Remembering, ScoredRows, as_number

# What a callable that returns a number is filed under, until it is known whether
# others return dicts.
BARE = ""
_ONE_ROW = Note(
    "R^2 score is not well-defined with less than two samples.", UndefinedMetricWarning
)


@dataclass
class Members:
    """The members of a family after one fit, as the scorers may ask for them."""

    template: Template
    count: int
    estimator: Callable[[int], Estimator]  # Takes a position, and builds that member.
    notes: list[Note]


@dataclass(frozen=True)
class Scoring:
    """The metrics by name, and what a failure scores."""

    metrics: dict[str, Metric]
    error_score: float | str

    def needs_estimators(self, template: Template) -> bool:
        return any(metric.needs_estimator(template) for metric in self.metrics.values())

    def is_degenerate(self, rows: ScoredRows) -> bool:
        return any(metric.is_degenerate(rows) for metric in self.metrics.values())

    def score(
        self, members: Members, rows: ScoredRows, held_out: HeldOut | None
    ) -> dict[str, Array]:
        """Return the members' scores by metric, masked where scoring failed.

        Known predictions are scored where that equals what the scorer would do. For
        the rest, and wherever that gives no number, the scorer gets the estimator.
        """
        scores: dict[str, Array] = {}
        pending: dict[int, list[str]] = {}
        for name, metric in self.metrics.items():
            left = np.arange(members.count)
            if held_out is not None:
                known, left = _from_predictions(metric, members, rows, held_out)
                if len(left) < members.count:
                    scores[_key(name, metric)] = known
            for position in left.tolist():
                pending.setdefault(position, []).append(name)

        for position, names in pending.items():
            estimator = members.estimator(position)
            remembering = Remembering(estimator) if len(names) > 1 else estimator
            for name in names:
                asked = self._ask(name, estimator, remembering, rows, members)
                for key, value in asked.items():
                    if key not in scores:
                        scores[key] = np.ma.masked_all(members.count)
                    scores[key][position] = value
            del estimator, remembering  # It may be large, so it goes before the next.
        return scores

    def _ask(
        self,
        name: str,
        estimator: Estimator,
        remembering: Estimator,
        rows: ScoredRows,
        members: Members,
    ) -> dict[str, float]:
        """Call one scorer. It gets its own copy of whatever it might change."""
        metric = self.metrics[name]
        is_users = callable(metric.spec) and not metric.reads_only_predictions
        X = own_copy(rows.X) if is_users else input_for(estimator, rows.X)
        if is_users and (members.template.step_keys or members.count > 1):
            estimator = unshared(estimator)
        if metric.reads_only_predictions:
            estimator = remembering
        y = () if rows.y is None else (own_copy(rows.y),)
        params = own_params(rows.select(metric.params))
        try:
            result = metric.scorer(estimator, X, *y, **params)
        except Exception:
            if self.error_score == "raise":
                raise
            message = (
                "Scoring failed. The score on this train-test partition for these "
                f"parameters will be set to {self.error_score}. Details: \n"
                f"{format_exc()}"
            )
            members.notes.append(Note(message, UserWarning))
            return {}
        if _key(name, metric) == BARE and isinstance(result, dict):
            return {key: as_number(value) for key, value in result.items()}
        return {_key(name, metric): as_number(result)}


def _from_predictions(
    metric: Metric, members: Members, rows: ScoredRows, held_out: HeldOut
) -> tuple[Array, Array]:
    """A family's scores, and the positions that the scorer itself must look at."""
    formula = metric.formula(members.template)
    if formula is not None and held_out.is_single_precision:
        metric, formula = Metric(formula, get_scorer(formula), metric.params), None
    # Some estimators flatten their predictions for a column, and a metric may mind.
    is_faithful = held_out.as_returned or np.shape(rows.y)[1:] != (1,)
    if formula is None and not (metric.reads_only_predictions and is_faithful):
        return np.empty(0), np.arange(members.count)
    scores = metric.of_held_out(held_out, members.count, rows, formula)
    if formula == "r2" and len(rows.Y) < 2:
        members.notes.append(_ONE_ROW)
        return scores, np.arange(0)
    doubtful = ~np.isfinite(scores)
    if doubtful.any():
        scores = np.ma.MaskedArray(scores, doubtful)
    return scores, np.flatnonzero(doubtful)


def _key(name: str, metric: Metric) -> str:
    return BARE if name == SINGLE and callable(metric.spec) else name
