"""The noise variance from differences between nearby samples."""

import numpy as np
from numpy.typing import ArrayLike
from sklearn.neighbors import NearestNeighbors

from .._data.memory import row_blocks
from .._data.rows import dense
from .._typing import Array, Data
from .._validation import is_count, none_or
from ._sample import Sample, read_sample, standardise
from ._sites import Sites, distinct_rows, divided_differences, pool

# Limits on the default window of per_row. The upper one bounds its cost.
_MIN_WINDOW, _MAX_WINDOW = 20, 200


def neighbors(
    X: Data, y: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float | Array:
    """Estimate the noise variance by comparing each sample with its nearest one.

    The change of the signal between neighbours is counted as noise. That bias falls
    like ``n^(-2/d)`` in d dimensions, so this suits a few features and many samples.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Training data. Distances are Euclidean, after scaling each feature to unit
        variance.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Target values.
    sample_weight : array-like of shape (n_samples,), default=None
        Sample weights, read as precisions: the noise of sample i has variance
        ``sigma^2 / w_i``. Samples with zero weight are ignored.

    Returns
    -------
    float or ndarray of shape (n_targets,)
        The estimated noise variance ``sigma^2``.

    Notes
    -----
    Without ties or weights this is the mean of ``(y[i] - y[nearest(i)])^2 / 2``.
    Samples with identical features are replaced by their mean, and the variance within
    each such group is pooled into the estimate.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.noise import neighbors
    >>> rng = np.random.default_rng(0)
    >>> X = rng.uniform(size=(5000, 2))
    >>> y = np.sin(5 * X[:, 0]) * X[:, 1] + 2 * rng.normal(size=5000)
    >>> round(neighbors(X, y))
    4
    """
    sample = read_sample("neighbors", X, y, sample_weight)
    points, _, sites = _locate(sample)
    if points.shape[0] == 1:
        return sample.result(sites.variance())
    return sample.result(sites.variance(_squares_to_nearest(points, sites)))


def per_row(
    X: Data,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    n_neighbors: int | None = None,
) -> Array:
    """Estimate a noise variance for each sample, if it changes smoothly with X.

    Squared local differences of y are averaged over the neighbours of each sample. This
    is a heuristic: the theorems assume one variance, or known ratios between them.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Training data. Distances are Euclidean, after scaling each feature to unit
        variance.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Target values.
    sample_weight : array-like of shape (n_samples,), default=None
        Sample weights, read as precisions: the noise of sample i has variance
        ``sigma^2(x_i) / w_i``, and only the function ``sigma^2`` is assumed to be
        smooth. Samples with zero weight are ignored.
    n_neighbors : int, default=None
        Number of distinct samples in each local average. A larger value gives less
        variance and less detail. By default, the average covers about ``n^(2/3)``
        samples, but at least 20 and at most 200.

    Returns
    -------
    ndarray of the shape of y
        The noise variance of each sample, already divided by its weight. A sample with
        zero weight gets zero, so that it adds nothing to a sum.

    Notes
    -----
    The differences are second differences for one feature, and otherwise those of
    :func:`neighbors`.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.noise import per_row
    >>> x = np.linspace(0, 1, 4000)
    >>> noise = np.where(x < 0.5, 1, 3) * np.random.default_rng(0).normal(size=4000)
    >>> deviations = np.sqrt(per_row(x, np.sin(6 * x) + noise))
    >>> deviations[[1000, 3000]].round()
    array([1., 3.])
    """
    none_or(is_count).check(n_neighbors=n_neighbors)
    sample = read_sample("per_row", X, y, sample_weight)
    points, labels, sites = _locate(sample)
    n_sites = points.shape[0]
    if n_neighbors is None:
        n_rows = np.clip(len(labels) ** (2 / 3), _MIN_WINDOW, _MAX_WINDOW)
        n_neighbors = max(1, round(float(n_rows) * n_sites / len(labels)))
    if n_sites == 1:
        local = sites.variance()[None]
    else:
        squares = sites.scatter + _squares_at_sites(points, sites)
        local = _local_ratio(points, squares, sites.counts, min(n_neighbors, n_sites))
    variances = np.zeros((len(sample.present), sample.Y.shape[1]))
    variances[sample.present] = local[labels] / sample.weights[:, None]
    return variances[:, 0] if sample.flat else variances


def _locate(sample: Sample) -> tuple[Data, Array, Sites]:
    """The distinct rows of X, standardised; each row's site; and the pooled y."""
    X = dense(sample.X) if sample.X.shape[1] == 1 else sample.X
    first, labels = distinct_rows(X)
    sites = pool(labels, sample.Y, sample.weights)
    return standardise(X[first], sites.counts), labels, sites


def _squares_to_nearest(points: Data, sites: Sites) -> Array:
    search = NearestNeighbors(n_neighbors=1).fit(points)
    nearest = search.kneighbors(return_distance=False)[:, 0]
    pairs = np.column_stack([np.arange(len(nearest)), nearest])
    return sites.squared_contrasts(pairs, np.broadcast_to([1.0, -1.0], pairs.shape))


def _squares_at_sites(points: Data, sites: Sites) -> Array:
    """One squared contrast for each site, centred on it where that is possible."""
    # Standardising can round two close positions to one, which has no slope.
    if points.shape[1] > 1 or len(points) < 3 or not np.diff(points[:, 0]).all():
        return _squares_to_nearest(points, sites)
    squares = sites.squared_contrasts(*divided_differences(points[:, 0], 2))
    return np.pad(squares, [(1, 1), (0, 0)], mode="edge")


def _local_ratio(points: Data, squares: Array, counts: Array, window: int) -> Array:
    """The sum of squares over the sum of counts, in a window about each site."""
    search = NearestNeighbors(n_neighbors=window).fit(points)
    ratios = np.empty(squares.shape)
    for rows in row_blocks(len(squares), window * (squares.shape[1] + 2)):
        near = search.kneighbors(points[rows], return_distance=False)
        ratios[rows] = squares[near].sum(axis=1) / counts[near].sum(axis=1)[:, None]
    return ratios
