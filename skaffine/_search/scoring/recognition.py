"""Finding out which metric of the predictions a scorer computes.

A scorer does not say what it is. But its scores are known for every candidate and
split, and so are the predictions, so it can be compared with the common metrics.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.metrics import d2_tweedie_score, get_scorer, make_scorer

from ..._candidates.candidate import Candidate, one_for_each_template
from ..runner import CrossValidation
from . import formulas
from .scorers import Metric

# The own scores of generalised linear models, by name, with their Tweedie powers.
_DEVIANCES = {"d2_poisson": 1, "d2_tweedie": 1.5, "d2_gamma": 2}


def known_scorer(name: str) -> Any:
    """Return the scorer of a metric that :func:`metric_of_predictions` can name."""
    if name in _DEVIANCES:
        return make_scorer(d2_tweedie_score, power=_DEVIANCES[name])
    return get_scorer(name)


def metric_of_predictions(
    run: CrossValidation, candidates: Sequence[Candidate], n_splits: int
) -> Metric | None:
    """Return a metric that gives the deciding one's scores from predictions alone.

    Its ``spec`` is a name wherever it is a common metric. None means that the scorer
    takes the estimator and is no common metric, so it may read anything of it. Scores
    are compared on the first ``n_splits`` splits.
    """
    name = run.evaluation.deciding_metric
    metric = run.metrics[name]
    if isinstance(metric.spec, str):
        return metric
    if not metric.params.keys() - {"sample_weight"}:
        templates = [c.template for c in one_for_each_template(candidates)]
        if all(metric.formula(template) for template in templates):
            return Metric("r2", known_scorer("r2"), metric.params)
        for spec in (*formulas.NAMES, *_DEVIANCES):
            common = Metric(spec, known_scorer(spec), metric.params)
            if _gives_the_scores(common, name, run, n_splits):
                return common
    return metric if metric.reads_only_predictions else None


def _gives_the_scores(
    common: Metric, name: str, run: CrossValidation, n_splits: int
) -> bool:
    n_compared = 0
    for outcome in run.outcomes:
        scores, rows = outcome.scores_of(name), run.test_rows[outcome.split]
        # What workers ran ahead of a race must not count, or n_jobs would matter.
        counts = run.has_run[outcome.columns, outcome.split]
        known = np.isfinite(scores) & counts & (outcome.split < n_splits)
        if outcome.held_out is None or not known.any() or common.is_degenerate(rows):
            continue
        if len(rows.rows) < 2 and common.spec in _DEVIANCES:
            return False  # It has no value there, and would warn.
        found = common.of_held_out(
            outcome.held_out, len(scores), rows, common.formula()
        )
        outcome.held_out.release()
        # Scores that are shares of the variance are told apart by their gap to one.
        size = np.minimum(np.abs(scores), np.abs(1 - scores))
        is_equal = np.abs(found - scores) <= 1e-5 * size + 1e-14 * np.abs(scores)
        if not is_equal[known].all():
            return False
        n_compared += 1
    return n_compared > 0
