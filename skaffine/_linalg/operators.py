"""Linear operators that are applied without being formed."""

from collections.abc import Callable, Iterable
from functools import reduce
from operator import add, matmul
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._typing import Array


def chain(*factors: Any) -> LinearOperator:
    """Return the product of matrices. A vector stands for a diagonal matrix."""
    matrices = (sparse.diags(f) if f.ndim == 1 else f for f in factors)
    return reduce(matmul, map(_without_copies, matrices))


def weighted_sum(terms: Iterable[tuple[float, LinearOperator]]) -> LinearOperator:
    """Return the sum of each weight times its operator."""
    return reduce(add, (A if weight == 1 else float(weight) * A for weight, A in terms))


def from_products(
    shape: tuple[int, int],
    times: Callable[[Array], Array],
    transpose_times: Callable[[Array], Array],
) -> LinearOperator:
    """Return the operator with these two products, which take and give matrices."""

    def forward(V: Array) -> Array:
        return times(V[:, None] if V.ndim == 1 else V)

    def backward(V: Array) -> Array:
        return transpose_times(V[:, None] if V.ndim == 1 else V)

    return LinearOperator(shape, forward, backward, forward, np.float64, backward)


def selection(rows: Array, n_rows: int) -> Any:
    """Return the sparse matrix that picks some entries of a vector."""
    return sparse.identity(n_rows, format="csr")[rows]


def _without_copies(matrix: Any) -> LinearOperator:
    """scipy's own wrapper of an array copies it for a product with the transpose."""
    if isinstance(matrix, np.ndarray):
        return from_products(matrix.shape, matrix.__matmul__, matrix.T.__matmul__)
    return aslinearoperator(matrix)
