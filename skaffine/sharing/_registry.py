"""Which shared fit computes which estimator, and for which settings."""

import inspect
import reprlib
import sys
from collections.abc import Collection
from functools import cache

from .._typing import Data, Estimator, Params
from ._base import SharedFit

SHARED_FITS: dict[type, type[SharedFit]] = {}
# For other libraries, by the names of the package and the class.
_BY_NAME: dict[tuple[str, str], type[SharedFit]] = {}


def register_shared_fit(estimator_type: type, shared_fit: type[SharedFit]) -> None:
    """Let candidates of one estimator class share their work in a search.

    Parameters
    ----------
    estimator_type : type
        An estimator class. Only this exact type matches, never a subclass, since a
        subclass may fit differently.
    shared_fit : type
        The subclass of :class:`SharedFit` that fits several such estimators at once.
    """
    if not isinstance(estimator_type, type):
        raise TypeError(f"estimator_type must be a class; got {estimator_type!r}.")
    if not (isinstance(shared_fit, type) and issubclass(shared_fit, SharedFit)):
        raise TypeError(
            f"shared_fit must be a subclass of SharedFit; got {shared_fit!r}."
        )
    SHARED_FITS[estimator_type] = shared_fit


def register_by_name(package: str, name: str, shared_fit: type[SharedFit]) -> None:
    """Register the class ``package.name`` without importing the package."""
    _BY_NAME[package, name] = shared_fit


def shared_fit_for(estimator_type: type) -> type[SharedFit] | None:
    """Return the shared fit that is registered for exactly this type, if any."""
    if estimator_type in SHARED_FITS:
        return SHARED_FITS[estimator_type]
    key = estimator_type.__module__.partition(".")[0], estimator_type.__name__
    if key in _BY_NAME and getattr(sys.modules.get(key[0]), key[1]) is estimator_type:
        return _BY_NAME[key]
    return None


def unhonoured(
    shared_fit: type[SharedFit], estimator_type: type, setting: Params
) -> str | None:
    """Return the first argument that the shared fit does not honour, as text."""
    for name, value in setting.items():
        test = shared_fit.arguments.get(name)
        try:
            honoured = test(value) if test else is_default(estimator_type, name, value)
            honoured = bool(honoured)
        except (TypeError, ValueError):
            honoured = False
        if not honoured:
            return f"{name}={reprlib.repr(value)}"
    return None


def why_declined(
    shared_fit: type[SharedFit],
    estimator_type: type,
    setting: Params,
    X: Data,
    n_targets: int,
) -> str | None:
    """Say why the shared fit cannot stand in for this estimator on X, if it cannot."""
    reason = unhonoured(shared_fit, estimator_type, setting)
    return reason or shared_fit.declines(setting, X, n_targets)


def sets_unknown(estimator: Estimator, known: Collection[str]) -> bool:
    """Whether an argument that is not among those known is off its default."""
    kind: type = type(estimator)
    unknown = _defaults(kind).keys() - known
    return not all(is_default(kind, n, getattr(estimator, n)) for n in unknown)


def is_default(kind: type, name: str, value: object) -> bool:
    default = _defaults(kind).get(name, inspect.Parameter.empty)
    comparable = type(value) is type(default) and isinstance(value, str | int | float)
    return value is default or (comparable and bool(value == default))


@cache
def _defaults(kind: type) -> Params:
    return {name: p.default for name, p in inspect.signature(kind).parameters.items()}
