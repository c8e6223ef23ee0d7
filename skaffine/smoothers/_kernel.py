"""Kernel ridge: every penalty from one kernel matrix and one decomposition."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.gaussian_process.kernels import Kernel
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import kernel_metrics
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._data.isolation import is_stock
from .._data.memory import row_blocks
from .._typing import Array, Data, Estimator, Key, Params
from .._validation import Rule, is_nonnegative, is_real, none_or, one_of
from ..sharing._base import Declined, FitTask
from ._checks import are_equal, have_same_data
from ._dual import DualSmoother
from ._kernel_splits import KernelSplits, whole_kernel_pays
from ._kernel_values import (
    cached_kernel_matrix,
    differ,
    ignored_arguments,
    is_semidefinite,
    kernel_matrix,
)
from ._registry import register_smoother

# A target whose mean is this many spreads from zero needs an intercept.
_FAR_FROM_ZERO = 10.0
# By what share of its largest entry rounding may keep a kernel from being symmetric.
SINGLE_ROUNDING = 1e-5
_DOUBLE_ROUNDING = 1e-11


def kernel_product(setting: Params, X: Data, X_fit: Data, dual: Array) -> Array:
    """Return ``kernel(X, X_fit) @ dual``, computed a block of rows at a time."""
    if is_users_function(setting["kernel"]):
        # It may write to the rows, and need not treat each of them on its own.
        return kernel_matrix(setting, X.copy(), X_fit.copy()) @ dual
    if sparse.issparse(X):
        X = X.tocsr()
    blocks = row_blocks(X.shape[0], len(dual))
    return np.concatenate([kernel_matrix(setting, X[r], X_fit) @ dual for r in blocks])


def is_users_function(kernel: object) -> bool:
    """Return whether a kernel runs code other than that of scikit-learn's kernels."""
    return callable(kernel) and not (isinstance(kernel, Kernel) and is_stock(kernel))


