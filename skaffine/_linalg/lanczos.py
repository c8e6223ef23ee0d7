"""Solves with ``K + shift`` for many shifts by Lanczos iteration, while that pays.

The Krylov space of K is also that of every ``K + shift``, so one run serves all the
shifts. The larger converge first. The caller solves directly for those that are left.

Costs are estimates, counted in the operations of a Cholesky factorisation. They
choose the route, and no result depends on them beyond the tolerance.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas

from .._typing import Array
from .lapack import EPS
from .masked import MaskedMatrices

# Each residual must fall to this share of the target's typical spread.
_TOLERANCE = 1e-10
# A shift is tried only if rounding in K is at most this share of it.
_ACCURACY = 1e-7
# Progress is judged after each run of so many steps.
_CHECK_EVERY = 4
# No run is begun unless the direct solves cost more than so many steps.
_FEWEST_STEPS = 25
# Early forecasts are too gloomy, so this share of the direct cost is always risked.
_TRIAL_SHARE = 0.03
# The cost of the interpreter for one step, and of reorthogonalising for one number.
_STEP_COST = 2e6
_BASIS_COST = 10


def residual_goal(Y: Array, weights: Array) -> Array:
    """Return for each target the norm of a residual that is small enough.

    Medians keep a large mean, an outlier or a heavy row from loosening the goal.
    """
    Y, weights = Y[weights > 0], weights[weights > 0]
    spreads = np.zeros(Y.shape[1])
    for target, deviations in enumerate(np.abs(Y - np.median(Y, axis=0)).T):
        if deviations.any():
            spreads[target] = np.median(deviations[deviations > 0])
    return _TOLERANCE * spreads * np.sqrt(len(Y) * np.median(weights))


def solve_iteratively(
    matrices: MaskedMatrices,
    right: Array,
    shifts: Array,
    goals: Array,
    direct_cost: Callable[[int], float],
    room: int,
) -> tuple[Array, Array]:
    """Solve for the shifts that iteration reaches more cheaply than a direct method.

    Parameters
    ----------
    matrices : MaskedMatrices
        Positive semidefinite matrices, one for each right-hand side.
    right : ndarray of shape (n_matrices, n)
        The right-hand sides.
    shifts : ndarray of shape (n_shifts,)
        Distinct, in increasing order.
    goals : ndarray of shape (n_matrices,)
        The norm to which each residual must fall.
    direct_cost : callable
        The cost of solving directly for a given number of shifts.
    room : int
        How many numbers the work space may hold.

    Returns
    -------
    solved : ndarray of shape (n_shifts,)
        Which shifts were solved. Each was checked by its true residuals.
    solutions : ndarray of shape (n_solved, n_matrices, n)
    """
    traces = matrices.traces()
    solved = np.zeros(len(shifts), dtype=bool)
    tried = np.flatnonzero(_ACCURACY * shifts > EPS * traces.max())
    # The check of the solutions holds about five copies of them.
    most_steps = min(room // right.size - 5 * len(tried), right.shape[1])
    n_untried = len(shifts) - len(tried)
    budget = _Budget(matrices, most_steps, lambda count: direct_cost(n_untried + count))
    if not budget.is_worth_starting(len(tried)):
        return solved, np.empty((0, *right.shape))
    goals = np.maximum(goals, 8 * EPS * _norms(right))
    right = matrices.project(right)
    run = _Lanczos(matrices, right, shifts[tried], goals, most_steps)
    while budget.allows_more(run):
        for _ in range(_CHECK_EVERY):
            run.step()
    converged = run.converged()
    if not converged.any():
        return solved, np.empty((0, *right.shape))
    found, solutions = tried[converged], matrices.project(run.solutions(converged))
    missed = right - matrices.apply(solutions) - shifts[found, None, None] * solutions
    # A direct solve, too, leaves a residual of about this much rounding.
    rounding = 4 * EPS * (traces + shifts[found, None]) * _norms(solutions)
    sound = (_norms(missed) <= 2 * goals + rounding).all(axis=1)
    solved[found[sound]] = True
    return solved, solutions[sound]


class _Lanczos:
    """One run for each matrix, all in step, with full reorthogonalisation.

    Each builds an orthonormal basis V in which its matrix is a tridiagonal T. The
    factors ``T + shift = L D L'`` grow by a row at each step. They give the norm of
    every residual for free, and the solutions at the end.
    """

    def __init__(
        self,
        matrices: MaskedMatrices,
        right: Array,
        shifts: Array,
        goals: Array,
        most_steps: int,
    ) -> None:
        self._matrices, self._shifts, self._goals = matrices, shifts[:, None], goals
        self._basis = np.empty((len(right), most_steps, right.shape[1]))
        self._next = right
        self.n_steps = 0
        # For each step: the norm of the next vector, which is T's off-diagonal; and,
        # for each shift, the entry of D and the signed norm of the residual.
        self._links = [_norms(right)]
        self._pivots: list[Array] = []
        self._residuals = [np.tile(self._links[0], (len(shifts), 1))]

    def step(self) -> None:
        """Add one vector to each basis."""
        k = self.n_steps
        # A run that has finished goes on with zeros, since its next vector is noise.
        running = (np.abs(self._residuals[k]) > self._goals).any(axis=0)
        link = self._links[k] = np.where(running, self._links[k], 0.0)
        self._residuals[k] = self._residuals[k] * running
        vectors = self._next / np.where(running, link, np.inf)[:, None]
        self._basis[:, k] = vectors
        products = self._matrices.apply(vectors)
        diagonal = np.einsum("mi,mi->m", products, vectors)
        products -= diagonal[:, None] * vectors
        pivots = diagonal + self._shifts
        if k:
            products -= link[:, None] * self._basis[:, k - 1]
            pivots -= link * (link / self._pivots[-1])
        for m in np.flatnonzero(running):
            basis = self._basis[m, : k + 1].T
            overlaps = blas.dgemv(1.0, basis, products[m], trans=1)
            products[m] -= blas.dgemv(1.0, basis, overlaps)
        self._next, self.n_steps = products, k + 1
        self._links.append(_norms(products))
        self._pivots.append(pivots)
        self._residuals.append(-self._residuals[k] * self._links[-1] / pivots)

    def converged(self) -> Array:
        """Return for which shifts every run has met its goal."""
        return (np.abs(self._residuals[-1]) <= self._goals).all(axis=1)

    @np.errstate(divide="ignore", invalid="ignore")
    def forecast(self) -> Array:
        """Guess how many more steps each shift needs. This is a heuristic.

        While T's off-diagonal is b, a residual falls by ``sqrt(shift / b)`` in its
        logarithm at each step. A kernel's eigenvalues have a finite sum, so b is
        taken to fall as one over the step count. A faster measured fall is believed.
        """
        k, now = self.n_steps, np.abs(self._residuals[-1])
        link = np.exp(np.mean(np.log(self._links[-_CHECK_EVERY:]), axis=0))
        expected = np.arccosh(1 + self._shifts / (2 * link))
        measured = np.log(np.abs(self._residuals[k // 2]) / now) / (k - k // 2)
        at_this_rate = np.log(now / self._goals) / np.fmax(expected, measured)
        at_this_rate = np.where(now > self._goals, at_this_rate, 0.0).max(axis=1)
        return k * ((1 + 1.5 * at_this_rate / k) ** (2 / 3) - 1)

    def solutions(self, chosen: Array) -> Array:
        """Return the solutions for some shifts, in shape (n_chosen, n_matrices, n)."""
        steps = self.n_steps
        weights = np.zeros((steps + 1, np.count_nonzero(chosen), len(self._basis)))
        for k in reversed(range(steps)):
            known = self._residuals[k][chosen] - self._links[k + 1] * weights[k + 1]
            weights[k] = known / self._pivots[k][chosen]
        each = [
            blas.dgemm(1.0, basis[:steps].T, weights[:steps, :, m]).T
            for m, basis in enumerate(self._basis)
        ]
        return np.stack(each, axis=1)


class _Budget:
    """Weighs further steps against the direct solves that they would spare."""

    def __init__(
        self,
        matrices: MaskedMatrices,
        most_steps: int,
        direct_cost: Callable[[int], float],
    ) -> None:
        self._most_steps, self._direct_cost = most_steps, direct_cost
        self._step_cost = matrices.cost() + _STEP_COST
        self._vector_cost = _BASIS_COST * matrices.scales.size

    def is_worth_starting(self, n_shifts: int) -> bool:
        spared = self._direct_cost(n_shifts) - self._direct_cost(0)
        return self._most_steps >= _FEWEST_STEPS and self._cost(_FEWEST_STEPS) < spared

    def allows_more(self, run: _Lanczos) -> bool:
        """Return whether some further shift is likely to repay its steps."""
        converged, spent = run.converged(), self._cost(run.n_steps)
        all_direct = self._direct_cost(len(converged))
        if converged.all() or run.n_steps + _CHECK_EVERY > self._most_steps:
            return False
        if spent <= _TRIAL_SHARE * all_direct:
            return True
        if spent > all_direct:
            return False
        stopping_now = self._direct_cost(int(np.sum(~converged)))
        totals = run.n_steps + run.forecast()[~converged]
        # The shifts increase, so reaching one of them leaves only those before it.
        for n_left, total in enumerate(totals):
            going_on = self._cost(total) - spent + self._direct_cost(n_left)
            if total <= self._most_steps and going_on < stopping_now:
                return True
        return False

    def _cost(self, n_steps: float) -> float:
        return n_steps * (self._step_cost + n_steps / 2 * self._vector_cost)


def _norms(vectors: Array) -> Array:
    return np.sqrt(np.einsum("...i,...i->...", vectors, vectors))
