"""Keys that are equal only when two settings are."""

import inspect
from typing import Any

import joblib
import numpy as np
from sklearn.frozen import FrozenEstimator

from .._typing import Key


class _Identity:
    """Equal only for the same object, which it keeps alive so that no id is reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value


def fingerprint(value: Any) -> Key:
    """A key for any parameter value. What cannot be compared is kept apart."""
    if value is None or isinstance(value, str | int | float | np.number | np.bool_):
        return type(value), repr(value) if value != value else value
    if isinstance(value, list | tuple):
        return type(value), *map(fingerprint, value)
    if isinstance(value, dict):
        return dict, *((key, fingerprint(item)) for key, item in value.items())
    if isinstance(value, type | FrozenEstimator) or inspect.isfunction(value):
        return _Identity(value)
    if not hasattr(value, "get_params"):
        return state_of(value)
    if not type(value).__module__.startswith(("sklearn.", "skaffine.")):
        # Its get_params may not tell all.
        params = value.get_params(deep=False)
        own = getattr(value, "__dict__", {})
        hidden = {name: item for name, item in own.items() if name not in params}
        return type(value), fingerprint(params), state_of(hidden) if hidden else None
    # clone also carries the settings of set_output and set_fit_request.
    carried = {
        name: repr(setting)
        for name, setting in vars(value).items()
        if name.endswith(("_output_config", "_metadata_request"))
    }
    return type(value), fingerprint(value.get_params(deep=False)), repr(carried)


def state_of(value: Any) -> Key:
    """A key for all that an object holds."""
    try:
        return joblib.hash(value)
    except Exception:  # Any __reduce__ may raise anything.
        return _Identity(value)
