"""The aggregate, dressed as the searched estimator for the sake of scorers."""

import copy
import warnings
from functools import partial
from typing import Any

from numpy.typing import ArrayLike
from sklearn.metrics import r2_score

from ..._candidates.chain import fitted_links
from ..._candidates.data import input_for
from ..._typing import Array, Data, Estimator
from .scoring import scores_by_r2


def as_estimator(search: Estimator) -> Estimator:
    """The best estimator, but predicting and scoring as the aggregate does.

    A scorer may look inside it, as it could during cross-validation.
    """
    subject = copy.copy(search.best_estimator_)
    subject.__dict__.update(predict=search.predict, score=partial(_own_score, search))
    return subject


def _own_score(search: Estimator, X: Data, y: ArrayLike, **params: Any) -> float:
    """The estimator's own ``score``, of the aggregate's predictions."""
    *steps, final = fitted_links(search.best_estimator_)
    predictions = search.predict(X)
    if scores_by_r2(final) and not params.keys() - {"sample_weight"}:
        return r2_score(y, predictions, **params)
    for step in steps:
        X = step.transform(input_for(step, X))
    final, asked = copy.copy(final), []

    def predict(rows: Data) -> Array:
        asked.append(rows)
        return predictions

    final.predict = predict
    score = final.score(X, y, **params)
    if not asked and search.support_.tolist() != [search.best_index_]:
        warnings.warn(
            f"{type(final).__name__}.score does not go through predict, so this is "
            "the score of best_estimator_. Set scoring to score the aggregate.",
            UserWarning,
            stacklevel=4,
        )
    return score
