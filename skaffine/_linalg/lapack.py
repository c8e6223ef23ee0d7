"""LAPACK drivers, with their ``info`` codes checked and a second driver in reserve."""

from collections.abc import Callable

import numpy as np
from scipy import linalg
from scipy.linalg import LinAlgError, lapack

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


class Tridiagonal:
    """``K = Q T Q'``: a third of the cost of eigenvectors, and enough for solves."""

    def __init__(self, matrix: Array) -> None:
        n = len(matrix)
        work, info = lapack.dsytrd_lwork(n, lower=1)
        _check("dsytrd_lwork", info)
        packed, self._diagonal, self._off, self._tau, info = lapack.dsytrd(
            matrix.T, lower=1, lwork=int(work), overwrite_a=1
        )
        _check("dsytrd", info)
        # The reflectors are those of a QR factorisation that starts one row down.
        # Offsetting the flat array gives that layout without a copy.
        flat = packed.ravel(order="F")[1 : 1 + n * (n - 1)]
        self._reflectors = flat.reshape((n, n - 1), order="F")

    def eigenvalues(self) -> Array:
        values, info = lapack.dsterf(self._diagonal, self._off)
        _check("dsterf", info)
        return values

    def has_eigenvalue_in(self, low: float, high: float) -> bool:
        """By two Sturm counts, in O(n)."""
        found, *_, info = lapack.dstebz(
            self._diagonal, self._off, 1, low, high, 0, 0, high - low, "E"
        )
        _check("dstebz", info)
        return bool(found)

    def norm(self) -> float:
        """At least the largest eigenvalue in size, and at most three times it."""
        return float(np.abs(self._diagonal).max() + 2 * np.abs(self._off).max())

    def solve(self, shifts: Array, right: Array) -> Array:
        """``(K + shift)^-1 right`` for each shift, in shape (n, n_shifts, n_right)."""
        rotated = self._rotate(right, "T")
        solutions = []
        for shift in shifts:
            *_, solution, info = lapack.dgtsv(
                self._off, self._diagonal + shift, self._off, rotated
            )
            _check("dgtsv", info)
            solutions.append(solution)
        back = self._rotate(np.hstack(solutions), "N")
        return back.reshape(len(right), len(shifts), -1)

    def _rotate(self, right: Array, trans: str) -> Array:
        # The offset view has one row too many, which meets a row of zeros here. That
        # row lies above the diagonal of the packed matrix; it is cleared first.
        self._reflectors[-1] = 0.0
        padded = np.zeros(right.shape, order="F")
        padded[:-1] = right[1:]
        arguments = ("L", trans, self._reflectors, self._tau, padded)
        _, work, info = lapack.dormqr(*arguments, lwork=-1)
        _check("dormqr", info)
        result, _, info = lapack.dormqr(*arguments, lwork=int(work[0]), overwrite_c=1)
        _check("dormqr", info)
        return np.vstack([right[:1], result[:-1]])


def cholesky(matrix: Array, shift: float, floor: float | Array) -> Array:
    """A lower triangle that factors ``K + shift``, if all pivots exceed ``floor``."""
    shifted = matrix.copy().T
    shifted[np.diag_indices(len(matrix))] += shift
    factor, info = lapack.dpotrf(shifted, lower=1, clean=0, overwrite_a=1)
    _check("dpotrf", info)
    if (factor.diagonal() ** 2 <= floor).any():
        raise LinAlgError("The matrix is singular to working precision.")
    return factor


def cholesky_solve(factor: Array, right: Array) -> Array:
    solution, info = lapack.dpotrs(factor, right, lower=1)
    _check("dpotrs", info)
    return solution


def _check(routine: str, info: int) -> None:
    if info != 0:
        raise LinAlgError(f"LAPACK's {routine} failed with info={info}.")
