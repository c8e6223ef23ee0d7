"""DummyRegressor: the mean is a projection of rank one, a constant is an offset."""

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.dummy import DummyRegressor

from .._linalg.operators import chain
from .._typing import Array, Data, Params
from .._validation import is_nonnegative, is_real, none_or, one_of
from ._base import InSample, Smoother
from ._registry import register_smoother


def _is_constant(value: Any) -> bool:
    """A finite number, or a vector or column of them."""
    if is_real(value):
        return True
    try:
        values = np.asarray(value)
    except ValueError:
        return False
    shaped = values.ndim > 0 and values.shape[1:] in ((), (1,))
    return shaped and values.dtype.kind in "biuf" and bool(np.isfinite(values).all())


class DummySmoother(Smoother):
    """Predictions that ignore X. The median and quantiles are not affine in y."""

    path = ("strategy", "constant", "quantile")
    arguments = {
        "strategy": one_of("mean", "constant"),
        "constant": none_or(_is_constant),
        "quantile": none_or(lambda value: is_nonnegative(value) and value <= 1),
    }
    exact_loo = True

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        constant = setting["constant"]
        if setting["strategy"] == "constant" and (
            constant is None or np.size(constant) != n_targets
        ):
            return f"constant={constant!r}, which is not one number for each target"
        return None

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        # This checks the length of X, and later counts rows, whatever X is.
        self._counter = DummyRegressor().fit(X, np.zeros(len(Y)))
        self._shares = np.ones(len(Y)) if weights is None else weights.copy()
        self._shares /= self._shares.sum()
        self._is_mean = np.array([s["strategy"] == "mean" for s in self.settings])
        mean = np.average(Y, axis=0, weights=weights)
        self._levels = np.array(
            [
                mean if is_mean else np.ravel(setting["constant"])
                for is_mean, setting in zip(self._is_mean, self.settings)
            ],
            dtype=np.float64,
        )

    def predict(self, X: Data) -> Array:
        return np.tile(self._levels, (len(self._counter.predict(X)), 1, 1))

    def leverages(self) -> Array:
        return np.outer(self._shares, self._is_mean)

    def traces(self) -> Array:
        return self._is_mean.astype(np.float64)

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        residuals = Y[:, None] - self._levels
        # A second pass removes what rounding left in the mean of a large target.
        drift = np.tensordot(self._shares, residuals, axes=1)
        residuals -= drift * self._is_mean[:, None]
        return self._as_needed(residuals, Y, weights)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        n_rows = len(self._counter.predict(X_new))
        column = np.full((n_rows, 1), float(self._is_mean[index]))
        return chain(column, self._shares[None])

    def norm_bounds(self) -> Array:
        return self.traces()

    def projectors(self) -> Array:
        return np.ones(len(self.settings), dtype=bool)


register_smoother(DummyRegressor, DummySmoother)
