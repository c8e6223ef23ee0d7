"""Kernel values that are libsvm's own, to the last bit that it reads.

The solver stops at a tolerance, so one rounding that differs may send it another way
and change a score. The formulas here follow its operations one by one.
"""

import math
from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import joblib
import numpy as np
from scipy import sparse, special
from sklearn.metrics import euclidean_distances
from sklearn.svm import SVC

from ..._data.memory import has_room_for, is_small, working_bytes
from ..._data.rows import dense
from ..._typing import Array, Data, Params

# Blocks of so many numbers stay in the processor's cache between operations.
_BLOCK = 2**15
_ROWS_PER_BLOCK = 64
# numpy's exp and tanh are closer than this, in relative terms, to the C library's.
_ROUNDING = 16 * np.finfo(float).eps


class Kernel(NamedTuple):
    """A kernel, with zero for each argument that it ignores."""

    name: str
    degree: int
    gamma: float
    coef0: float

    def of(self, base: Array, like_libsvm: bool) -> Array:
        """Return its values from squared distances if it is "rbf", else from products.

        Without ``like_libsvm`` they come sooner, and the last digit may differ.
        """
        if self.name == "linear":
            return base
        if self.name == "rbf":
            scaled = -self.gamma * base
            # This inverse transform is the C library's exp, as a ufunc.
            return special.inv_boxcox(scaled, 0.0) if like_libsvm else np.exp(scaled)
        scaled = self.gamma * base + self.coef0
        if self.name == "poly":
            return _power(scaled, self.degree)
        if not like_libsvm:
            return np.tanh(scaled)
        values = map(math.tanh, scaled.ravel().data)
        return np.fromiter(values, float, scaled.size).reshape(scaled.shape)


