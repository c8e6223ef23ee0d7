"""Nadaraya-Watson and local linear regression."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from .._persistence import atomic
from .._typing import Array
from .._validation import check_target
from ..smoothers import register_smoother
from ..smoothers._local import LocalSmoother, positive_rows
from ._base import Model, checked_setting


class LocalRegressor(Model):
    """Kernel smoothing: a weighted mean, or a weighted plane, around each point.

    Parameters
    ----------
    bandwidth : float, default=1.0
        In the units of X: the standard deviation of the Gaussian kernel, or the
        radius of the others. Distances are Euclidean, so put features on one scale.
    degree : {0, 1}, default=1
        0 is the Nadaraya-Watson mean. 1 is local linear regression, which has less
        bias at the edge of the data, and more variance where the data are sparse.
    kernel : {"gaussian", "epanechnikov", "tricube"}, default="gaussian"
        With u the distance in bandwidths, a sample has weight ``exp(-u^2 / 2)``,
        ``max(1 - u^2, 0)`` or ``max(1 - u^3, 0)^3``.

    Attributes
    ----------
    X_fit_ : ndarray of shape (n_kept, n_features)
        The training samples with positive weight.
    y_fit_ : ndarray of shape (n_kept,) or (n_kept, n_targets)
        Their targets.
    sample_weight_ : ndarray of shape (n_kept,)
        Their weights.
    n_features_in_ : int
        Number of features seen during ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    Notes
    -----
    A query point with no training sample in its kernel window is predicted from the
    nearest samples. A slope that the window cannot determine goes to zero: each has a
    ridge penalty of 1e-8 times its feature's mean squared distance from the point.

    The hat matrix is not symmetric, and its norm can exceed 1. The oracle inequality
    still holds, with a constant ``phi`` that grows with that norm. Time grows as the
    number of training samples times the number of query points, and memory only as
    their sum.

    Examples
    --------
    >>> from skaffine.models import LocalRegressor
    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 2.0, 4.0, 6.0]
    >>> LocalRegressor(degree=0).fit(X, y).predict([[0.5], [1.5]]).round(2)
    array([1.56, 3.  ])
    >>> LocalRegressor(degree=1).fit(X, y).predict([[0.5], [1.5]]).round(2)
    array([1., 3.])
    """

    def __init__(
        self, bandwidth: float = 1.0, *, degree: int = 1, kernel: str = "gaussian"
    ) -> None:
        self.bandwidth = bandwidth
        self.degree = degree
        self.kernel = kernel

    @atomic
    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "LocalRegressor":
        """Store a copy of the training data.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            Training data.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Target values.
        sample_weight : array-like of shape (n_samples,), default=None
            Sample weights, read as precisions, which multiply the kernel weights.
            Samples with zero weight are ignored.

        Returns
        -------
        LocalRegressor
            This estimator, fitted.
        """
        checked_setting(self, LocalSmoother)
        rows, y = validate_data(self, X, y, dtype=np.float64, multi_output=True)
        weights = self._keep_weights(sample_weight, len(rows))
        training = positive_rows(rows, check_target(y), weights)
        self.X_fit_, self.y_fit_, self.sample_weight_ = training
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Predict by a local fit around each query point.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_features)
            The query points.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_targets)
            The value of each local fit at its own point.
        """
        check_is_fitted(self)
        return LocalSmoother.predict_together([self], X)[0]


register_smoother(LocalRegressor, LocalSmoother)
