"""The ``scoring`` argument as metrics, and their scores of known predictions."""

from dataclasses import dataclass
from functools import cache, cached_property, partial
from numbers import Real
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator
from sklearn.metrics import check_scoring, get_scorer, make_scorer, r2_score
from sklearn.utils import Tags

from ..._candidates.template import METHODS, Template
from ..._data.held_out import HeldOut, InMemory
from ..._data.isolation import own_copy, own_params
from ..._data.rows import loaded
from ..._data.selection import take_params
from ..._data.target import Numbers, Target
from ..._engine.dataset import Dataset
from ..._engine.responses import Responses
from ..._typing import Array, Data, Estimator, Params
from ..._validation import require
from ..results import SINGLE
from . import formulas

_MADE_SCORER = type(make_scorer(r2_score))
_named_scorer = cache(get_scorer)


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
    column: int | None = None  # The one column of y to keep, if not all.

    @cached_property
    def X(self) -> Data:
        return loaded(self.data.take(self.rows, self.columns))

    @cached_property
    def target(self) -> Target:
        target = self.data.target.take(self.rows)
        return target if self.column is None else Numbers(target.Y[:, self.column])

    @property
    def y(self) -> Any:
        return self.target.y

    @property
    def Y(self) -> Array:
        return self.target.Y

    def open(self, held_out: HeldOut) -> HeldOut:
        """Return stored predictions of these rows, ready to be read."""
        return held_out.opened(
            self.data.take(self.rows) if held_out.source_width else None
        )

    def select(self, params: Params) -> Params:
        """Cut the parameters that have a value for each row down to these rows."""
        return take_params(params, self.rows, self.data.n_rows)


@dataclass(frozen=True)
class Metric:
    """One metric: what the user gave, its scorer, and the scorer's parameters."""

    spec: Any
    scorer: Any
    params: Params

    @cached_property
    def methods(self) -> tuple[str, ...]:
        """The methods that the scorer may call, the preferred first.

        There are none unless the scorer is known to read nothing else of the
        estimator, as scikit-learn's and those from ``make_scorer`` are.
        """
        is_made = type(self.scorer) is _MADE_SCORER
        given = getattr(self.scorer, "_response_method", ()) if is_made else ()
        methods = (given,) if isinstance(given, str) else tuple(given)
        return methods if set(methods) <= set(METHODS) else ()

    @property
    def formula(self) -> str | None:
        """The name under which a whole family can be scored at once, if any."""
        is_known = isinstance(self.spec, str) and self.spec in formulas.NAMES
        return (
            self.spec if is_known and self.params.keys() <= {"sample_weight"} else None
        )

    def for_template(self, template: Template) -> "Metric":
        """Return this metric, by name if it is an estimator's own, known ``score``."""
        name = template.own_metric if self.spec is None else None
        if name is None or self.params.keys() - {"sample_weight"}:
            return self
        return Metric(name, _named_scorer(name), self.params)

    def weights(self, rows: ScoredRows) -> Array | None:
        """Return the sample weights that the scorer gets for some rows."""
        weights = rows.select(self.params).get("sample_weight")
        return None if weights is None else np.asarray(weights, dtype=np.float64)

    def is_degenerate(self, rows: ScoredRows) -> bool:
        """Return whether rounding alone may decide the score of these rows.

        A share of explained variance is 1 or 0 on a constant target, by whether the
        predictions are exact. Only the real fit and the real scorer can tell.
        """
        if not isinstance(rows.data.target, Numbers):
            return False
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

    def of_responses(
        self, responses: Responses, count: int, rows: ScoredRows, tag: str | None
    ) -> Array:
        """Return the score of each of ``count`` members, masked where none is found.

        ``tag`` is the members' estimator type.
        """
        scores, is_found = np.full(count, np.nan), np.zeros(count, dtype=bool)
        held_out, returned = responses.held_out, responses.by_method.get("predict", ())
        # Given single precision, scikit-learn may compute in it.
        is_single = any(
            getattr(each, "dtype", "") == "float32" for each in returned[:1]
        )
        if self.formula and held_out is not None and not is_single:
            read, width = partial(held_out.residuals, rows.Y), count * rows.Y.shape[1]
            scores = formulas.family_scores(
                self.formula, read, width, rows.Y, self.weights(rows)
            )
            is_found = np.isfinite(scores) | (self.formula == "r2" and len(rows.Y) < 2)
        # Some estimators flatten their predictions for a column, and a metric may mind.
        has_flat = held_out is not None and np.shape(rows.y)[1:] != (1,)
        if self.methods and (responses.by_method or has_flat):
            for position in np.flatnonzero(~is_found).tolist():
                try:
                    member = Predicted.member(responses, position, tag, rows)
                    params = own_params(rows.select(self.params))
                    score = self.scorer(member, None, own_copy(rows.y), **params)
                    scores[position], is_found[position] = as_number(score), True
                except Exception:  # With the real estimator, the scorer will show it.
                    continue
        return scores if is_found.all() else np.ma.MaskedArray(scores, ~is_found)

    def of_predictions(self, predictions: Array, rows: ScoredRows) -> float:
        """Return the score of predictions shaped as Y, or NaN if none is found."""
        as_y = predictions.reshape(np.shape(rows.y))
        responses = Responses({"predict": [as_y]}, InMemory(predictions[:, None]))
        scores = self.of_responses(responses, 1, rows, "regressor")
        return float(np.ma.filled(scores, np.nan)[0])


def as_number(score: Any) -> float:
    """Return what a scorer gave as a float."""
    score = score.item() if getattr(score, "size", None) == 1 else score
    if not isinstance(score, Real):
        raise ValueError(f"scoring must return a number, got {score!r} instead.")
    return float(score)


class Predicted:
    """Stands for an estimator, before a scorer that reads only known responses."""

    def __init__(self, tag: str | None, classes: Any = None, **responses: Any) -> None:
        self._tag, self._responses = tag, responses
        if classes is not None:
            self.classes_ = classes

    @classmethod
    def member(
        cls, responses: Responses, position: int, tag: str | None, rows: Any = None
    ) -> "Predicted":
        """Return the stand-in for one member of a family."""
        own = {method: each[position] for method, each in responses.by_method.items()}
        if not own and responses.held_out is not None:
            own["predict"] = responses.held_out.of_member(position).reshape(
                rows.target.shape
            )
        return cls(tag, responses.classes, **own)

    def __sklearn_tags__(self) -> Tags:
        tags = BaseEstimator().__sklearn_tags__()
        tags.estimator_type = self._tag
        return tags

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._responses:
            raise AttributeError(name)

        def respond(X: Data) -> Any:
            return own_copy(self._responses[name])

        respond.__name__ = name  # The scorer reads it.
        return respond
