"""From the ``noise_variance`` argument to numbers."""

import inspect
from typing import Any, NamedTuple

import numpy as np

from ..._candidates.data import take_values
from ..._candidates.stage import Stage
from ..._typing import Array
from ..._validation import as_floats, require
from ...noise._names import NAMED

_ALLOWED = (
    "a number >= 0, one such number for each target or for each row, a callable "
    f"(X, y) -> float, or one of {', '.join(map(repr, ['auto', *NAMED]))}"
)


class Noise(NamedTuple):
    values: Array  # (n_targets,), or (n_samples, n_targets) if per row
    per_row: bool


def is_automatic(argument: Any) -> bool:
    return isinstance(argument, str) and argument == "auto"


def check_noise(argument: Any, n_samples: int, n_targets: int) -> Noise | None:
    """Check the argument. Return its numbers, if it gives them outright."""
    if isinstance(argument, str):
        require("noise_variance", argument, argument in ("auto", *NAMED), _ALLOWED)
        return None
    if callable(argument):
        return None
    return _shaped("noise_variance", argument, n_samples, n_targets)


def find_noise(
    argument: Any,
    given: Noise | None,
    kept: Array | None,
    root: Stage,
    weights: Array | None,
) -> Noise | None:
    """The variances of the ``kept`` rows; None if they are to come from the fits."""
    if given is not None:
        return (
            given._replace(values=take_values(given.values, kept))
            if given.per_row
            else given
        )
    if is_automatic(argument):
        return None
    if isinstance(argument, str):
        values = NAMED[argument](root.loaded, root.y, sample_weight=weights)
    else:
        wants = weights is not None and _takes_weights(argument)
        extra = {"sample_weight": weights} if wants else {}
        values = argument(root.loaded, root.y.copy(), **extra)
    return _shaped("The result of noise_variance", values, *root.Y.shape)


def _takes_weights(function: Any) -> bool:
    try:
        return "sample_weight" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def _shaped(name: str, given: Any, n_samples: int, n_targets: int) -> Noise:
    require(name, given, given is not None, _ALLOWED)
    values = as_floats(name, given)
    require(name, given, (values >= 0).all(), _ALLOWED)
    if values.shape in ((), (n_targets,)):
        return Noise(np.broadcast_to(values, n_targets).copy(), False)
    shapes = (n_samples,), (n_samples, n_targets)
    allowed = f"(), ({n_targets},), {shapes[0]} or {shapes[1]}"
    require(f"The shape of {name}", values.shape, values.shape in shapes, allowed)
    return Noise(np.broadcast_to(values.reshape(n_samples, -1), shapes[1]).copy(), True)
