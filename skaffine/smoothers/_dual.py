"""The base of smoothers that predict by a kernel times dual coefficients."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from .._data.memory import n_affordable, require_memory, row_blocks
from .._data.rows import describe_columns
from .._linalg.lanczos import residual_goal
from .._linalg.lapack import product
from .._linalg.operators import chain
from .._linalg.shifted import ShiftedSolves
from .._linalg.spectral import reciprocal
from .._typing import Array, Data, Params
from .._validation import check_lengths
from ..sharing._protocols import HasCoefficients
from ._base import InSample, Smoother
from ._checks import check_columns

# With fewer rows than this, iteration never repays its overhead.
ITERATE_FROM = 400


class DualSmoother(HasCoefficients, Smoother):
    """Solves ``(K + alpha / weights) dual + intercept = y`` for every alpha.

    A subclass says what the kernel K is. With an intercept, the dual coefficients
    sum to zero.
    """

    path = ("alpha",)
    exact_loo = True
    is_cheap = False
    has_intercept = False
    _must_be_definite = False
    _released = ("_solves",)

    @classmethod
    def check_memory(cls, setting: Params, n_rows: int) -> None:
        require_memory(n_rows, 2, "kernel matrix")

    @classmethod
    def _most_members(cls, settings: Sequence[Params], X: Data, n_targets: int) -> int:
        # The solves make up to four copies of the dual coefficients.
        return n_affordable(5 * X.shape[0] * n_targets, X.shape[0] ** 2)

    @abstractmethod
    def _validated(self, X: Data) -> Data:
        """Check X, and return it in the type that the kernel is to get."""

    @abstractmethod
    def _kernel(self, X_new: Data = None) -> Array:
        """Return the kernel among the training rows, in a new array.

        Given other rows, return the kernel between those and the training rows.
        """

    def _shifts(self) -> Array:
        """Return what each member adds to the kernel's diagonal."""
        return np.array([setting["alpha"] for setting in self.settings], dtype=float)

    def solve(
        self, X: Data, Y: Array, weights: Array | None, may_iterate: bool = False
    ) -> None:
        """Find every member's dual coefficients and intercept.

        ``may_iterate`` promises that the kernel is positive semidefinite.
        """
        copies = 3 if self.need == "leverages" else 2
        require_memory(len(Y), copies, "kernel matrix")
        self._X = self._validated(X)
        self._columns = describe_columns(X)
        check_lengths(self._X.shape[0], len(Y))
        if weights is None:
            weights = np.ones(len(Y))
        self._root = np.sqrt(weights)
        mean = self.has_intercept * np.average(Y, axis=0, weights=weights)
        goals = None
        if may_iterate and len(Y) >= ITERATE_FROM:
            goals = residual_goal(Y, weights)
        self._solves = ShiftedSolves(
            self._weighted_kernel,
            self._shifts(),
            self._root[:, None] * (Y - mean),
            self.need,
            constant=self._root if self.has_intercept else None,
            definite=self._must_be_definite,
            goals=goals,
        )
        self._dual = self._root[:, None, None] * self._solves.solutions
        self._intercepts = np.zeros(self._dual.shape[1:])
        if self.has_intercept:
            self._intercepts = self._find_intercepts(Y, mean)

    def _find_intercepts(self, Y: Array, mean: Array) -> Array:
        """Return each member's intercepts, from the mean of its equations.

        Where the rows of K differ widely in size, the rounding of the large ones
        would swamp that mean. The equation of one small row is used instead.
        """
        intercepts = mean - np.tensordot(self._mean_row, self._dual, 1)
        row, values = self._small_row
        for j in np.flatnonzero(self._solves.solved_by_row()):
            dual = self._dual[:, j]
            residual = self._solves.shifts[j] * dual[row] / self._root[row] ** 2
            intercepts[j] = Y[row] - residual - values @ dual
        return intercepts

    def _weighted_kernel(self) -> Array:
        """Return K scaled on both sides by the roots of the weights."""
        K = np.ascontiguousarray(self._kernel(), dtype=np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            self._mean_row = np.einsum("i,ij->j", self._root**2, K)
        if not np.isfinite(self._mean_row).all():
            raise ValueError("The kernel matrix contains NaN or infinity; rescale X.")
        self._mean_row /= self._root @ self._root
        if self.has_intercept:
            heavy = np.flatnonzero(self._root >= np.median(self._root[self._root > 0]))
            row = heavy[np.abs(K.diagonal()[heavy]).argmin()]
            self._small_row = row, K[row].copy()
        if (self._root != 1).any():
            K *= self._root
            K *= self._root[:, None]
        return K

    def predict(self, X: Data) -> Array:
        given, X = X, self._validated(X)
        check_columns(self._columns, given)
        if sparse.issparse(X):
            X = X.tocsr()
        flat = self._dual.reshape(len(self._dual), -1)
        if X is self._X:
            # Only when given the training array itself does a kernel know that the
            # distance from a row to itself is zero.
            products = product(self._kernel(X), flat)
        else:
            products = np.empty((X.shape[0], flat.shape[1]))
            for rows in row_blocks(X.shape[0], len(flat)):
                products[rows] = product(self._kernel(X[rows]), flat)
        return products.reshape(-1, *self._dual.shape[1:]) + self._intercepts

    def traces(self) -> Array:
        return self.has_intercept + self._solves.traces()

    def leverages(self) -> Array:
        return 1 - self._solves.leave_one_out()[1]

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        solves, unscale = self._solves, reciprocal(self._root)[:, None, None]
        if self.need != "leverages" and not solves.has_basis:
            return InSample(solves.shifts[:, None] * solves.solutions * unscale)
        residuals, slack, loo = solves.leave_one_out()
        self.exact_loo = not solves.has_basis or bool(solves.inverses().all())
        return InSample(residuals * unscale, 1 - slack, loo * unscale)

    def _left_factor(self, X_new: Data) -> Array:
        """Return L in ``A = L diag(inverses) (root * basis)' + mean of y``."""
        self._solves.require_basis()
        K = self._kernel(self._validated(X_new)) - self.has_intercept * self._mean_row
        return (K * self._root) @ self._solves.basis

    def _mean_shares(self) -> Array:
        return self.has_intercept * self._root**2 / (self._root @ self._root)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        left, solves = self._once(self._left_factor, X_new), self._solves
        mean = chain(np.ones((len(left), 1)), self._mean_shares()[None])
        gains = solves.inverses()[:, index]
        return chain(left, gains, solves.basis.T, self._root) + mean

    def _leverages_at(self, X_new: Data) -> Array:
        products = self._left_factor(X_new) * self._solves.basis
        own = self._root[:, None] * (products @ self._solves.inverses())
        return own + self._mean_shares()[:, None]

    def norm_bounds(self) -> Array:
        return self._solves.norms()
