"""Signs that a fitted model has seen the very rows on which it is to be judged."""

import numpy as np
from scipy import sparse
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge

from .._typing import Array, Data, Estimator
from ._registry import smoother_for


def evidence_of_fit(final: Estimator, X: Data, Y: Array, values: Array) -> str | None:
    """A sign, which chance would not give, that the model was fitted on X and Y."""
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
    return None


def _unmatched(model: Estimator, residuals: Array) -> list[Estimator]:
    """The fitted models, here or inside, that a refit has not already cleared."""
    if type(model) is KernelRidge and not callable(model.kernel):
        # Under any weights, its own residuals have the signs of its coefficients.
        signs = np.sign(model.dual_coef_).ravel()
        same = signs.size == residuals.size and (signs * residuals.ravel() >= 0).all()
        return [model] if same else []
    if smoother_for(type(model)) and type(model) is not KernelRidge:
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
