"""``cv_results_``, from the outcomes of the fits."""

from collections.abc import Sequence

import numpy as np
from scipy.stats import rankdata

from .._candidates.candidate import Candidate
from .._estimators.tables import param_columns
from .._typing import Array, Params
from .._warn import warn
from .evaluation import SplitOutcome
from .runner import CrossValidation
from .scoring.members import BARE
from .scoring.scorers import SINGLE

# How a route ends if its candidate was dropped. The plots look for it.
DROPPED = "dropped by the race after split"


def returned_names(run: CrossValidation) -> list[str]:
    """Return the names under which any scores were filed, other than a bare number."""
    names = dict.fromkeys(name for o in run.outcomes for name in o.test_scores)
    return [name for name in names if name != BARE]


def metric_names(run: CrossValidation) -> list[str]:
    """Return the metrics' names. A lone callable may have returned a dict of them."""
    if list(run.metrics) == [SINGLE]:
        return returned_names(run) or [SINGLE]
    return list(run.metrics)


def cv_results(
    run: CrossValidation, candidates: Sequence[Candidate], failed_score: float
) -> Params:
    """Return GridSearchCV's table, with a route for each candidate."""
    outcomes, has_run = run.outcomes, run.has_run
    results: Params = {}
    for name in ("fit_time", "score_time"):
        seconds = np.zeros(has_run.shape)
        for outcome in outcomes:
            seconds[outcome.columns, outcome.split] = getattr(outcome, name)
        results[f"mean_{name}"] = seconds.mean(axis=1, where=has_run)
        results[f"std_{name}"] = seconds.std(axis=1, where=has_run)
    params = [candidate.params for candidate in candidates]
    results.update(param_columns(params), params=params)
    for name in metric_names(run):
        for side in ("test", "train") if run.data.predicts_train else ("test",):
            scores = score_table(run, name, failed_score, side)
            results.update(_score_columns(side, name, scores, has_run.all(axis=1)))
            if side == "test":
                results[f"rank_test_{name}"] = _ranks(results[f"mean_test_{name}"])
    results["route"] = _routes(outcomes, has_run)
    return results


def score_table(
    run: CrossValidation,
    name: str,
    failed_score: float = np.nan,
    side: str = "test",
) -> Array:
    """Return one metric's scores by candidate and split."""
    table = np.full(run.has_run.shape, float(failed_score))
    for outcome in run.outcomes:
        scores = outcome.test_scores if side == "test" else outcome.train_scores
        for key in (name, BARE) if name == SINGLE else (name,):
            if key in scores:
                filled = np.ma.filled(scores[key], failed_score)
                table[outcome.columns, outcome.split] = filled
    table[~run.has_run] = np.nan
    return table


@np.errstate(invalid="ignore", over="ignore")
def _score_columns(side: str, metric: str, scores: Array, finished: Array) -> Params:
    name, means = f"{side}_{metric}", scores.mean(axis=1)
    if not np.isfinite(means[finished]).all():
        warn(f"One or more of the {side} scores are non-finite: {means}")
    columns = {f"split{k}_{name}": column for k, column in enumerate(scores.T)}
    return {**columns, f"mean_{name}": means, f"std_{name}": scores.std(axis=1)}


def _ranks(means: Array) -> Array:
    """Best first, ties sharing the better rank, NaN last."""
    known = ~np.isnan(means)
    ranks = np.full(len(means), known.sum() + 1, dtype=np.int32)
    ranks[known] = rankdata(-means[known], method="min")
    return ranks


def _routes(outcomes: Sequence[SplitOutcome], has_run: Array) -> Array:
    """Each candidate's route. If it differs between splits, all are named."""
    taken: dict[str, Array] = {}
    for outcome in sorted(outcomes, key=lambda outcome: outcome.split):
        if outcome.route not in taken:
            taken[outcome.route] = np.zeros(len(has_run), dtype=bool)
        taken[outcome.route][outcome.columns] |= has_run[outcome.columns, outcome.split]
    texts: list[list[str]] = [[] for _ in has_run]
    for route, took in taken.items():
        for index in np.flatnonzero(took).tolist():
            texts[index].append(route)
    for index in np.flatnonzero(~has_run.all(axis=1)).tolist():
        texts[index].append(f"{DROPPED} {has_run[index].sum()} of {has_run.shape[1]}")
    return np.array(["; ".join(text) for text in texts], dtype=object)
