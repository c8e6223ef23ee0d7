"""``cv_results_``, from the table of results."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._candidates.candidate import Candidate
from .._candidates.columns import param_columns
from .._typing import Array, Params
from .._warn import warn
from .results import Results

# How a route ends if its candidate was dropped.
DROPPED = "dropped by the race after split"


def cv_results(
    results: Results,
    candidates: Sequence[Candidate],
    sides: Sequence[str],
    failed_score: float,
) -> Params:
    """Return GridSearchCV's table, with each candidate's route, weight and status."""
    table: Params = {}
    has_run, status = results.has_run, results.status()
    for name in ("fit_time", "score_time"):
        seconds = np.zeros(has_run.shape)
        for outcome in results.outcomes:
            seconds[outcome.indices, outcome.split] = getattr(outcome, name)
        # A candidate that ran on no split took no time.
        counted = has_run | ~has_run.any(axis=1, keepdims=True)
        table[f"mean_{name}"] = seconds.mean(axis=1, where=counted)
        table[f"std_{name}"] = seconds.std(axis=1, where=counted)
    params = [candidate.params for candidate in candidates]
    table.update(param_columns(params), params=params)
    for name in results.metric_names:
        for side in sides:
            scores = results.scores(name, side, failed_score)
            table.update(_score_columns(side, name, scores, has_run.all(axis=1)))
            if side == "test":
                table[f"rank_test_{name}"] = _ranks(table[f"mean_test_{name}"], status)
    # A callable refit sees this table, and the weights wait for its choice.
    weights = np.full(len(params), np.nan)
    table.update(route=_routes(results), weight=weights, status=status)
    return table


def choose_again(rule: Callable[[Params], Any], table: Params) -> Any:
    """Ask a callable ``refit`` to choose among only the candidates that have run.

    One that ignores the table may name no row. It then gets the last.
    """
    kept = np.flatnonzero(table["status"] != "not run")
    rows = {
        name: [column[j] for j in kept] if isinstance(column, list) else column[kept]
        for name, column in table.items()
    }
    return kept.take(rule(rows), mode="clip")


def status_of_saved(table: Params, error_score: object) -> Array:
    """Return the status column of a table that was saved without one."""
    splits = [v for k, v in table.items() if k[:5] == "split" and "_test_" in k]
    failed = (np.isnan(splits) | (np.array(splits, "O") == error_score)).any(axis=0)
    status = np.where(failed, "failed", "complete").astype(object)
    status[[j for j, r in enumerate(table.get("route", ())) if DROPPED in r]] = (
        "dropped"
    )
    return status


@np.errstate(invalid="ignore", over="ignore")
def _score_columns(side: str, metric: str, scores: Array, finished: Array) -> Params:
    name, means = f"{side}_{metric}", scores.mean(axis=1)
    if not np.isfinite(means[finished]).all():
        warn(f"One or more of the {side} scores are non-finite: {means}")
    columns = {f"split{k}_{name}": column for k, column in enumerate(scores.T)}
    return {**columns, f"mean_{name}": means, f"std_{name}": scores.std(axis=1)}


def _ranks(means: Array, status: Array) -> Array:
    """Best first, ties sharing the better rank, NaN last."""
    known = ~np.isnan(means)
    ranks = np.full(len(means), known.sum() + 1, dtype=np.int32)
    ranks[known] = rankdata(-means[known], method="min")
    if not known.any() and (status == "not run").any():
        # The first of rank 1 is refitted, so it should be one that has run.
        ranks[status != "complete"] += np.count_nonzero(status == "complete")
    return ranks


def _routes(results: Results) -> Array:
    """Each candidate's route. If it differs between splits, all are named."""
    has_run = results.has_run
    routes: list[dict[str, None]] = [{} for _ in has_run]
    for outcome in sorted(results.outcomes, key=lambda outcome: outcome.split):
        for index in outcome.indices.tolist():
            routes[index][outcome.route] = None
    for index in np.flatnonzero(results.dropped).tolist():
        routes[index][f"{DROPPED} {has_run[index].sum()} of {has_run.shape[1]}"] = None
    return np.array(["; ".join(route) or "not run" for route in routes], dtype=object)
