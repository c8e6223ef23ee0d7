"""The base of skaffine's own regressors, and their check of arguments."""

from collections.abc import Callable, Mapping
from typing import Any

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin

from .._persistence import VersionedState
from .._typing import Params
from .._validation import require


class Model(VersionedState, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A regressor that is affine in y and takes several targets."""


def check_setting(
    setting: Params,
    tests: Mapping[str, Callable[[Any], bool]],
    allowed: Mapping[str, str],
) -> None:
    """Raise for the first argument that fails its test, saying what is allowed."""
    for name, test in tests.items():
        require(name, setting[name], test(setting[name]), allowed[name])
