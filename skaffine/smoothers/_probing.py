"""A and b of a regressor that has no smoother, found from its own fits."""

from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._candidates.chain import fitted_links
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

    _released = ("_A", "_targets")

    def __init__(self, unfitted: Callable[[], Estimator], need: Need) -> None:
        super().__init__([{}], need)
        self._unfitted = unfitted

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self._model = self._fitted(Y[:, 0] if self._flat_target else Y)
        self._values = predicted(self._model, X)
        final = fitted_links(self._model)[-1]
        if hasattr(final, "dual_gap_") and np.size(getattr(final, "weights_", 0)) > 1:
            raise NotAffineError(
                "its weights depend on y (affine_form holds them fixed, if it is given "
                "the fitted aggregate itself)"
            )
        try:
            self._probe(Y)
        except (NotAffineError, MemoryError):
            raise
        except Exception as error:
            raise NotAffineError(
                f"its fit fails on other values of y ({error})"
            ) from error

    def _probe(self, Y: Array) -> None:
        X, n = self._training[0], len(Y)
        scale = float(np.abs(Y - Y.mean(axis=0)).max() or np.abs(Y).max() or 1.0)
        self._scale, rng = scale, np.random.default_rng(0)
        first, second = self._targets = scale * rng.normal(size=(2, *Y.shape))
        self._offset = self._respond(np.zeros(Y.shape), X)
        one, other = (self._respond(y, X) - self._offset for y in (first, second))
        if not self._agree(self._respond(first, X) - self._offset, one, first):
            raise NotAffineError("two fits to the same y differ; set its random_state")
        mixed = self._respond(1e3 * first - 7 * second, X) - self._offset
        self._require_close(mixed, 1e3 * one - 7 * other, 1e3 * first)
        if n > MAX_ROWS:
            raise NotAffineError(
                f"finding its hat matrix by repeated fits needs a dense {n} x {n} "
                f"matrix, and is limited to {MAX_ROWS} samples"
            )
        self._A = self._matrix_at(X, self._offset, one, other)
        self._require_close(self._A @ Y, self._values - self._offset, Y)

    def _matrix_at(self, X: Data, offset: Array, one: Array, other: Array) -> Array:
        """The map to predictions at X, checked by the responses to the two targets."""
        A = self._all_at_once(X, offset, one)
        if A is None:
            A = self._one_by_one(X, offset)
        self._require_close(A @ self._targets[1], other, self._targets[1])
        return A

    def _all_at_once(self, X: Data, offset: Array, response: Array) -> Any:
        """The map from one fit with n targets, if the regressor treats them alike."""
        target, scale = self._targets[0], self._scale
        try:
            model = self._fitted(scale * np.eye(len(target)))
            A = (predicted(model, X) - offset[:, :1]) / scale
            self._require_close(A @ target, response, target)
        except (TypeError, ValueError):
            return None
        return A

    def _one_by_one(self, X: Data, offset: Array) -> Array:
        n = self._shape[0]
        A, start = np.empty((len(offset), n)), perf_counter()
        for i in range(n):
            unit = np.zeros(self._shape)
            unit[i] = self._scale
            A[:, i] = (self._respond(unit, X) - offset)[:, 0] / self._scale
            needed = (perf_counter() - start) * n / (i + 1)
            if i == 4 and needed > MAX_SECONDS:
                raise NotAffineError(
                    f"finding its hat matrix takes {n} fits, about {needed:.0f} s, and "
                    f"the limit is {MAX_SECONDS:.0f} s"
                )
        return A

    def _fitted(self, y: Array) -> Estimator:
        X, weights = self._training
        params: Params = {} if weights is None else {"sample_weight": weights}
        model = self._unfitted()
        model.fit(input_for(model, X), y.copy(), **params_for(model, params))
        return model

    def _respond(self, Y: Array, X: Data) -> Array:
        """The predictions at X after a fit to Y."""
        return predicted(self._fitted(Y[:, 0] if self._flat_target else Y), X)

    def predict(self, X: Data) -> Array:
        return predicted(self._model, X)[:, None]

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        return self._model

    def leverages(self) -> Array:
        return self._A.diagonal()[:, None].copy()

    def operator(self, index: int) -> LinearOperator:
        return aslinearoperator(self._A)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        offset = self._offsets_at(X_new)[:, 0]
        responses = (self._respond(y, X_new) - offset for y in self._targets)
        return aslinearoperator(self._matrix_at(X_new, offset, *responses))

    def _offsets_at(self, X_new: Data) -> Array:
        return self._respond(np.zeros(self._shape), X_new)[:, None]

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
