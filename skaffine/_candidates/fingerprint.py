"""Hashable keys for hyperparameter values, equal only if the values are equal."""

import hashlib
import pickle
from types import FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np
from sklearn.frozen import FrozenEstimator

from .._typing import Key

# What clone carries over besides the arguments: set_output, set_fit_request and such.
_CARRIED = ("_output_config", "_metadata_request", "_callbacks")
# These packages' own ways of copying keep no more than their pickles do.
_PLAIN_COPIES = ("builtins", "decimal", "numpy", "pandas", "polars", "re", "scipy")
# A longer container gets a digest, so that its key is not as large as itself.
_LONG = 64


def fingerprint(value: Any, parents: tuple[int, ...] = ()) -> Key:
    """Return a key for any argument. Values that cannot be compared never match.

    ``parents`` are the ids of the containers around the value, to notice a cycle.
    """
    kind = type(value)
    if value is None or kind in (bool, int, str):
        return kind, value
    if kind is float or isinstance(value, np.number | np.bool_):
        return kind, str(value)
    if kind in (list, tuple, dict) and len(value) > _LONG:
        return _digest(value)
    if id(value) in parents:
        return "cycle", parents.index(id(value))
    parents = (*parents, id(value))
    if kind in (list, tuple):
        return kind, *(fingerprint(item, parents) for item in value)
    if kind is dict:
        items = value.items()
        return kind, *((fingerprint(k), fingerprint(v, parents)) for k, v in items)
    if _only_equals_itself(value):
        return _Identity(value)
    if not hasattr(value, "get_params"):
        return _digest(value)
    params = value.get_params(deep=False)
    return kind, fingerprint(params, parents), _beyond_params(value, params)


def _beyond_params(estimator: Any, params: dict[str, Any]) -> Key:
    """A key for what an estimator holds that ``get_params`` does not tell."""
    held = getattr(estimator, "__dict__", {})
    rest = {name: item for name, item in held.items() if name not in params}
    if type(estimator).__module__.startswith(("sklearn.", "skaffine.")):
        return tuple(repr(rest[name]) for name in rest if name.endswith(_CARRIED))
    return _digest(rest)


def _only_equals_itself(value: Any) -> bool:
    """Whether a pickle of the value may leave out something that a clone keeps."""
    if isinstance(value, type | FunctionType | ModuleType | FrozenEstimator):
        return True
    kind = type(value)
    is_plain = kind.__module__.partition(".")[0] in _PLAIN_COPIES
    copies_itself = hasattr(kind, "__deepcopy__") or (
        hasattr(kind, "__sklearn_clone__") and not hasattr(kind, "get_params")
    )
    return copies_itself and not is_plain


def _digest(value: Any) -> Key:
    """A key for all that an object holds."""
    hasher = _Hasher()
    try:
        pickler = _Pickler(hasher, protocol=5)
        pickler.identities = []
        pickler.dump(value)
    except Exception:  # Any __reduce__ may raise anything.
        return _Identity(value)
    return hasher.state.digest(), *pickler.identities


class _Hasher:
    """A file that hashes what is written to it."""

    def __init__(self) -> None:
        self.state = hashlib.sha256()

    def write(self, data: Any) -> None:
        self.state.update(pickle.PickleBuffer(data).raw())


class _Pickler(pickle.Pickler):
    """Takes functions and classes by identity, since their names may coincide."""

    identities: list["_Identity"]

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if not _only_equals_itself(value):
            return None
        self.identities.append(_Identity(value))
        return len(self.identities)


class _Identity:
    """Equal only for the same object, which it keeps alive so that no id is reused."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Identity) and other.value is self.value
