"""The noise variance from the residuals of least squares."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._data.memory import row_blocks, total_memory
from .._data.rows import dense
from .._linalg.nested import triangular_factor
from .._typing import Array, Data
from .._warn import warn
from ..exceptions import NoiseEstimateWarning
from ._sample import read_sample, standardise

# With fewer degrees of freedom, the estimate's standard deviation is above 25%.
_FEW_DEGREES = 32


def projection(
    X: Data, y: ArrayLike, *, sample_weight: ArrayLike | None = None
) -> float | Array:
    """Estimate the noise variance from the least-squares fit on all of X.

    The residual sum of squares, with an intercept, is divided by the number of samples
    minus the rank of the design matrix. This is unbiased if the signal is linear in X.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, n_features)
        Training data, with all the features under study. They may be collinear.
    y : array-like of shape (n_samples,) or (n_samples, n_targets)
        Target values.
    sample_weight : array-like of shape (n_samples,), default=None
        Sample weights, read as precisions: the noise of sample i has variance
        ``sigma^2 / w_i``. Samples with zero weight are ignored.

    Returns
    -------
    float or ndarray of shape (n_targets,)
        The estimated noise variance ``sigma^2``.

    Raises
    ------
    ValueError
        If least squares fits every sample exactly.

    Warns
    -----
    NoiseEstimateWarning
        If it nearly does: the rank is over 90% of the number of samples, and leaves
        fewer than 32 degrees of freedom.

    Examples
    --------
    >>> from skaffine.noise import projection
    >>> round(projection([[0], [0], [1], [1]], [1.0, 3.0, 10.0, 14.0]), 6)
    5.0
    """
    sample = read_sample("projection", X, y, sample_weight)
    squares, rank = least_squares(sample.X, sample.Y, sample.weights)
    n_rows = len(sample.Y)
    fit = f"X with an intercept has rank {rank} on {n_rows} rows"
    cure = "Use 'scaled_lasso' for a sparse signal, or give the variance as a number."
    if rank >= n_rows:
        raise ValueError(
            f"The noise estimator 'projection' has no residuals to use: {fit}, so "
            f"least squares interpolates. {cure}"
        )
    if n_rows - rank < min(_FEW_DEGREES, n_rows / 10):
        warn(
            f"The noise estimator 'projection' is imprecise: {fit}. {cure}",
            NoiseEstimateWarning,
        )
    return sample.result(squares / (n_rows - rank))


def least_squares(X: Data, Y: Array, weights: Array) -> tuple[Array, int]:
    """The weighted residual sum of squares of each target, and the design's rank.

    An intercept is added. Only a block of a sparse X is ever dense.
    """
    n_rows, size = len(Y), max(X.shape)
    _require_room(min(X.shape))
    if X.shape[1]:
        X = standardise(X, weights)
    if X.shape[1] > n_rows:
        # The factor of X' has n columns, and its transpose spans what X spans.
        columns = X.T.tocsr() if sparse.issparse(X) else X.T
        X = triangular_factor(dense(columns[b]) for b in row_blocks(size, n_rows)).T
    width, root = X.shape[1] + 1, np.sqrt(weights)[:, None]
    triangle = triangular_factor(
        root[b] * np.column_stack([np.ones(len(Y[b])), dense(X[b]), Y[b]])
        for b in row_blocks(n_rows, width + Y.shape[1])
    )
    basis, singular, _ = np.linalg.svd(triangle[:, :width], full_matrices=False)
    basis = basis[:, singular > singular[0] * size * np.finfo(float).eps]
    targets = triangle[:, width:]
    residuals = targets - basis @ (basis.T @ targets)
    return (residuals**2).sum(axis=0), basis.shape[1]


def _require_room(side: int) -> None:
    needed = 6 * 8 * side**2
    if needed > total_memory():
        raise MemoryError(
            f"Least squares on this X needs {needed / 1e9:.0f} GB for {side} x {side} "
            "factors. Estimate the noise with 'scaled_lasso', or on fewer features."
        )
