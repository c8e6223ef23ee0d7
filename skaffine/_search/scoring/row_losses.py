"""The loss of each held-out row, for the metrics that are a mean of such losses."""

from collections.abc import Callable

import numpy as np

from ..._data.isolation import input_for
from ..._engine.failures import Failure, attempt
from ..._typing import Array, Estimator
from .scorers import Metric, ScoredRows

_EPS = np.finfo(np.float64).eps
# By metric: the loss of each row and target, from residuals R, targets Y and weights.
_REGRESSION: dict[str, Callable[[Array, Array, Array | None], Array]] = {
    "r2": lambda R, Y, weights: R**2 * inverse_variances(Y, weights),
    "neg_mean_squared_error": lambda R, Y, weights: R**2,
    "neg_root_mean_squared_error": lambda R, Y, weights: R**2,
    "neg_mean_absolute_error": lambda R, Y, weights: np.abs(R),
    "d2_absolute_error_score": lambda R, Y, weights: np.abs(R),
    "neg_mean_absolute_percentage_error": (
        lambda R, Y, weights: np.abs(R) / np.maximum(np.abs(Y), _EPS)
    ),
}


def has_formula(metric: Metric) -> bool:
    return isinstance(metric.spec, str) and metric.spec in _REGRESSION


def inverse_variances(Y: Array, weights: Array | None) -> Array:
    """Return what R² multiplies each target's squared error by; 0 if it is constant."""
    centred = Y - np.average(Y, axis=0, weights=weights)
    variances = np.average(centred**2, axis=0, weights=weights)
    varies = np.ptp(Y if weights is None else Y[weights > 0], axis=0) > 0
    return np.divide(1.0, variances, out=np.zeros(len(variances)), where=varies)


def regression_losses(
    metric: Metric, predictions: Array, rows: ScoredRows, blocks: Array
) -> Array | None:
    """Return the loss of each row, or None if the metric has none.

    A metric without a formula here is asked for its score on each block of rows, and
    every row takes its block's loss. That is accepted only if the losses, or their
    squares, average to the score of all the rows.
    """
    weights = metric.weights(rows)
    if has_formula(metric):
        formula = _REGRESSION[metric.spec]
        return formula(rows.Y - predictions, rows.Y, weights).mean(axis=1)
    scores = np.zeros(len(predictions))
    for block in np.unique(blocks):
        mine = blocks == block
        if weights is None or weights[mine].any():
            part = ScoredRows(rows.data, rows.rows[mine])
            scores[mine] = metric.of_predictions(predictions[mine], part)
    whole = metric.of_predictions(predictions, rows)
    if _averages_to(scores, whole, weights):
        return -scores
    if (scores <= 0).all() and _averages_to(scores**2, whole**2, weights):
        return scores**2
    return None


def classification_losses(
    metric: Metric, estimator: Estimator, rows: ScoredRows, score: float
) -> Array | None:
    """Return a classifier's loss on each row: whichever averages to its score."""
    weights = metric.weights(rows)
    for name, (losses_of, best_score) in _CLASSIFICATION.items():
        if isinstance(metric.spec, str) and metric.spec != name:
            continue
        losses = attempt(losses_of, estimator, rows, reraise=False)
        if isinstance(losses, Failure):
            continue
        if _averages_to(losses, best_score - score, weights):
            return losses
    return None


def _averages_to(values: Array, mean: float, weights: Array | None) -> bool:
    if not np.isfinite(mean) or (weights is not None and not weights.sum()):
        return False
    return bool(np.isclose(np.average(values, weights=weights), mean, 1e-5, 1e-14))


def _mistakes(estimator: Estimator, rows: ScoredRows) -> Array:
    labels = np.asarray(rows.y).reshape(len(rows.rows), -1)
    predicted = estimator.predict(input_for(estimator, rows.X))
    return (np.reshape(predicted, labels.shape) != labels).any(axis=1).astype(float)


def _log_losses(estimator: Estimator, rows: ScoredRows) -> Array:
    probabilities, is_true = _probabilities(estimator, rows)
    least = np.finfo(probabilities.dtype).eps
    return -np.log(np.maximum((probabilities * is_true).sum(axis=1), least))


def _brier_losses(estimator: Estimator, rows: ScoredRows) -> Array:
    probabilities, is_true = _probabilities(estimator, rows)
    squares = ((probabilities - is_true) ** 2).sum(axis=1)
    return squares / 2 if is_true.shape[1] == 2 else squares


def _probabilities(estimator: Estimator, rows: ScoredRows) -> tuple[Array, Array]:
    """Each row's probability of each class, and which class is true."""
    probabilities = np.asarray(estimator.predict_proba(input_for(estimator, rows.X)))
    return probabilities, np.reshape(np.asarray(rows.y), (-1, 1)) == estimator.classes_


# By metric: the loss of each row, and the score of a classifier with no loss.
_CLASSIFICATION = {
    "accuracy": (_mistakes, 1.0),
    "neg_log_loss": (_log_losses, 0.0),
    "neg_brier_score": (_brier_losses, 0.0),
}
