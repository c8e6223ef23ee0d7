"""Q-aggregation over a grid of convex combinations."""

import math
from itertools import chain, combinations_with_replacement

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._risk.costs import cp_cost
from .._solver import MAX_ITER, TOL, Objective
from .._typing import Array
from .._validation import check_stopping, is_count, none_or
from ._aggregate import Aggregation, check_traces, check_variance, residuals_of, solve


def maurey_aggregate(
    fitted: ArrayLike,
    y: ArrayLike,
    traces: ArrayLike,
    noise_variance: float,
    *,
    resolution: int | None = None,
    max_grid_size: int = 200_000,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
) -> Aggregation:
    """Compete with the best convex combination, by Q-aggregation over a grid of them.

    The grid (7.3) holds every weight vector whose entries are multiples of ``1/m``.
    Each is treated as a candidate of its own. The grid has ``comb(M + m - 1, m)``
    points, so this is for a handful of candidates. For more, use
    ``aggregate(..., penalty=0)``, whose bound (7.4) is weaker by a logarithm.

    Parameters
    ----------
    fitted : array-like of shape (n_samples, n_candidates)
        Column j holds candidate j's predictions on the training samples,
        ``A_j y + b_j``, where ``A_j`` is its hat matrix and ``b_j`` its offset.
    y : array-like of shape (n_samples,)
        Target values.
    traces : array-like of shape (n_candidates,)
        The trace of each hat matrix ``A_j``: the candidate's degrees of freedom.
    noise_variance : float
        The variance of the noise in y.
    resolution : int, default=None
        The number m. By default ``floor(sqrt(n / log(1 + M / sqrt(n))))``, equation
        (7.2), or 1 if that is zero. The bound (7.5) is for the value (7.2), Gaussian
        noise and operator norms of at most one.
    max_grid_size : int, default=200_000
        A larger grid raises a ValueError, before anything is built. Each point takes
        memory for a few times ``min(n_samples, n_candidates)`` numbers.
    tol : float, default=1e-6
        Tolerance on the duality gap, relative to the mean squared error of the best
        point of the grid.
    max_iter : int, default=10000
        Maximum number of iterations of the solver. Reaching it gives a
        ``ConvergenceWarning``.

    Returns
    -------
    Aggregation
        The ``weights`` of the original candidates, and the ``dual_gap`` of the
        problem on the grid. The estimate is ``fitted @ weights``.

    See Also
    --------
    aggregate : With ``penalty=0``, the minimum of Cp over all convex combinations.

    References
    ----------
    .. [1] P. C. Bellec, "Optimal bounds for aggregation of affine estimators", Annals
       of Statistics, 2018, equations (7.2) and (7.3).

    Examples
    --------
    Here y is midway between the last two candidates, but nearest to the first:

    >>> import numpy as np
    >>> from skaffine.procedures import aggregate, maurey_aggregate
    >>> y = np.array([1.0, 0.0])
    >>> fitted = np.array([[2.0, 1.0, 1.0], [0.0, 2.0, -2.0]])
    >>> aggregate(fitted, y, [0, 0, 0], 0.0).weights
    array([1., 0., 0.])
    >>> maurey_aggregate(fitted, y, [0, 0, 0], 0.0, resolution=2).weights
    array([0. , 0.5, 0.5])
    """
    check_stopping(tol, max_iter)
    check_variance(noise_variance)
    none_or(is_count).check(resolution=resolution)
    is_count.check(max_grid_size=max_grid_size)
    residuals = residuals_of(fitted, y)
    n_samples, n_candidates = residuals.shape
    cost = cp_cost(check_traces(traces, n_candidates), noise_variance)
    m = _resolution(n_samples, n_candidates) if resolution is None else int(resolution)
    grid = _grid(n_candidates, m, _grid_size(n_candidates, m, max_grid_size))
    if n_samples > n_candidates:
        # The objective sees only inner products, which the triangular factor keeps.
        residuals = np.asarray(np.linalg.qr(residuals, mode="r"))
    objective = Objective(grid @ cost, 0.5, n_samples, residuals=(grid @ residuals.T).T)
    solution = solve(objective, tol, max_iter)
    return Aggregation(grid.T @ solution.weights, solution.dual_gap, solution.n_iter)


def _resolution(n_samples: int, n_candidates: int) -> int:
    """Equation (7.2)."""
    entropy = math.log1p(n_candidates / math.sqrt(n_samples))
    return max(1, math.floor(math.sqrt(n_samples / entropy)))


def _grid_size(n_candidates: int, m: int, limit: int) -> int:
    """The number of points in (7.3), counted only as far as the limit."""
    size, (steps, base) = 1, sorted([m, n_candidates - 1])
    for k in range(1, steps + 1):
        size = size * (base + k) // k
        if size > limit:
            raise ValueError(
                f"The Maurey grid for {n_candidates} candidates at resolution {m} has "
                f"comb({base + steps}, {steps}) points, more than "
                f"max_grid_size={limit}. Lower resolution, use fewer candidates, or "
                "call aggregate(..., penalty=0), which needs no grid."
            )
    return size


def _grid(n_candidates: int, m: int, size: int) -> sparse.csr_matrix:
    """The points of (7.3), one in each row, listed in whichever way is shorter."""
    if m >= n_candidates:
        # Cut 0..m in M - 1 places; the lengths of the pieces are the counts.
        cuts = _multisets(m + 1, n_candidates - 1, size)
        return sparse.csr_matrix(np.diff(cuts, axis=1, prepend=0, append=m) / m)
    members = _multisets(n_candidates, m, size).ravel()
    entries = np.full(size * m, 1 / m), (np.repeat(np.arange(size), m), members)
    return sparse.csr_matrix(entries, shape=(size, n_candidates))


def _multisets(n_values: int, length: int, size: int) -> Array:
    """Every non-decreasing sequence of this length from ``range(n_values)``."""
    flat = chain.from_iterable(combinations_with_replacement(range(n_values), length))
    return np.fromiter(flat, np.intp, size * length).reshape(size, length)
