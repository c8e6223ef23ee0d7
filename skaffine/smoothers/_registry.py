"""Which smoother computes which estimator, and for which settings."""

import inspect
import reprlib
from collections.abc import Collection
from functools import cache

from .._typing import Data, Estimator, Params
from ._base import Smoother

SMOOTHERS: dict[type, type[Smoother]] = {}


def register_smoother(estimator_type: type, smoother: type[Smoother]) -> None:
    """Give a kind of regressor a fast path.

    Parameters
    ----------
    estimator_type : type
        A regressor class. Only this exact type matches, never a subclass, since a
        subclass may fit differently.
    smoother : type
        The subclass of :class:`Smoother` that computes families of it.
    """
    if not isinstance(estimator_type, type):
        raise TypeError(f"estimator_type must be a class; got {estimator_type!r}.")
    if not (isinstance(smoother, type) and issubclass(smoother, Smoother)):
        raise TypeError(f"smoother must be a subclass of Smoother; got {smoother!r}.")
    SMOOTHERS[estimator_type] = smoother


def why_declined(
    smoother: type[Smoother],
    kind: type,
    setting: Params,
    X: Data,
    n_targets: int,
    only: Params | None = None,
) -> str | None:
    """Why the smoother cannot stand in for ``kind(**setting)`` on X, or None.

    If the other arguments are known to pass, ``only`` holds those left to test.
    """
    for name, value in (setting if only is None else only).items():
        test = smoother.arguments.get(name)
        if not (test(value) if test else is_default(kind, name, value)):
            return f"{name}={reprlib.repr(value)}"
    return smoother.declines(setting, X, n_targets)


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
