"""Solves, eigenvalues and inverse diagonals of ``K + shift``, without eigenvectors."""

import numpy as np

from .._typing import Array
from .lapack import checked, product

_BLOCK = 12


class Tridiagonal:
    """``K = Q T Q'``: a third of the cost of eigenvectors, and enough for solves."""

    def __init__(self, matrix: Array) -> None:
        n = len(matrix)
        [work] = checked("dsytrd_lwork", n, lower=1)
        packed, self._diagonal, self._off, self._tau = checked(
            "dsytrd", matrix.T, lower=1, lwork=int(work), overwrite_a=1
        )
        # The reflectors are those of a QR factorisation that starts one row down.
        # Offsetting the flat array gives that layout without a copy.
        flat = packed.ravel(order="F")[1 : 1 + n * (n - 1)]
        self._reflectors = flat.reshape((n, n - 1), order="F")

    def eigenvalues(self) -> Array:
        return checked("dsterf", self._diagonal, self._off)[0]

    def has_eigenvalue_in(self, low: float, high: float) -> bool:
        """By two Sturm counts, in O(n)."""
        found, *_ = checked(
            "dstebz", self._diagonal, self._off, 1, low, high, 0, 0, high - low, "E"
        )
        return bool(found)

    def norm(self) -> float:
        """At least the largest eigenvalue in size, and at most three times it."""
        return float(np.abs(self._diagonal).max() + 2 * np.abs(self._off).max())

    def solve(self, shifts: Array, right: Array) -> Array:
        """``(K + shift)^-1 right`` for each shift, in shape (n, n_shifts, n_right)."""
        rotated = self._rotate(right, "T")
        solutions = [
            checked("dgtsv", self._off, self._diagonal + shift, self._off, rotated)[-1]
            for shift in shifts
        ]
        back = self._rotate(np.hstack(solutions), "N")
        return back.reshape(len(right), len(shifts), -1)

    def _rotate(self, right: Array, trans: str) -> Array:
        # The offset view has one row too many, which meets a row of zeros here. That
        # row lies above the diagonal of the packed matrix; it is cleared first.
        self._reflectors[-1] = 0.0
        padded = np.zeros(right.shape, order="F")
        padded[:-1] = right[1:]
        arguments = ("L", trans, self._reflectors, self._tau, padded)
        _, work = checked("dormqr", *arguments, lwork=-1)
        # The least work space selects the unblocked code, which suits a few columns.
        size = right.shape[1] if right.shape[1] <= 4 else int(work[0])
        result, _ = checked("dormqr", *arguments, lwork=size, overwrite_c=1)
        return np.vstack([right[:1], result[:-1]])

    def take_basis(self) -> Array:
        """Q less its first column, which is the first axis. No solve may follow."""
        self._reflectors[-1] = 0.0
        arguments = self._reflectors, self._tau
        _, work = checked("dorgqr", *arguments, lwork=-1, overwrite_a=1)
        Q, _ = checked("dorgqr", *arguments, lwork=int(work[0]), overwrite_a=1)
        del self._reflectors
        for start in range(0, Q.shape[1], 256):
            columns = Q[:, start : start + 256]
            columns[:] = np.roll(columns, 1, axis=0)
        return Q

    def inverse_diagonals(self, first: Array, rest: Array, shifts: Array) -> Array:
        """The diagonal of ``B (T + shift)^-1 B'``, where ``B = [first, rest]``.

        With ``T + shift = L D L'``, which must be definite, row q of B gives
        ``sum(z^2 / D)`` for ``z = L^-1 q``. L is bidiagonal, so a block of z depends
        only on that block of q and on one carried number. That makes each block's
        share a small quadratic form, and the work a few matrix products.
        """
        pivots = np.empty((len(self._diagonal), len(shifts)))
        pivots[0] = self._diagonal[0] + shifts
        for k, off in enumerate(self._off):
            pivots[k + 1] = self._diagonal[k + 1] + shifts - off * (off / pivots[k])
        links = -self._off[:, None] / pivots[:-1]
        total = first**2 / pivots[0, :, None]
        carried = np.tile(first, (len(shifts), 1))
        for start in range(0, rest.shape[1], _BLOCK):
            block = slice(start, start + _BLOCK)
            q, W = rest.T[block], _inverse_factor(links[block])
            S = np.einsum("kim,km,kjm->ijm", W, 1 / pivots[1:][block], W)
            i, j = np.triu_indices(len(q))
            pairs = np.concatenate([q[k] * q[k:] for k in range(len(q))])
            total += product((S[i, j] * np.where(i == j, 1, 2)[:, None]).T, pairs)
            carried *= links[start, :, None]
            cross = product(2 * S[0].T, q)
            cross += S[0, 0, :, None] * carried
            cross *= carried
            total += cross
            carried *= W[-1, 0, :, None]
            carried += product(W[-1].T, q)
        return total.T


def _inverse_factor(links: Array) -> Array:
    """One diagonal block of ``L^-1`` for each shift, as (row, column, shift)."""
    W = np.zeros((len(links), *links.shape))
    for k, link in enumerate(links):
        W[k] = link * W[k - 1]
        W[k, k] = 1.0
    return W
