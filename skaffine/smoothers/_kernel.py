"""Kernel ridge: every penalty from one kernel matrix and one decomposition."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.gaussian_process.kernels import Kernel
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import kernel_metrics, pairwise_kernels
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._linalg.lapack import product
from .._linalg.memory import require_memory, row_blocks
from .._linalg.rows import dense
from .._linalg.shifted import ShiftedSolves
from .._linalg.spectral import reciprocal
from .._typing import Array, Data, Estimator, Params
from .._validation import is_nonnegative, is_real, none_or, one_of
from ._base import InSample, Smoother
from ._registry import register_smoother

# A target whose mean is this many spreads from zero needs an intercept.
_FAR_FROM_ZERO = 10.0
_CACHED_NUMBERS = 2**16


def kernel_matrix(setting: Params, X: Data, other: Data = None) -> Array:
    """The kernel between rows, with the meaning that KernelRidge gives its setting."""
    if (
        setting["kernel"] == "rbf"
        and _is_plain(X)
        and (other is None or _is_plain(other))
    ):
        return _rbf(X, X if other is None else other, setting["gamma"])
    if callable(setting["kernel"]):
        params = setting["kernel_params"] or {}
    else:
        params = {name: setting[name] for name in ("gamma", "degree", "coef0")}
    K = pairwise_kernels(X, other, setting["kernel"], filter_params=True, **params)
    return dense(K)


def _is_plain(X: Data) -> bool:
    return isinstance(X, np.ndarray) and X.dtype == np.float64


def _rbf(X: Array, other: Array, gamma: float | None) -> Array:
    """The usual kernel from one product, in a third of the time and with no copy."""
    gamma = 1 / X.shape[1] if gamma is None else gamma
    squares, others = (np.einsum("ij,ij->i", rows, rows) for rows in (X, other))
    left = np.column_stack([2 * X, -squares, -np.ones(len(X))])
    K = product(left, np.column_stack([other, np.ones(len(other)), others]).T)
    if X is other:
        np.fill_diagonal(K, 0.0)
    step = max(1, _CACHED_NUMBERS // len(other))
    for start in range(0, len(K), step):
        block = K[start : start + step]
        np.minimum(block, 0.0, out=block)
        block *= gamma
        np.exp(block, out=block)
    return K


def kernel_product(setting: Params, X: Data, X_fit: Data, dual: Array) -> Array:
    """``kernel(X, X_fit) @ dual``, a block of rows at a time."""
    X = X.tocsr() if sparse.issparse(X) else X
    blocks = row_blocks(X.shape[0], len(dual))
    return np.concatenate([kernel_matrix(setting, X[r], X_fit) @ dual for r in blocks])


class KernelSmoother(Smoother):
    """KernelRidge, for definite and indefinite kernels alike."""

    path = ("alpha",)
    arguments = {
        "alpha": is_nonnegative,
        "kernel": lambda k: callable(k) or one_of("precomputed", *kernel_metrics())(k),
        "gamma": none_or(is_nonnegative),
        "degree": is_nonnegative,
        "coef0": is_real,
        "kernel_params": none_or(lambda value: isinstance(value, dict)),
    }
    exact_loo = True
    is_cheap = False
    _has_intercept = False
    _must_be_definite = False

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        if setting["kernel"] == "precomputed" and sparse.issparse(X):
            return "a sparse precomputed kernel"
        if isinstance(setting["kernel"], Kernel) and "White" in repr(setting["kernel"]):
            return "a WhiteKernel, which acts in fit and not in predict"
        return None

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        copies = 3 if self.need == "leverages" else 2
        require_memory(len(Y), copies, "kernel matrix")
        self._X = self._validated(X)
        w = np.ones(len(Y)) if weights is None else weights
        self._root = np.sqrt(w)
        mean = np.average(Y, axis=0, weights=w)
        self._offset = mean if self._has_intercept else np.zeros_like(mean)
        self._solves = ShiftedSolves(
            self._weighted_kernel,
            self._shifts(),
            self._root[:, None] * (Y - self._offset),
            self.need,
            self._root if self._has_intercept else None,
            self._must_be_definite,
        )
        self._dual = self._root[:, None, None] * self._solves.solutions
        self._intercepts = np.zeros(self._dual.shape[1:])
        if self._has_intercept:
            self._intercepts = mean - np.tensordot(self._mean_row, self._dual, 1)
        self._note_offset(mean, np.average((Y - mean) ** 2, axis=0, weights=w))

    def _validated(self, X: Data) -> Data:
        return check_array(
            X, accept_sparse=("csr", "csc"), dtype=np.float64, input_name="X"
        )

    def _shifts(self) -> Array:
        return np.array([setting["alpha"] for setting in self.settings], dtype=float)

    def _kernel(self, X_new: Data = None) -> Array:
        """The kernel among the training rows, in a new array; or with other rows."""
        setting = self.settings[0]
        if X_new is not None:
            return kernel_matrix(setting, X_new, self._X)
        K = kernel_matrix(setting, self._X)
        if setting["kernel"] != "precomputed":
            return K
        size = max(K.max(), -K.min())
        for rows in row_blocks(*K.shape):
            if np.abs(K[rows] - K[:, rows].T).max() > 1e-5 * size:
                raise ValueError("The precomputed kernel X must be symmetric.")
        return K.copy()

    def _weighted_kernel(self) -> Array:
        K = np.ascontiguousarray(self._kernel(), dtype=np.float64)
        with np.errstate(invalid="ignore", over="ignore"):
            self._mean_row = np.einsum("i,ij->j", self._root**2, K)
        if not np.isfinite(self._mean_row).all():
            raise ValueError("The kernel matrix holds NaN or infinity; rescale X.")
        self._mean_row /= self._root @ self._root
        if (self._root != 1).any():
            K *= self._root
            K *= self._root[:, None]
        return K

    def _note_offset(self, mean: Array, variance: Array) -> None:
        far = (mean**2 > _FAR_FROM_ZERO**2 * variance) & (variance > 0)
        if far.any() and not self._has_intercept:
            self.notes.append(
                "KernelRidge has no intercept, and the mean of y dwarfs its spread, so "
                "the penalty pulls every prediction towards zero. Use "
                "skaffine.models.InterceptKernelRidge, or centre y."
            )

    def predict(self, X: Data) -> Array:
        X = self._validated(X)
        X = X.tocsr() if sparse.issparse(X) else X
        flat = self._dual.reshape(len(self._dual), -1)
        # Only when given the training array itself does a kernel know that the
        # distance from a row to itself is zero.
        cut = (X[rows] for rows in row_blocks(X.shape[0], len(flat)))
        blocks = [X] if X is self._X else cut
        products = np.concatenate(
            [product(self._kernel(block), flat) for block in blocks]
        )
        return products.reshape(-1, *self._dual.shape[1:]) + self._intercepts

    def traces(self) -> Array:
        return self._has_intercept + self._solves.traces()

    def leverages(self) -> Array:
        return 1 - self._solves.leave_one_out()[1]

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        solves, unscale = self._solves, reciprocal(self._root)[:, None, None]
        if self.need != "leverages" and not solves.has_basis:
            return InSample(solves.shifts[:, None] * solves.solutions * unscale)
        residuals, slack, loo = solves.leave_one_out()
        self.exact_loo = not solves.has_basis or bool(solves.inverses().all())
        return InSample(residuals * unscale, 1 - slack, loo * unscale)

    def _factors(self, X_new: Data) -> tuple[Array, Array, Array]:
        """The parts of ``A = left diag(inverses) right' + row``."""
        self._solves.require_basis()
        right = self._root[:, None] * self._solves.basis
        K = self._kernel(self._validated(X_new))
        row = self._has_intercept * self._root**2 / (self._root @ self._root)
        return (K - self._has_intercept * self._mean_row) @ right, right, row

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        left, right, row = self._factors(X_new)
        left = np.column_stack(
            [left * self._solves.inverses()[:, index], np.ones_like(row)]
        )
        return aslinearoperator(left) @ aslinearoperator(np.vstack([right.T, row]))

    def _leverages_at(self, X_new: Data) -> Array:
        left, right, row = self._factors(X_new)
        return (left * right) @ self._solves.inverses() + row[:, None]

    def norm_bounds(self) -> Array:
        return self._solves.norms()

    def fitted_attributes(self, index: int, flat: bool) -> Params | None:
        dual = self._dual[:, index, 0] if flat else self._dual[:, index]
        return {"dual_coef_": dual.copy(), "X_fit_": self._X}

    def release(self) -> None:
        super().release()
        del self._solves

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        first = estimators[0]
        if not all(_equal(estimator.X_fit_, first.X_fit_) for estimator in estimators):
            return super().predict_together(estimators, X)
        X = validate_data(first, X, accept_sparse=("csr", "csc"), reset=False)
        dual = np.column_stack([estimator.dual_coef_ for estimator in estimators])
        products = kernel_product(first.get_params(False), X, first.X_fit_, dual)
        shape = (-1, *first.dual_coef_.shape[1:])
        return [
            part.reshape(shape) + getattr(estimator, "intercept_", 0.0)
            for estimator, part in zip(estimators, np.hsplit(products, len(estimators)))
        ]


class InterceptKernelSmoother(KernelSmoother):
    """Kernel ridge with an unpenalised intercept."""

    _has_intercept = True

    def fitted_attributes(self, index: int, flat: bool) -> Params:
        intercept = self._intercepts[index, 0] if flat else self._intercepts[index]
        attributes = super().fitted_attributes(index, flat) or {}
        return {**attributes, "intercept_": intercept.copy()}


def _equal(X: Data, other: Data) -> bool:
    """joblib loads one array, saved twice, as two."""
    if X is other or X.shape != other.shape or type(X) is not type(other):
        return X is other
    return not (other != X).sum()


register_smoother(KernelRidge, KernelSmoother)
