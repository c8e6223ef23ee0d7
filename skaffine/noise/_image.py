"""The noise variance of an image."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._data.rows import dense
from .._typing import Array, Data
from .._validation import as_floats, is_bool, require
from ._sample import read_sample
from ._sites import divided_differences, pool

# Points that fill a smaller share of their grid are scattered, not pixels.
_MIN_FILL = 0.02
# The median of the square of a standard Gaussian.
_MEDIAN_SQUARE = ndtri(0.75) ** 2


def image(
    X: Data,
    y: ArrayLike,
    *,
    sample_weight: ArrayLike | None = None,
    robust: bool = False,
) -> float | Array:
    """Estimate the noise variance of an image from its 3 x 3 patches.

    Each patch is reduced by a second difference down the rows and another across
    the columns. That cancels planes and any edge parallel to an axis; slanted edges
    and fine texture are counted as noise.

    Parameters
    ----------
    X : {array-like, sparse matrix} of shape (n_samples, 2), or None
        The coordinates of each pixel, in any order. The grid may be unevenly spaced and
        have holes. None means that y is the image itself.
    y : array-like
        With coordinates, of shape (n_samples,) or (n_samples, n_targets). Without,
        of shape (height, width) or (height, width, n_targets).
    sample_weight : array-like of shape (n_samples,) or (height, width), default=None
        Sample weights, read as precisions: the noise of pixel i has variance
        ``sigma^2 / w_i``. A pixel with zero weight is ignored, and so is every patch
        that contains it.
    robust : bool, default=False
        Whether to take the median over the patches instead of the mean, so that
        sharp edges count for little. This assumes Gaussian noise, and gives zero if
        most patches are flat, as in a clipped image.

    Returns
    -------
    float or ndarray of shape (n_targets,)
        The estimated noise variance ``sigma^2``.

    Notes
    -----
    On an even grid with no weights, this is the mean square of the image filtered by
    ``outer([1, -2, 1], [1, -2, 1]) / 6``. Repeated pixels are replaced by their mean,
    and the variance among the repeats is pooled into the estimate.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.noise import image
    >>> picture = np.zeros((100, 100))
    >>> picture[:, 50:] = 255
    >>> picture += 2 * np.random.default_rng(0).normal(size=picture.shape)
    >>> round(image(None, picture))
    4
    """
    is_bool.check(robust=robust)
    if X is None:
        X, y, sample_weight = _as_rows(y, sample_weight)
    sample = read_sample("image", X, y, sample_weight)
    if sample.X.shape[1] != 2:
        raise ValueError(
            "The noise estimator 'image' needs an X of two columns, the coordinates of "
            f"each pixel; got {sample.X.shape[1]}. Use 'differences' for one feature, "
            "or 'neighbors' for a few."
        )
    (down, row), (across, column) = (
        np.unique(axis, return_inverse=True) for axis in dense(sample.X).T
    )
    shape = len(down), len(across)
    _require_grid(min(shape) >= 3 and len(row) >= _MIN_FILL * shape[0] * shape[1])
    cells, labels = np.unique(row * shape[1] + column, return_inverse=True)
    sites = pool(labels, sample.Y, sample.weights)

    def on_grid(values: Array) -> Array:
        grid = np.full((shape[0] * shape[1], values.shape[1]), np.nan)
        grid[cells] = values
        return grid.reshape(*shape, -1)

    stencils = divided_differences(down, 2)[1], divided_differences(across, 2)[1]
    contrasts = _filter(on_grid(sites.means), *stencils)
    spread = _filter(on_grid(1 / sites.weights[:, None]), *(s**2 for s in stencils))
    whole = ~np.isnan(spread[:, :, 0])
    _require_grid(whole.any())
    squares = contrasts[whole] ** 2 / spread[whole]
    if robust:
        squares[:] = np.median(squares, axis=0) / _MEDIAN_SQUARE
    return sample.result(sites.variance(squares))


def _as_rows(
    y: ArrayLike, sample_weight: ArrayLike | None
) -> tuple[Array, Array, Array | None]:
    """An image and its weights, as coordinates with one row for each pixel."""
    picture = as_floats("y", y)
    allowed = "(height, width) or (height, width, n_targets) when X is None"
    require("The shape of y", picture.shape, picture.ndim in (2, 3), allowed)
    shape, weights = picture.shape[:2], None
    if sample_weight is not None:
        weights = as_floats("sample_weight", sample_weight)
        ok = weights.shape in (shape, ())
        require("The shape of sample_weight", weights.shape, ok, str(shape))
        weights = np.broadcast_to(weights, shape).ravel()
    X = np.indices(shape).reshape(2, -1).T
    return X, picture.reshape(len(X), *picture.shape[2:]), weights


def _filter(grid: Array, down: Array, across: Array) -> Array:
    """Apply one three-point stencil for each position, along each of two axes."""
    for stencil in down, across:
        size = len(stencil)
        terms = (stencil[:, k, None, None] * grid[k : k + size] for k in range(3))
        grid = np.swapaxes(sum(terms), 0, 1)
    return grid


def _require_grid(ok: object) -> None:
    if not ok:
        raise ValueError(
            "The noise estimator 'image' needs pixels that fill at least "
            f"{_MIN_FILL:.0%} of a grid, with one whole 3 x 3 patch or more. For "
            "scattered points use 'neighbors'."
        )
