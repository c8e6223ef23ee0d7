"""Candidates for metrics that need positive predictions, such as Poisson deviance."""

from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import check_scoring
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from ..._typing import Array, Data
from .candidates import Group


def deviance_of(scoring: Any, X: Data, y: Array) -> str | None:
    """Return "poisson" or "gamma" if the metric refuses a prediction of zero.

    The scorer is tried on constant predictions for the two rows of X, so any way to
    spell it is recognised. It counts as "gamma" if it also refuses a target of zero.
    """
    if scoring is None or y.min() < 0 or not y.any():
        return None
    scorer = check_scoring(DummyRegressor(), scoring)

    def accepts(target: float, prediction: float) -> bool:
        targets = np.array([target, 2.0])
        model = DummyRegressor(strategy="constant", constant=prediction).fit(X, targets)
        try:
            with np.errstate(all="ignore"):
                return bool(np.isfinite(scorer(model, X, targets)))
        except Exception:  # The search reports a scorer that fails on real candidates.
            return False

    if accepts(1.0, 0.0) or not accepts(1.0, 1.0):
        return None
    return "poisson" if accepts(0.0, 1.0) or not y.all() else "gamma"


def least_prediction(y: Array) -> float:
    """Return a positive floor for predictions of a target that is never negative."""
    return float(y.min() / 2 or y.mean() / 100)


def for_deviance(groups: list[Group], deviance: str, y: Array) -> list[Group]:
    """Add a log-linear model, boost by the deviance, and keep predictions positive."""
    power = {"poisson": 1, "gamma": 2}[deviance]
    glm = TweedieRegressor(power=power, link="log", max_iter=1000)
    # The Poisson deviance grows with the scale of y, and so must the penalty.
    scale = y.mean() ** (2 - power)
    alphas = [float(f"{scale * 10.0**exponent:.1e}") for exponent in range(-4, 2)]
    log_linear = Group(
        f"{deviance} regression",
        make_pipeline(StandardScaler(), glm),
        {"tweedieregressor__alpha": alphas},
    )
    # The upper bound only tames the exponential of an outlying row.
    bounds = {"a_min": least_prediction(y), "a_max": 10 * float(y.max())}
    clip = FunctionTransformer(inverse_func=np.clip, inv_kw_args=bounds)
    clip.set_output(transform="default")
    clipped = []
    for group in [*groups, log_linear]:
        model = group.estimator
        if isinstance(model, HistGradientBoostingRegressor):
            model = clone(model).set_params(loss=deviance)
        model = TransformedTargetRegressor(model, transformer=clip, check_inverse=False)
        clipped.append(group._replace(estimator=model, prefix="regressor__"))
    return clipped
