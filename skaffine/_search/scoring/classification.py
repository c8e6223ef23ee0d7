"""Common metrics of classifiers for a whole family, without scikit-learn's checks.

Sums are taken in scikit-learn's order, so that tied candidates stay tied. A member
gets NaN wherever the real scorer might warn, raise or round otherwise.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy.special import xlogy

from ..._data.target import Labels
from ..._engine.responses import Responses
from ..._typing import Array


def family_scores(
    name: str, responses: Responses, labels: Labels, weights: Array | None
) -> Array | None:
    """Return the named score of each member, or None if the scorer must be asked."""
    counts = np.bincount(labels.codes, weights, len(labels.classes))
    if weights is not None and not ((weights >= 0).all() and weights.any()):
        return None
    if name != "accuracy" and not (
        len(counts) > 1
        and counts.all()
        and np.array_equal(responses.classes, labels.classes)
    ):
        return None
    return _FORMULAS[name](responses.by_method, labels, weights)


def _predicted_codes(by_method: dict[str, Array], labels: Labels) -> Array:
    """The predicted classes, in shape (n_members, n_rows)."""
    predicted = np.asarray(by_method["predict"])
    codes = labels.encode(predicted.reshape(len(predicted), len(labels.codes)))
    return np.ascontiguousarray(codes)


def _accuracy(by_method: dict, labels: Labels, weights: Array | None) -> Array:
    hits = _predicted_codes(by_method, labels) == labels.codes
    return np.average(hits, axis=1, weights=weights)


@np.errstate(invalid="ignore", divide="ignore")
def _from_counts(
    metric: str, average: str, by_method: dict, labels: Labels, weights: Array | None
) -> Array | None:
    """Precision, recall or F1, from each member's counts by class."""
    predicted, n_classes = _predicted_codes(by_method, labels), len(labels.classes)
    weights = np.ones(len(labels.codes)) if weights is None else weights
    cells = (predicted + n_classes * np.arange(len(predicted))[:, None]).ravel()
    hits = ((predicted == labels.codes) * weights).ravel()
    size = len(predicted) * n_classes
    right = np.bincount(cells, hits, size).reshape(-1, n_classes)
    called = np.bincount(cells, np.tile(weights, len(predicted)), size)
    # scikit-learn adds the true positives to the false ones, which rounds again.
    called = right + (called.reshape(right.shape) - right)
    true = right + (np.bincount(labels.codes, weights) - right)
    if average == "micro":
        right, called, true = (a.sum(axis=1)[:, None] for a in (right, called, true))
    if metric == "f1":
        by_class = 2 * right / (true + called)
    else:
        by_class = right / (called if metric == "precision" else true)
    if average == "binary":
        return by_class[:, 1] if _second_is_positive(labels) else None
    return np.average(by_class, axis=1, weights=true if average == "weighted" else None)


def _log_loss(by_method: dict, labels: Labels, weights: Array | None) -> Array | None:
    given = np.asarray(by_method["predict_proba"])
    if given.dtype != np.float64 or not _are_probabilities(given):
        return None
    true = given[:, np.arange(len(labels.codes)), labels.codes]
    if len(labels.classes) == 2:  # The scorer reads only the second column.
        true = np.where(labels.codes, given[:, :, 1], 1 - given[:, :, 1])
    eps = np.finfo(np.float64).eps
    logs = np.ascontiguousarray(xlogy(1.0, np.clip(true, eps, 1 - eps)))
    return np.average(logs, axis=1, weights=weights)


def _roc_auc(by_method: dict, labels: Labels, weights: Array | None) -> Array | None:
    if len(labels.classes) != 2:
        return None
    return np.array([_area(each, labels.codes, weights) for each in _ranks(by_method)])


def _roc_auc_ovr(
    by_method: dict, labels: Labels, weights: Array | None
) -> Array | None:
    given = np.asarray(by_method["predict_proba"])
    if len(labels.classes) == 2 or not _are_probabilities(given):
        return None
    areas = [
        [_area(each, labels.codes == k, weights) for k, each in enumerate(member.T)]
        for member in given
    ]
    return np.mean(areas, axis=1)


def _ranks(by_method: dict) -> Array:
    """What each member ranks the rows by, for two classes."""
    if "decision_function" in by_method:
        return np.asarray(by_method["decision_function"])
    return np.asarray(by_method["predict_proba"])[:, :, 1]


def _area(scores: Array, is_positive: Array, weights: Array | None) -> float:
    """The area under the ROC curve, through the points that ``roc_curve`` keeps."""
    if scores.shape != is_positive.shape or not np.isfinite(scores).all():
        return np.nan
    order = np.argsort(scores, kind="stable")[::-1]
    ends = np.append(np.flatnonzero(np.diff(scores[order])), len(order) - 1)
    sizes = np.ones(len(order)) if weights is None else weights[order]
    positive = is_positive[order] * sizes
    points = np.cumsum([sizes - positive, positive], axis=1)[:, ends]
    if len(ends) > 2:
        points = points[:, np.r_[True, np.diff(points, 2).any(axis=0), True]]
    false, true = np.hstack([np.zeros((2, 1)), points / points[:, -1:]])
    return float(np.sum(np.diff(false) * (true[1:] + true[:-1]) / 2))


def _are_probabilities(given: Array) -> bool:
    in_range = given.min() >= 0 and given.max() <= 1
    tolerance = 1e-8 if given.dtype == np.float64 else 1e-6
    return bool(in_range and np.abs(given.sum(axis=2) - 1).max() < tolerance)


def _second_is_positive(labels: Labels) -> bool:
    return len(labels.classes) == 2 and labels.classes.tolist()[1] == 1


_FORMULAS: dict[str, Callable[[dict, Labels, Array | None], Array | None]] = {
    "accuracy": _accuracy,
    "balanced_accuracy": partial(_from_counts, "recall", "macro"),
    "neg_log_loss": _log_loss,
    "roc_auc": _roc_auc,
    "roc_auc_ovr": _roc_auc_ovr,
    **{
        f"{metric}_{average}".removesuffix("_binary"): partial(
            _from_counts, metric, average
        )
        for metric in ("f1", "precision", "recall")
        for average in ("binary", "macro", "micro", "weighted")
    },
}
NAMES = tuple(_FORMULAS)
