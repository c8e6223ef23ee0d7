"""Probabilities from a decision function: the softmax of it, over one temperature."""

import numpy as np
from scipy.optimize import brentq

from ..._engine.responses import Responses
from ..._typing import Array
from ..scoring.scorers import ScoredRows

# The inverse temperature is sought within this factor of one over the logits' size.
_RANGE = np.log(1e4)


def as_logits(decisions: Array, columns: Array, n_classes: int) -> Array:
    """Return a column for each class, given those that the classifier was trained on.

    With two classes, a decision function is the log odds of the second.
    """
    values = np.asarray(decisions, dtype=np.float64).reshape(len(decisions), -1)
    logits = np.full((len(values), n_classes), -np.inf)
    if values.shape[1] == 1 and len(columns) == 2:
        values = np.column_stack([np.zeros(len(values)), values])
    logits[:, columns] = values
    return logits - logits.max(axis=1, keepdims=True)


def softmax(logits: Array, temperature: float) -> Array:
    """Return the probabilities for what :func:`as_logits` gave."""
    odds = np.exp(logits / temperature)
    return odds / odds.sum(axis=1, keepdims=True)


def fit_temperature(logits: Array, codes: Array, weights: Array | None = None) -> float:
    """Return the temperature of least log loss.

    If no sample is misclassified, that would be zero. So the log loss, summed over the
    samples, is not pushed below one, which is about what one mistake would cost.
    """
    true = logits[np.arange(len(codes)), codes]
    weights = np.ones(len(codes)) if weights is None else weights
    counted = np.isfinite(true) & (weights > 0)
    logits, true, weights = logits[counted], true[counted], weights[counted]
    finite = np.where(np.isfinite(logits), logits, 0.0)
    if not finite.any():
        return 1.0
    weights = weights / weights.mean()

    def slope(log_temperature: float) -> float:
        means = (softmax(logits, np.exp(log_temperature)) * finite).sum(axis=1)
        return weights @ (true - means)

    def excess_loss(log_temperature: float) -> float:
        temperature = np.exp(log_temperature)
        totals = np.exp(logits / temperature).sum(axis=1)
        return weights @ (np.log(totals) - true / temperature) - 1

    middle = np.log(np.median(-finite[finite < 0]))
    found, hottest = middle - _RANGE, middle + _RANGE
    for rising in (slope, excess_loss):
        if rising(found) < 0:
            found = brentq(rising, found, hottest) if rising(hottest) > 0 else hottest
    return float(np.exp(found))


def with_probabilities(
    responses: Responses, rows: ScoredRows
) -> tuple[Responses, list[Array]]:
    """Add provisional probabilities to a family's responses, and return its logits.

    They use a temperature for this validation fold alone, so that a race has something
    to judge by. ``calibrate`` replaces them once all the folds are in.
    """
    target = rows.target
    columns = target.encode(responses.classes)  # type: ignore[attr-defined]
    logits = [
        as_logits(decisions, columns, target.width)
        for decisions in responses.by_method["decision_function"]
    ]
    codes = target.levels[:, 0]
    provisional = [softmax(z, fit_temperature(z, codes))[:, columns] for z in logits]
    by_method = {**responses.by_method, "predict_proba": provisional}
    return responses._replace(by_method=by_method), logits
