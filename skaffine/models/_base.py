"""The base of skaffine's own regressors."""

from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin

from .._persistence import VersionedState


class Model(VersionedState, MultiOutputMixin, RegressorMixin, BaseEstimator):
    """A regressor that is affine in y and takes several targets."""
