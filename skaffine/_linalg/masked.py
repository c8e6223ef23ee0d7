"""Products with several principal parts of one symmetric matrix, in one pass."""

import numpy as np
from scipy.linalg import blas

from .._typing import Array
from .lapack import product

# Up to this size a matrix stays in the cache from one product to the next.
_CACHED_UP_TO = 2500
# For so few vectors, a matrix product spends most of its time copying the matrix.
_FEW_VECTORS = 8


def times_symmetric(vectors: Array, matrix: Array) -> Array:
    """Return ``vectors @ matrix``, for a symmetric matrix in C order."""
    count, n = vectors.shape
    if count == 1 or (count <= _FEW_VECTORS and n <= _CACHED_UP_TO):
        return np.array([blas.dsymv(1.0, matrix.T, vector) for vector in vectors])
    return product(vectors, matrix)


class MaskedMatrices:
    """The matrices ``diag(s) K diag(s)``, for one K and each row s of ``scales``.

    A scale of zero takes a row out, so these can be the training kernels of all the
    folds. With ``centred``, each is also projected off its own s, which is what an
    unpenalised intercept does. Vectors have shape (..., n_matrices, n).
    """

    def __init__(self, matrix: Array, scales: Array, centred: bool = False) -> None:
        self.matrix, self.scales, self.centred = matrix, scales, centred
        self._directions = scales / np.linalg.norm(scales, axis=1, keepdims=True)

    def traces(self) -> Array:
        """Return the trace of each matrix, before any projection."""
        return np.einsum("mi,mi,i->m", self.scales, self.scales, self.matrix.diagonal())

    def project(self, vectors: Array) -> Array:
        """Return the vectors less their parts along the scales, if ``centred``."""
        if not self.centred:
            return vectors
        along = np.sum(vectors * self._directions, axis=-1, keepdims=True)
        return vectors - along * self._directions

    def apply(self, vectors: Array) -> Array:
        """Multiply each vector by its own matrix."""
        scaled = self.project(vectors) * self.scales
        products = times_symmetric(scaled.reshape(-1, len(self.matrix)), self.matrix)
        return self.project(products.reshape(vectors.shape) * self.scales)

    def cost(self) -> float:
        """Estimate one :meth:`apply`, in operations of a Cholesky factorisation."""
        count, n = self.scales.shape
        return (4 + 4 * count) * n**2
