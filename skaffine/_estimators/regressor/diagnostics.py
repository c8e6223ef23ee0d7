"""Warnings about a grid that is too short or that Cp cannot judge, and repeats."""

from collections.abc import Sequence

import numpy as np
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor

from ..._candidates.candidate import Candidate
from ..._candidates.families import find_families
from ..._data.rows import Rows, loaded
from ..._typing import Array, Data
from ..._warn import warn
from ...exceptions import CandidateWarning, GridEdgeWarning, NoiseEstimateWarning

# The share of the criterion that one more decade of alpha must promise to save.
_CLEAR_FALL = 0.01
_MANY_REPEATS = 0.1
_TEXT_ROWS = 20_000


def warn_at_grid_edge(
    candidates: Sequence[Candidate], weights: Array, criterion: Array
) -> None:
    """Warn if most weight is at an end of a path of alphas that is still falling."""
    top = candidates[int(weights.argmax())]
    smoother = top.template.shared_fit
    if weights.max() < 0.5 or smoother is None or smoother.path != ("alpha",):
        return
    usable = [c for c in candidates if np.isfinite(criterion[c.index])]
    family = next(f for f in find_families(usable) if top.index in f.indices)
    path = {
        c.own_arguments["alpha"]: criterion[c.index]
        for c in family.members
        if np.ndim(c.own_arguments["alpha"]) == 0
    }
    alphas, alpha = sorted(path), top.own_arguments["alpha"]
    if len(alphas) < 3 or np.ndim(alpha) or alpha not in (alphas[0], alphas[-1]):
        return
    smallest = alpha == alphas[0]
    end = alphas[:3] if smallest else alphas[:-4:-1]
    if (
        min(end) > 0
        and _next_fall(end, [path[a] for a in end]) > _CLEAR_FALL * path[alpha]
    ):
        which, where = ("smallest", "smaller") if smallest else ("largest", "larger")
        warn(
            f"Most of the weight is on the {which} alpha in the grid ({alpha:.3g}), "
            f"and the criterion is still decreasing there. Extend the grid to {where} "
            "values.",
            GridEdgeWarning,
        )


def _next_fall(alphas: list[float], values: list[float]) -> float:
    """How far the criterion would fall in a decade beyond ``alphas[0]``.

    Its slope is taken to die away at the rate that the last two steps show.
    """
    steps = np.abs(np.diff(np.log10(alphas)))
    last, before = np.diff(values) / steps
    if last <= 0 or before <= last:
        return float(last)
    decay = np.log(before / last) / steps.mean()
    return float(last * np.exp(-decay * steps[0] / 2) * -np.expm1(-decay) / decay)


def warn_if_cp_is_blind(
    candidates: Sequence[Candidate], weights: Array, cp: Array
) -> None:
    """Warn if weight went to one of several neighbour models that interpolate y."""
    kinds = KNeighborsRegressor, RadiusNeighborsRegressor
    near = [
        c.index
        for c in candidates
        if c.template.final_type in kinds and c.final().weights == "distance"
    ]
    # Where rows of X repeat, their fitted values may differ after all.
    if any(np.isclose(cp[near], cp[j], atol=0).sum() > 1 for j in near if weights[j]):
        warn(
            "With weights='distance', neighbours reproduce y on the training samples "
            "whatever their number or radius, so Cp's choice among them is arbitrary. "
            "Use criterion='loo', or weights='uniform'.",
            CandidateWarning,
        )


def warn_of_repeats(X: Data, Y: Array) -> None:
    """Warn if many rows are exact copies, rather than fresh draws at the same X."""
    keys = (Y * np.random.default_rng(0).normal(size=Y.shape[1])).sum(axis=1)
    if _repeats(keys) < max(2, _MANY_REPEATS * len(Y)):
        return
    by_x, by_y = _codes(_row_keys(X)), _codes(keys)
    copies = _repeats(by_x * len(Y) + by_y[: len(by_x)])
    if copies >= max(2, _MANY_REPEATS * len(by_x), 0.8 * _repeats(by_x)):
        warn(
            f"{copies / len(by_x):.0%} of the samples are exact repeats, in X and y, "
            "of other samples. In leave-one-out, each is predicted from its "
            "duplicate, so the noise estimate may be too low. Merge repeats into "
            "sample_weight, give noise_variance, or use QAggregatedSearchCV with "
            "GroupKFold.",
            NoiseEstimateWarning,
        )


def _row_keys(X: Data) -> Array:
    try:
        rows = Rows.of(X)
    except (TypeError, ValueError):
        cells = np.asarray(loaded(X), dtype=object)[:_TEXT_ROWS]
        return np.array([hash(tuple(map(str, np.ravel(row)))) for row in cells])
    mix = np.random.default_rng(0).normal(size=rows.shape[1])
    if rows.is_sparse:
        return rows.read() @ mix
    # Not a BLAS product, whose rounding depends on where a row stands.
    return np.concatenate(
        [(np.nan_to_num(b) * mix).sum(axis=1) for _, b in rows.blocks()]
    )


def _codes(keys: Array) -> Array:
    return np.unique(keys, return_inverse=True)[1]


def _repeats(keys: Array) -> int:
    return int(np.count_nonzero(np.diff(np.sort(keys)) == 0))
