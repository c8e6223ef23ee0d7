"""The ``scoring`` argument, and the scores of a family on one side of a split."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from traceback import format_exc
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.dummy import DummyRegressor
from sklearn.exceptions import UndefinedMetricWarning
from sklearn.metrics import check_scoring, make_scorer, r2_score

from ..._candidates.candidate import Template
from ..._candidates.data import input_for, take, take_params, take_values
from ..._linalg.rows import loaded
from ..._typing import Array, Data, Estimator, Params
from ..._validation import require
from . import metrics
from .residuals import Residuals

SINGLE = "score"
# What a callable that returns a number is filed under, until it is known whether
# others return dicts.
BARE = ""
MADE_SCORER = type(make_scorer(r2_score))


def scorers_for(estimator: Estimator, scoring: Any) -> dict[str, Any]:
    """Each metric's scorer, by the name that it has in ``cv_results_``."""
    if not is_multimetric(scoring):
        return {SINGLE: check_scoring(estimator, scoring)}
    allowed = "a name, a callable, None, or a non-empty list or dict of distinct names"
    names = list(scoring)
    ok = (
        names
        and all(isinstance(n, str) for n in names)
        and len(set(names)) == len(names)
    )
    require("scoring", scoring, ok, allowed)
    return {
        name: check_scoring(estimator, spec) for name, spec in specs(scoring).items()
    }


def is_multimetric(scoring: Any) -> bool:
    return isinstance(scoring, list | tuple | set | dict)


def specs(scoring: Any) -> dict[str, Any]:
    if not is_multimetric(scoring):
        return {SINGLE: scoring}
    return scoring if isinstance(scoring, dict) else {name: name for name in scoring}


def scores_by_r2(final: Estimator) -> bool:
    method = getattr(getattr(final, "score", None), "__func__", None)
    return method in (RegressorMixin.score, DummyRegressor.score)


@dataclass(frozen=True)
class Metric:
    spec: Any
    scorer: Any
    params: Params

    def shortcut(self, template: Template) -> str | None:
        """The name under which a whole family can be scored at once, if any."""
        if self.params.keys() - {"sample_weight"}:
            return None
        if self.spec is None:
            return "r2" if scores_by_r2(template.final) else None
        return (
            self.spec
            if isinstance(self.spec, str) and self.spec in metrics.NAMES
            else None
        )

    def needs_estimator(self, template: Template) -> bool:
        return type(self.scorer) is not MADE_SCORER and not self.shortcut(template)


@dataclass(frozen=True)
class Side:
    """The training or the held-out rows of one split, as the user gave them."""

    all_X: Data
    all_y: Any
    all_Y: Array
    rows: Array
    columns: Array | None

    @cached_property
    def X(self) -> Data:
        return loaded(take(self.all_X, self.rows, self.columns))

    @cached_property
    def y(self) -> Any:
        return take_values(self.all_y, self.rows)

    @cached_property
    def Y(self) -> Array:
        return self.all_Y[self.rows]

    def select(self, params: Params) -> Params:
        return take_params(params, self.rows, len(self.all_Y))


@dataclass(frozen=True)
class Scoring:
    metrics: dict[str, Metric]
    error_score: float | str

    def of_family(
        self,
        template: Template,
        side: Side,
        read: Residuals | None,
        n_candidates: int,
        estimator: Callable[[int], Estimator],
    ) -> dict[str, Array]:
        """Scores by metric, masked where scoring failed.

        ``read`` gives residuals, and is None if prediction failed. ``estimator`` gives
        one candidate, fitted, for the scorers that need more than its predictions.
        """
        scores: dict[str, Array] = {}
        for name, metric in self.metrics.items():
            params = side.select(metric.params)
            left: Any = range(n_candidates)
            if read and (
                found := _at_once(metric, template, side, read, n_candidates, params)
            ):
                scores[name], left = found
            for j in left:
                each = read and _from_predictions(name, metric, read, j, side.y, params)
                if not each:
                    each = self._one(name, metric, estimator(j), side.X, side.y, params)
                for key, value in each.items():
                    if key not in scores:
                        scores[key] = np.ma.masked_all(n_candidates)
                    scores[key][j] = value
        return scores

    def _one(
        self,
        name: str,
        metric: Metric,
        subject: Estimator,
        X: Data,
        y: Any,
        params: Params,
    ) -> Params:
        try:
            result = metric.scorer(subject, input_for(subject, X), y, **params)
        except Exception:
            if self.error_score == "raise":
                raise
            warnings.warn(
                "Scoring failed. The score on this train-test partition for these "
                f"parameters will be set to {self.error_score}. Details: \n"
                f"{format_exc()}",
                UserWarning,
                stacklevel=2,
            )
            return {}
        return _filed(name, metric, result)


def _at_once(
    metric: Metric,
    template: Template,
    side: Side,
    read: Residuals,
    n_candidates: int,
    params: Params,
) -> tuple[Array, Array] | None:
    """A family's scores, and the candidates that the scorer itself must look at."""
    name, weights = metric.shortcut(template), params.get("sample_weight")
    if weights is not None:
        weights = np.asarray(weights, dtype=np.float64)
    if name is None or not (weights is None or (weights.ndim == 1 and weights.any())):
        return None
    width = n_candidates * side.Y.shape[1]
    values = metrics.family_scores(name, read, width, side.Y, weights)
    if name == "r2" and len(side.Y) < 2:
        message = "R^2 score is not well-defined with less than two samples."
        warnings.warn(message, UndefinedMetricWarning, stacklevel=2)
        return values, np.arange(0)
    doubtful = ~np.isfinite(values)
    if doubtful.any():
        values = np.ma.MaskedArray(values, doubtful)
    return values, np.flatnonzero(doubtful)


def _from_predictions(
    name: str, metric: Metric, read: Residuals, position: int, y: Any, params: Params
) -> Params | None:
    """A score that needs only predictions; None if the real estimator must be asked."""
    shape = np.shape(y)
    if type(metric.scorer) is not MADE_SCORER or shape[1:] == (1,):
        return None
    try:
        values = read.predictions[:, position].reshape(shape).copy()
        return _filed(
            name, metric, metric.scorer(_Predicted(values), None, y, **params)
        )
    except Exception:  # The real estimator will show the error, if there is one.
        return None


def _filed(name: str, metric: Metric, result: Any) -> Params:
    may_be_dict = name == SINGLE and callable(metric.spec)
    if may_be_dict and isinstance(result, dict):
        return {key: _number(value) for key, value in result.items()}
    return {BARE if may_be_dict else name: _number(result)}


def _number(score: Any) -> float:
    score = score.item() if getattr(score, "size", None) == 1 else score
    if not isinstance(score, Real):
        raise ValueError(f"scoring must return a number, got {score!r} instead.")
    return float(score)


class _Predicted(RegressorMixin, BaseEstimator):
    """Hands predictions that are already known to a scorer."""

    def __init__(self, values: Array) -> None:
        self.values = values

    def predict(self, X: Data) -> Array:
        return self.values
