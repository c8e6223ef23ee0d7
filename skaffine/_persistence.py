"""The format of saved estimators, and fits that change nothing if they fail.

Saved state holds only arrays, built-in containers and public estimators. A pickle
also names the module of each class, so a module that defines an estimator must stay
importable. To change what is stored, raise ``FORMAT_VERSION`` and add a step to
``_upgrade``, which is called once for each version that a pickle is behind.
"""

import copy
from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

from ._typing import Params

FORMAT_VERSION = 3
_KEY = "_skaffine_format"

F = TypeVar("F", bound=Callable[..., Any])


class VersionedState:
    """Stamp pickles with the format version. Goes before ``BaseEstimator``."""

    def __getstate__(self) -> Params:
        return {**cast(Any, super()).__getstate__(), _KEY: FORMAT_VERSION}

    def __setstate__(self, state: Params) -> None:
        state = dict(state)
        version = state.pop(_KEY)
        if version > FORMAT_VERSION:
            raise ValueError(
                f"This {type(self).__name__} was saved in format version {version} by "
                f"a newer skaffine; this one reads up to version {FORMAT_VERSION}. "
                "Upgrade skaffine to load it."
            )
        for older in range(version, FORMAT_VERSION):
            self._upgrade(state, older)
        cast(Any, super()).__setstate__(state)

    def _upgrade(self, state: Params, version: int) -> None:
        """Convert state from format ``version`` to the next format, in place."""


def atomic(fit: F) -> F:
    """Run ``fit`` on a blank copy, and take over its state only if it finishes."""

    @wraps(fit)
    def wrapper(self: Any, *args: Any, **kwargs: Any) -> Any:
        blank = copy.copy(self)
        for name in [name for name in vars(blank) if name.endswith("_")]:
            delattr(blank, name)
        fit(blank, *args, **kwargs)
        self.__dict__ = blank.__dict__
        return self

    return cast(F, wrapper)
