"""Aggregation of fixed vectors by the Lasso."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.linear_model import Lasso

from .._solver import MAX_ITER, TOL
from .._typing import Array
from .._validation import as_floats, check_stopping, is_positive, none_or
from ._aggregate import check_variance, residuals_of

# The smallest relative gap that the Lasso can certify.
_ROUNDING = 1e-13


def lasso_aggregate(
    fitted: ArrayLike,
    y: ArrayLike,
    noise_variance: float,
    *,
    alpha: float | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Array:
    """Combine vectors that do not depend on y, by the Lasso of section 7.2.

    With each vector scaled to mean square one, this minimises
    ``|y - X beta|^2 / (2 n) + alpha |beta|_1``. With Gaussian noise and the default
    ``alpha``, it competes with the best convex combination at a rate like that of
    (7.4). There is no penalty for degrees of freedom, so the bound does not cover
    candidates that were fitted on y.

    Parameters
    ----------
    fitted : array-like of shape (n_samples, n_candidates)
        The fixed vectors ``b_j``. No intercept is added, and they are not centred.
    y : array-like of shape (n_samples,)
        Target values.
    noise_variance : float
        The variance of the noise in y.
    alpha : float, default=None
        The penalty; by default ``4 sigma sqrt(log(M) / n)``. That constant is the one
        that the proof needs, and it shrinks the coefficients strongly. With one vector
        or no noise it is zero, which gives least squares.
    tol : float, default=1e-6
        The tolerance of :class:`~sklearn.linear_model.Lasso`, relative to the noise
        variance where that is below the mean square of y.
    max_iter : int, default=10000
        Maximum number of passes of coordinate descent. Reaching it gives a
        ``ConvergenceWarning``.

    Returns
    -------
    ndarray of shape (n_candidates,)
        Coefficients of the vectors as given, so the estimate is ``fitted @ coef``.
        They may be negative, and need not sum to one.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.procedures import lasso_aggregate
    >>> rng = np.random.default_rng(0)
    >>> vectors = rng.normal(size=(400, 50))
    >>> y = vectors[:, [3, 7]] @ [0.5, 0.5] + 0.1 * rng.normal(size=400)
    >>> np.flatnonzero(lasso_aggregate(vectors, y, noise_variance=0.01))
    array([3, 7])
    """
    check_variance(noise_variance)
    check_stopping(tol, max_iter)
    none_or(is_positive).check(alpha=alpha)
    n_samples, n_candidates = residuals_of(fitted, y).shape
    vectors, target = as_floats("fitted", fitted), as_floats("y", y).ravel()
    if not target.any():
        return np.zeros(n_candidates)
    scales = np.sqrt(np.mean(vectors**2, axis=0))
    scales[scales == 0] = 1.0
    if alpha is None:
        alpha = 4 * np.sqrt(noise_variance * np.log(n_candidates) / n_samples)
    if alpha == 0:
        return np.linalg.lstsq(vectors / scales, target, rcond=None)[0] / scales
    # The Lasso measures its gap against |y|^2, which can dwarf the noise.
    share = min(1.0, noise_variance / np.mean(target**2)) or 1.0
    tol = max(tol * share, min(tol, _ROUNDING))
    lasso = Lasso(alpha, fit_intercept=False, tol=tol, max_iter=max_iter)
    return lasso.fit(vectors / scales, target).coef_ / scales
