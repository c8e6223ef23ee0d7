"""Solves with ``K + shift`` for many shifts, by the cheapest sound decomposition."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np
from scipy.linalg import LinAlgError

from .._typing import Array
from .lapack import EPS, Tridiagonal, cholesky_solve, eigh
from .reflection import Reflection
from .spectral import expand, reciprocal

# One tridiagonal reduction costs about this many Cholesky factorisations.
_CHOLESKY_UP_TO = 3
# Below this size eigenvectors cost next to nothing.
_SMALL = 32


class ShiftedSolves:
    """``solutions[:, j] = (K + shifts[j])^+ right``, for a symmetric K.

    ``build`` returns a new K at each call; it is called again only if a cheap route
    fails. With ``constant``, the solves are orthogonal to that direction.
    ``values`` are K's eigenvalues, unless ``need`` is "predictions"; ``basis`` its
    eigenvectors, if ``need`` is "leverages" or some ``K + shift`` is singular.
    """

    def __init__(
        self,
        build: Callable[[], Array],
        shifts: Array,
        right: Array,
        need: str,
        constant: Array | None = None,
    ) -> None:
        self.shifts = shifts
        self._reflection = None if constant is None else Reflection(constant)
        self._spare = self._removed = 0.0
        if need != "leverages" and len(right) > _SMALL:
            with suppress(LinAlgError):
                self._without_vectors(self._matrix(build), right, need == "traces")
                return
        self._with_vectors(build, right)

    def inverses(self) -> Array:
        """``1 / (eigenvalue + shift)``; zero where that sum is only rounding."""
        sums = self.values[:, None] + self.shifts
        floor = self._floor(np.abs(self.values).max(initial=0.0), len(sums))
        return reciprocal(sums, np.abs(sums) > floor)

    def gains(self) -> Array:
        """The eigenvalues of ``K (K + shift)^+``, one column for each shift."""
        return self.values[:, None] * self.inverses()

    def _floor(self, norm: float, n: int) -> float:
        return max(8, n**0.5) * EPS * max(norm, self._removed)

    def _matrix(self, build: Callable[[], Array]) -> Array:
        """K, with the constant cut off into a first row and column of its own."""
        matrix = build()
        if self._reflection:
            self._reflection.apply_both_sides(matrix)
            self._removed = abs(matrix[0, 0])
            matrix[0] = matrix[:, 0] = 0.0
            matrix[0, 0] = self._spare = np.abs(matrix.diagonal()).max()
        return matrix

    def _without_vectors(self, matrix: Array, right: Array, traces: bool) -> None:
        n = len(matrix)
        if self._reflection:
            right = self._reflection.apply(right.copy())
            right[0] = 0.0
        if not traces and len(self.shifts) <= _CHOLESKY_UP_TO:
            floor = 1e3 * self._floor(np.abs(matrix.diagonal()).sum(), n)
            each = [cholesky_solve(matrix, s, right, floor) for s in self.shifts]
            solutions = np.stack(each, axis=1)
        else:
            reduced = Tridiagonal(matrix)
            floor = self._floor(reduced.norm(), n) or EPS
            # A shift far above the floor is singular only if K is indefinite.
            definite = not reduced.has_eigenvalue_in(-2 * reduced.norm() - 1, -floor)
            for shift in self.shifts:
                doubtful = not definite or shift <= 2 * floor
                low, high = -shift * (1 + 4 * EPS) - floor, floor - shift
                if doubtful and reduced.has_eigenvalue_in(low, high):
                    raise LinAlgError("The matrix is singular to working precision.")
            solutions = reduced.solve(self.shifts, right)
            if traces:
                self.values = reduced.eigenvalues()
        if self._reflection:
            flat = self._reflection.apply(solutions.reshape(n, -1))
            solutions = flat.reshape(solutions.shape)
            if traces:
                spare = np.abs(self.values - self._spare).argmin()
                self.values = np.delete(self.values, spare)
        self.solutions = solutions

    def _with_vectors(self, build: Callable[[], Array], right: Array) -> None:
        self.values, self.basis = eigh(lambda: self._matrix(build))
        if self._reflection:
            rest = np.arange(len(right)) != np.abs(self.basis[0]).argmax()
            self.values = self.values[rest]
            self.basis = self._reflection.apply(self.basis[:, rest])
        self.coordinates = self.basis.T @ right
        self.solutions = expand(self.basis, self.inverses(), self.coordinates)
