"""The ``scoring`` argument as metrics, and their scores of known predictions."""

import inspect
from contextlib import suppress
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
from ..._data.target import Labels, Numbers, Target
from ..._engine.dataset import Dataset
from ..._engine.responses import Responses
from ..._typing import Array, Data, Estimator, Params
from ..._validation import require
from ..results import SINGLE
from . import classification, formulas

_MADE_SCORER = type(make_scorer(r2_score))
_named_scorer = cache(get_scorer)
_FORMULAS = (*formulas.NAMES, *classification.NAMES)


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
        return held_out.opened(partial(self.data.take, self.rows))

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
        is_known = isinstance(self.spec, str) and self.spec in _FORMULAS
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
        scores = self._by_formula(responses, count, rows, tag)
        is_found = np.isfinite(scores)
        if self.formula == "r2" and len(rows.rows) < 2 and responses.held_out:
            return scores  # It has no value on one row.
        # Some estimators flatten their predictions for a column, and a metric may mind.
        has_flat = responses.held_out and np.shape(rows.y)[1:] != (1,)
        if self.methods and (responses.by_method or has_flat):
            for position in np.flatnonzero(~is_found).tolist():
                # With the real estimator, the scorer will show any error.
                with suppress(Exception):
                    scores[position] = self.ask(responses, position, rows, tag)
                    is_found[position] = True
        return scores if is_found.all() else np.ma.MaskedArray(scores, ~is_found)

    def ask(
        self, responses: Responses, position: int, rows: ScoredRows, tag: str | None
    ) -> float:
        """Return what the scorer itself gives for one member's known responses."""
        member = Predicted.member(responses, position, tag, rows)
        params = own_params(rows.select(self.params))
        return as_number(self.scorer(member, None, own_copy(rows.y), **params))

    def _by_formula(
        self, responses: Responses, count: int, rows: ScoredRows, tag: str | None
    ) -> Array:
        """All the members' scores at once, with NaN where no formula applies."""
        name, held_out, scores = self.formula, responses.held_out, None
        if name in formulas.NAMES and held_out and not is_single(responses):
            read, width = partial(held_out.residuals, rows.Y), count * rows.Y.shape[1]
            scores = formulas.family_scores(
                name, read, width, rows.Y, self.weights(rows)
            )
        is_classifier = tag == "classifier" and isinstance(rows.target, Labels)
        if name in classification.NAMES and is_classifier:
            with suppress(LookupError, TypeError, ValueError):
                arguments: Any = name, responses, rows.target, self.weights(rows)
                scores = classification.family_scores(*arguments)
        return np.full(count, np.nan) if scores is None else scores

    def of_predictions(self, predictions: Array, rows: ScoredRows) -> float:
        """Return the score of predictions shaped as Y, or NaN if none is found."""
        as_y = predictions.reshape(np.shape(rows.y))
        responses = Responses({"predict": [as_y]}, InMemory(predictions[:, None]))
        scores = self.of_responses(responses, 1, rows, "regressor")
        return float(np.ma.filled(scores, np.nan)[0])


def is_single(responses: Any) -> bool:
    """Return whether predictions are float32, in which a scorer may then compute."""
    returned = responses.by_method.get("predict", ())[:1]
    return any(np.asarray(each).dtype == np.float32 for each in returned)


def known_name(scorer: Any) -> str | None:
    """Return the name of a common scorer that ``make_scorer`` has made again."""
    with suppress(AttributeError, TypeError, ValueError):
        for name in _FORMULAS if type(scorer) is _MADE_SCORER else ():
            named = _named_scorer(name)
            is_same_function = scorer._score_func is named._score_func
            if is_same_function and _recipe(scorer) == _recipe(named):
                return name
    return None


def _recipe(scorer: Any) -> tuple[Any, ...]:
    arguments = inspect.signature(scorer._score_func).bind(None, None, **scorer._kwargs)
    arguments.apply_defaults()
    return scorer._sign, scorer._response_method, arguments.arguments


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
            predictions = responses.held_out.of_member(position)
            own["predict"] = predictions.reshape(np.shape(rows.y))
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
