"""A and b of a regressor that has no smoother, found from its own fits."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._data.isolation import input_for, params_for, predicted
from .._typing import Array, Data, Estimator, Params
from ..exceptions import NotAffineError
from ._base import Need, Smoother

MAX_ROWS = 5000
MAX_SECONDS = 60.0
# An affine map must explain this share of what varies in the fitted values.
_AGREEMENT = 1e-6


class ProbedSmoother(Smoother):
    """One regressor, fitted to zero and to each unit vector, then checked.

    Passing the check on random targets and on y is evidence of being affine, not
    proof.
    """

    def __init__(self, unfitted: Callable[[], Estimator], need: Need) -> None:
        super().__init__([{}], need)
        self._unfitted = unfitted

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self._model = self._fitted(Y[:, 0] if self._flat_target else Y)
        self._values = self._values_of(self._model)
        try:
            self._probe(Y)
        except (NotAffineError, MemoryError):
            raise
        except Exception as error:
            raise NotAffineError(f"it fails on other targets ({error})") from error

    def _probe(self, Y: Array) -> None:
        n, T = Y.shape
        scale = float(np.abs(Y - Y.mean(axis=0)).max() or np.abs(Y).max() or 1.0)
        rng = np.random.default_rng(0)
        first, second = scale * rng.normal(size=(2, n, T))
        self._offset = self._respond(np.zeros((n, T)))
        one, other = (self._respond(y) - self._offset for y in (first, second))
        if not self._agree(self._respond(first) - self._offset, one, first):
            raise NotAffineError("two fits to the same y differ; set its random_state")
        mixed = self._respond(1e3 * first - 7 * second) - self._offset
        self._require_close(mixed, 1e3 * one - 7 * other, 1e3 * first)
        if n > MAX_ROWS:
            raise NotAffineError(
                f"probing it needs a dense {n} x {n} matrix, and stops at "
                f"{MAX_ROWS} rows"
            )
        self._A = self._all_at_once(scale, first, one)
        if self._A is None:
            self._A = self._one_by_one(scale, T)
        self._require_close(self._A @ second, other, second)
        self._require_close(self._A @ Y, self._values - self._offset, Y)

    def _all_at_once(self, scale: float, target: Array, response: Array) -> Any:
        """A from one fit with n targets, if the regressor treats them alike."""
        try:
            units = scale * np.eye(len(target))
            A = (self._values_of(self._fitted(units)) - self._offset[:, :1]) / scale
            self._require_close(A @ target, response, target)
        except (TypeError, ValueError):
            return None
        return A

    def _one_by_one(self, scale: float, n_targets: int) -> Array:
        n = len(self._offset)
        A, start = np.empty((n, n)), perf_counter()
        for i in range(n):
            unit = np.zeros((n, n_targets))
            unit[i] = scale
            A[:, i] = (self._respond(unit) - self._offset)[:, 0] / scale
            needed = (perf_counter() - start) * n / (i + 1)
            if i == 4 and needed > MAX_SECONDS:
                raise NotAffineError(
                    f"probing it takes {n} fits, about {needed:.0f} s, and the limit "
                    f"is {MAX_SECONDS:.0f} s"
                )
        return A

    def _fitted(self, y: Array) -> Estimator:
        X, weights = self._training
        params: Params = {} if weights is None else {"sample_weight": weights}
        model = self._unfitted()
        model.fit(input_for(model, X), y.copy(), **params_for(model, params))
        return model

    def _values_of(self, model: Estimator) -> Array:
        return predicted(model, self._training[0])

    def _respond(self, Y: Array) -> Array:
        return self._values_of(self._fitted(Y[:, 0] if self._flat_target else Y))

    def predict(self, X: Data) -> Array:
        return predicted(self._model, X)[:, None]

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        return self._model

    def leverages(self) -> Array:
        return self._A.diagonal()[:, None].copy()

    def operator(self, index: int) -> LinearOperator:
        return aslinearoperator(self._A)

    def _offset_at(self, X_new: Data) -> Array:
        return self._offset

    def release(self) -> None:
        super().release()
        del self._A

    def _agree(self, found: Array, expected: Array, target: Array) -> bool:
        single = getattr(self._training[0], "dtype", None) == np.float32
        allowed = _AGREEMENT * np.linalg.norm(target - target.mean(axis=0))
        allowed += (1e-5 if single else 1e-10) * np.linalg.norm(target)
        same_shape = found.shape == expected.shape
        return bool(same_shape and np.linalg.norm(found - expected) <= allowed)

    def _require_close(self, found: Array, expected: Array, target: Array) -> None:
        if not self._agree(found, expected, target):
            raise NotAffineError(
                "its fitted values are not an affine function of y, to six digits and "
                "alike for every target (an iterative solver may need a tighter tol)"
            )
