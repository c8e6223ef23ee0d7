"""The base of skaffine's own regressors, and their check of arguments."""

from collections.abc import Callable, Mapping
from typing import Any

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin

from .._persistence import VersionedState
from .._typing import Array, Params
from .._validation import require


class Model(VersionedState, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A regressor that is affine in y and takes several targets."""

    # The sample weights of the last fit, if it had any. With them the hat matrix of a
    # frozen model can be found again.
    _fit_weights: Array | None = None

    def _keep_weights(self, weights: Array | None) -> None:
        self._fit_weights = None if weights is None else weights.copy()


def check_setting(
    setting: Params,
    tests: Mapping[str, Callable[[Any], bool]],
    allowed: Mapping[str, str],
) -> None:
    """Raise for the first argument that fails its test, saying what is allowed."""
    for name, test in tests.items():
        require(name, setting[name], test(setting[name]), allowed[name])
