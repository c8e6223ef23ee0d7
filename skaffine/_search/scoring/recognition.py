"""Finding out which metric of the predictions a scorer computes.

A user's function does not say what it is. But its scores are known for every candidate
and split, and so are the predictions, so it can be compared with the common metrics.
Metrics that agree on the candidates may differ on a mix, so agreement is not enough.
"""

from typing import Any

import numpy as np
from sklearn.metrics import d2_tweedie_score, get_scorer, make_scorer

from ..._candidates.candidate import one_for_each_template
from ..._engine.responses import Responses
from ..problem import Problem
from ..results import Results
from . import formulas
from .scorers import Metric

# The own scores of generalised linear models, by name, with their Tweedie powers.
_DEVIANCES = {"d2_poisson": 1, "d2_tweedie": 1.5, "d2_gamma": 2}
_TRIALS = 3


def known_scorer(name: str) -> Any:
    """Return the scorer of a metric that :func:`metric_of_predictions` can name."""
    if name in _DEVIANCES:
        return make_scorer(d2_tweedie_score, power=_DEVIANCES[name])
    return get_scorer(name)


def metric_of_predictions(
    problem: Problem, results: Results, n_splits: int
) -> Metric | None:
    """Return a metric that gives the deciding one's scores from predictions alone.

    Its ``spec`` is a name wherever it is a common metric. None means that the scorer
    takes the estimator and is no common metric, so it may read anything of it. Scores
    are compared on the first ``n_splits`` splits.
    """
    metric = problem.deciding_metric(results)
    if metric is None or isinstance(metric.spec, str):
        return metric
    if not metric.params.keys() - {"sample_weight"}:
        templates = [c.template for c in one_for_each_template(problem.candidates)]
        if all(metric.for_template(template).spec == "r2" for template in templates):
            return metric.for_template(templates[0])
        # On folds of one row, the RMSE is the absolute error, which is listed first.
        specs = *formulas.NAMES, *_DEVIANCES
        for common in (Metric(s, known_scorer(s), metric.params) for s in specs):
            agrees = _gives_the_scores(common, problem, results, n_splits)
            if agrees and _holds_for_a_mix(common, metric, problem, results, n_splits):
                return common
    return metric if metric.methods else None


def _gives_the_scores(
    common: Metric, problem: Problem, results: Results, n_splits: int
) -> bool:
    n_compared = 0
    for outcome in results.outcomes:
        scores = outcome.scores_of(results.deciding_metric)
        rows = problem.test_rows[outcome.split]
        # What workers ran ahead of a race must not count, or n_jobs would matter.
        known = np.isfinite(scores) & (outcome.split < n_splits)
        if outcome.held_out is None or not known.any() or common.is_degenerate(rows):
            continue
        if len(rows.rows) < 2 and common.spec in _DEVIANCES:
            return False  # It has no value there, and would warn.
        responses = Responses({}, rows.open(outcome.held_out))
        found = common.of_responses(responses, len(scores), rows, "regressor")
        found = np.ma.filled(found, np.nan)
        if not _are_equal(found, scores)[known].all():
            return False
        n_compared += 1
    return n_compared > 0


def _holds_for_a_mix(
    common: Metric, metric: Metric, problem: Problem, results: Results, n_splits: int
) -> bool:
    """Whether two metrics that agree on the candidates also agree between them.

    A scorer of predictions is tried on values between the predictions and y. One that
    takes the estimator cannot be, so it is trusted only if the predictions are not
    all whole numbers: on those, rounding changes nothing and many losses coincide.
    """
    n_tried = 0
    for outcome in results.outcomes:
        rows = problem.test_rows[outcome.split]
        if not outcome.held_out or outcome.split >= n_splits or not len(rows.rows):
            continue
        predictions = rows.open(outcome.held_out).of_member(0)
        if not metric.methods:
            if (predictions != np.rint(predictions)).any():
                return True
        elif (predictions != rows.Y).any() and not common.is_degenerate(rows):
            shares = np.random.default_rng(0).uniform(0.2, 0.9, predictions.shape)
            between = rows.Y + shares * (predictions - rows.Y)
            scores = [each.of_predictions(between, rows) for each in (common, metric)]
            if not _are_equal(*scores):
                return False
            if (n_tried := n_tried + 1) == _TRIALS:
                break
    return n_tried > 0


def _are_equal(found: Any, scores: Any) -> Any:
    # Scores that are shares of the variance are told apart by their distance from one.
    size = np.minimum(np.abs(scores), np.abs(1 - scores))
    return np.abs(found - scores) <= 1e-5 * size + 1e-14 * np.abs(scores)
