"""LAPACK drivers, with their ``info`` codes checked and a second driver in reserve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import LinAlgError, blas, lapack

from .._typing import Array

EPS = float(np.finfo(np.float64).eps)
# Columns whose norms differ by more than this need the Jacobi SVD.
_GRADED = 1e4
# Up to this size numpy's own LAPACK is used, which needs more memory but spares a
# hand-over between the thread pools of numpy and scipy.
_NUMPY_UP_TO = 3000


def eigh(build: Callable[[], Array]) -> tuple[Array, Array]:
    """Eigenvalues and eigenvectors of ``build()``, which may be overwritten."""
    try:
        matrix = build()
        if len(matrix) <= _NUMPY_UP_TO:
            values, vectors = np.linalg.eigh(matrix)
            return values, vectors
        return linalg.eigh(matrix.T, overwrite_a=True, check_finite=False, driver="evd")
    except LinAlgError:
        return linalg.eigh(build().T, overwrite_a=True, check_finite=False, driver="ev")


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Thin U, s and V, accurate in every direction whatever the columns' units.

    A singular value that is only the driver's own rounding comes back as zero.
    """
    norms = np.linalg.norm(matrix, axis=0)
    if norms.any() and norms.max() > _GRADED * norms[norms > 0].min():
        tall = matrix.shape[0] >= matrix.shape[1]
        # joba=2 asks for relative accuracy under scaling of rows and of columns.
        s, U, V, work, _, info = lapack.dgejsv(
            matrix if tall else matrix.T, joba=2, jobu=0, jobv=0, jobr=0, jobp=0
        )
        if info == 0:
            s = s * (work[0] / work[1])
            return (U, s, V) if tall else (V, s, U)
    try:
        U, s, Vt = np.linalg.svd(matrix, full_matrices=False)
    except LinAlgError:
        U, s, Vt = linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
    s[s <= max(8, max(matrix.shape) ** 0.5) * EPS * s.max(initial=0.0)] = 0.0
    return U, s, Vt.T


def product(left: Array, right: Array) -> Array:
    """``left @ right`` by scipy's BLAS.

    numpy's idle threads spin for a while after each product, and would slow the
    LAPACK call that comes next.
    """
    (a, flip_a), (b, flip_b) = (
        (m, 1) if m.flags.f_contiguous else (m.T, 0) for m in (right, left)
    )
    return blas.dgemm(1.0, a, b, trans_a=flip_a, trans_b=flip_b).T


def cholesky(matrix: Array, shift: float, floor: float | Array) -> Array:
    """A lower triangle that factors ``K + shift``, if all pivots exceed ``floor``.

    K is overwritten.
    """
    shifted = matrix.T
    shifted[np.diag_indices(len(matrix))] += shift
    [factor] = checked("dpotrf", shifted, lower=1, clean=0, overwrite_a=1)
    if (factor.diagonal() ** 2 <= floor).any():
        raise LinAlgError("The matrix is singular to working precision.")
    return factor


def cholesky_solve(factor: Array, right: Array) -> Array:
    """Solve with the lower triangle that :func:`cholesky` returned."""
    if right.size == len(right):  # For one vector this is three times as fast.
        half = blas.dtrsv(factor, right.ravel(), lower=1)
        return blas.dtrsv(factor, half, lower=1, trans=1).reshape(right.shape)
    return checked("dpotrs", factor, right, lower=1)[0]


def checked(routine: str, *args: Any, **options: Any) -> list[Any]:
    """Call a LAPACK routine, and return its results without ``info``, if that is 0."""
    *results, info = getattr(lapack, routine)(*args, **options)
    if info != 0:
        raise LinAlgError(f"LAPACK's {routine} failed with info={info}.")
    return results
