"""The aggregate, dressed as the searched estimator for the sake of scorers."""

import copy
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from sklearn.metrics import r2_score

from ..._candidates.chain import fitted_links
from ..._candidates.data import input_for
from ..._typing import Array, Data, Estimator, Params
from .scoring import scores_by_r2


def score_aggregate(
    search: Estimator, scorer: Any, X: Data, y: ArrayLike | None, params: Params
) -> Any:
    """Score a copy of the best estimator that predicts as the aggregate does.

    A scorer may then look inside it, as it could during cross-validation.
    """
    asked = []

    def predict(rows: Data) -> Array:
        asked.append(True)
        return search.predict(rows)

    subject = copy.copy(search.best_estimator_)
    own_score = partial(_own_score, search.best_estimator_, predict)
    subject.__dict__.update(predict=predict, score=own_score)
    score = scorer(subject, X, y, **params)
    if not asked and search.support_.tolist() != [search.best_index_]:
        warnings.warn(
            "This scoring does not go through the estimator's predict, so the result "
            "is the score of best_estimator_. Use a metric of the predictions to "
            "score the aggregate.",
            UserWarning,
            stacklevel=3,
        )
    return score


def _own_score(
    best: Estimator,
    predict: Callable[[Data], Array],
    X: Data,
    y: ArrayLike,
    **params: Any,
) -> float:
    """The estimator's own ``score``, of the aggregate's predictions."""
    *steps, final = fitted_links(best)
    if scores_by_r2(final) and not params.keys() - {"sample_weight"}:
        return r2_score(y, predict(X), **params)
    features = X
    for step in steps:
        features = step.transform(input_for(step, features))
    final = copy.copy(final)
    final.predict = lambda _: predict(X)
    return final.score(features, y, **params)
