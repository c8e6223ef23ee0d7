"""Local constant and local linear fits, with distances shared by a family."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import check_array
from sklearn.utils.validation import validate_data

from .._data.memory import cached_blocks, require_memory, row_blocks
from .._data.rows import describe_columns
from .._linalg.operators import chain
from .._typing import Array, Data, Estimator, Params
from .._validation import Rule, check_lengths, is_integer, is_positive, one_of
from ._base import InSample, Smoother
from ._checks import check_columns, have_same_data

# Each is a function of (distance / bandwidth)^2.
KERNELS = {
    "gaussian": lambda u: np.exp(-0.5 * u),
    "epanechnikov": lambda u: 1 - np.minimum(u, 1),
    "tricube": lambda u: (1 - np.minimum(u, 1) ** 1.5) ** 3,
}
# Damps slopes that the window cannot determine. Near the square root of the machine
# precision, the bias that it adds is as small as the rounding that it amplifies.
_RIDGE = 1e-8


class Windows:
    """The training rows as seen from a block of query points.

    ``omit`` names, for each query point, a training row to leave out.
    """

    def __init__(
        self, queries: Array, X: Array, weights: Array, omit: Array | None = None
    ) -> None:
        self._weights = weights
        # (n_queries, n_features, n_samples)
        self._offsets = np.ascontiguousarray(X.T) - queries[:, :, None]
        self._squares = np.einsum("qkn,qkn->qn", self._offsets, self._offsets)
        if omit is not None:
            self._squares[np.arange(len(queries)), omit] = np.inf
        self._excess = self._squares - self._squares.min(axis=1, keepdims=True)

    def hat(self, setting: Params) -> Array:
        """The matrix from the training targets to the predictions."""
        shares = self._shares(float(setting["bandwidth"]), setting["kernel"])
        return self._tilted(shares) if setting["degree"] else shares

    def _shares(self, bandwidth: float, kernel: str) -> Array:
        """Kernel weights that sum to one; an empty window takes its nearest rows."""
        # Dividing a Gaussian by its value at the nearest row prevents underflow.
        squares = self._excess if kernel == "gaussian" else self._squares
        with np.errstate(over="ignore"):
            shares = KERNELS[kernel](squares / bandwidth / bandwidth)
        empty = ~shares.any(axis=1)
        shares[empty] = self._excess[empty] == 0
        shares *= self._weights
        shares /= shares.sum(axis=1, keepdims=True)
        return shares

    def _tilted(self, shares: Array) -> Array:
        """Move from each window's mean to its query point, along the local slope."""
        mean = self._offsets @ shares[:, :, None]
        centred = self._offsets - mean
        weighted = centred * shares[:, None, :]
        covariance = weighted @ centred.transpose(0, 2, 1)
        scale = np.sqrt(np.einsum("qkk->qk", covariance)[:, :, None] + mean**2)
        scale[scale < 1e-140] = 1.0
        covariance /= scale * scale.transpose(0, 2, 1)
        covariance += _RIDGE * np.eye(mean.shape[1])
        lever = np.linalg.solve(covariance, mean / scale) / scale
        tilt = np.einsum("qk,qkn->qn", lever[:, :, 0], weighted)
        # The tilt sums to zero but for rounding, which would leak the mean of y.
        return shares * (1 + tilt.sum(axis=1, keepdims=True)) - tilt


def positive_rows(
    X: Array, y: Array, weights: Array | None
) -> tuple[Array, Array, Array]:
    """Copies of X, y and the weights, without the rows of weight zero."""
    weights = np.ones(len(X)) if weights is None else weights
    keep = weights > 0
    return X[keep], y[keep], weights[keep]


def predict(
    queries: Array, X: Array, y: Array, weights: Array, settings: Sequence[Params]
) -> Array:
    """Predictions of shape (n_queries, n_candidates, ...), from positive weights."""
    predictions = np.empty((len(queries), len(settings), *y.shape[1:]))
    centre = np.average(y, axis=0, weights=weights)
    centred = y - centre
    for rows in _blocks(len(queries), X):
        windows = Windows(queries[rows], X, weights)
        for j, setting in enumerate(settings):
            predictions[rows, j] = windows.hat(setting) @ centred + centre
    return predictions


