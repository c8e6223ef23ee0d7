"""Kernel ridge regression with an unpenalised intercept."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from .._data.rows import dense
from .._persistence import atomic
from .._typing import Array, Data, Params
from ..smoothers._kernel import SINGLE_ROUNDING, InterceptKernelSmoother
from ..smoothers._kernel_values import differ
from ..smoothers._registry import register_smoother
from ._base import Model, checked_setting


class InterceptKernelRidge(Model):
    """Kernel ridge regression with an unpenalised intercept.

    It takes the hyperparameters of :class:`~sklearn.kernel_ridge.KernelRidge`, but
    shrinks towards the mean of y, not towards zero. The intercept adds one degree of
    freedom to the trace of the hat matrix.

    Parameters
    ----------
    alpha : float, default=1.0
        Regularization strength: the penalty on the squared norm of the function.
    kernel : str or callable, default="linear"
        A kernel of :func:`~sklearn.metrics.pairwise.pairwise_kernels`, or
        "precomputed".
    gamma : float, default=None
        The scale of the RBF, Laplacian, polynomial, chi-squared and sigmoid kernels.
    degree : float, default=3
        The degree of the polynomial kernel.
    coef0 : float, default=1
        The constant of the polynomial and sigmoid kernels.
    kernel_params : dict, default=None
        Keyword arguments for a callable kernel.

    Attributes
    ----------
    dual_coef_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        The coefficient of each training sample. They sum to zero.
    intercept_ : float or ndarray of shape (n_targets,)
        The constant added to every prediction.
    X_fit_ : array or sparse matrix of shape (n_samples, n_features)
        Training data.
    n_features_in_ : int
        Number of features seen during ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    See Also
    --------
    MetricKernelRidge : Kernel ridge that also learns its distance from y.

    Examples
    --------
    >>> from skaffine.models import InterceptKernelRidge
    >>> model = InterceptKernelRidge(kernel="rbf").fit([[0], [1]], [1000, 1002])
    >>> model.predict([[50]]).round(6)
    array([1001.])
    """

    X_fit_: Data
    dual_coef_: Array
    intercept_: float | Array

    def __init__(
        self,
        alpha: float = 1.0,
        *,
        kernel: str | Callable[..., float] = "linear",
        gamma: float | None = None,
        degree: float = 3,
        coef0: float = 1,
        kernel_params: Params | None = None,
    ) -> None:
        self.alpha = alpha
        self.kernel = kernel
        self.gamma = gamma
        self.degree = degree
        self.coef0 = coef0
        self.kernel_params = kernel_params

    @atomic
    def fit(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "InterceptKernelRidge":
        """Fit the model and return it. Sample weights are read as precisions."""
        setting = checked_setting(self, InterceptKernelSmoother)
        X, target = validate_data(
            self, X, y, accept_sparse=("csr", "csc"), multi_output=True, y_numeric=True
        )
        Y = np.asarray(target, dtype=np.float64).reshape(len(target), -1)
        if self.kernel == "precomputed":
            _check_precomputed(X)
        smoother = InterceptKernelSmoother([setting], "predictions")
        smoother.solve(X, Y, self._keep_weights(sample_weight, len(Y)))
        self.__dict__.update(smoother.fitted_attributes(0, target.ndim == 1))
        return self

    def predict(self, X: Data) -> Array:
        """Return predictions of shape (n_queries,) or (n_queries, n_targets)."""
        check_is_fitted(self)
        return InterceptKernelSmoother.predict_together([self], X)[0]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.input_tags.pairwise = self.kernel == "precomputed"
        return tags


def _check_precomputed(X: Data) -> None:
    K = np.asarray(dense(X), dtype=np.float64)
    if K.shape[0] == K.shape[1] and differ(K, K.T, SINGLE_ROUNDING):
        raise ValueError("The precomputed kernel X must be symmetric.")


register_smoother(InterceptKernelRidge, InterceptKernelSmoother)
