"""The paper's guarantees, as numbers.

Every bound is on the excess loss ``|aggregate - f|^2 - min_j |candidate_j - f|^2``,
where f is the signal. Losses are sums over the training rows, weighted by any sample
weights. They say nothing of predictions at other inputs.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from ._affine_form import affine_form
from ._estimators.regressor import QAggregatedRegressor
from ._risk.costs import PRICE, phi_bound, prior_cost
from ._typing import Array, Data, Estimator
from ._validation import (
    as_floats,
    check_prior,
    is_count,
    is_nonnegative,
    is_real,
    require,
)

__all__ = [
    "Bound",
    "Guarantee",
    "estimated_variance_bound",
    "gaussian_bound",
    "guarantee",
    "prior_bound",
    "subgaussian_bound",
]

# A computed norm is rounded up, so this much above one still counts as one.
_NORM_SLACK = 1e-5

# An assumption, and whether it holds; None where the fit cannot tell.
_Checks = dict[str, bool | None]


@dataclass(frozen=True, eq=False)
class Bound:
    """One theorem's bound, with the state of its assumptions.

    Attributes
    ----------
    excess : float or ndarray of shape (n_targets,)
        The bound plus the solver's gap, or nan if an ingredient is missing. With
        ``per_target=True`` there is one for each target, each at the stated
        confidence. For Theorem 5.1 it is the bound against the candidate of smallest
        positive prior; :func:`prior_bound` has the others.
    holds, fails, unchecked : tuple of str
        The assumptions that the fit meets, that it does not meet, and that it
        cannot settle.
    """

    excess: float | Array
    holds: tuple[str, ...]
    fails: tuple[str, ...]
    unchecked: tuple[str, ...]

    @property
    def applies(self) -> bool:
        """Whether ``excess`` is a number and none of the assumptions fails."""
        return not self.fails and bool(np.isfinite(self.excess).all())

    def __str__(self) -> str:
        figures = ", ".join(f"{value:.4g}" for value in np.ravel(self.excess))
        lines = [f"at most {figures}" if self.applies else "gives no bound here"]
        for state in ("fails", "unchecked", "holds"):
            lines += [f"  {state + ':':11}{text}" for text in getattr(self, state)]
        return "\n".join(lines)


@dataclass(frozen=True, eq=False)
class Guarantee:
    """What the theorems say of one fitted regressor. Print it for a report.

    Attributes
    ----------
    bounds : dict of str to Bound
        Under the keys ``"2.1"``, ``"5.1"``, ``"6.1"`` and ``"6.2"``.
    confidence : float
        The probability with which each bound holds, given its assumptions.
    n_candidates : int
        Those that were fitted and have a positive prior.
    phi : float
        An upper bound on (2.7), or nan.
    """

    bounds: dict[str, Bound]
    confidence: float
    n_candidates: int
    phi: float

    def __str__(self) -> str:
        title = (
            f"Excess sum of squared errors over the best of {self.n_candidates} "
            f"candidates,\nat the training inputs, with confidence {self.confidence}"
        )
        parts = (f"Theorem {name}: {bound}" for name, bound in self.bounds.items())
        return "\n".join([title, *parts])


def guarantee(
    regressor: Estimator,
    confidence: float = 0.95,
    *,
    X: Data = None,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
    noise_scale: float | None = None,
    miss_probability: float | None = None,
) -> Guarantee:
    """Evaluate Theorems 2.1, 5.1, 6.1 and 6.2 for a fitted regressor.

    Parameters
    ----------
    regressor : QAggregatedRegressor
        Already fitted.
    confidence : float, default=0.95
        The probability with which each bound is to hold.
    X, y, sample_weight : array-like, default=None
        The data given to ``fit``. They are needed only to compute the operator norms
        that ``fit`` left out as too costly.
    noise_scale : float, default=None
        The sub-Gaussian constant of Theorem 6.1. The default, the noise's standard
        deviation, is right for Gaussian noise and may be too small for other kinds.
    miss_probability : float, default=None
        For Theorem 6.2, the chance that the variance in use is off by more than an
        eighth. By default zero if it was given, and ``(1 - confidence) / 2`` if it
        was estimated.

    Returns
    -------
    Guarantee
        The four bounds, and which of their assumptions hold.

    Notes
    -----
    Theorem 6.2 is evaluated at 8/7 of the variance in use, the largest true variance
    that it allows. Targets that share their weights count as one long vector;
    a prior that is not uniform then multiplies Theorem 5.1's bound by their number.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn.linear_model import Ridge
    >>> from skaffine import QAggregatedRegressor
    >>> from skaffine.theory import guarantee
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 20))
    >>> y = X[:, 0] + rng.normal(size=500)
    >>> model = QAggregatedRegressor(Ridge(), {"alpha": [1, 100]}, noise_variance=1.0)
    >>> report = guarantee(model.fit(X, y))
    >>> print(report.bounds["2.1"])
    at most 131.5
      unchecked: the candidates and the prior were chosen without looking at y
      unchecked: the noise is independent and Gaussian
      unchecked: the variance is known, not estimated
      holds:     ...
    >>> report.bounds["6.2"].fails
    ('every candidate is known to be an orthogonal projection',)
    """
    _risk(confidence)
    prior = _prior(regressor)
    norms, phi = _norms(regressor, prior > 0, X, y, sample_weight)
    checks = _assumptions(regressor, prior, norms, phi)
    if miss_probability is None:
        miss_probability = (1 - confidence) / 2 if _is_estimated(regressor) else 0.0
    _check_miss(miss_probability, confidence)
    close = "the variance in use is within an eighth of the truth"
    checks["6.2"][f"{close}, with probability {1 - miss_probability:.6g}"] = None
    m = len(norms)
    # Each bound is proportional to the variance, so these are for a variance of one.
    factors = {
        "2.1": gaussian_bound(m, 1, confidence) * phi**2,
        "5.1": prior_bound(prior[prior > 0], 1, confidence).max() * phi**2,
        "6.1": subgaussian_bound(m, 1, confidence),
        "6.2": estimated_variance_bound(
            m, 8 / 7, confidence, miss_probability=miss_probability
        ),
    }
    prices = {name: factor * _variance(regressor) for name, factor in factors.items()}
    if regressor.weights_.ndim == 1 and np.ptp(prior[prior > 0]):
        # The prior is charged once for each target, which acts as a larger phi.
        prices["5.1"] *= regressor.n_targets_
    if noise_scale is not None:
        prices["6.1"] = subgaussian_bound(m, noise_scale, confidence)
    bounds = {
        name: _bound(price + regressor.dual_gap_, checks[name])
        for name, price in prices.items()
    }
    return Guarantee(bounds, confidence, m, phi)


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
    return PRICE * phi**2 * noise_variance * _entropy(n_candidates, _risk(confidence))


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
    require("noise_scale", noise_scale, is_nonnegative(noise_scale), "a number >= 0")
    return 46 * noise_scale**2 * _entropy(n_candidates, _risk(confidence) / 2)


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
    risk = _risk(confidence)
    _check_miss(miss_probability, confidence)
    return 48 * noise_variance * _entropy(n_candidates, risk - miss_probability)


def _risk(confidence: float) -> float:
    ok = is_real(confidence) and 0 < confidence < 1
    require("confidence", confidence, ok, "a number strictly between 0 and 1")
    return 1 - confidence


def _entropy(n_candidates: int, risk: float) -> float:
    """``x + 2 log M``, where ``exp(-x)`` is the risk."""
    require("n_candidates", n_candidates, is_count(n_candidates), "an integer >= 1")
    return 2 * math.log(n_candidates) - math.log(risk)


def _check_miss(probability: float, confidence: float) -> None:
    ok = is_nonnegative(probability) and probability + confidence < 1
    require("miss_probability", probability, ok, f"in [0, {1 - confidence:.3g})")


def _check_levels(variance: float, phi: float = 1.0) -> None:
    require("noise_variance", variance, is_nonnegative(variance), "a number >= 0")
    require("phi", phi, is_real(phi) and phi >= 1, "a number >= 1")


def _prior(regressor: Estimator) -> Array:
    """The prior up to a factor, with zero for the candidates that failed."""
    if not isinstance(regressor, QAggregatedRegressor):
        raise TypeError(
            f"guarantee needs a QAggregatedRegressor; got {type(regressor).__name__}. "
            "From a pipeline, pass its last step. The theorems do not cover weights "
            "found by cross-validation."
        )
    check_is_fitted(regressor)
    fitted = np.isfinite(regressor.results_["df"])
    prior = check_prior(regressor.prior, len(fitted))
    return fitted * (1.0 if prior is None else prior)


def _norms(
    regressor: Estimator,
    active: Array,
    X: Data,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None,
) -> tuple[Array, float]:
    """Bounds on the norms of the active candidates, and on phi."""
    norms, phi = np.array(regressor.results_["norm"], dtype=float), regressor.phi_
    missing = np.flatnonzero(active & np.isnan(norms))
    if X is not None and len(missing):
        candidates = regressor.candidates()
        for j in missing:
            norms[j] = affine_form(candidates[j], X, y, sample_weight).norm
    if np.isnan(phi) and not np.isnan(norms[active]).any():
        phi = phi_bound(norms[active])
    return norms[active], float(phi)


def _is_estimated(regressor: Estimator) -> bool:
    given = regressor.noise_variance
    return isinstance(given, str) or callable(given)


def _variance(regressor: Estimator) -> float | Array:
    """The variance for each set of weights; nan if no one number stands for it."""
    variance = np.asarray(regressor.noise_variance_, dtype=float)
    if regressor.noise_per_row_:
        return math.nan
    return variance if regressor.weights_.ndim == 2 else float(variance.mean())


def _assumptions(
    regressor: Estimator, prior: Array, norms: Array, phi: float
) -> dict[str, _Checks]:
    """The assumptions of each theorem."""
    active, estimated = prior > 0, _is_estimated(regressor)
    common: _Checks = {
        "criterion is 'cp'": regressor.criterion == "cp",
        "penalty is 0.5": regressor.penalty == 0.5,
        "one variance is used for all rows": not regressor.noise_per_row_,
        "the candidates and the prior were chosen without looking at y": None,
    }
    if regressor.n_targets_ > 1 and regressor.weights_.ndim == 1:
        text = "the targets have independent noise of equal variance"
        differ = not estimated and np.ptp(regressor.noise_variance_) > 0
        common[text] = False if differ else None
    uniform = {"the prior is uniform": np.ptp(prior[active]) == 0}
    gaussian = {"the noise is independent and Gaussian": None}
    known = {"the variance is known, not estimated": False if estimated else None}
    ask = "pass X and y to guarantee to compute the operator norms"
    bounded: _Checks = {f"phi is at most {phi:.4g}": True}
    if np.isnan(phi):
        bounded = {f"phi is known; {ask}": False}
    shrinking: _Checks = {
        "every operator norm is known to be at most 1": all(norms <= 1 + _NORM_SLACK)
    }
    if np.isnan(norms).any() and not any(norms > 1 + _NORM_SLACK):
        shrinking = {f"every operator norm is known to be at most 1; {ask}": False}
    tails = {"the noise is independent and sub-Gaussian, at noise_scale": None}
    projectors = all(regressor.results_["projector"][active])
    projecting = {"every candidate is known to be an orthogonal projection": projectors}
    return {
        "2.1": common | uniform | gaussian | known | bounded,
        "5.1": common | gaussian | known | bounded,
        "6.1": common | uniform | tails | known | shrinking,
        "6.2": common | uniform | gaussian | projecting,
    }


def _bound(excess: float | Array, checks: _Checks) -> Bound:
    holds, fails, unchecked = (
        tuple(text for text, found in checks.items() if found == state)
        for state in (True, False, None)
    )
    return Bound(excess if np.ndim(excess) else float(excess), holds, fails, unchecked)
