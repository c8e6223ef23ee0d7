"""From the ``noise_variance`` argument to numbers."""

import inspect
from typing import Any

import numpy as np

from ..._data.isolation import own_copy, own_params
from ..._data.selection import take_values
from ..._typing import Array
from ..._validation import as_floats, require
from ...noise._names import NAMED
from .training import TrainingRows

_ALLOWED = (
    "a number >= 0, one such number for each target or for each sample, a callable (X, "
    f"y) -> float, or one of {', '.join(map(repr, ['auto', *NAMED]))}"
)


def is_automatic(argument: Any) -> bool:
    return isinstance(argument, str) and argument == "auto"


def is_estimated(argument: Any) -> bool:
    return isinstance(argument, str) or callable(argument)


def find_noise(argument: Any, n_samples: int, data: TrainingRows) -> Array | None:
    """Return the noise variances, or None if they are to be estimated from the fits.

    The shape is (n_targets,), or (n_samples of positive weight, n_targets).
    """
    rows, weights = data.counted, data.weights
    if not is_estimated(argument):
        given = _shaped("noise_variance", argument, n_samples, rows.n_targets)
        return take_values(given, data.kept) if given.ndim == 2 else given
    if is_automatic(argument):
        return None
    if isinstance(argument, str):
        require("noise_variance", argument, argument in NAMED, _ALLOWED)
        values = NAMED[argument](rows.loaded, rows.y, sample_weight=weights)
    else:
        wants = weights is not None and _takes_weights(argument)
        extra = {"sample_weight": weights} if wants else {}
        values = argument(own_copy(rows.loaded), rows.y.copy(), **own_params(extra))
    return _shaped("The result of noise_variance", values, *rows.Y.shape)


def _takes_weights(function: Any) -> bool:
    try:
        return "sample_weight" in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def _shaped(name: str, given: Any, n_samples: int, n_targets: int) -> Array:
    require(name, given, given is not None, _ALLOWED)
    values = as_floats(name, given)
    require(name, given, (values >= 0).all(), _ALLOWED)
    if values.shape in ((), (n_targets,)):
        return np.broadcast_to(values, n_targets).copy()
    shapes = (n_samples,), (n_samples, n_targets)
    allowed = f"(), ({n_targets},), {shapes[0]} or {shapes[1]}"
    require(f"The shape of {name}", values.shape, values.shape in shapes, allowed)
    return np.broadcast_to(values.reshape(n_samples, -1), shapes[1]).copy()
