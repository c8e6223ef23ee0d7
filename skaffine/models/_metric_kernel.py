"""Kernel ridge regression with a metric that is learned from the target."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from .._persistence import VersionedState, atomic
from .._typing import Array, Data
from .._validation import check_weights
from ..sharing._metric_kernel.columns import standardize
from ..sharing._metric_kernel.metric import apply_metric
from ..sharing._metric_kernel.shared_fit import MetricKernelFit, kernel_sums
from ..sharing._registry import register_shared_fit
from ._base import checked_setting


class MetricKernelRidge(VersionedState, RegressorMixin, BaseEstimator):
    """Kernel ridge regression that learns which directions of X matter.

    It standardises the features itself, has an unpenalised intercept, and keeps its
    predictions near the range of y. In a search, candidates share the metric and the
    distances across ``alpha`` and ``width``, and across "exponential" and "rbf".

    The metric is learned from y, so this is not an affine estimator and the theorems do
    not cover it. Tune it with :class:`~skaffine.QAggregatedSearchCV`, which learns the
    metric inside each fold.

    Parameters
    ----------
    alpha : float, default=0.1
        Regularization strength: the penalty on the squared norm of the function.
    kernel : {"exponential", "laplacian", "rbf", "linear"}, default="exponential"
        "exponential" is ``exp(-d / width)`` of the Euclidean distance d, and
        "laplacian" the same of the Manhattan distance. "rbf" is
        ``exp(-(d / width)**2)``. "linear" gives ridge regression.
    width : float, default=3.0
        The kernel's length scale, in units of the typical distance between two samples.
    metric : {"diagonal", "full", "identity"}, default="diagonal"
        The form of the learned metric: a scale factor for each feature, a linear map of
        the features, or no learning at all.
    n_rounds : int, default=3
        How many times the metric is updated.
    clip : float or None, default=3.0
        Each standardised value z is replaced by ``z / sqrt(1 + (z / clip)**2)``, which
        limits the influence of outliers. If None, the values are left unchanged.
    max_metric_rows : int, default=1000
        The metric is learned on at most this many samples, drawn at random.
    max_centers : int, default=3000
        If there are more distinct samples than this, this many are drawn as the
        kernel's centres (Nystrom's method). All samples are still used in the fit, at a
        cost linear in their number.
    random_state : int or None, default=0
        Controls the random draws for ``max_metric_rows`` and ``max_centers``.

    Attributes
    ----------
    metric_ : ndarray of shape (n_features,) or (n_features, n_directions)
        The vector or matrix that multiplies the standardised features. A feature with a
        small factor hardly affects the predictions.
    centers_ : ndarray of shape (n_centers, n_features) or (n_centers, n_directions)
        The kernel's centres, after that multiplication.
    dual_coef_ : ndarray of shape (n_centers,)
        The coefficient of each centre.
    intercept_ : float
        The constant added to every prediction.
    column_scales_ : ndarray of shape (4, n_features)
        Each feature's lower bound, upper bound, centre and spread. The bounds are its
        training range, extended by its length on each side. New values are clipped to
        them.
    prediction_bounds_ : ndarray of shape (2,)
        Predictions are clipped to the range of y, extended by half its length on each
        side. If no y is negative, they are also at least half of the smallest y.
    n_features_in_ : int
        Number of features seen during ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    See Also
    --------
    InterceptKernelRidge : A fixed kernel, which is affine in y.
    skaffine.TabularRegressor : Mixes many of these with trees.

    Notes
    -----
    Each round fits ``f`` with the kernel ``exp(-d / 3)`` and a penalty of 0.1, and sets
    ``M`` to the mean over the samples of ``grad f grad f'``, or to its diagonal. The
    next distance is ``d(x, z)**2 = (x - z)' M (x - z)``; for "laplacian" it is the
    Manhattan distance in the same coordinates. This is the iteration of recursive
    feature machines (Radhakrishnan et al., 2024).

    Samples with identical features are merged, and the weights of the distinct samples
    are scaled to a mean of one. So a sample weight of two is equivalent to repeating
    the sample, and only the ratios of the weights matter.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.models import MetricKernelRidge
    >>> X = np.random.default_rng(0).normal(size=(200, 10))
    >>> model = MetricKernelRidge().fit(X, np.sin(2 * X[:, 3]))
    >>> int(model.metric_.argmax())
    3
    """

    metric_: Array
    centers_: Array
    dual_coef_: Array
    intercept_: float
    column_scales_: Array
    prediction_bounds_: Array

    def __init__(
        self,
        alpha: float = 0.1,
        *,
        kernel: str = "exponential",
        width: float = 3.0,
        metric: str = "diagonal",
        n_rounds: int = 3,
        clip: float | None = 3.0,
        max_metric_rows: int = 1000,
        max_centers: int = 3000,
        random_state: int | None = 0,
    ) -> None:
        self.alpha = alpha
        self.kernel = kernel
        self.width = width
        self.metric = metric
        self.n_rounds = n_rounds
        self.clip = clip
        self.max_metric_rows = max_metric_rows
        self.max_centers = max_centers
        self.random_state = random_state

    @atomic
    def fit(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "MetricKernelRidge":
        """Learn the metric, fit the kernel, and return the estimator."""
        setting = checked_setting(self, MetricKernelFit)
        X, target = validate_data(self, X, y, y_numeric=True)
        Y = np.asarray(target, dtype=np.float64)[:, None]
        family = MetricKernelFit([setting])
        family.fit(X, Y, check_weights(sample_weight, len(Y)))
        self.__dict__.update(family.fitted_attributes(0, flat=True) or {})
        return self

    def predict(self, X: Data) -> Array:
        """Return predictions of shape (n_queries,)."""
        check_is_fitted(self)
        X = validate_data(self, X, dtype=np.float64, reset=False)
        Z = standardize(X, self.column_scales_, self.clip)
        sums = kernel_sums(
            [self.get_params(deep=False)],
            apply_metric(Z, self.metric_),
            self.centers_,
            self.dual_coef_[:, None],
        )
        return np.clip(sums[:, 0] + self.intercept_, *self.prediction_bounds_)


register_shared_fit(MetricKernelRidge, MetricKernelFit)
