"""Ridge, least squares and kernel ridge in 80 digits, sharing no code with skaffine."""

from functools import cache

import mpmath
import numpy as np
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics.pairwise import pairwise_kernels

mp = mpmath.mp.clone()
mp.dps = 80
EPS = np.finfo(np.float64).eps


class RankUnclear(Exception):
    """A singular value is so near the cut-off that either rank is a fair answer."""


def precise(values):
    return np.frompyfunc(mp.mpf, 1, 1)(np.asarray(values, dtype=float).astype(object))


def solve(A, B):
    """Gaussian elimination with row pivoting."""
    n, M = len(A), np.hstack([A, B])
    for k in range(n):
        pivot = k + np.abs(M[k:, k]).argmax()
        M[[k, pivot]] = M[[pivot, k]]
        M[k, k:] = M[k, k:] / M[k, k]
        M[k + 1 :, k:] -= M[k + 1 :, [k]] * M[k, k:]
    for k in reversed(range(n)):
        M[:k, n:] -= M[:k, [k]] * M[k, n:]
    return M[:, n:]


def linear(X, Y, w, X_new, alpha, intercept, rank=None):
    """Predictions of ridge, on the top ``rank`` singular directions if given."""
    X, Y, w, X_new = map(precise, (X, Y, w, X_new))
    x_mean, y_mean = (int(intercept) * (w @ each) / w.sum() for each in (X, Y))
    root = np.array([[mp.sqrt(each)] for each in w])
    Z, right = root * (X - x_mean), root * (Y - y_mean)
    wide = Z.shape[1] > len(Z)
    gram, right = (Z @ Z.T, right) if wide else (Z.T @ Z, Z.T @ right)
    if rank is None or rank == len(gram):
        solution = solve(gram + precise(alpha * np.eye(len(gram))), right)
    else:
        values, vectors = mp.eigsy(mp.matrix(gram.tolist()))
        top = slice(len(gram) - rank, None)
        values, V = np.array(values.tolist())[top], np.array(vectors.tolist())[:, top]
        solution = V @ (V.T @ right / (values + alpha)) if rank else 0 * right
    coef = Z.T @ solution if wide else solution
    return ((X_new - x_mean) @ coef + y_mean).astype(float)


def dual(K, Y, w, K_new, alpha, intercept):
    """Predictions of kernel ridge. The intercept borders the system."""
    K, Y, w, K_new = map(precise, (K, Y, w[:, None], K_new))
    A, right = w * K + precise(alpha * np.eye(len(K))), w * Y
    if intercept:
        A = np.vstack([np.hstack([A, w]), precise([[1] * len(K) + [0]])])
        right = np.vstack([right, 0 * right[:1]])
        K_new = np.hstack([K_new, precise(np.ones((len(K_new), 1)))])
    return (K_new @ solve(A, right)).astype(float)


@cache
def _tol_is_cutoff():
    return LinearRegression().fit(np.diag([1, 1e-9, 0])[:, :2], [1, 2, 3]).rank_ == 1


def rank_of(model, X, w, dtype, is_sparse):
    """The rank at which a fit with no penalty is meant."""
    Z = X - model.fit_intercept * np.average(X, axis=0, weights=w)
    Z = Z - model.fit_intercept * np.average(Z, axis=0, weights=w)
    Z = np.sqrt(w)[:, None] * Z
    sizes = np.sqrt(w @ X**2)
    unit_free = np.linalg.svd(Z / np.where(sizes, sizes, 1), compute_uv=False)
    rank = np.count_nonzero(unit_free > 1e-13)
    unclear = rank != np.count_nonzero(unit_free > 2 * EPS * np.sqrt(min(X.shape)))
    if isinstance(model, LinearRegression) and not is_sparse:
        cutoff = model.tol if _tol_is_cutoff() else max(X.shape) * np.finfo(dtype).eps
        s = np.linalg.svd(Z, compute_uv=False)
        kept = np.count_nonzero(s > cutoff * s[0])
        rank, unclear = min(rank, kept), unclear and kept > rank
    if unclear:
        raise RankUnclear
    return rank


def covers(model):
    """Whether :func:`predictions` knows this kind of model."""
    is_kernel = hasattr(model, "kernel") and hasattr(model, "alpha")
    is_polynomial = getattr(model, "basis", None) == "polynomial"
    return is_kernel or is_polynomial or isinstance(model, Ridge | LinearRegression)


def predictions(model, X, Y, w, X_new, dtype, is_sparse, jitter=0.0):
    """What ``model`` means on float64 features.

    ``jitter`` first moves each entry of X, or of the kernel, by about that share.
    The change in the answer shows how many digits the problem itself allows.
    """
    rng = np.random.default_rng(0)

    def moved(values):
        return values * (1 + jitter * rng.normal(size=values.shape))

    if getattr(model, "basis", None) == "polynomial":
        powers = np.arange(1, model.n_components + 1)
        X, X_new = ((at[..., None] ** powers).reshape(len(at), -1) for at in (X, X_new))
        model = Ridge(0.0, fit_intercept=model.fit_intercept)
    if isinstance(model, Ridge | LinearRegression):
        alpha = getattr(model, "alpha", 0.0)
        rank = None if alpha else rank_of(model, X, w, dtype, is_sparse)
        return linear(moved(X), Y, w, moved(X_new), alpha, model.fit_intercept, rank)
    mean = 0.0
    if isinstance(model, GaussianProcessRegressor):
        kernel = GaussianProcessRegressor(model.kernel, optimizer=None)
        kernel = kernel.fit(X[:1], [0.0]).kernel_
        K, K_new = kernel(X), kernel(X_new, X)
        mean = model.normalize_y * Y.mean(axis=0)
    elif model.kernel == "rbf":  # scikit-learn's distances cancel far from the origin.
        gamma = model.gamma or 1 / X.shape[1]
        K, K_new = (np.exp(-gamma * cdist(at, X, "sqeuclidean")) for at in (X, X_new))
    else:
        params = {name: getattr(model, name) for name in ("gamma", "degree", "coef0")}
        K, K_new = (
            pairwise_kernels(each, X, model.kernel, filter_params=True, **params)
            for each in (X, X_new)
        )
    intercept = type(model).__name__ == "InterceptKernelRidge"
    return mean + dual(moved(K), Y - mean, w, moved(K_new), model.alpha, intercept)
