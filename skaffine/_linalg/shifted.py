"""Solves with ``K + shift`` for many shifts, by the cheapest accurate method."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.linalg import LinAlgError

from .._data.memory import require_memory
from .._typing import Array
from .lanczos import solve_iteratively
from .lapack import EPS, checked, cholesky, cholesky_solve, eigh, svd
from .masked import MaskedMatrices
from .reflection import Reflection
from .spectral import expand, leave_one_out, reciprocal
from .tridiagonal import Tridiagonal

# Above this size a tridiagonal reduction waits on memory, and a factor does not.
_CACHED_UP_TO = 2000
# Below this size eigenvectors cost next to nothing.
_SMALL = 32
# Up to this many shifts, leverages come faster from Cholesky factors.
_FEW = 2
# Past this many shifts, leverages come faster from eigenvectors.
_MANY_SHIFTS = 100
# A route is good enough if its worst case, seldom reached, leaves this error.
_ACCURACY = 1e-7
# A diagonal that varies by more than this makes a factor worth its cost.
_GRADED = 1e4


def direct_cost(n: int, n_shifts: int) -> float:
    """Estimate the operations that direct solves for so many shifts would take."""
    return min(n_shifts, _factors_per_reduction(n)) * (n**3 / 3 + 40 * n**2)


def _factors_per_reduction(n: int) -> float:
    """Return how many Cholesky factors cost as much as one tridiagonal reduction."""
    return 4.3 if n <= _CACHED_UP_TO else 6.5


class ShiftedSolves:
    """``solutions[:, j] = (K + shifts[j])^+ right``, for a symmetric K.

    ``build`` returns a new K at each call; it is called again only if a cheap route
    fails. With ``constant``, the solves are orthogonal to that direction. With
    ``definite``, a ``K + shift`` that is not positive definite is an error.
    ``need`` says what else will be asked. ``basis`` holds K's eigenvectors if no
    cheaper route was sound, or after :meth:`require_basis`.

    ``goals`` promises that K is positive semidefinite, and allows an iterative route
    to predictions. It is the norm to which each column's residual must then fall.
    """

    def __init__(
        self,
        build: Callable[[], Array],
        shifts: Array,
        right: Array,
        need: str,
        constant: Array | None = None,
        definite: bool = False,
        goals: Array | None = None,
    ) -> None:
        self.shifts, self._definite, self._regular_from = shifts, definite, np.inf
        self._constant, self._goals = constant, goals
        self._reflection = None if constant is None else Reflection(constant)
        self._spare = self._removed = 0.0
        self._new_matrix, self._right = build, right
        self._diagonals: Array = np.empty(0)
        self.has_basis = False
        many = need == "leverages" and len(shifts) > _MANY_SHIFTS
        if len(right) > _SMALL and not many:
            with suppress(LinAlgError):
                self._without_vectors(self._build(), right, need)
                return
        self.require_basis()

    def require_basis(self) -> None:
        if not self.has_basis:
            self._with_vectors(self._right)
            self.has_basis, self._diagonals = True, np.empty(0)

    def traces(self) -> Array:
        """Return the trace of each ``K (K + shift)^+``."""
        if self._diagonals.size:
            slack = self.shifts * self._diagonals.sum(axis=0)
            return len(self._diagonals) - bool(self._reflection) - slack
        return self.values @ self.inverses()

    def norms(self) -> Array:
        """Return the norm of each ``K (K + shift)^+``, or one if that is more."""
        if self._diagonals.size:
            return np.ones(len(self.shifts))
        return np.abs(self.values[:, None] * self.inverses()).max(axis=0, initial=1.0)

    def leave_one_out(self) -> tuple[Array, Array, Array]:
        """Return residuals, ``1 - leverage`` and leave-one-out residuals."""
        if self._diagonals.size:
            loo = self.solutions * reciprocal(self._diagonals)[:, :, None]
            return (
                self.shifts[:, None] * self.solutions,
                self.shifts * self._diagonals,
                loo,
            )
        self.require_basis()
        return leave_one_out(self.basis, self.inverses(), self.shifts, self.coordinates)

    def inverses(self) -> Array:
        """Return ``1 / (eigenvalue + shift)``, or zero where the sum is rounding."""
        sums = self.values[:, None] + self.shifts
        floor = self._floor(np.abs(self.values).max(initial=0.0), len(sums))
        floors = np.where(self.shifts >= self._regular_from, 0.0, floor)
        return reciprocal(sums, np.abs(sums) > floors)

    def solved_by_row(self) -> Array:
        """Return for which shifts each equation holds to the size of its own row."""
        if self.has_basis:
            return self._delicate() & (self.shifts >= self._regular_from)
        return self._delicate()

    def _floor(self, norm: float, n: int) -> float:
        """Return the size below which an eigenvalue may be only rounding."""
        return max(8, n**0.5) * EPS * max(norm, self._removed)

    def _build(self) -> Array:
        """Return a new K, and note the size of each of its rows."""
        matrix = self._new_matrix()
        self._sizes = np.abs(matrix.diagonal())
        return matrix

    def _without_constant(self, matrix: Array) -> Array:
        """Cut the constant, if any, off into a first row and column of its own."""
        if self._reflection:
            self._reflection.apply_both_sides(matrix)
            self._removed = abs(matrix[0, 0])
            matrix[0] = matrix[:, 0] = 0.0
            matrix[0, 0] = self._spare = np.abs(matrix.diagonal()).max()
        return matrix

    def _delicate(self) -> Array:
        """Return which shifts only a Cholesky factor of K itself resolves.

        Eigenvalues are wrong by a share of the largest, and a factor by a share of
        each row's own size. That matters if the sizes differ widely, as they do for
        a polynomial kernel on unscaled columns, or if a shift is close to rounding.
        """
        sizes = self._sizes
        small = EPS * sizes.sum() > _ACCURACY * self.shifts
        least = sizes[sizes > 0].min(initial=np.inf)  # Rows of weight zero aside.
        graded = sizes.max() > _GRADED * (least + self.shifts)
        lost = self.shifts <= 2 * self._floor(sizes.sum(), len(sizes))
        return (small & graded) | (self._definite & lost)

    def _delicate_factor(self, matrix: Array, shift: float) -> Array:
        """Factor ``K + shift``, judging each pivot by the size of its own row."""
        share = 0.0 if self._definite else max(8, len(matrix) ** 0.5) * EPS
        return cholesky(matrix, shift, share * self._sizes)

    def _delicate_solve(self, matrix: Array, shift: float, right: Array) -> Array:
        """Solve for one shift without a reflection, which would mix the rows' sizes."""
        factor = self._delicate_factor(matrix, shift)
        solution = cholesky_solve(factor, right)
        if self._constant is not None:
            along = cholesky_solve(factor, self._constant)
            levels = (self._constant @ solution) / (self._constant @ along)
            solution -= np.outer(along, levels)
        return solution

    def _without_vectors(self, matrix: Array, right: Array, need: str) -> None:
        """Solve by Cholesky factors or a tridiagonal form, or raise LinAlgError."""
        delicate = self._delicate()
        if need != "predictions" and delicate.any():
            raise LinAlgError("These traces need more than a tridiagonal form.")
        solutions = np.empty((len(matrix), len(self.shifts), right.shape[1]))
        for shift in np.unique(self.shifts[delicate]):
            solution = self._delicate_solve(matrix.copy(), shift, right)
            solutions[:, self.shifts == shift] = solution[:, None]
        if not delicate.all():
            shifts = self.shifts[~delicate]
            solutions[:, ~delicate] = self._regular_solves(matrix, shifts, right, need)
        self.solutions = solutions

    def _regular_solves(
        self, matrix: Array, shifts: Array, right: Array, need: str
    ) -> Array:
        """Solve for shifts that are not delicate. K is overwritten."""
        matrix = self._without_constant(matrix)
        if self._reflection:
            right = self._reflection.apply(right.copy())
            right[0] = 0.0
        distinct, positions = np.unique(shifts, return_inverse=True)
        if need == "predictions":
            solutions = self._by_cheapest(matrix, distinct, right)
        elif need == "leverages" and self._goals is not None and len(distinct) <= _FEW:
            solutions = self._by_inverse_factors(matrix, distinct, right)
            self._diagonals = self._diagonals[:, positions]
        else:
            solutions = self._by_reduction(matrix, distinct, right, need)
        if self._reflection:
            flat = self._reflection.apply(solutions.reshape(len(matrix), -1))
            solutions = flat.reshape(solutions.shape)
        return solutions[:, positions]

    def _by_cheapest(self, matrix: Array, shifts: Array, right: Array) -> Array:
        """Iterate while that is cheaper, and solve directly for the other shifts."""
        n = len(matrix)
        solutions = np.empty((n, len(shifts), right.shape[1]))
        left = np.ones(len(shifts), dtype=bool)
        if self._goals is not None:
            matrices = MaskedMatrices(matrix, np.ones(right.T.shape))
            solved, found = solve_iteratively(
                matrices, right.T, shifts, self._goals, partial(direct_cost, n), n * n
            )
            solutions[:, solved], left = found.transpose(2, 0, 1), ~solved
        # A reduction saves a factor for each shift, but costs more for each target.
        few_targets = right.shape[1] <= max(16, n / 16)
        if few_targets and np.count_nonzero(left) > _factors_per_reduction(n):
            found = self._by_reduction(matrix, shifts[left], right, "predictions")
        else:
            found = self._by_cholesky(matrix, shifts[left], right)
        solutions[:, left] = found
        return solutions

    def _by_cholesky(self, matrix: Array, shifts: Array, right: Array) -> Array:
        rounding = self._floor(np.abs(matrix.diagonal()).sum(), len(matrix))
        solutions = np.empty((len(matrix), len(shifts), right.shape[1]))
        for j, shift in enumerate(shifts):
            own = matrix if j == len(shifts) - 1 else matrix.copy()
            # With a semidefinite K, no pivot falls below a shift clear of rounding.
            floor = min(1e3 * rounding, shift / 2 if shift > 2 * rounding else np.inf)
            solutions[:, j] = cholesky_solve(cholesky(own, shift, floor), right)
            del own  # So that two copies are never held at once.
        return solutions

    def _by_inverse_factors(self, matrix: Array, shifts: Array, right: Array) -> Array:
        """Solve by Cholesky factors, whose inverses give the leverages."""
        n = len(matrix)
        if shifts.min() <= 1e3 * self._floor(np.abs(matrix.diagonal()).sum(), n):
            raise LinAlgError("These leverages need eigenvectors.")
        solutions = np.empty((n, len(shifts), right.shape[1]))
        diagonals = np.empty((n, len(shifts)))
        for j, shift in enumerate(shifts):
            own = matrix if j == len(shifts) - 1 else matrix.copy()
            factor = cholesky(own, shift, shift / 2)
            solutions[:, j] = cholesky_solve(factor, right)
            [inverse] = checked("dtrtri", factor, lower=1, overwrite_c=1)
            root = inverse.T  # Its product with its transpose inverts K + shift.
            for row in range(n):
                root[row, :row] = 0.0
            if self._reflection:
                root[:, 0] = 0.0
                self._reflection.apply(root)
            diagonals[:, j] = np.einsum("ij,ij->i", root, root)
            del own, factor, inverse, root  # So that two copies are never held at once.
        self._diagonals = diagonals
        return solutions

    def _by_reduction(
        self, matrix: Array, shifts: Array, right: Array, need: str
    ) -> Array:
        """Solve through a tridiagonal form, and read from it what ``need`` asks."""
        reduced = Tridiagonal(matrix)
        self._require_regular(reduced, shifts)
        solutions = reduced.solve(shifts, right)
        if need == "leverages":
            self._diagonals = self._inverse_diagonals(reduced)
        elif need == "traces":
            self.values = reduced.eigenvalues()
            if self._reflection:
                spare = np.abs(self.values - self._spare).argmin()
                self.values = np.delete(self.values, spare)
        return solutions

    def _inverse_diagonals(self, reduced: Tridiagonal) -> Array:
        n = len(self._right)
        floor = self._floor(reduced.norm(), n) or EPS
        indefinite = reduced.has_eigenvalue_in(-2 * reduced.norm() - 1, -floor)
        if indefinite or self.shifts.min() <= 1e3 * floor:
            raise LinAlgError("These leverages need eigenvectors.")
        first, rest = np.zeros(n), reduced.take_basis()
        if self._reflection:
            self._reflection.apply(rest)
        else:
            first[0] = 1.0
        return reduced.inverse_diagonals(first, rest, self.shifts)

    def _require_regular(self, reduced: Tridiagonal, shifts: Array) -> None:
        floor = self._floor(reduced.norm(), len(self._sizes)) or EPS
        lowest = -2 * reduced.norm() - 1
        # A shift far above the floor is singular only if K is indefinite.
        indefinite = reduced.has_eigenvalue_in(lowest, -floor)
        for shift in shifts:
            low = lowest - shift if self._definite else -shift * (1 + 4 * EPS) - floor
            doubtful = indefinite or shift <= 2 * floor
            if doubtful and reduced.has_eigenvalue_in(low, floor - shift):
                raise LinAlgError("The matrix is singular to working precision.")

    def _blurred(self) -> Array:
        """Return the delicate shifts for which the eigenvalues are too inaccurate."""
        least = np.abs(self.values[:, None] + self.shifts).min(axis=0, initial=np.inf)
        rounding = EPS * np.abs(self.values).max(initial=self._removed)
        return self._delicate() & (rounding > _ACCURACY * least)

    def _from_factor(self, matrix: Array, shifts: Array) -> None:
        """Take the eigenvectors again, from the first shift that has a factor."""
        for shift in np.unique(shifts):
            with suppress(LinAlgError):
                factor = np.tril(self._delicate_factor(matrix.copy(), shift))
                if self._reflection:
                    factor = self._reflection.apply(factor)[1:]
                _, roots, basis = svd(factor.T)
                if self._reflection:
                    basis = self._reflection.restore(basis)
                self.values, self.basis = roots**2 - shift, basis
                self._regular_from = shift
                return

    def _correct(self, matrix: Array, right: Array, which: Array) -> None:
        """Take one step of iterative refinement, which restores the small entries."""
        inverses = self.inverses()
        for j in np.flatnonzero(which):
            solution = self.solutions[:, j]
            missed = right - matrix @ solution - self.shifts[j] * solution
            solution += self.basis @ (inverses[:, [j]] * (self.basis.T @ missed))

    def _with_vectors(self, right: Array) -> None:
        """Solve through eigenvectors, which is sound for any symmetric K."""
        self.values, self.basis = eigh(lambda: self._without_constant(self._build()))
        if self._reflection:
            rest = np.arange(len(right)) != np.abs(self.basis[0]).argmax()
            self.values = self.values[rest]
            self.basis = self._reflection.apply(self.basis[:, rest])
        blurred = self._blurred()
        if blurred.any():
            require_memory(len(right), 8, "kernel matrix")
            matrix = self._build()
            self._from_factor(matrix, self.shifts[blurred])
        if self._definite and (self.inverses() <= 0).any():
            raise LinAlgError("The kernel is not positive definite on X; raise alpha.")
        self.coordinates = self.basis.T @ right
        self.solutions = expand(self.basis, self.inverses(), self.coordinates)
        if blurred.any():
            self._correct(matrix, right, blurred)
