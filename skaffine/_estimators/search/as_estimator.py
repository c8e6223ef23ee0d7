"""Scoring the mix with a scorer that expects an instance of the searched estimator."""

import copy
from typing import Any

from numpy.typing import ArrayLike
from sklearn.metrics import r2_score
from sklearn.pipeline import Pipeline

from ..._candidates.chain import fitted_links
from ..._candidates.template import own_metric
from ..._data.isolation import input_for
from ..._typing import Array, Data, Estimator, Params
from ..._warn import warn


def score_aggregate(
    search: Estimator, scorer: Any, X: Data, y: ArrayLike | None, params: Params
) -> Any:
    """Score a copy of the best estimator that predicts as the aggregate does.

    A scorer may then look inside it, as it could during cross-validation.
    """
    best, asked = search.best_estimator_, []

    def predict(rows: Data, **options: Any) -> Array:
        if options:  # Such as return_std, which a mix does not have.
            return best.predict(rows, **options)
        asked.append(True)
        return search.predict(rows)

    def score_pipeline(rows: Data, y: ArrayLike, **params: Any) -> float:
        if own_metric(best) == "r2" and not params.keys() - {"sample_weight"}:
            return r2_score(y, predict(rows), **params)
        *steps, final = fitted_links(best)
        features = rows
        for step in steps:
            features = step.transform(input_for(step, features))
        dressed = copy.copy(final)
        # The mix can answer only for the rows as they are, since its steps may differ.
        dressed.predict = lambda Z: predict(rows) if Z is features else final.predict(Z)
        return dressed.score(features, y, **params)

    subject = copy.copy(best)
    subject.__dict__["predict"] = predict
    if type(best) is Pipeline:
        subject.__dict__["score"] = score_pipeline
    score = scorer(subject, X, y, **params)
    if not asked:
        warn(
            "This scoring does not go through the estimator's predict, so the result "
            "is the score of best_estimator_. Use a metric of the predictions to "
            "score the aggregate."
        )
    return score
