"""Scoring the members of a family on the test or training rows of one split."""

from collections.abc import Callable
from dataclasses import dataclass
from traceback import format_exc

import numpy as np
from sklearn.exceptions import UndefinedMetricWarning

from ..._candidates.template import Template
from ..._data.isolation import input_for, own_copy, own_params, unshared
from ..._engine.failures import Note
from ..._engine.responses import Responses
from ..._typing import Array, Estimator
from ..results import SINGLE, key_of
from .scorers import Metric, Predicted, ScoredRows, as_number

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

    def score(
        self,
        metrics: dict[str, Metric],
        rows: ScoredRows,
        responses: Responses,
        error_score: float | str,
    ) -> dict[str, Array]:
        """Return the members' scores by metric, masked where scoring failed.

        Known responses are scored where that equals what the scorer would do. For
        the rest, and wherever that fails, the scorer gets the estimator.
        """
        scores: dict[str, Array] = {}
        pending: dict[int, list[str]] = {}
        has_predicted = False
        for name, given in metrics.items():
            metric = given.for_template(self.template)
            known = metric.of_responses(responses, self.count, rows, self.template.tag)
            if given.methods == ("predict",):
                # scikit-learn checks pos_label only for the first metric that predicts.
                if has_predicted and np.ma.is_masked(known):
                    known = metric.of_responses(
                        responses, self.count, rows, "regressor"
                    )
                has_predicted = True
            if metric.formula == "r2" and len(rows.rows) < 2 and responses.held_out:
                self.notes.append(_ONE_ROW)
            left = np.flatnonzero(np.ma.getmask(known))
            if len(left) < self.count:
                scores[key_of(name)] = known
            for position in left.tolist():
                pending.setdefault(position, []).append(name)

        for position, names in pending.items():
            estimator = self.estimator(position)
            for name in names:
                asked = self._ask(name, metrics[name], estimator, rows, error_score)
                for key, value in asked.items():
                    if key not in scores:
                        scores[key] = np.ma.masked_all(self.count)
                    scores[key][position] = value
            del estimator  # It may be large, so it goes before the next.
        return scores

    def reader(self, position: int, responses: Responses) -> Estimator:
        """Return something that answers as one member does, cheaply if it can."""
        if not responses.by_method:
            return self.estimator(position)
        return Predicted.member(responses, position, self.template.tag)

    def _ask(
        self,
        name: str,
        metric: Metric,
        estimator: Estimator,
        rows: ScoredRows,
        error_score: float | str,
    ) -> dict[str, float]:
        """Call one scorer. It gets its own copy of whatever it might change."""
        is_users = callable(metric.spec) and not metric.methods
        X = own_copy(rows.X) if is_users else input_for(estimator, rows.X)
        if is_users and (self.template.step_keys or self.count > 1):
            estimator = unshared(estimator)
        y = () if rows.y is None else (own_copy(rows.y),)
        params = own_params(rows.select(metric.params))
        try:
            result = metric.scorer(estimator, X, *y, **params)
        except Exception:
            if error_score == "raise":
                raise
            message = (
                "Scoring failed. The score on this train-test partition for these "
                f"parameters will be set to {error_score}. Details: \n{format_exc()}"
            )
            self.notes.append(Note(message, UserWarning))
            return {}
        if name == SINGLE and isinstance(result, dict):
            return {key: as_number(value) for key, value in result.items()}
        return {key_of(name): as_number(result)}