class KernelSmoother(DualSmoother):
    """KernelRidge, for definite and indefinite kernels alike."""

    arguments = {
        "alpha": is_nonnegative,
        "kernel": Rule(
            lambda k: callable(k) or one_of("precomputed", *kernel_metrics())(k),
            "'precomputed', a callable, or a name that pairwise_kernels knows",
        ),
        "gamma": none_or(is_nonnegative),
        "degree": is_nonnegative,
        "coef0": is_real,
        "kernel_params": none_or(Rule(lambda value: isinstance(value, dict), "a dict")),
    }
    # The cache of the task, while one is being fitted.
    _cache: dict[Key, Any] | None = None

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        """Leave out, besides alpha, the arguments that the kernel never reads."""
        ignored = ignored_arguments(setting)
        shared = super().shared_arguments(setting)
        return {name: v for name, v in shared.items() if name not in ignored}

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        kernel = setting["kernel"]
        if kernel == "precomputed" and sparse.issparse(X):
            return "a sparse precomputed kernel"
        if isinstance(kernel, Kernel) and not is_stock(kernel):
            return "a kernel object with code of its own"
        if isinstance(kernel, Kernel) and "White" in repr(kernel):
            return "a WhiteKernel, which acts in fit and not in predict"
        return None

    def fit_task(self, task: FitTask) -> None:
        # Beside a decomposition, kept distances save little and double the memory.
        self._cache = task.cache if self.need == "predictions" else None
        try:
            super().fit_task(task)
        finally:
            self._cache = None
        self._X_fit, self._dtype = self._X, np.dtype(np.float64)
        if self.need == "predictions" and not self.has_intercept:
            # A search's members have the types that KernelRidge's own fit gives.
            X = check_array(task.X, accept_sparse=("csr", "csc"))
            if X.dtype != self._X.dtype:
                self._X_fit = X
            if X.dtype == np.asarray(task.y).dtype == np.float32:
                self._dtype = X.dtype

    def predict_splits(
        self, task: FitTask, splits: Sequence[Any]
    ) -> list[Array] | None:
        """Cross-validate from one kernel of all the rows, by iteration if that pays."""
        try:
            if all(len(split.test) == 1 for split in splits):
                return super().predict_splits(task, splits)
            if is_semidefinite(self.settings[0]):
                return self._from_whole_kernel(task, splits)
        except (Declined, MemoryError, TypeError, ValueError, np.linalg.LinAlgError):
            pass  # The fit of each split will say what is wrong with it.
        return None

    def _from_whole_kernel(
        self, task: FitTask, splits: Sequence[Any]
    ) -> list[Array] | None:
        X, Y, weights = self._checked(task)
        if weights is None:
            weights = np.ones(len(Y))
        if not whole_kernel_pays(len(Y), splits):
            return None
        if not all(weights[split.train].any() for split in splits):
            return None
        K = cached_kernel_matrix(self.settings[0], self._validated(X), task.cache)
        if not np.isfinite(K.diagonal()).all():  # No other entry is larger.
            return None
        solver = KernelSplits(K, Y, weights, splits, self.has_intercept)
        predictions = solver.predict(self._shifts(), task.n_jobs)
        if predictions is not None and not self.has_intercept:
            self._note_missing_intercept(Y, weights)
        return predictions

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        kernel = self.settings[0]["kernel"]
        if kernel == "precomputed":
            _require_symmetric(X)
        self.solve(X, Y, weights, may_iterate=is_semidefinite(self.settings[0]))
        if is_users_function(kernel) and not are_equal(self._X, self._validated(X)):
            raise Declined("a kernel function that writes to its arguments")
        if not self.has_intercept:
            self._note_missing_intercept(Y, weights)

    def _validated(self, X: Data) -> Data:
        kernel = self.settings[0]["kernel"]
        # A function gets the rows in their own type, and may write to them.
        copy = is_users_function(kernel)
        X = check_array(X, accept_sparse=("csr", "csc"), copy=copy, input_name="X")
        if copy or (callable(kernel) and X.dtype != np.float32):
            return X
        return X.astype(np.float64, copy=False)

    def _kernel(self, X_new: Data = None) -> Array:
        setting = self.settings[0]
        if X_new is not None:
            return kernel_matrix(setting, X_new, self._X)
        if self._cache is None:
            K = kernel_matrix(setting, self._X)
        else:
            K = cached_kernel_matrix(setting, self._X, self._cache)
        if setting["kernel"] == "precomputed":
            return K.copy()
        if is_users_function(setting["kernel"]) and self.need != "predictions":
            self._require_same_in_predict(K)
        return K

    def _require_same_in_predict(self, K: Array) -> None:
        """Decline a function that gives the training rows other values in predict.

        A fit computes one triangle of K and mirrors it. Residuals and leverages are
        read from that matrix.
        """
        predicting = self._kernel(self._X.copy())
        if differ(K, predicting, _rounding(K)):
            raise Declined("a kernel function that is not symmetric")

    def _note_missing_intercept(self, Y: Array, weights: Array | None) -> None:
        mean = np.average(Y, axis=0, weights=weights)
        variance = np.average((Y - mean) ** 2, axis=0, weights=weights)
        far = (mean**2 > _FAR_FROM_ZERO**2 * variance) & (variance > 0)
        if far.any():
            self.notes.append(
                "KernelRidge has no intercept, and the mean of y is far larger than "
                "its standard deviation, so the penalty pulls every prediction towards "
                "zero. Use skaffine.models.InterceptKernelRidge, or centre y."
            )

    def fitted_attributes(self, index: int, flat: bool) -> Params:
        targets = 0 if flat else slice(None)
        attributes = {"dual_coef_": self._dual[:, index, targets].copy()}
        if self.has_intercept:
            attributes["intercept_"] = self._intercepts[index, targets].copy()
        return {**attributes, "X_fit_": self._X}

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        member: Estimator = super().fitted_estimator(index, unfitted)
        member.X_fit_ = self._X_fit
        member.dual_coef_ = member.dual_coef_.astype(self._dtype, copy=False)
        return member

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        first = estimators[0]
        shapes = {each.dual_coef_.shape for each in estimators}
        if len(shapes) > 1 or not have_same_data(estimators, "X_fit_"):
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

    has_intercept = True


def _rounding(K: Array) -> float:
    return SINGLE_ROUNDING if K.dtype == np.float32 else _DOUBLE_ROUNDING


def _require_symmetric(X: Data) -> None:
    """Decline a precomputed kernel of which KernelRidge would read only one half."""
    K = check_array(X, dtype=[np.float64, np.float32], input_name="X")
    if K.shape[0] == K.shape[1] and differ(K, K.T, _rounding(K)):
        raise Declined("a precomputed kernel that is not symmetric")


register_smoother(KernelRidge, KernelSmoother)
