"""What the installed GridSearchCV does, where it has no public way to ask.

Each answer comes from a search on two rows, which runs none of the user's code.
"""

import inspect
from functools import cache
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.model_selection import GridSearchCV


@cache
def cuts_by_rows(name: str) -> bool:
    """Return whether a fit parameter as long as X is cut to each training fold."""
    if not name.endswith("_val"):  # Only validation sets have been exempt.
        return True
    search = _tiny_search(lambda estimator, X, y: estimator.lengths_[name], name)
    return bool(search.best_score_ == 1)


def passes_weights_to(scorer: Any) -> bool | None:
    """Return whether, without routing, a scorer gets the ``sample_weight`` of ``fit``.

    False means that it cannot take them. None means that no scorer gets them.
    """
    spy = _Spy(scorer)
    try:
        _tiny_search(spy, "sample_weight")
    except _AboutToWarn:
        return False
    return spy.got_weights or None


def _tiny_search(scorer: Any, parameter: str) -> GridSearchCV:
    split = np.array([0]), np.array([1])
    search = GridSearchCV(
        _Recorder(), {}, scoring=scorer, cv=[split], n_jobs=1, refit=False
    )
    # Experiment trackers wrap this method, and would log the search as the user's.
    fit = inspect.unwrap(GridSearchCV.fit)
    with config_context(enable_metadata_routing=False):
        return fit(search, np.zeros((2, 1)), np.zeros(2), **{parameter: np.ones(2)})


class _Recorder(RegressorMixin, BaseEstimator):
    """Records the length of each fit parameter."""

    def fit(self, X: Any, y: Any, **params: Any) -> "_Recorder":
        self.lengths_ = {name: len(value) for name, value in params.items()}
        return self


class _AboutToWarn(Exception):
    """Stops the search before it warns, since only the process could silence it."""


class _Spy:
    """Looks like a scorer, but only records whether it is given weights."""

    def __init__(self, scorer: Any) -> None:
        self.scorer, self.got_weights = scorer, False
        self.__signature__ = inspect.signature(scorer)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or name == "scorer":
            raise AttributeError(name)
        return getattr(self.scorer, name)

    def __call__(self, *arguments: Any, **params: Any) -> float:
        self.got_weights = "sample_weight" in params
        return 0.0

    def __format__(self, spec: str) -> str:
        raise _AboutToWarn
