"""The noise variance of a wide, sparse linear model."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from .._typing import Array, Data
from .._validation import is_bool, is_positive, none_or
from .._warn import warn
from ._projection import least_squares
from ._sample import read_sample, standardise

_MAX_ROUNDS = 200
# A fit that needs more passes over the columns than this warns, and ends the rounds.
_MAX_PASSES = 1_000_000
_TOL = 1e-4
# The Lasso's stopping rule cannot resolve noise below this share of y's spread.
_FLOOR = 1e-6


def scaled_lasso(
    X: Data,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    alpha: float | None = None,
    refit: bool = True,
) -> float | Array:
    """Estimate the noise variance with the scaled, or square-root, Lasso.

    This suits a signal that is linear in a few of many features, even with more
    features than samples. Effects too weak or too many to be found are counted as
    noise.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Training data. Features are scaled to unit variance, and an intercept is added.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Target values. Targets are fitted one at a time.
    sample_weight : array-like of shape (n_samples,), default=None
        Sample weights, read as precisions: the noise of sample i has variance
        ``sigma^2 / w_i``. Samples with zero weight are ignored.
    alpha : float, default=None
        The penalty in units of the noise's standard deviation. By default,
        ``sqrt(2 log(n_features) / n_samples)``. A lower value finds more effects,
        but also fits some of the noise.
    refit : bool, default=True
        If True, refit least squares on the selected features, and divide its residual
        sum of squares by the residual degrees of freedom. That removes the upward bias
        of shrinkage. False gives the Lasso's own mean squared residual, as in Example
        6.3 of the paper.

    Returns
    -------
    float or ndarray of shape (n_targets,)
        The estimated noise variance ``sigma^2``.

    Notes
    -----
    The coefficients minimise ``|y - X b| / sqrt(n) + alpha |b|_1``. They are found by
    alternating two steps: a Lasso with penalty ``alpha * sigma``, then ``sigma`` from
    its residuals.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.noise import scaled_lasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 1000))
    >>> y = 5 * X[:, :3].sum(axis=1) + rng.normal(size=200)
    >>> round(scaled_lasso(X, y))
    1
    """
    none_or(is_positive).check(alpha=alpha)
    is_bool.check(refit=refit)
    sample = read_sample("scaled_lasso", X, y, sample_weight)
    design, weights = standardise(sample.X, sample.weights), sample.weights
    n_rows, n_columns = design.shape
    if alpha is None:
        alpha = float(np.sqrt(2 * np.log(max(n_columns, 2)) / n_rows))
    variances = []
    for target in sample.Y.T:
        variance, support = _square_root_lasso(design, target, weights, alpha)
        if len(support) + 1 >= n_rows:
            raise ValueError(
                f"The noise estimator 'scaled_lasso' selected {len(support)} features "
                f"for {n_rows} samples, so it interpolates. Raise alpha above "
                f"{alpha:.3g}, or give the noise variance as a number."
            )
        if refit:
            squares, rank = least_squares(design[:, support], target[:, None], weights)
            variance = squares[0] / (n_rows - rank)
        variances.append(variance)
    return sample.result(np.array(variances))


def _square_root_lasso(
    X: Data, y: Array, weights: Array, alpha: float
) -> tuple[float, Array]:
    """Return the mean of the weighted squared residuals, and the columns in use."""
    y = y - np.average(y, weights=weights)
    unit = np.sqrt(np.average(y**2, weights=weights))
    if unit == 0:
        return 0.0, np.arange(0)
    y, sigma = y / unit, 1.0
    lasso = Lasso(warm_start=True, max_iter=_MAX_PASSES)
    for _ in range(_MAX_ROUNDS):
        # The Lasso's tolerance is on squares: a looser one would stall the rounds.
        lasso.set_params(alpha=alpha * sigma, tol=max(_TOL * sigma, _FLOOR) ** 2)
        residuals = y - lasso.fit(X, y, sample_weight=weights).predict(X)
        sigma, last = np.sqrt(np.average(residuals**2, weights=weights)), sigma
        settled = abs(last - sigma) <= _TOL * sigma or sigma <= _FLOOR
        if settled or lasso.n_iter_ >= _MAX_PASSES:
            break
    else:
        warn(
            f"The noise estimator 'scaled_lasso' did not converge in {_MAX_ROUNDS} "
            "iterations, so its result may be too high. Raise alpha.",
            ConvergenceWarning,
        )
    return float(weights.mean() * (unit * sigma) ** 2), np.flatnonzero(lasso.coef_)
