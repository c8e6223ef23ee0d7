"""Partial least squares across ``n_components``."""

import copy
from typing import Any

import numpy as np
from scipy.linalg import pinv
from sklearn.cross_decomposition import PLSRegression
from sklearn.utils import check_array

from ..._data.isolation import predicted
from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_anything, is_count
from .._base import Declined
from .._protocols import HasCoefficients
from .._real_fits import RealFits
from .._registry import register_shared_fit

# A component this much smaller than the largest may be mostly rounding error.
_LEAST_SIZE = 1e-8


class FirstComponents(HasCoefficients, RealFits):
    """Fit the member with the most components, and read the others off its first ones.

    Each component is found from the residuals of those before it. A fitted model has
    private state for each, so a smaller member that a search keeps gets its own fit.
    """

    path = ("n_components",)
    arguments = {
        **dict.fromkeys(("scale", "max_iter", "tol", "copy"), is_anything),
        "n_components": is_count,
    }
    fit_parameters = ()
    is_cheap = True

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        shape = getattr(X, "shape", ())
        if len(shape) == 2 and setting["n_components"] > min(shape):
            return "more components than X has rows or columns"
        return None

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        counts = [setting["n_components"] for setting in self.settings]
        rows = check_array(X, dtype=np.float64, input_name="X")
        if max(counts) > min(rows.shape):
            raise Declined("more components than a split has rows or columns")
        model = self.fit_member(int(np.argmax(counts)), X)
        self._own_fits, self._intercept = {max(counts): model}, model.intercept_
        self._mean = rows.mean(axis=0)
        units = np.ones(model.coef_.shape)
        if model.scale:
            targets = np.asarray(Y, dtype=np.float64).reshape(len(rows), -1)
            units = _spread(targets)[:, None] / _spread(rows)
        self._coef = np.array([units * _coefficients(model, k) for k in counts])
        if not np.allclose(self._coef[np.argmax(counts)], model.coef_, 1e-9, 0):
            raise Declined("columns whose scale is lost in rounding")
        # Beyond the rank of X, a component is made of rounding errors, and only a
        # member's own code repeats those.
        sizes = np.linalg.norm(model.x_scores_, axis=0)
        for index, count in enumerate(counts):
            is_sound = sizes[:count].min() > _LEAST_SIZE * sizes.max()
            if not is_sound and count not in self._own_fits:
                self._own_fits[count] = self.fit_member(index, X)

    def predict(self, X: Data) -> Array:
        rows = check_array(X, dtype=[np.float64, np.float32], copy=True, input_name="X")
        rows -= self._mean
        values = np.tensordot(rows, self._coef, axes=(1, 2)) + self._intercept
        for index, setting in enumerate(self.settings):
            if setting["n_components"] in self._own_fits:
                values[:, index] = predicted(self._own_fits[setting["n_components"]], X)
        return values

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator | None:
        return copy.copy(self._own_fits.get(unfitted.n_components))


def _coefficients(model: Estimator, count: int) -> Array:
    """The coefficients of the first components, for scaled columns and targets."""
    weights, loadings = model.x_weights_[:, :count], model.x_loadings_[:, :count]
    rotations = weights @ pinv(loadings.T @ weights, check_finite=False)
    return (rotations @ model.y_loadings_[:, :count].T).T


def _spread(values: Array) -> Array:
    """Each column's standard deviation, or one if that is zero."""
    spread = (values - values.mean(axis=0)).std(axis=0, ddof=1)
    spread[spread == 0] = 1
    return spread


register_shared_fit(PLSRegression, FirstComponents)
