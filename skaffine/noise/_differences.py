"""The noise variance from repeated samples, and from differences along a line."""

import numpy as np
from numpy.typing import ArrayLike

from .._data.rows import dense
from .._typing import Array, Data
from .._validation import check_target, is_count
from .._warn import warn
from ..exceptions import NoiseEstimateWarning
from ._sample import read_sample, require_rows
from ._sites import distinct_rows, divided_differences, pool


def replicates(
    X: Data, y: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float | Array:
    """Estimate the noise variance from samples that have identical features.

    This is the pure error of an analysis of variance. It is unbiased whatever the
    signal, provided that such samples are separate measurements and not duplicates.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Training data, or one numeric label for each group. Samples count as replicates
        only if their features are exactly equal.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Target values.
    sample_weight : array-like of shape (n_samples,), default=None
        Sample weights, read as precisions: the noise of sample i has variance
        ``sigma^2 / w_i``. Samples with zero weight are ignored.

    Returns
    -------
    float or ndarray of shape (n_targets,)
        The estimated noise variance ``sigma^2``.

    Examples
    --------
    >>> from skaffine.noise import replicates
    >>> replicates([[0], [0], [1], [1], [2]], [1.0, 3.0, 10.0, 14.0, 50.0])
    5.0
    """
    sample = read_sample("replicates", X, y, sample_weight)
    first, labels = distinct_rows(sample.X)
    if len(first) == len(labels):
        raise ValueError(
            "The noise estimator 'replicates' found no two equal rows in X. Use "
            "'differences' for one feature, or 'neighbors' for a few."
        )
    sites = pool(labels, sample.Y, sample.weights)
    variances = sites.variance()
    if ((variances == 0) & sample.Y.any(axis=0)).any():
        warn(
            "Samples with identical features also have identical y, so the noise "
            "estimator 'replicates' gives zero. If they are copies, drop the "
            "duplicates and use another estimator.",
            NoiseEstimateWarning,
        )
    return sample.result(variances)


def differences(
    X: Data, y: ArrayLike, *, sample_weight: ArrayLike | None = None, order: int = 1
) -> float | Array:
    """Estimate the noise variance from differences of y along one feature.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples,) or (n_samples, 1), or None
        The values of one feature, in any order, at any spacing, with or without ties.
        None means that the samples are in order and equally spaced.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Target values.
    sample_weight : array-like of shape (n_samples,), default=None
        Sample weights, read as precisions: the noise of sample i has variance
        ``sigma^2 / w_i``. Samples with zero weight are ignored.
    order : int, default=1
        Differences of this order cancel polynomials of lower degree. A higher order has
        less bias on a steep, smooth signal, and more variance.

    Returns
    -------
    float or ndarray of shape (n_targets,)
        The estimated noise variance ``sigma^2``.

    Notes
    -----
    Samples with the same value of X are replaced by their mean, and the variance within
    each such group is pooled into the estimate. Each run of ``order + 1`` distinct
    positions gives one divided difference, scaled to have variance ``sigma^2``. Without
    ties or weights, order 1 is ``sum((y[i+1] - y[i])^2) / (2 n - 2)``, as in Example
    6.2 of the paper.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.noise import differences
    >>> differences(None, [0.0, 2.0, 0.0, 2.0])
    2.0

    Second differences ignore a slope that misleads first differences:

    >>> rng = np.random.default_rng(0)
    >>> x = rng.uniform(0, 1000, size=2000)
    >>> y = 4 * x + rng.normal(size=2000)
    >>> round(differences(x, y)), round(differences(x, y, order=2))
    (5, 1)
    """
    is_count.check(order=order)
    if X is None:
        X = np.arange(len(check_target(y)))
    sample = read_sample("differences", X, y, sample_weight)
    if sample.X.shape[1] != 1:
        raise ValueError(
            "The noise estimator 'differences' needs an X of one column; got "
            f"{sample.X.shape[1]}. Use 'neighbors' for a few features, or 'projection' "
            "or 'scaled_lasso' for many."
        )
    x, labels = np.unique(dense(sample.X)[:, 0], return_inverse=True)
    sites = pool(labels, sample.Y, sample.weights)
    if len(x) == len(labels):
        require_rows("differences", len(x), order + 1)
    if len(x) <= order:
        return sample.result(sites.variance())
    squares = sites.squared_contrasts(*divided_differences(x, order))
    return sample.result(sites.variance(squares))
