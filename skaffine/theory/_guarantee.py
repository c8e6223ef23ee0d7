"""The bounds for a fitted regressor, and which of their assumptions hold."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted

from .._affine_form import affine_form
from .._candidates.template import Template
from .._data.rows import count_rows
from .._data.selection import take_values
from .._estimators.base import fitted_with
from .._estimators.regressor import QAggregatedRegressor
from .._risk.costs import phi_bound
from .._typing import Array, Data, Estimator
from .._validation import check_weights
from ._bounds import (
    check_miss,
    estimated_variance_bound,
    gaussian_bound,
    miss_chance,
    prior_bound,
    subgaussian_bound,
)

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
        The bound plus the solver's duality gap, or NaN if a quantity that it needs is
        unknown. With ``per_target=True`` there is one for each target, each at the
        stated confidence. For Theorem 5.1 it is the bound against the candidate of
        smallest positive prior; :func:`prior_bound` has the others.
    holds, fails, unchecked : tuple of str
        The assumptions that the fit meets, those that it violates, and those that
        cannot be checked from the fit.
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
    """The bounds of the theorems for one fitted regressor. Print it for a report.

    Attributes
    ----------
    bounds : dict of str to Bound
        Under the keys ``"2.1"``, ``"5.1"``, ``"6.1"`` and ``"6.2"``.
    confidence : float
        The probability with which each bound holds, given its assumptions.
    n_candidates : int
        Number of candidates that were fitted successfully and have a positive prior.
    phi : float
        An upper bound on the constant phi of (2.7), which grows with the operator norms
        of the hat matrices, or NaN.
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
        A fitted estimator.
    confidence : float, default=0.95
        The probability with which each bound is to hold.
    X, y, sample_weight : array-like, default=None
        The data given to ``fit``. They are needed only to compute the operator norms of
        hat matrices that ``fit`` skipped as too expensive.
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

    See Also
    --------
    gaussian_bound : The bound of Theorem 2.1, from numbers alone.

    Notes
    -----
    Theorem 6.2 is evaluated at 8/7 of the variance in use, the largest true variance
    that it allows. Targets that share their weights count as one long vector.

    References
    ----------
    .. [1] P. C. Bellec, "Optimal bounds for aggregation of affine estimators", Annals
       of Statistics, 2018, Theorems 2.1, 5.1, 6.1 and 6.2.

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
    miss_chance(confidence)
    prior = _prior(regressor)
    norms, phi = _norms(regressor, prior > 0, X, y, sample_weight)
    checks = _assumptions(regressor, prior, norms, phi)
    if miss_probability is None:
        miss_probability = (1 - confidence) / 2 if _is_estimated(regressor) else 0.0
    check_miss(miss_probability, confidence)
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
    if noise_scale is not None:
        prices["6.1"] = subgaussian_bound(m, noise_scale, confidence)
    bounds = {
        name: _bound(price + regressor.dual_gap_, checks[name])
        for name, price in prices.items()
    }
    return Guarantee(bounds, confidence, m, phi)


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
    prior = fitted_with(regressor)["prior"]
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
        weights = check_weights(sample_weight, count_rows(X) or 0)
        kept = None if weights is None else np.flatnonzero(weights)
        for j in missing:
            # The same rows as in fit: those of weight zero go, where they can.
            rows = None if Template(candidates[j], {}, {}).needs_all_rows else kept
            X_j, y_j, w_j = (take_values(v, rows) for v in (X, y, weights))
            norms[j] = affine_form(candidates[j], X_j, y_j, w_j).norm
    if np.isnan(phi) and not np.isnan(norms[active]).any():
        phi = phi_bound(norms[active])
    return norms[active], float(phi)


def _is_estimated(regressor: Estimator) -> bool:
    return fitted_with(regressor)["estimated_noise"]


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
        "criterion is 'cp'": fitted_with(regressor)["criterion"] == "cp",
        "penalty is 0.5": fitted_with(regressor)["penalty"] == 0.5,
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
