"""Keys that are equal only when two settings are."""

from typing import Any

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
    if isinstance(value, np.ndarray) and value.size <= 1000:
        return value.dtype.str, value.shape, fingerprint(value.tolist())
    if _is_plain_estimator(value):
        # clone also carries the settings of set_output and set_fit_request.
        carried = {
            name: repr(setting)
            for name, setting in vars(value).items()
            if name.endswith(("_output_config", "_metadata_request"))
        }
        return type(value), fingerprint(value.get_params(deep=False)), repr(carried)
    return _Identity(value)


def _is_plain_estimator(value: Any) -> bool:
    """Whether a clone of this estimator is set by its parameters alone."""
    if isinstance(value, type | FrozenEstimator) or not hasattr(value, "get_params"):
        return False
    cloning = getattr(type(value), "__sklearn_clone__", None)
    return cloning is None or cloning.__module__.startswith("sklearn.")
