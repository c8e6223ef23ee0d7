"""From a search's arguments and data to a problem that is ready to run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv

from .._candidates.candidate import Candidate, one_for_each_template
from .._candidates.families import avoid_shared_fits_too_large
from .._candidates.template import tags_of
from .._data.rows import is_dask
from .._data.selection import check_rows, indexable
from .._data.splits import list_splits
from .._data.target import Labels, Numbers, Target
from .._engine.dataset import Dataset
from .._typing import Array, Data, Estimator, Params
from .._warn import warn
from ..exceptions import CandidateWarning
from ..smoothers._frozen import has_seen
from . import routing
from .evaluation import Evaluation
from .observers.base import Observer
from .problem import Problem
from .settings import Settings


def prepare(
    search: Estimator,
    settings: Settings,
    candidates: list[Candidate],
    X: Data,
    y: Any,
    params: Params,
    callbacks: Observer,
) -> Problem:
    """Check the data, route the parameters and list the splits. Nothing is fitted."""
    X, y = indexable(X), np.asarray(y) if is_dask(y) else indexable(y)
    X = X.tocsr() if sparse.issparse(X) else X  # As GridSearchCV does.
    distinct = one_for_each_template(candidates)
    target, n_rows = target_of(distinct, y), check_rows(X, y)
    responds = any(target.response in c.template.methods for c in distinct)
    if settings.store_oof and not (responds or settings.mixes_classifiers):
        raise ValueError(
            "store_oof=True needs a regressor of numeric y, or a classifier with "
            "predict_proba and one label for each sample. Set store_oof=False, and "
            "call sklearn.model_selection.cross_val_predict on best_estimator_."
        )

    routed = routing.route_fit(search, settings, params)
    for candidate in distinct:
        own = routed.by_item.get(candidate.name, {})
        candidate.template.receive({**routed.fit, **own})
        if target.complaint:
            candidate.template.why_ordinary = "y is not plain numbers"
    callbacks.prepare(candidates, routed.fit)
    cv = check_cv(settings.cv, y, classifier=is_classifier(search))
    splits = list_splits(cv, X, y, routed.split, n_rows)
    avoid_shared_fits_too_large(distinct, max(split.n_train for split in splits), X)
    weights, penalty = None, None
    if isinstance(target, Numbers) or settings.mixes_classifiers:
        weights = routing.residual_weights(distinct, routed.fit, n_rows)
        if settings.loss != "auto" or not callable(settings.refit):
            penalty = settings.penalty
    if isinstance(target, Numbers):
        for note in leaks(distinct, X, target.Y):
            warn(note, CandidateWarning)

    sides = ("test", "train") if settings.return_train_score else ("test",)
    metrics = routed.metrics
    keeps = penalty is not None or bool(settings.store_oof)
    predicts = keeps or any(
        metric.for_template(candidate.template).methods
        for metric in metrics.values()
        for candidate in distinct
    )
    reraise = settings.error_score == "raise"
    data = Dataset(X, target, splits, sides if predicts else (), reraise)
    is_named = isinstance(settings.refit, str) and settings.refit in metrics
    deciding = settings.refit if is_named else next(iter(metrics))
    raced = deciding if settings.race and settings.race != "halving" else None
    evaluation = Evaluation(
        data,
        metrics,
        sides,
        settings.error_score,
        settings.exact,
        keeps,
        raced,
        calibrates=settings.mixes_classifiers,
    )
    return Problem(candidates, evaluation, weights, routed.split.get("groups"), penalty)


def target_of(candidates: Sequence[Candidate], y: Any) -> Target:
    """Return y as these candidates understand it.

    An estimator that names no type is a regressor if it predicts and y holds numbers.
    Regressors may accept a y that is not plain numbers, so that is left to them.
    """
    types = {candidate.template.estimator_type for candidate in candidates}
    predicts = all("predict" in c.template.methods for c in candidates)
    try:
        if types == {"classifier"}:
            return Labels(y)
        is_numeric = "regressor" in types or np.asarray(y).dtype.kind in "iuf"
        if predicts and is_numeric and types <= {None, "regressor"}:
            return Numbers(y)
    except (TypeError, ValueError) as error:
        if "regressor" in types:
            tags = (tags_of(c.template.build(c.template.params)) for c in candidates)
            if y is None and all(each and each.target_tags.required for each in tags):
                raise
            if getattr(getattr(y, "dtype", None), "kind", "") in ("m", "M"):
                raise  # scikit-learn would take a missing date for a huge number.
            return Target(y, str(error))
    return Target(y)


def leaks(candidates: Sequence[Candidate], X: Data, Y: Array) -> list[str]:
    """Return a warning for each frozen regressor that has seen these rows."""
    notes = [
        has_seen(candidate.final(), X, Y)
        for candidate in candidates
        if candidate.template.final_type is FrozenEstimator
        and not candidate.template.step_keys
    ]
    return list(dict.fromkeys(filter(None, notes)))
