"""The kernels, and ridge regression on them for several penalties."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import LinAlgError, blas, lapack
from scipy.spatial.distance import cdist, pdist, squareform

from ..._data.memory import cached_blocks, row_blocks
from ..._linalg.lapack import checked, cholesky, cholesky_solve, product
from ..._typing import Array

# What each kernel is a function of. Kernels that agree here share that matrix.
GEOMETRY = {
    "exponential": "euclidean",
    "rbf": "euclidean",
    "laplacian": "manhattan",
    "linear": "dot",
}
# Squared distances below this share of the squared norms are only rounding.
_ROUNDING = 1e-13
# A centre is dropped if the others reproduce its kernel function this closely.
_REDUNDANT = 1e-9


def pairwise(geometry: str, rows: Array, others: Array) -> Array:
    """Return the distances, or the dot products, between two sets of rows."""
    if geometry == "manhattan":
        if rows is others:
            return squareform(pdist(rows, "cityblock"))
        return cdist(rows, others, "cityblock")
    result = product(rows, others.T)
    if geometry == "dot":
        return result
    row_norms, other_norms = np.sum(rows**2, axis=1), np.sum(others**2, axis=1)
    for part in cached_blocks(len(rows), len(others)):
        block = result[part]
        norms = row_norms[part, None] + other_norms
        block *= -2
        block += norms
        block[block < _ROUNDING * norms] = 0.0
        np.sqrt(block, out=block)
    return result


def kernel_values(kernel: str, width: float, pairs: Array) -> Array:
    """Return the kernel, in a new array, from the result of :func:`pairwise`."""
    if kernel == "linear":
        return pairs / width**2
    exponent = pairs * (-1 / width)
    if kernel == "rbf":
        exponent *= pairs
        exponent /= width
    # Smaller values would breed subnormal numbers, which are very slow.
    np.maximum(exponent, -60.0, out=exponent)
    return np.exp(exponent, out=exponent)


def solve_exactly(
    K: Array, y: Array, weights: Array, alphas: Sequence[float]
) -> tuple[Array, Array]:
    """Return each alpha's column of dual coefficients, and its intercept.

    They solve ``(K + alpha / weights) c + b = y`` with ``sum(c) = 0``. K is
    overwritten.
    """
    root = np.sqrt(weights)
    if (weights != 1).any():
        K *= root
        K *= root[:, None]
    right = np.column_stack([root * y, root])
    coefficients, intercepts = [], []
    for alpha in alphas:
        for_y, for_one = root * _solve(K, alpha, right).T
        intercepts.append(for_y.sum() / for_one.sum())
        coefficients.append(for_y - intercepts[-1] * for_one)
    return np.column_stack(coefficients), np.array(intercepts)


def solve_on_centers(
    kernel: str,
    width: float,
    rows: Array,
    centers: Array,
    y: Array,
    weights: Array,
    alphas: Sequence[float],
) -> tuple[Array, Array]:
    """Solve the same problem among sums of the centres' kernel functions.

    This is Nystrom's method. It reads a block of rows at a time, at linear cost.
    """
    geometry = GEOMETRY[kernel]
    among_centers = kernel_values(kernel, width, pairwise(geometry, centers, centers))
    kept, whitener = _whiten(among_centers)
    kept_centers = centers[kept]

    gram = np.zeros((len(kept), len(kept)), order="F")
    sums, right = np.zeros(len(kept)), np.zeros(len(kept))
    total, mean = weights.sum(), np.average(y, weights=weights)
    for block in row_blocks(len(rows), len(kept)):
        root = np.sqrt(weights[block])
        K = kernel_values(kernel, width, pairwise(geometry, rows[block], kept_centers))
        K *= root[:, None]
        features = blas.dtrmm(1.0, whitener, K.T, lower=1, overwrite_b=1)
        gram = blas.dsyrk(1.0, features, 1.0, gram, lower=1, overwrite_c=1)
        sums += blas.dgemv(1.0, features, root)
        right += blas.dgemv(1.0, features, root * (y[block] - mean))
    gram = blas.dsyr(-1 / total, sums, a=gram, lower=1, overwrite_a=1)

    slopes = np.column_stack([_solve(gram.T, alpha, right) for alpha in alphas])
    coefficients = np.zeros((len(centers), len(alphas)))
    coefficients[kept] = whitener.T @ slopes
    return coefficients, mean - sums @ slopes / total


def _whiten(K: Array) -> tuple[Array, Array]:
    """The centres that are not redundant, and the inverse factor of their kernel."""
    tolerance = _REDUNDANT * K.diagonal().max()
    factor, order, rank, _ = lapack.dpstrf(K.T, tolerance, lower=1, overwrite_a=1)
    [inverse] = checked("dtrtri", np.tril(factor[:rank, :rank]), lower=1)
    return order[:rank] - 1, inverse


def _solve(matrix: Array, alpha: float, right: Array) -> Array:
    """``(matrix + alpha)^-1 right``, reading only the upper triangle."""
    try:
        return cholesky_solve(cholesky(matrix.copy(), alpha, 0.0), right)
    except LinAlgError as error:
        raise ValueError(
            f"alpha={alpha:g} is too small for this kernel matrix, which is singular "
            "to working precision; raise it."
        ) from error