class KernelRows:
    """Training rows, with their Gram matrix and room for one kernel matrix.

    X is checked already: float64, and C-ordered or CSR. Unless ``exact``, faster
    formulas are used, whose rounding is not libsvm's.
    """

    def __init__(self, X: Data, exact: bool) -> None:
        self.is_sparse, self.exact = sparse.issparse(X), exact
        variance = X.multiply(X).mean() - X.mean() ** 2 if self.is_sparse else X.var()
        scale = 1.0 / (X.shape[1] * variance) if variance != 0 else 1.0
        self._gammas: Params = {"scale": scale, "auto": 1.0 / X.shape[1]}
        self.X = X.sorted_indices() if self.is_sparse else X

    def kernel_of(self, setting: Params) -> Kernel:
        """Return the kernel that an estimator with these arguments uses here."""
        name, gamma = setting["kernel"], setting["gamma"]
        gamma = self._gammas[gamma] if isinstance(gamma, str) else gamma
        return Kernel(
            name,
            int(setting["degree"]) if name == "poly" else 0,
            float(gamma) if name != "linear" else 0.0,
            float(setting["coef0"]) if name in ("poly", "sigmoid") else 0.0,
        )

    def can_hold(self, name: str) -> bool:
        """Return whether there is room for such kernels, and they would be right."""
        size = 2 * self.X.shape[0] ** 2
        if 8 * size > working_bytes():
            return False
        # Each core may have a worker, and together they get half of the memory.
        if not (is_small(size) or has_room_for(2 * size * joblib.cpu_count())):
            return False
        if self.is_sparse and not self.X.has_canonical_format:
            return False
        if not self.exact:
            return True
        if self.is_sparse and name == "rbf":
            return False  # Only a merge of each two rows gives libsvm's distance.
        width = 20 if self.is_sparse else self.X.shape[1]
        return _rounds_as_libsvm(width, self.is_sparse, name in ("poly", "sigmoid"))

    @property
    def has_gram(self) -> bool:
        return "gram" in vars(self)

    @cached_property
    def gram(self) -> Array:
        """The products of each two rows."""
        n = self.X.shape[0]
        gram = np.empty((n, n))
        for rows in _slices(n, _ROWS_PER_BLOCK):
            gram[: rows.stop, rows] = self._products(self.X[: rows.stop], self.X[rows])
            gram[rows, : rows.start] = gram[: rows.start, rows].T
        return gram

    @np.errstate(all="ignore")
    def matrix(self, kernel: Kernel, with_probabilities: bool) -> Array | None:
        """Return the matrix to fit on, or None if there is none. Its room is reused.

        The solver reads the diagonal in double precision, and the rest in single.
        A fit with probabilities also predicts training rows, from the same matrix.
        """
        if kernel.name == "linear":
            return self.gram
        n, squares = len(self.gram), self.gram.diagonal().copy()
        for rows in _slices(n, _BLOCK // n):
            base = self.gram[rows]
            if kernel.name == "rbf":
                base = squares[rows, None] + squares - 2 * base
            self._room[rows] = values = kernel.of(base, like_libsvm=False)
            if not self.exact or kernel.name == "poly":
                continue
            low, high = (np.float32(values * (1 + e)) for e in (-_ROUNDING, _ROUNDING))
            unsure = low != high
            np.fill_diagonal(unsure[:, rows], True)
            self._room[rows][unsure] = kernel.of(base[unsure], like_libsvm=True)
            if with_probabilities:
                if kernel.name == "rbf":
                    base = self.base(kernel.name, self.X[rows], self.X)
                values = kernel.of(base, like_libsvm=True)
                if (np.float32(values) != np.float32(self._room[rows])).any():
                    return None
                self._room[rows] = values
        return self._room

    def base(self, name: str, A: Data, B: Data) -> Array:
        """Return what :meth:`Kernel.of` takes, as libsvm computes it to predict."""
        if name != "rbf" or not B.shape[0]:
            return self._products(A, B)
        if not self.exact:
            return euclidean_distances(A, B, squared=True)
        distances = np.empty((len(A), len(B)))
        for columns in _slices(len(B), _BLOCK // B.shape[1]):
            for rows in _slices(len(A), _BLOCK // B[columns].size):
                differences = A[rows, None] - B[columns]
                distances[rows, columns] = _dots(differences, differences)
        return distances

    def _products(self, A: Data, B: Data) -> Array:
        if self.is_sparse or not self.exact:
            return dense(A @ B.T)
        return _dots(A[:, None], B[None])

    @cached_property
    def _room(self) -> Array:
        return np.empty_like(self.gram)


def _dots(A: Array, B: Array) -> Array:
    """Products along the last axis, each by its own call of BLAS, as in libsvm."""
    return (A[..., None, :] @ B[..., None])[..., 0, 0]


def _power(base: Array, degree: int) -> Array:
    """An integer power, by repeated squaring."""
    result = base if degree % 2 else np.ones_like(base)
    while degree := degree // 2:
        base = base * base
        if degree % 2:
            result = result * base
    return result


def _slices(length: int, size: int) -> Iterator[slice]:
    size = max(size, 1)
    return (slice(i, min(i + size, length)) for i in range(0, length, size))


@cache
def _rounds_as_libsvm(n_features: int, is_sparse: bool, has_offset: bool) -> bool:
    """Whether a small fit on our matrix is libsvm's own, to the last bit.

    It may not be if numpy and scipy have different BLAS libraries, or if a compiler
    fused a multiplication with an addition.
    """
    X = np.random.default_rng(0).normal(size=(16, n_features)) / np.sqrt(n_features)
    X, y = sparse.csr_matrix(X) if is_sparse else X, np.arange(16) % 2
    own = SVC(kernel="poly" if has_offset else "linear", gamma=0.7, coef0=0.3, C=10)
    rows = KernelRows(X, exact=True)
    matrix = rows.matrix(rows.kernel_of(vars(own)), with_probabilities=False)
    ours = SVC(kernel="precomputed", C=10, random_state=0).fit(matrix, y)
    own.set_params(random_state=0).fit(X, y)
    same_weights = np.array_equal(dense(own.dual_coef_), ours.dual_coef_)
    return same_weights and np.array_equal(own.intercept_, ours.intercept_)
