"""The base of skaffine's own regressors, and their check of arguments."""

from typing import Any, cast

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin

from .._persistence import VersionedState
from .._typing import Array, Params
from .._validation import Rule, check_weights
from ..sharing._base import SharedFit


class Model(VersionedState, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A regressor that is affine in y and takes several targets."""

    # The sample weights of the last fit, if it had any. With them the hat matrix of a
    # frozen model can be found again.
    _fit_weights: Array | None = None

    def _keep_weights(self, sample_weight: Any, n_samples: int) -> Array | None:
        """Check the sample weights, and store and return a copy of them."""
        weights = check_weights(sample_weight, n_samples)
        self._fit_weights = None if weights is None else weights.copy()
        return self._fit_weights


def checked_setting(model: BaseEstimator, shared_fit: type[SharedFit]) -> Params:
    """Return a model's hyperparameters, checked by the rules of its shared fit."""
    setting = {name: getattr(model, name) for name in shared_fit.arguments}
    for name, rule in shared_fit.arguments.items():
        cast(Rule, rule).check(**{name: setting[name]})
    return setting
