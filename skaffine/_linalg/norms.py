"""Operator norms, for the constant (2.7)."""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from .._typing import Array

_DENSE_UP_TO = 200
_LANCZOS_TOL = 1e-6


def operator_norm(A: LinearOperator, weights: Array | None = None) -> float:
    """The largest singular value of A, acting on rows scaled by ``sqrt(weights)``.

    Large operators use Lanczos iteration, rounded up by its tolerance.
    """
    n = A.shape[0]
    root = np.ones(n) if weights is None else np.sqrt(weights)
    inverse = np.divide(1.0, root, out=np.zeros(n), where=root > 0)
    if n > _DENSE_UP_TO:

        def normal(vector: Array) -> Array:
            return inverse * A.rmatvec(root**2 * A.matvec(inverse * vector))

        square = LinearOperator((n, n), matvec=normal, dtype=np.float64)
        start = np.random.default_rng(0).normal(size=n)
        try:
            if not normal(start).any():
                return 0.0
            top = eigsh(square, 1, v0=start, tol=_LANCZOS_TOL)[0][0]
            return float(np.sqrt(top * (1 + _LANCZOS_TOL)))
        except (ArpackError, NotImplementedError):
            pass  # No convergence, or no transpose: use the matrix itself.
    return float(np.linalg.norm(root[:, None] * (A @ np.diag(inverse)), 2))
