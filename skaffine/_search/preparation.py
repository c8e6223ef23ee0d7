"""From a search's arguments and data to a cross-validation that is ready to run."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv

from .._candidates.candidate import Candidate, one_for_each_template
from .._candidates.families import check_memory
from .._data.rows import is_dask
from .._data.selection import indexable
from .._data.splits import list_splits
from .._engine.dataset import Dataset
from .._estimators.base import check_rows
from .._typing import Array, Data, Estimator, Params
from .._validation import check_target
from .._warn import warn
from ..exceptions import CandidateWarning
from ..smoothers._frozen import has_seen
from . import routing
from .evaluation import Evaluation
from .observers.callbacks import Tasks
from .runner import CrossValidation
from .scoring.members import Scoring


def prepare(
    search: Estimator,
    candidates: Sequence[Candidate],
    scorers: Params,
    X: Data,
    y: Any,
    params: Params,
    tasks: Tasks,
) -> CrossValidation:
    """Check the data, route the parameters and list the splits. Nothing is fitted."""
    X, y = indexable(X), np.asarray(y) if is_dask(y) else indexable(y)
    X = X.tocsr() if sparse.issparse(X) else X  # As GridSearchCV does.
    distinct = one_for_each_template(candidates)
    Y = _regression_target(distinct, y)
    n_rows = check_rows(X, y)
    if search.store_oof and Y is None:
        raise ValueError(
            "store_oof=True needs a regressor. For a classifier, set store_oof=False "
            "and call sklearn.model_selection.cross_val_predict on best_estimator_."
        )

    routed = routing.route_fit(search, scorers, params)
    for candidate in distinct:
        candidate.template.receive(routed.fit)
    weights = None
    if Y is not None:
        weights = routing.residual_weights(distinct, routed.fit, n_rows)
    tasks.choose_watched(candidates, routed.fit)
    cv = check_cv(search.cv, y, classifier=is_classifier(search))
    splits = list_splits(cv, X, y, routed.split, n_rows)
    check_memory(distinct, max(split.n_train for split in splits))
    if Y is not None:
        _warn_of_leaks(distinct, X, Y)

    reraise = search.error_score == "raise"
    data = Dataset(X, y, Y, splits, search.return_train_score, reraise)
    scoring = Scoring(routed.metrics, search.error_score)
    metric = deciding_metric(search.refit, list(scorers))
    evaluation = Evaluation(data, scoring, search.exact, metric, search.race)
    return CrossValidation(
        evaluation,
        splits,
        len(candidates),
        weights,
        routed.split.get("groups"),
        search.n_jobs,
        search.pre_dispatch,
        tasks,
    )


def deciding_metric(refit: Any, names: list[str]) -> str:
    """Return the name of the metric that picks the best, or else the first name."""
    return refit if isinstance(refit, str) and refit in names else names[0]


def _regression_target(candidates: Sequence[Candidate], y: Any) -> Array | None:
    """y in float64 with two axes, or None if the candidates are not all regressors.

    An estimator that names no type counts as one if it predicts and y holds numbers.
    """
    types = {candidate.template.estimator_type for candidate in candidates}
    if types - {None, "regressor"} or not all(c.template.predicts for c in candidates):
        return None
    if "regressor" not in types and np.asarray(y).dtype.kind not in "iuf":
        return None
    try:
        target = check_target(y)
    except (TypeError, ValueError):
        if "regressor" in types:
            raise
        return None
    return target.reshape(len(target), -1)


def _warn_of_leaks(candidates: Sequence[Candidate], X: Data, Y: Array) -> None:
    """A frozen model that has seen these rows has no held-out error on them."""
    notes = [
        has_seen(candidate.final(), X, Y)
        for candidate in candidates
        if candidate.template.final_type is FrozenEstimator
        and not candidate.template.step_keys
    ]
    for note in dict.fromkeys(filter(None, notes)):
        warn(note, CandidateWarning)
