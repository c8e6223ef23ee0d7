"""Signs that a frozen model was fitted on the samples on which it is evaluated."""

import numpy as np
from scipy import sparse
from scipy.special import chdtr
from sklearn.frozen import FrozenEstimator
from sklearn.metrics import pairwise_distances

from .._data.memory import is_small
from .._data.rows import Rows, dense
from .._typing import Array, Data, Estimator
from ._kernel import KernelSmoother
from ._registry import smoother_for

# How often chance may give residuals that are as orthogonal as those of a fit.
_FALSE_ALARMS = 1e-5


def evidence_of_fit(final: Estimator, X: Data, Y: Array, values: Array) -> str | None:
    """Return evidence, unlikely by chance, that the model was fitted on X and Y."""
    n, residuals, spread = len(Y), Y - values, Y.std(axis=0)
    if n < 5 or not spread.all():
        return None
    if (np.abs(residuals) <= 1e-9 * spread).all():
        return "it reproduces y exactly"
    if (np.abs(residuals.mean(axis=0)) <= 1e-9 * spread).all():
        return "its residuals sum to zero"
    if any(_holds(inner, X) for inner in _unmatched(final, Y - values)):
        return "it has stored them"
    members = np.ravel(np.array(getattr(final, "estimators_", [])[:1], dtype=object))
    tree = getattr(members[0] if len(members) else final, "tree_", None)
    if tree is not None and tree.weighted_n_node_samples[0] == n:
        # Leaves this small average the noise of their own rows.
        deep = tree.n_leaves > n / 4 and residuals.var() < 0.25 * Y.var()
        if deep:
            return f"its trees were grown on {n} rows, and fit y closely"
    vectors = getattr(final, "support_vectors_", None)
    if isinstance(vectors, np.ndarray) and len(vectors) and not sparse.issparse(X):
        rows = final.support_
        if rows.max() < n and np.array_equal(vectors, np.asarray(X)[rows]):
            return "its support vectors are rows of X"
    if _too_orthogonal(X, residuals):
        return "its residuals are too nearly orthogonal to smooth functions of X"
    return None


def as_numbers(X: Data) -> Array | None:
    """X as a dense float array, if it is finite, numeric and not large."""
    try:
        rows = Rows.of(X)
        if not is_small(rows.shape[0] * rows.shape[1]):
            return None
        values = dense(rows.read())
    except (TypeError, ValueError):
        return None
    return values if np.isfinite(values).all() else None


def standardised(values: Array) -> Array:
    """The columns with mean zero and, unless they are constant, variance one."""
    spread = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
    return (values - values.mean(axis=0)) / spread


def _too_orthogonal(X: Data, residuals: Array) -> bool:
    """Whether smooth functions of X explain less of the residuals than chance would.

    A model that has not seen y leaves all the noise in its residuals, and d functions
    explain some of that: the score statistic is chi-squared, or larger for a biased
    model. A fit to these rows has taken that part out already.
    """
    values, n = as_numbers(X), len(residuals)
    if values is None or not is_small(100 * n):
        return False
    values = standardised(values)
    centres = values[np.linspace(0, n - 1, min(n // 4, 100)).astype(int)]
    squares = pairwise_distances(values, centres) ** 2
    bumps = np.exp(-squares / (2 * squares.mean() or 1.0))
    basis, sizes, _ = np.linalg.svd(bumps, full_matrices=False)
    basis = basis[:, sizes > 1e-8 * sizes[0]]
    for column in residuals.T:
        # Scaling each row by its own residual allows for unequal noise variances.
        scores, sizes, _ = np.linalg.svd(basis * column[:, None], full_matrices=False)
        rank = np.count_nonzero(sizes > 1e-8 * sizes[0])
        statistic = np.sum(scores[:, :rank].sum(axis=0) ** 2)
        if rank and chdtr(rank, statistic) < _FALSE_ALARMS / residuals.shape[1]:
            return True
    return False


def _unmatched(model: Estimator, residuals: Array) -> list[Estimator]:
    """The model and those inside it, except any that a refit has ruled out."""
    smoother = smoother_for(type(model))
    is_kernel_ridge = smoother is not None and issubclass(smoother, KernelSmoother)
    if is_kernel_ridge and not callable(model.kernel):
        # Under any weights, its own residuals have the signs of its coefficients.
        signs = np.sign(model.dual_coef_).ravel()
        same = signs.size == residuals.size and (signs * residuals.ravel() >= 0).all()
        return [model] if same else []
    if smoother and not is_kernel_ridge:
        return []
    return _inside(model)


def _inside(model: Estimator) -> list[Estimator]:
    if isinstance(model, FrozenEstimator):
        return _inside(model.estimator)
    members = getattr(model, "estimators_", [getattr(model, "regressor_", None)])
    wrapped = [m for m in members[:10] if hasattr(m, "predict")]
    return [model, *(inner for member in wrapped for inner in _inside(member))]


def _holds(model: Estimator, X: Data) -> bool:
    stored: Data = getattr(model, "X_fit_", getattr(model, "X_train_", None))
    comparable = isinstance(stored, np.ndarray) and stored.shape == np.shape(X)
    return comparable and not sparse.issparse(X) and np.array_equal(stored, X)
