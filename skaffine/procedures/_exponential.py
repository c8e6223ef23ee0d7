"""Exponential weights, the classical alternative to Q-aggregation."""

import numpy as np
from numpy.typing import ArrayLike

from .._risk.costs import cp_cost
from .._typing import Array
from .._validation import check_prior, is_nonnegative, none_or
from ._aggregate import check_traces, check_variance, residuals_of


def exponential_weights(
    fitted: ArrayLike,
    y: ArrayLike,
    traces: ArrayLike,
    noise_variance: float,
    *,
    temperature: float | None = None,
    prior: ArrayLike | None = None,
) -> Array:
    """Weight each candidate in proportion to ``prior * exp(-Cp / temperature)``.

    At the default temperature, with Gaussian noise and candidates that are projections
    or commute suitably, the expected loss is within ``8 sigma^2 log(M)`` of the best
    candidate's. Unlike that of :func:`aggregate`, this bound holds only on average: on
    a single data set, the excess loss can be ``sigma^2 sqrt(n)``.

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
    temperature : float, default=None
        In the units of a sum of squares; by default ``8 * noise_variance``. For
        projections the bound holds down to half of that. Zero selects by Cp.
    prior : array-like of shape (n_candidates,), default=None
        Prior weights, uniform by default. Zero excludes a candidate.

    Returns
    -------
    ndarray of shape (n_candidates,)
        Non-negative weights with sum one. The estimate is ``fitted @ weights``.

    See Also
    --------
    aggregate : Q-aggregation of the same fitted values.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.procedures import exponential_weights
    >>> y = np.array([2.0, 2.0])
    >>> fitted = np.column_stack([0 * y, y])  # A = 0 and A = I
    >>> exponential_weights(fitted, y, traces=[0, 2], noise_variance=1.0).round(2)
    array([0.38, 0.62])
    """
    check_variance(noise_variance)
    none_or(is_nonnegative).check(temperature=temperature)
    if temperature is None:
        temperature = 8 * noise_variance
    residuals = residuals_of(fitted, y)
    n_candidates = residuals.shape[1]
    cp = np.einsum("ij,ij->j", residuals, residuals)
    cp += cp_cost(check_traces(traces, n_candidates), noise_variance)
    mass = check_prior(prior, n_candidates)
    if mass is None:
        mass = np.ones(n_candidates)
    excess = np.where(mass > 0, cp - cp[mass > 0].min(), np.inf)
    with np.errstate(over="ignore"):
        weights = mass * (np.exp(-excess / temperature) if temperature else excess == 0)
    return weights / weights.sum()
