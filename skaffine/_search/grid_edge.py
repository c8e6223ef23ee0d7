"""Finding hyperparameters whose best value is at an end of the grid."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from .._candidates.candidate import Candidate, short
from .._typing import Array
from .._validation import is_integer

_NOT_TUNED = ("random_state", "random_seed", "seed", "n_jobs", "verbose")
# A gain below this share of the best candidate's loss is not worth a wider grid.
_CLEAR_GAIN = 1e-3


def edge_remarks(
    candidates: Sequence[Candidate], scores: Array, best: int
) -> Iterator[tuple[str, str]]:
    """Yield a heading and a line for each grid that ends while the score still rises.

    ``scores`` has a row for each candidate, and NaN on the splits that it lacks.
    """
    if not np.isfinite(scores[best]).all():
        return
    behind = np.ma.masked_invalid(scores[best] - scores).mean(axis=1).filled(np.inf)
    mean, top = scores[best].mean(), candidates[best]
    least_gain = _CLEAR_GAIN * min(abs(mean), abs(1 - mean))
    for name, value in top.params.items():
        if not _is_number(value) or name.rpartition("__")[2] in _NOT_TUNED:
            continue
        # For each value, how far its best candidate is behind the best of all.
        profile: dict[Any, float] = {}
        for each in candidates:
            other = each.params.get(name, "")
            other = math.inf if other is None else other  # No limit, as for max_depth.
            is_alike = each.template.final_type is top.template.final_type
            if is_alike and (_is_number(other) or other is math.inf):
                profile[other] = min(profile.get(other, np.inf), behind[each.index])
        values = sorted(profile)
        if len(values) < 2 or value not in (values[0], values[-1]):
            continue
        end, beside = (
            ("smallest", values[1]) if value == values[0] else ("largest", values[-2])
        )
        if least_gain < profile[beside] < np.inf and beside < math.inf:
            further = [
                v for v in _next_values(value, beside) if _is_valid(top, name, v)
            ]
            if further:
                yield (
                    f"edge of the grid for {name}",
                    f"the best value, {short(value)}, is the {end}, and the score is "
                    "still rising there. Extend the grid to "
                    + ", ".join(map(short, further)),
                )


def _is_number(value: Any) -> bool:
    # numpy counts a duration as an integer, and steps beyond these sizes overflow.
    is_number = (
        is_integer(value) or type(value) is float or isinstance(value, np.floating)
    )
    if not is_number or isinstance(value, np.timedelta64):
        return False
    size: Any = abs(value)
    return bool(size == 0 or 1e-50 < size < 1e50)


def _next_values(end: Any, beside: Any) -> list[Any]:
    """Two more values beyond an end of a grid, by about its last step."""
    if end < 0 or beside <= 0:
        values = [end + k * (end - beside) for k in (1, 2)]
    else:
        ratio = max(end / beside, 1.5) if end > beside else min(end / beside, 1 / 1.5)
        ratio = min(max(ratio, 0.1), 10)
        values = [end * ratio, end * ratio**2]
    if isinstance(end, float) and 0.5 <= beside < end <= 1:  # These look like shares.
        values = [1.0]
    if is_integer(end) and is_integer(beside):
        # A whole number may also be an amount that can fall below one, as alpha can.
        values = [round(v) if v >= 1 else v for v in values]
    return [value for value in dict.fromkeys(values) if value != end]


def _is_valid(candidate: Candidate, name: str, value: Any) -> bool:
    """Whether the estimator that has this hyperparameter would take the value."""
    path = name.rpartition("__")[0]
    try:
        whole = candidate.build().set_params(**{name: value})
        owner = whole.get_params()[path] if path else whole
        was_count = is_integer(candidate.params[name]) and not is_integer(value)
        if not hasattr(owner, "_parameter_constraints"):
            return not was_count
        owner._validate_params()
        # A share may be valid in place of a count, but it then means something else.
        return not (was_count and name.rpartition("__")[2].startswith(("m", "n_")))
    except Exception:  # An estimator may refuse a value in any way.
        return False
