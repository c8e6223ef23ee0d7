"""Q-aggregation on plain arrays."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import ConvergenceWarning

from .._risk.costs import cp_cost, prior_cost
from .._solver import MAX_ITER, TOL, Objective, minimise
from .._typing import Array
from .._validation import (
    as_floats,
    check_penalty,
    check_prior,
    check_stopping,
    is_nonnegative,
    is_real,
    require,
)
from .._warn import warn


@dataclass(frozen=True, eq=False)
class Aggregation:
    """The weights of the candidates, with a bound on how far they are from optimal.

    Attributes
    ----------
    weights : ndarray of shape (n_candidates,)
        Non-negative, with sum one.
    dual_gap : float
        The duality gap: the objective at ``weights`` exceeds its minimum by at most
        this much.
    n_iter : int
        Number of iterations run by the solver.
    """

    weights: Array
    dual_gap: float
    n_iter: int


def aggregate(
    fitted: ArrayLike,
    y: ArrayLike,
    traces: ArrayLike | None = None,
    noise_variance: float | None = None,
    *,
    penalty: float = 0.5,
    prior: ArrayLike | None = None,
    phi: float = 1.0,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Aggregation:
    """Find the Q-aggregation weights of some columns of predictions.

    For out-of-fold predictions, give only ``fitted`` and ``y``. The theorems do not
    cover that case. For affine estimators that were fitted to ``y`` itself, also give
    ``traces`` and ``noise_variance``.

    Parameters
    ----------
    fitted : array-like of shape (n_samples, n_candidates)
        Column j holds candidate j's out-of-fold predictions, or its predictions on the
        training samples, ``A_j y + b_j``, where ``A_j`` is its hat matrix.
    y : array-like of shape (n_samples,)
        Target values.
    traces : array-like of shape (n_candidates,), default=None
        The trace of each hat matrix: the candidate's degrees of freedom. It is zero for
        a candidate that was not fitted on y. None means zero for all of them.
    noise_variance : float, default=None
        The variance of the noise in y. ``traces`` and ``prior`` need it.
    penalty : float, default=0.5
        Strength of the penalty on mixing, in [0, 1]. The theorems are for 0.5, equation
        (2.4). With 1 this selects by Mallows' Cp (3.1); with 0 it minimises Cp over all
        convex combinations (7.4).
    prior : array-like of shape (n_candidates,), default=None
        Prior weights, as in (5.1), scaled here to sum to one. Zero excludes a
        candidate.
    phi : float, default=1.0
        The constant (2.7), used only with a prior. It is 1 if no ``A_j`` has an
        operator norm above 1.
    tol : float, default=1e-6
        Tolerance on the duality gap, relative to the best candidate's mean squared
        error.
    max_iter : int, default=10000
        Maximum number of iterations of the solver. Reaching it gives a
        ``ConvergenceWarning``.

    Returns
    -------
    Aggregation
        The ``weights`` and their ``dual_gap``. The estimate is ``fitted @ weights``.

    See Also
    --------
    skaffine.QAggregatedRegressor : The same, fitting the candidates for you.

    References
    ----------
    .. [1] P. C. Bellec, "Optimal bounds for aggregation of affine estimators", Annals
       of Statistics, 2018, equations (2.2) and (5.1).

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine import aggregate
    >>> y = np.array([2.0, 2.0])
    >>> fitted = np.column_stack([0 * y, y])  # A = 0 and A = I
    >>> aggregate(fitted, y, traces=[0, 2], noise_variance=2.5).weights
    array([0.75, 0.25])
    >>> out_of_fold = np.array([[1.0, 3.0], [3.0, 1.0]])
    >>> aggregate(out_of_fold, y).weights
    array([0.5, 0.5])
    """
    check_penalty(penalty)
    check_stopping(tol, max_iter)
    require("phi", phi, is_real(phi) and phi >= 1, "a number >= 1")
    if noise_variance is None:
        if traces is not None or prior is not None:
            name = "prior" if traces is None else "traces"
            raise ValueError(
                f"{name} needs noise_variance, which sets the scale of its term in the "
                f"objective. Pass noise_variance, or leave out {name} if the columns "
                "are out-of-fold predictions."
            )
        noise_variance = 0.0
    check_variance(noise_variance)
    residuals = residuals_of(fitted, y)
    n_samples, n_candidates = residuals.shape
    traces = np.zeros(n_candidates) if traces is None else traces
    cost = cp_cost(check_traces(traces, n_candidates), noise_variance)
    if (probabilities := check_prior(prior, n_candidates)) is not None:
        cost = cost + prior_cost(probabilities, noise_variance, phi)
    objective = Objective(cost, penalty, n_samples, residuals=residuals)
    return solve(objective, tol, max_iter)


def solve(
    objective: Objective, tol: float = TOL, max_iter: int = MAX_ITER
) -> Aggregation:
    """Run the solver, and warn if it stops short."""
    solution = minimise(objective, tol, max_iter)
    if not solution.converged:
        warn(
            f"The weights did not converge in max_iter={max_iter} iterations: the "
            f"duality gap is still {solution.dual_gap:.3g}. Raise max_iter or tol.",
            ConvergenceWarning,
        )
    return Aggregation(solution.weights, solution.dual_gap, solution.n_iter)


def solve_each(
    objectives: Iterable[Objective], tol: float = TOL, max_iter: int = MAX_ITER
) -> tuple[Array, float, int]:
    """Return a row of weights for each, the total gap, and the most iterations."""
    found = [solve(objective, tol, max_iter) for objective in objectives]
    weights = np.array([each.weights for each in found])
    return weights, sum(f.dual_gap for f in found), max(f.n_iter for f in found)


def residuals_of(fitted: ArrayLike, y: ArrayLike) -> Array:
    """Check fitted values against y, and return ``y - fitted``."""
    columns, target = as_floats("fitted", fitted), as_floats("y", y)
    if target.ndim == 2 and target.shape[1] == 1:
        target = target[:, 0]
    ok = target.ndim == 1 and target.size > 0
    require("The shape of y", target.shape, ok, "(n_samples,), with n_samples >= 1")
    ok = columns.ndim == 2 and len(columns) == len(target) and columns.size > 0
    require("The shape of fitted", columns.shape, ok, f"({len(target)}, n_candidates)")
    return target[:, None] - columns


def check_traces(traces: ArrayLike, n_candidates: int) -> Array:
    values = as_floats("traces", traces)
    ok = values.shape == (n_candidates,)
    require("The shape of traces", values.shape, ok, f"({n_candidates},)")
    return values


def check_variance(noise_variance: float) -> None:
    is_nonnegative.check(noise_variance=noise_variance)
