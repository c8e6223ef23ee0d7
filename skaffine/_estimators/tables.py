"""``cv_results_``, and the parameter columns that ``results_`` shares with it."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.stats import rankdata

from .._typing import Array, Params


def param_columns(params: Sequence[Params]) -> Params:
    """A ``param_<name>`` column for each parameter, masked where it does not apply."""
    columns: dict[str, dict[int, Any]] = {}
    for index, point in enumerate(params):
        for name, value in point.items():
            columns.setdefault(name, {})[index] = value
    return {f"param_{name}": _masked(c, len(params)) for name, c in columns.items()}


def _masked(values: dict[int, Any], length: int) -> Array:
    given = list(values.values())
    kinds = set(map(type, given))
    mask = np.ones(length, dtype=bool)
    mask[list(values)] = False
    if all(issubclass(kind, int | float | np.number | np.bool_) for kind in kinds):
        numbers = np.array(given)
        column = np.zeros(length, numbers.dtype)
        column[~mask] = numbers
    else:
        column = np.empty(length, dtype=object)
        for index, value in values.items():
            column[index] = value
    return np.ma.MaskedArray(column, mask)


def cv_results(
    params: list[Params],
    times: dict[str, Array],
    test: dict[str, Array],
    train: dict[str, Array] | None,
) -> Params:
    """GridSearchCV's table, from arrays of shape (n_candidates, n_splits)."""
    results: Params = {}
    for name, seconds in times.items():
        results.update(_mean_and_std(name, seconds))
    results.update(param_columns(params), params=params)
    for metric, scores in test.items():
        results.update(_score_columns("test", metric, scores))
        results[f"rank_test_{metric}"] = _ranks(results[f"mean_test_{metric}"])
        if train is not None:
            results.update(_score_columns("train", metric, train[metric]))
    return results


@np.errstate(invalid="ignore", over="ignore")
def _mean_and_std(name: str, values: Array) -> Params:
    return {f"mean_{name}": values.mean(axis=1), f"std_{name}": values.std(axis=1)}


def _score_columns(side: str, metric: str, scores: Array) -> Params:
    name = f"{side}_{metric}"
    columns = {f"split{k}_{name}": column for k, column in enumerate(scores.T)}
    columns.update(_mean_and_std(name, scores))
    if not np.isfinite(means := columns[f"mean_{name}"]).all():
        message = f"One or more of the {side} scores are non-finite: {means}"
        warnings.warn(message, UserWarning, stacklevel=6)
    return columns


def _ranks(means: Array) -> Array:
    """Best first, ties sharing the better rank, NaN last."""
    known = ~np.isnan(means)
    ranks = np.full(len(means), known.sum() + 1, dtype=np.int32)
    ranks[known] = rankdata(-means[known], method="min")
    return ranks
