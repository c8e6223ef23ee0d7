"""The ``scoring`` argument as metrics, and their scores of known predictions."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import check_scoring, make_scorer, r2_score
from sklearn.utils import Tags, get_tags

from ..._candidates.template import Template
from ..._data.isolation import own_copy, own_params
from ..._data.rows import loaded
from ..._data.selection import take, take_params, take_values
from ..._engine.dataset import Dataset
from ..._engine.held_out import HeldOut, HeldPredictions
from ..._typing import Array, Data, Estimator, Params
from ..._validation import require
from . import formulas

# The name of the metric in ``cv_results_`` when there is only one.
SINGLE = "score"
_MADE_SCORER = type(make_scorer(r2_score))


def is_multimetric(scoring: Any) -> bool:
    return isinstance(scoring, list | tuple | set | dict)


def specs(scoring: Any) -> dict[str, Any]:
    """Return what the user gave for each metric, by its name in ``cv_results_``."""
    if not is_multimetric(scoring):
        return {SINGLE: scoring}
    return scoring if isinstance(scoring, dict) else {name: name for name in scoring}


def scorers_for(estimator: Estimator, scoring: Any) -> dict[str, Any]:
    """Return each metric's scorer, by its name in ``cv_results_``."""
    if is_multimetric(scoring):
        names = list(scoring)
        ok = all(isinstance(name, str) for name in names)
        allowed = (
            "a name, a callable, None, or a non-empty list or dict of distinct names"
        )
        require("scoring", scoring, ok and 0 < len(names) == len(set(names)), allowed)
    return {
        name: check_scoring(estimator, spec) for name, spec in specs(scoring).items()
    }


@dataclass(frozen=True)
class ScoredRows:
    """Some rows of the user's data, cut when they are first needed."""

    data: Dataset
    rows: Array
    columns: Array | None = None  # For a precomputed kernel, the training rows.
    target: int | None = None  # The one column of y to keep, if not all.

    @cached_property
    def X(self) -> Data:
        return loaded(take(self.data.X, self.rows, self.columns))

    @cached_property
    def y(self) -> Any:
        if self.target is not None:
            return self.Y[:, 0]
        return take_values(self.data.y, self.rows)

    @cached_property
    def Y(self) -> Array:
        Y = self.data.Y
        if Y is not None and self.target is not None:
            Y = Y[:, self.target, None]
        return take_values(Y, self.rows)

    def select(self, params: Params) -> Params:
        """Cut the parameters that have a value for each row down to these rows."""
        return take_params(params, self.rows, self.data.n_rows)


@dataclass(frozen=True)
class Metric:
    """One metric: what the user gave, its scorer, and the scorer's parameters."""

    spec: Any
    scorer: Any
    params: Params

    @property
    def reads_only_predictions(self) -> bool:
        """Whether the scorer is one of scikit-learn's or from ``make_scorer``."""
        return type(self.scorer) is _MADE_SCORER

    def formula(self, template: Template | None = None) -> str | None:
        """Return the name under which a whole family can be scored at once, if any."""
        if self.params.keys() - {"sample_weight"}:
            return None
        if self.spec is None and template is not None and template.scores_by_r2:
            return "r2"
        if isinstance(self.spec, str) and self.spec in formulas.NAMES:
            return self.spec
        return None

    def needs_estimator(self, template: Template) -> bool:
        return not self.reads_only_predictions and not self.formula(template)

    def weights(self, rows: ScoredRows) -> Array | None:
        """Return the sample weights that the scorer gets for some rows."""
        weights = rows.select(self.params).get("sample_weight")
        return None if weights is None else np.asarray(weights, dtype=np.float64)

    def is_degenerate(self, rows: ScoredRows) -> bool:
        """Return whether rounding alone may decide the score of these rows.

        A share of explained variance is 1 or 0 on a constant target, by whether the
        predictions are exact. Only the real fit and the real scorer can tell.
        """
        Y, weights = rows.Y, self.weights(rows)
        if weights is not None:
            if weights.shape != Y.shape[:1] or (weights < 0).any():
                return True
            Y = Y[weights > 0]
        if not len(Y):
            return True
        if isinstance(self.spec, str) and self.spec.startswith("neg_"):
            return False
        return len(rows.Y) > 1 and bool((Y[0] == Y).all(axis=0).any())

    def of_held_out(
        self, held_out: HeldOut, count: int, rows: ScoredRows, formula: str | None
    ) -> Array:
        """Return the score of each of ``count`` members, or NaN where none is found."""
        if formula is not None:
            width, weights = count * rows.Y.shape[1], self.weights(rows)
            return formulas.family_scores(
                formula, held_out.residuals, width, rows.Y, weights
            )
        scores = np.full(count, np.nan)
        for position in range(count):
            try:
                scores[position] = self._call(held_out, position, rows)
            except Exception:  # With the real estimator, the scorer will show it.
                continue
        return scores

    def of_predictions(self, predictions: Array, rows: ScoredRows) -> float:
        """Return the score of predictions shaped as Y, or NaN if none is found."""
        held_out = HeldPredictions(predictions[:, None], rows.Y)
        return float(self.of_held_out(held_out, 1, rows, self.formula())[0])

    def _call(self, held_out: HeldOut, position: int, rows: ScoredRows) -> float:
        if held_out.as_returned:
            values = own_copy(held_out.as_returned[position])
        else:
            values = held_out.of_member(position).reshape(np.shape(rows.y)).copy()
        params = own_params(rows.select(self.params))
        return as_number(
            self.scorer(Predicted(values), None, own_copy(rows.y), **params)
        )


def as_number(score: Any) -> float:
    """Return what a scorer gave as a float."""
    score = score.item() if getattr(score, "size", None) == 1 else score
    if not isinstance(score, Real):
        raise ValueError(f"scoring must return a number, got {score!r} instead.")
    return float(score)


class Predicted(RegressorMixin, BaseEstimator):
    """Hands known predictions to a scorer that reads nothing else."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def predict(self, X: Data) -> Array:
        return self.values


class Remembering:
    """Stands for an estimator before scorers that read only its responses to one X.

    Each response is computed once, however many metrics ask for it.
    """

    def __init__(self, estimator: Estimator) -> None:
        self._estimator = estimator
        self._responses: Params = {}

    def __sklearn_tags__(self) -> Tags:
        return get_tags(self._estimator)

    def __getattr__(self, name: str) -> Any:
        attribute = getattr(self._estimator, name)
        if not name.startswith(("predict", "decision_function")):
            return attribute

        def respond(X: Data) -> Any:
            if name not in self._responses:
                self._responses[name] = attribute(X)
            return own_copy(self._responses[name])

        respond.__name__ = name  # The scorer reads it.
        return respond
