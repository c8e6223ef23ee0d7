"""Copying shared data before it is given to code that might modify it in place."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, clone
from sklearn.frozen import FrozenEstimator

from .._typing import Array, Data, Estimator, Params
from .rows import loaded

_KNOWN_PACKAGES = ("builtins", "numpy", "scipy", "skaffine", "sklearn")
BOOSTING_PACKAGES = ("catboost", "lightgbm", "xgboost")
_COPY_ARGUMENTS = ("copy", "copy_X", "copy_x")
# The ids of the containers around a value, by which a walk notices a cycle.
Parents = tuple[int, ...]


def input_for(reader: Any, X: Data) -> Data:
    """Return X in memory: a copy, unless ``reader`` is known to leave it alone."""
    X = loaded(X)
    return X if is_stock(reader) else own_copy(X)


def params_for(reader: Any, params: Params) -> Params:
    """Return fit parameters: copies, unless ``reader`` is known to leave them alone."""
    return params if not params or is_stock(reader) else own_params(params)


def own_params(params: Params) -> Params:
    """Copy the arrays and frames among keyword arguments.

    Lists and dicts pass as they are, since a user may mean them to be filled.
    """
    return {k: own_copy(v) if hasattr(v, "shape") else v for k, v in params.items()}


def own_copy(value: Any) -> Any:
    """Copy the arrays and frames in a value, as selecting their rows would."""
    if type(value) in (list, tuple):
        return type(value)(map(own_copy, value))
    if type(value) is dict:
        return {name: own_copy(item) for name, item in value.items()}
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    return copy.deepcopy(value) if hasattr(value, "shape") else value


def snapshot(value: Any, parents: Parents = ()) -> Any:
    """Copy the structure of an estimator, so that ``set_params`` leaves the copy alone.

    Unlike a clone, the copy shares arrays and other large arguments.
    """
    if is_scalar(value) or isinstance(value, type | FrozenEstimator):
        return value
    if id(value) in parents:
        return value
    parents = (*parents, id(value))
    if type(value) in (list, tuple):
        return type(value)(snapshot(item, parents) for item in value)
    if type(value) is dict:
        return {name: snapshot(item, parents) for name, item in value.items()}
    if not (hasattr(value, "get_params") and hasattr(value, "__dict__")):
        return value
    if not (isinstance(value, BaseEstimator) or _is_known(type(value))):
        return clone(value)
    twin = object.__new__(type(value))
    twin.__dict__.update(snapshot(vars(value), parents))
    return twin


def is_scalar(value: Any) -> bool:
    return value is None or isinstance(value, int | float | str | np.generic)


def predicted(model: Estimator, X: Data) -> Array:
    """Return a fitted model's predictions in float64, with a column for each target."""
    values = np.asarray(model.predict(input_for(model, X)), dtype=np.float64)
    return values.reshape(len(values), -1)


def is_stock(value: Any, parents: Parents = ()) -> bool:
    """Return whether this runs only known library code that never modifies its input.

    The value is an estimator, an argument of one, or a dict of arguments.
    """
    if is_scalar(value) or isinstance(value, np.ufunc):
        return True
    if id(value) in parents:
        return False
    parents = (*parents, id(value))
    if isinstance(value, list | tuple):
        return _all_plain(value) or all(is_stock(item, parents) for item in value)
    if isinstance(value, dict):
        if any(_is_off(value.get(name)) for name in _COPY_ARGUMENTS):
            return False
        return is_stock(list(value.values()), parents)
    if isinstance(value, FrozenEstimator):
        return is_stock(value.estimator, parents)
    if isinstance(value, type):
        return _is_known(value)
    if hasattr(value, "get_params"):
        return _is_known(type(value)) and is_stock(_arguments(value), parents)
    if callable(value):
        return _is_known(value)
    return not (hasattr(type(value), "fit") or hasattr(type(value), "transform"))


def safe_to_apply(step: Estimator) -> Estimator:
    """Return a fitted step: a copy, unless using it is known not to change it."""
    return step if is_stock(step) and not _holds_generator(step) else unshared(step)


def unshared(estimator: Estimator) -> Estimator:
    """Return a deep copy of a fitted estimator, or itself if it cannot be copied."""
    try:
        return deep_copy(estimator)
    except Exception:  # Any __reduce__ may raise anything.
        return estimator


def deep_copy(value: Any) -> Any:
    """Copy like ``copy.deepcopy``, but keep all the attributes of boosted models.

    A copy of a CatBoost model forgets ``n_features_in_``, and one of a LightGBM
    booster reads its ``params`` back from rounded text.
    """
    memo: dict[int, Any] = {}
    twin = copy.deepcopy(value, memo)
    # The memo holds what was copied under its own id, to keep those objects alive.
    for original in list(memo.get(id(memo), ())):
        if package_of(original) in BOOSTING_PACKAGES:
            _restore_attributes(original, memo[id(original)], memo)
    return twin


def package_of(value: Any) -> str:
    """Return the name of the package that defines the class of a value."""
    return str(type(value).__module__).partition(".")[0]


def _restore_attributes(original: Any, twin: Any, memo: dict[int, Any]) -> None:
    """Copy what a ``__deepcopy__`` may have lost, apart from native handles."""
    if hasattr(original, "__deepcopy__"):
        for name, value in getattr(original, "__dict__", {}).items():
            if is_scalar(value) or isinstance(value, dict | list):
                vars(twin)[name] = copy.deepcopy(value, memo)


def _holds_generator(value: Any) -> bool:
    if isinstance(value, BaseEstimator):
        value = list(vars(value).values())
    if isinstance(value, list | tuple):
        return not _all_plain(value) and any(map(_holds_generator, value))
    return isinstance(value, np.random.RandomState | np.random.Generator)


def _all_plain(items: Sequence[Any]) -> bool:
    """Whether these are all built-in scalars. It is quick for a long vocabulary."""
    return set(map(type, items)) <= {type(None), bool, int, float, str}


def _is_known(code: Any) -> bool:
    module = getattr(code, "__module__", None) or ""
    return module.partition(".")[0] in _KNOWN_PACKAGES


def _is_off(flag: Any) -> bool:
    return isinstance(flag, int | np.bool_) and not flag


def _arguments(estimator: Estimator) -> dict[str, Any]:
    """What an estimator was given, without the cost of ``get_params``."""
    given = {
        name: value
        for name, value in vars(estimator).items()
        if not name.startswith("_") and not name.endswith("_")
    }
    if given.get("func") is not None:
        # A transformer's function may write to its input, even one of numpy's.
        given["copy"] = isinstance(given["func"], np.ufunc) and not given.get("kw_args")
    return given
