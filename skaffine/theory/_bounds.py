"""The right-hand side of each theorem."""

import math

import numpy as np
from numpy.typing import ArrayLike

from .._risk.costs import PRICE, prior_cost
from .._typing import Array
from .._validation import (
    as_floats,
    check_prior,
    is_count,
    is_nonnegative,
    is_real,
    require,
)


def gaussian_bound(
    n_candidates: int,
    noise_variance: float,
    confidence: float = 0.95,
    *,
    phi: float = 1.0,
) -> float:
    """Return the bound of Theorem 2.1, for Gaussian noise of known variance.

    This is ``30 phi^2 sigma^2 (x + 2 log M)``, where ``1 - exp(-x)`` is the
    confidence and phi is (2.7).

    Examples
    --------
    >>> from skaffine.theory import gaussian_bound
    >>> round(gaussian_bound(100, noise_variance=1.0))
    366
    """
    _check_levels(noise_variance, phi)
    return (
        PRICE
        * phi**2
        * noise_variance
        * _entropy(n_candidates, miss_chance(confidence))
    )


def prior_bound(
    prior: ArrayLike,
    noise_variance: float,
    confidence: float = 0.95,
    *,
    phi: float = 1.0,
) -> Array:
    """Return the bound of Theorem 5.1 against each candidate, given a prior.

    Entry j is ``30 phi^2 sigma^2 (x + 2 log(1 / prior_j))``, with the prior scaled to
    sum to one. All entries hold at once; a prior of zero gives infinity.

    Examples
    --------
    >>> from skaffine.theory import prior_bound
    >>> prior_bound([9, 1, 0], noise_variance=1.0).round()
    array([ 96., 228.,  inf])
    """
    _check_levels(noise_variance, phi)
    values = as_floats("prior", prior)
    charge = prior_cost(
        np.asarray(check_prior(values, values.size)), noise_variance, phi
    )
    return 2 * charge + gaussian_bound(1, noise_variance, confidence, phi=phi)


def subgaussian_bound(
    n_candidates: int, noise_scale: float, confidence: float = 0.95
) -> float:
    """Return the bound of Theorem 6.1, for sub-Gaussian noise and norms of at most 1.

    This is ``46 s^2 (x + 2 log M)``, where ``1 - 2 exp(-x)`` is the confidence. The
    ``noise_scale`` s is the constant in the tail bounds (6.1) and (6.2); for Gaussian
    noise it is the standard deviation.

    Examples
    --------
    >>> from skaffine.theory import subgaussian_bound
    >>> round(subgaussian_bound(100, noise_scale=1.0))
    593
    """
    is_nonnegative.check(noise_scale=noise_scale)
    return 46 * noise_scale**2 * _entropy(n_candidates, miss_chance(confidence) / 2)


def estimated_variance_bound(
    n_candidates: int,
    noise_variance: float,
    confidence: float = 0.95,
    *,
    miss_probability: float = 0.0,
) -> float:
    """Return the bound of Theorem 6.2, for projections and an estimated variance.

    This is ``48 sigma^2 (x + 2 log M)``, where ``noise_variance`` is the true
    ``sigma^2``. The estimate is off by more than an eighth with ``miss_probability``,
    and the confidence is ``1 - miss_probability - exp(-x)``.

    Examples
    --------
    >>> from skaffine.theory import estimated_variance_bound
    >>> round(estimated_variance_bound(100, 1.0, miss_probability=0.01))
    597
    """
    _check_levels(noise_variance)
    risk = miss_chance(confidence)
    check_miss(miss_probability, confidence)
    return 48 * noise_variance * _entropy(n_candidates, risk - miss_probability)


def miss_chance(confidence: float) -> float:
    ok = is_real(confidence) and 0 < confidence < 1
    require("confidence", confidence, ok, "a number strictly between 0 and 1")
    return 1 - confidence


def _entropy(n_candidates: int, risk: float) -> float:
    """``x + 2 log M``, where ``exp(-x)`` is the risk."""
    is_count.check(n_candidates=n_candidates)
    return 2 * math.log(n_candidates) - math.log(risk)


def check_miss(probability: float, confidence: float) -> None:
    ok = is_nonnegative(probability) and probability + confidence < 1
    require("miss_probability", probability, ok, f"in [0, {1 - confidence:.3g})")


def _check_levels(variance: float, phi: float = 1.0) -> None:
    is_nonnegative.check(noise_variance=variance)
    require("phi", phi, is_real(phi) and phi >= 1, "a number >= 1")
