"""Slow, literal computations that share no code with the package."""

import re

import numpy as np
from scipy import sparse
from sklearn.base import clone


def hat_matrix(estimator, X, **fit_params):
    """A and b of an estimator, from its own fits to zero and to each unit vector."""
    n = X.shape[0]

    def fitted(y):
        return clone(estimator).fit(X, y, **fit_params).predict(X)

    b = fitted(np.zeros(n))
    return np.column_stack([fitted(unit) - b for unit in np.eye(n)]), b


def loo_residuals(estimator, X, y, sample_weight=None):
    """Leave-one-out residuals, from one real refit for each row."""
    residuals = []
    for i in range(len(y)):
        rest = np.flatnonzero(np.arange(len(y)) != i)
        params = {} if sample_weight is None else {"sample_weight": sample_weight[rest]}
        model = clone(estimator).fit(X[rest], y[rest], **params)
        residuals.append(y[i] - model.predict(X[[i]])[0])
    return np.array(residuals)


def literal_objective(theta, fitted, y, traces, variance, penalty=0.5):
    """Equations (2.1) to (2.3), as written."""
    mu = fitted @ theta
    cp = mu @ mu - 2 * y @ mu + 2 * variance * theta @ traces
    return cp + penalty * theta @ ((mu[:, None] - fitted) ** 2).sum(axis=0)


def qp_weights(fitted, y, traces, variance, penalty=0.5, extra_cost=0.0):
    """The minimiser of (2.2) by Clarabel, an interior-point solver."""
    import clarabel

    m = fitted.shape[1]
    P = 2 * (1 - penalty) * fitted.T @ fitted
    q = -2 * y @ fitted + 2 * variance * np.asarray(traces) + extra_cost
    q = q + penalty * (fitted**2).sum(axis=0)
    scale = np.abs(q).max()
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = 1e-12
    solver = clarabel.DefaultSolver(
        sparse.csc_matrix(np.triu(P / scale)),
        q / scale,
        sparse.csc_matrix(np.vstack([np.ones(m), -np.eye(m)])),
        np.eye(m + 1)[0],
        [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(m)],
        settings,
    )
    theta = np.maximum(solver.solve().x, 0)
    return theta / theta.sum()


def name_of(estimator):
    """A test id that is the same in every process."""
    return re.sub(r" at 0x\w+|\s", "", repr(estimator))[:80]
