"""The time to find the weights, beside two general solvers of quadratic programs."""

from functools import partial

import numpy as np

from skaffine import aggregate

from .tables import linear_data
from .timing import timed


def run():
    """A path of 1,000 ridge fits. Peers get their matrix ready-made, untimed."""
    import clarabel
    import osqp
    from scipy import sparse

    X, y = linear_data(2000, 300)
    U, s, _ = np.linalg.svd(X / np.arange(1, 301) ** 0.5, full_matrices=False)
    gains = s[:, None] ** 2 / (s[:, None] ** 2 + np.logspace(-2, 4, 1000))
    fitted, traces = U @ (gains * (U.T @ y)[:, None]), gains.sum(axis=0)
    R, m = y[:, None] - fitted, len(traces)
    G = R.T @ R
    linear, goal = G.diagonal() / 2 + 2 * traces, 1e-6 * G.diagonal().min() / len(y)
    scale = G.diagonal().min()
    P, q = sparse.csc_matrix(np.triu(G / scale)), linear / scale
    A = sparse.vstack([np.ones((1, m)), -sparse.eye(m)], format="csc")

    def gap(weights):
        weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
        gradient = G @ weights + linear
        return gradient @ weights - gradient.min()

    def by_clarabel(tol):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(m)]
        return (
            clarabel.DefaultSolver(P, q, A, np.eye(m + 1)[0], cones, settings).solve().x
        )

    def by_osqp(tol):
        problem, lower = osqp.OSQP(), np.r_[1, np.full(m, -np.inf)]
        options = {"eps_abs": tol, "eps_rel": tol, "verbose": False, "time_limit": 10}
        problem.setup(P, q, A, lower, np.eye(m + 1)[0], polishing=True, **options)
        return problem.solve(raise_error=False).x

    seconds, result = timed(partial(aggregate, fitted, y, traces, 1.0))
    assert gap(result.weights) <= goal
    print(f"solver, M = 1,000: {seconds:.4f} s to a gap under {goal:.1e}; floor 10x")
    for name, solve in (("Clarabel", by_clarabel), ("OSQP", by_osqp)):
        # The loosest tolerance that reaches the same gap is the peer's best setting.
        for tol in 10.0 ** -np.arange(6, 14):
            took, weights = timed(partial(solve, tol))
            if gap(weights) <= goal or took > 9:
                break
        print(f"  {name}: {took:.3f} s, {took / seconds:.0f}x, gap {gap(weights):.1e}")