def _blocks(n_queries: int, X: Array) -> Iterator[slice]:
    n, d = X.shape
    for block in row_blocks(n_queries, (n + d) * (3 * d + 5)):
        for part in cached_blocks(block.stop - block.start, n * d):
            yield slice(block.start + part.start, block.start + part.stop)


class LocalSmoother(Smoother):
    """Local fits of any bandwidths, degrees and kernels to the same rows."""

    path = ("bandwidth", "degree", "kernel")
    arguments = {
        "bandwidth": is_positive,
        "degree": Rule(lambda value: is_integer(value) and value in (0, 1), "0 or 1"),
        "kernel": one_of(*KERNELS),
    }
    exact_loo = True
    _released = ("_leverages",)

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self._columns = describe_columns(X)
        X = check_array(X, dtype=np.float64)
        check_lengths(len(X), len(Y))
        self._X, self._Y, self._weights = positive_rows(X, Y, weights)
        self._kept = np.ones(len(X), dtype=bool) if weights is None else weights > 0
        self._leverages: Array | None = None

    def predict(self, X: Data) -> Array:
        queries = check_array(X, dtype=np.float64)
        check_columns(self._columns, X)
        return predict(queries, self._X, self._Y, self._weights, self.settings)

    def leverages(self) -> Array:
        if self._leverages is None:
            self._leverages = np.zeros((len(self._kept), len(self.settings)))
            self._leverages[self._kept] = self._own_rows(leave_out=False)[1]
        return self._leverages

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        kept = self._kept
        residuals = np.zeros((len(Y), len(self.settings), Y.shape[1]))
        self._leverages = np.zeros(residuals.shape[:2])
        residuals[kept], self._leverages[kept] = self._own_rows(leave_out=False)
        if self.need != "leverages":
            return InSample(residuals)
        if len(self._X) == 1:
            return self._with_loo(residuals, self._leverages, Y, weights)
        # Refit: residual / (1 - leverage) is 0 / 0 for a row alone in its window.
        loo = np.zeros_like(residuals)
        loo[kept] = self._own_rows(leave_out=True)[0]
        return InSample(residuals, self._leverages, loo)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        queries = check_array(X_new, dtype=np.float64)
        require_memory(np.sqrt(len(queries) * len(self._kept)), 1, "hat matrix")
        A = np.zeros((len(queries), len(self._kept)))
        for rows in _blocks(len(queries), self._X):
            windows = Windows(queries[rows], self._X, self._weights)
            A[rows, self._kept] = windows.hat(self.settings[index])
        return chain(A)

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        first = estimators[0]
        if not have_same_data(estimators, "X_fit_", "y_fit_", "sample_weight_"):
            return super().predict_together(estimators, X)
        queries = validate_data(first, X, dtype=np.float64, reset=False)
        settings = [estimator.get_params() for estimator in estimators]
        training = first.X_fit_, first.y_fit_, first.sample_weight_
        return list(predict(queries, *training, settings).swapaxes(0, 1))

    def _own_rows(self, leave_out: bool) -> tuple[Array, Array]:
        """Residuals and leverages on the rows of positive weight."""
        X, weights = self._X, self._weights
        Y = self._Y - np.average(self._Y, axis=0, weights=weights)
        residuals = np.empty((len(X), len(self.settings), Y.shape[1]))
        leverages = np.empty(residuals.shape[:2])
        for rows in _blocks(len(X), X):
            omit = np.arange(rows.start, rows.stop) if leave_out else None
            windows = Windows(X[rows], X, weights, omit)
            for j, setting in enumerate(self.settings):
                hat = windows.hat(setting)
                residuals[rows, j] = Y[rows] - hat @ Y
                leverages[rows, j] = hat.diagonal(rows.start)
        return residuals, leverages
