"""The cubic smoothing spline."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from .._persistence import atomic
from .._typing import Array
from .._validation import check_target
from ..smoothers import register_smoother
from ..smoothers._spline import Knots, SplineSmoother, evaluate, positions
from ._base import Model, checked_setting


class SmoothingSpline(Model):
    """Cubic smoothing spline of one feature.

    The function f that minimises ``sum_i w_i (y_i - f(x_i))^2 + alpha * integral of
    f''(x)^2``. Samples may come in any order, and values of x may repeat. Beyond the
    data f is a straight line.

    Parameters
    ----------
    alpha : float, default=1.0
        Regularization strength: the penalty on curvature, which scipy's
        ``make_smoothing_spline`` calls ``lam``. Zero interpolates, and a huge value
        gives the least-squares line. For n samples over a range L,
        ``alpha = n * h**4 / L`` averages over a distance of about h.

    Attributes
    ----------
    knots_ : ndarray of shape (n_knots,)
        The distinct values of x among the samples with positive weight, in increasing
        order.
    pieces_ : ndarray of shape (4, n_knots + 1) or (4, n_knots + 1, n_targets)
        The polynomials before, between and after the knots, as
        :class:`scipy.interpolate.PPoly` holds them, with both end knots doubled.
    n_features_in_ : int
        Always 1.
    feature_names_in_ : ndarray of shape (1,)
        The name of the feature, if X had one.

    Notes
    -----
    The fit, the degrees of freedom and the leverages take time linear in the number of
    samples. The hat matrix has norm 1, so the oracle inequality holds with ``phi = 1``
    for any grid of ``alpha`` chosen without looking at y.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.models import SmoothingSpline
    >>> X = np.linspace(0, 3, 50)[:, None]
    >>> spline = SmoothingSpline(alpha=1e-3).fit(X, np.sin(X[:, 0]))
    >>> spline.predict([[np.pi / 6], [np.pi / 2]]).round(3)
    array([0.5, 1. ])
    """

    def __init__(self, alpha: float = 1.0) -> None:
        self.alpha = alpha

    @atomic
    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "SmoothingSpline":
        """Fit the spline.

        Parameters
        ----------
        X : array-like of shape (n_samples, 1)
            The values of the single feature.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Target values.
        sample_weight : array-like of shape (n_samples,), default=None
            Sample weights, read as precisions. Samples with zero weight are ignored.

        Returns
        -------
        SmoothingSpline
            This estimator, fitted.
        """
        checked_setting(self, SplineSmoother)
        rows, y = validate_data(self, X, y, dtype=np.float64, multi_output=True)
        target = check_target(y)
        knots = Knots(positions(rows), self._keep_weights(sample_weight, len(target)))
        pieces = knots.pieces(target.reshape(len(target), -1), float(self.alpha))
        self.knots_ = knots.x
        self.pieces_ = pieces.reshape(4, len(knots.x) + 1, *target.shape[1:])
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Evaluate the spline.

        Parameters
        ----------
        X : array-like of shape (n_queries, 1)
            The values of the single feature.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_targets)
            The values of the spline.
        """
        check_is_fitted(self)
        rows = validate_data(self, X, dtype=np.float64, reset=False)
        return evaluate(self.knots_, self.pieces_, positions(rows))


register_smoother(SmoothingSpline, SplineSmoother)
