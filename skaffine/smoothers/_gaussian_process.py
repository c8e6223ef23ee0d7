"""The posterior mean of a Gaussian process with a fixed kernel."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Kernel
from sklearn.utils import check_array

from .._typing import Array, Data, Estimator, Params
from .._validation import (
    is_anything,
    is_bool,
    is_count,
    is_integer,
    is_nonnegative,
    none_or,
    one_of,
)
from ._base import InSample
from ._kernel import KernelSmoother
from ._registry import register_smoother

SELF_TUNING = "an optimizer that tunes the kernel on y"


class GaussianProcessSmoother(KernelSmoother):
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
        "random_state": is_anything,
        "n_jobs": none_or(is_integer),
    }
    _must_be_definite = True

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        kernel = setting["kernel"] or _default_kernel()
        if setting["optimizer"] is not None and kernel.n_dims > 0:
            return SELF_TUNING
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

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self._function = self.settings[0]["kernel"] or _default_kernel()
        self._normalize = bool(self.settings[0]["normalize_y"])
        self._mean = self._normalize * Y.mean(axis=0)
        super().fit(X, np.column_stack([Y - self._mean, np.ones(len(Y))]), None)

    def _note_offset(self, mean: Array, variance: Array) -> None:
        """A prior mean of zero is part of the model that the user chose."""

    def _validated(self, X: Data) -> Data:
        # Its kernels get booleans and integers as they are, and DotProduct shows it.
        X = check_array(X, input_name="X")
        return X.astype(np.float64, copy=False) if X.dtype.kind == "f" else X

    def _shifts(self) -> Array:
        return super()._shifts() + _white_noise(self._function, self._X[:1])

    def _kernel(self, X_new: Data = None) -> Array:
        return self._function(self._X if X_new is None else X_new, self._X)

    def predict(self, X: Data) -> Array:
        return super().predict(X)[:, :, :-1] + self._mean

    def _from_mean(self, X_new: Data = None) -> Array:
        """The column that the mean of y adds to every column of each A."""
        if X_new is None:
            missed = self._solves.shifts * self._solves.solutions[:, :, -1]
        else:
            missed = 1 - super().predict(X_new)[:, :, -1]
        return self._normalize * missed / len(missed)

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
        column = self._from_mean(X_new)[:, [index]]
        mean = aslinearoperator(column) @ aslinearoperator(np.ones(column.T.shape))
        return super()._operator_at(index, X_new) + mean

    def _leverages_at(self, X_new: Data) -> Array:
        return super()._leverages_at(X_new) + self._from_mean(X_new)

    def norm_bounds(self) -> Array:
        """With the mean put back, by the triangle inequality."""
        columns = np.linalg.norm(self._from_mean(), axis=0)
        return super().norm_bounds() + columns * np.sqrt(len(self._dual))

    def fitted_attributes(self, index: int, flat: bool) -> None:
        """A fitted Gaussian process holds a Cholesky factor, so it is refitted."""

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        return [estimator.predict(X) for estimator in estimators]


def _white_noise(kernel: Kernel, X: Array) -> Array:
    """What the kernel adds to its diagonal in training, and not in prediction."""
    blocks = np.array_split(X, -(-len(X) // 64))
    return np.concatenate(
        [np.diag(kernel(rows) - kernel(rows, rows)) for rows in blocks]
    )


@cache
def _default_kernel() -> Kernel:
    """The kernel that None stands for: fixed in some releases, tunable in others."""
    return GaussianProcessRegressor(optimizer=None).fit([[0.0]], [0.0]).kernel_


register_smoother(GaussianProcessRegressor, GaussianProcessSmoother)
