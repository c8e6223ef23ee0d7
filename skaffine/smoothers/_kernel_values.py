"""Kernel matrices, with the meaning that KernelRidge gives its arguments."""

from typing import Any

import numpy as np
from sklearn.metrics.pairwise import manhattan_distances, pairwise_kernels

from .._data.memory import cached_blocks, has_room_for, row_blocks
from .._data.rows import dense
from .._linalg.lapack import product
from .._typing import Array, Data, Key, Params

# The arguments that each named kernel reads.
_ARGUMENTS = {
    "additive_chi2": (),
    "chi2": ("gamma",),
    "cosine": (),
    "laplacian": ("gamma",),
    "linear": (),
    "poly": ("gamma", "degree", "coef0"),
    "polynomial": ("gamma", "degree", "coef0"),
    "precomputed": (),
    "rbf": ("gamma",),
    "sigmoid": ("gamma", "coef0"),
}
_DISTANCES_KEY = "kernel distances"


def ignored_arguments(setting: Params) -> set[str]:
    """Return the names of the arguments that this setting's kernel never reads."""
    kernel, numbers = setting["kernel"], {"gamma", "degree", "coef0"}
    if callable(kernel):
        return numbers
    if isinstance(kernel, str) and kernel in _ARGUMENTS:
        return {"kernel_params"} | numbers.difference(_ARGUMENTS[kernel])
    return set()


def is_semidefinite(setting: Params) -> bool:
    """Return whether the kernel is known to be positive semidefinite on any rows."""
    kernel = setting["kernel"]
    if not isinstance(kernel, str):
        return False
    if kernel in ("poly", "polynomial"):
        return setting["coef0"] >= 0 and float(setting["degree"]).is_integer()
    return kernel in ("chi2", "cosine", "laplacian", "linear", "rbf")


def cached_kernel_matrix(setting: Params, X: Data, cache: dict[Key, Any]) -> Array:
    """Return the kernel among the rows of X, from distances that all gammas share.

    The cache belongs to this X. It holds one distance matrix at most.
    """
    kernel = setting["kernel"]
    if kernel not in ("rbf", "laplacian") or not _is_plain(X):
        return kernel_matrix(setting, X)
    if not has_room_for(4 * len(X) ** 2):  # The distances, K, and work space.
        return kernel_matrix(setting, X)
    cached_for, distances = cache.pop(_DISTANCES_KEY, (None, None))
    if cached_for != kernel:
        del distances
        measure = _squared_distances if kernel == "rbf" else manhattan_distances
        distances = measure(X, X)
    cache[_DISTANCES_KEY] = kernel, distances
    return _decay(distances, _gamma(setting, X), out=np.empty(distances.shape))


def kernel_matrix(setting: Params, X: Data, other: Data = None) -> Array:
    """Return the kernel between the rows of X and of ``other``, which defaults to X."""
    kernel = setting["kernel"]
    if kernel == "rbf" and _is_plain(X) and (other is None or _is_plain(other)):
        # This takes a third of scikit-learn's time, and makes no copy.
        distances = _squared_distances(X, X if other is None else other)
        return _decay(distances, _gamma(setting, X), out=distances)
    if callable(kernel):
        params = setting["kernel_params"] or {}
    else:
        params = {name: setting[name] for name in ("gamma", "degree", "coef0")}
    return dense(pairwise_kernels(X, other, kernel, filter_params=True, **params))


def differ(K: Array, other: Array, tolerance: float) -> bool:
    """Return whether two kernels differ by more than a share of the largest entry."""
    allowed = tolerance * max(K.max(), -K.min())
    for rows in row_blocks(*K.shape):
        if np.abs(K[rows] - other[rows]).max() > allowed:
            return True
    return False


def _is_plain(X: Data) -> bool:
    return isinstance(X, np.ndarray) and X.dtype == np.float64


def _gamma(setting: Params, X: Data) -> float:
    if setting["gamma"] is None:
        return 1 / X.shape[1]
    return float(setting["gamma"])


def _squared_distances(X: Array, other: Array) -> Array:
    """Return ``|x|^2 - 2 x.z + |z|^2`` by one product. It may round to below 0."""
    squares = np.einsum("ij,ij->i", X, X)
    other_squares = np.einsum("ij,ij->i", other, other)
    if 8 * X.shape[1] > len(other):  # Copies of so wide an X would cost too much.
        distances = product(X, other.T)
        distances *= -2
        distances += squares[:, None]
        distances += other_squares
    else:
        left = np.column_stack([-2 * X, squares, np.ones(len(X))])
        right = np.column_stack([other, np.ones(len(other)), other_squares])
        distances = product(left, right.T)
    if X is other:
        np.fill_diagonal(distances, 0.0)
    return distances


def _decay(distances: Array, gamma: float, out: Array) -> Array:
    """Write ``exp(-gamma * distances)`` to ``out``, taking negative distances as 0."""
    for rows in cached_blocks(*distances.shape):
        block = np.maximum(distances[rows], 0.0, out=out[rows])
        block *= -gamma
        np.exp(block, out=block)
    return out
