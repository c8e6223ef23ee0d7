"""The posterior mean of a Gaussian process with a fixed kernel."""

from functools import cache

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import CompoundKernel, Kernel
from sklearn.utils import check_array

from .._data.isolation import is_stock
from .._linalg.operators import chain
from .._typing import Array, Data, Params
from .._validation import (
    is_bool,
    is_count,
    is_integer,
    is_nonnegative,
    is_seed,
    none_or,
    one_of,
)
from ..sharing._base import Declined
from ._base import InSample
from ._dual import DualSmoother
from ._registry import register_smoother

SELF_TUNING = "an optimizer that tunes the kernel on y"


class GaussianProcessSmoother(DualSmoother):
    """Kernel ridge whose penalty is ``alpha`` plus the level of any WhiteKernel.

    With ``normalize_y`` the plain mean of y is taken out and put back, so that
    ``A = S + (1 - S 1) 1' / n``. A column of ones, fitted as one more target, gives
    ``1 - S 1``.
    """

    arguments = {
        "kernel": none_or(lambda kernel: isinstance(kernel, Kernel)),
        "alpha": is_nonnegative,
        "optimizer": none_or(lambda v: callable(v) or one_of("fmin_l_bfgs_b")(v)),
        "n_restarts_optimizer": lambda value: is_integer(value) and value >= 0,
        "normalize_y": is_bool,
        "copy_X_train": is_bool,
        "n_targets": none_or(is_count),
        "random_state": none_or(is_seed),
        "n_jobs": none_or(is_integer),
    }
    fit_parameters = ()
    _must_be_definite = True

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        kernel = setting["kernel"] or _default_kernel()
        if setting["optimizer"] is not None and kernel.n_dims > 0:
            return SELF_TUNING
        if not is_stock(kernel) or isinstance(kernel, CompoundKernel):
            return "a kernel object with code of its own"
        if not kernel.requires_vector_input:
            return "a kernel on objects"
        if setting["n_targets"] not in (None, n_targets):
            return f"n_targets={setting['n_targets']}"
        if "White" in repr(kernel) and not kernel.is_stationary():
            try:
                X = check_array(X)
                noise = _white_noise(kernel, X)
            except (TypeError, ValueError):
                return None  # The fit will say what is wrong with X.
            rounding = 8 * np.spacing(kernel.diag(X).max())
            if np.ptp(noise) > 1e-9 * noise.max() + rounding:
                return "a WhiteKernel whose level varies from row to row"
        return None

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return n_members > 1

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        if weights is not None:
            raise TypeError("GaussianProcessRegressor takes no sample_weight.")
        self._function = self.settings[0]["kernel"] or _default_kernel()
        self._normalize = bool(self.settings[0]["normalize_y"])
        self._mean = self._normalize * Y.mean(axis=0)
        self.solve(X, np.column_stack([Y - self._mean, np.ones(len(Y))]), None)

    def _validated(self, X: Data) -> Data:
        # Its kernels get booleans and integers as they are, and DotProduct shows it.
        X = check_array(X, input_name="X")
        if X.dtype == np.float32:
            return X.astype(np.float64)
        return X

    def _shifts(self) -> Array:
        return super()._shifts() + _white_noise(self._function, self._X[:1])

    def _kernel(self, X_new: Data = None) -> Array:
        if X_new is not None:
            return self._function(X_new, self._X)
        K = self._function(self._X, self._X)
        if K.dtype.kind != "f":
            raise Declined("a kernel whose values are integers")
        return K

    def predict(self, X: Data) -> Array:
        return super().predict(X)[:, :, :-1] + self._mean

    def _from_mean(self, X_new: Data = None) -> Array:
        """Return the column that the mean of y adds to every column of each A."""
        if X_new is None:
            missed = self._solves.shifts * self._solves.solutions[:, :, -1]
        else:
            missed = 1 - super().predict(X_new)[:, :, -1]
        return self._normalize * missed / len(self._dual)

    def traces(self) -> Array:
        return super().traces() + self._from_mean().sum(axis=0)

    def leverages(self) -> Array:
        return super().leverages() + self._from_mean()

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        residuals, leverages, loo = super().in_sample(X, Y, weights)
        if leverages is None or loo is None:
            return InSample(residuals[:, :, :-1])
        # Leaving a row out moves the mean too.
        moved = self._normalize * (Y - self._mean) / max(len(Y) - 1, 1)
        loo = loo[:, :, :-1] + moved[:, None] * loo[:, :, -1:]
        return InSample(residuals[:, :, :-1], leverages + self._from_mean(), loo)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        column = self._once(self._from_mean, X_new)[:, [index]]
        mean = chain(column, np.ones((1, len(self._dual))))
        return super()._operator_at(index, X_new) + mean

    def _leverages_at(self, X_new: Data) -> Array:
        return super()._leverages_at(X_new) + self._from_mean(X_new)

    def norm_bounds(self) -> Array:
        """Add the norm of the mean's part of A, by the triangle inequality."""
        columns = np.linalg.norm(self._from_mean(), axis=0)
        return super().norm_bounds() + columns * np.sqrt(len(self._dual))


def _white_noise(kernel: Kernel, X: Array) -> Array:
    """Return what the kernel adds to its diagonal in fit, and not in predict."""
    blocks = np.array_split(X, -(-len(X) // 64))
    return np.concatenate(
        [np.diag(kernel(rows) - kernel(rows, rows)) for rows in blocks]
    )


@cache
def _default_kernel() -> Kernel:
    """Return the default kernel, which only some scikit-learn versions can tune."""
    return GaussianProcessRegressor(optimizer=None).fit([[0.0]], [0.0]).kernel_


register_smoother(GaussianProcessRegressor, GaussianProcessSmoother)
