"""A and b of a regressor that has no smoother, found from its own fits."""

import warnings
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.base import clone

from .._typing import Array, Data, Estimator, Params
from ..exceptions import NotAffineError
from ..smoothers._base import Need, Smoother
from .data import input_for

MAX_ROWS = 5000
MAX_SECONDS = 60.0
# An affine map must explain this share of what varies in the fitted values.
_AGREEMENT = 1e-6


class ProbedSmoother(Smoother):
    """One regressor, fitted to zero and to each unit vector, then checked.

    Passing the check on random targets and on y is evidence of being affine, not
    proof.
    """

    def __init__(self, estimator: Estimator, flat: bool, need: Need) -> None:
        super().__init__([{}], need)
        self._estimator, self._flat = estimator, flat

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self._model = self._fitted(Y[:, 0] if self._flat else Y)
        self._values = self._values_of(self._model)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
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
        mixed = self._respond(1e3 * first - 7 * second) - self._offset
        _require_close(mixed, 1e3 * one - 7 * other, 1e3 * first)
        if n > MAX_ROWS:
            raise NotAffineError(
                f"probing it needs a dense {n} x {n} matrix, and stops at "
                f"{MAX_ROWS} rows"
            )
        self._A = self._all_at_once(scale, first, one)
        if self._A is None:
            self._A = self._one_by_one(scale, T)
        _require_close(self._A @ second, other, second)
        _require_close(self._A @ Y, self._values - self._offset, Y)

    def _all_at_once(self, scale: float, target: Array, response: Array) -> Any:
        """A from one fit with n targets, if the regressor treats them alike."""
        try:
            units = scale * np.eye(len(target))
            A = (self._values_of(self._fitted(units)) - self._offset[:, :1]) / scale
            _require_close(A @ target, response, target)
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
        model = clone(self._estimator)
        model.fit(input_for(model, X), y.copy(), **params)
        return model

    def _values_of(self, model: Estimator, X: Data = None) -> Array:
        X = self._training[0] if X is None else X
        values = np.asarray(model.predict(input_for(model, X)), dtype=np.float64)
        return values.reshape(len(values), -1)

    def _respond(self, Y: Array) -> Array:
        return self._values_of(self._fitted(Y[:, 0] if self._flat else Y))

    def predict(self, X: Data) -> Array:
        return self._values_of(self._model, X)[:, None]

    def leverages(self) -> Array:
        return self._A.diagonal()[:, None].copy()

    def operator(self, index: int) -> LinearOperator:
        return aslinearoperator(self._A)

    def release(self) -> None:
        super().release()
        del self._A


def _require_close(found: Array, expected: Array, target: Array) -> None:
    spread = np.linalg.norm(target - target.mean(axis=0))
    allowed = _AGREEMENT * spread + 1e-10 * np.linalg.norm(target)
    if found.shape != expected.shape or not np.linalg.norm(found - expected) <= allowed:
        raise NotAffineError("its fitted values are not an affine function of y")
