"""Following a trend beyond the training dates, where kernels and trees level off.

Pickles name this module, so it must stay importable.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin, clone

from ..._persistence import VersionedState, atomic
from ..._typing import Array, Data, Estimator, Params
from .encoding import TableEncoder
from .features import REACH, YEAR
from .linear import AdditiveModel

# A slope or a change of level counts if it is so many standard errors from zero.
_CLEAR = 4.0
# A feature that is so correlated with a date, such as a row number, moves with it.
_COLLINEAR = 0.98


class TrendFollower(VersionedState, RegressorMixin, BaseEstimator):
    """A regressor whose predictions follow given trends beyond the training dates.

    A later or earlier row is moved to a training date, the regressor predicts there,
    and the trend over the distance moved is added. Other rows get the regressor's own
    predictions. The regressor's attributes can be read from this object.

    Parameters
    ----------
    estimator : regressor
        It reads the features of a TableEncoder.
    trends : list of dict
        The result of ``find_trends``. ``fit`` does not estimate them again.
    bounds : tuple of float
        The least y, the greatest y, and a floor. A moved row's prediction is held
        above the floor, and to the range of y extended by its length each way, or by
        half of that if the row is beyond the reach of the trend.

    Attributes
    ----------
    estimator_ : regressor
        The fitted regressor.
    """

    def __init__(
        self, estimator: Estimator, trends: list[Params], bounds: tuple[float, ...]
    ) -> None:
        self.estimator = estimator
        self.trends = trends
        self.bounds = bounds

    @atomic
    def fit(self, X: Array, y: ArrayLike, **fit_params: Any) -> "TrendFollower":
        """Fit a clone of the regressor, and return this estimator."""
        self.estimator_ = clone(self.estimator).fit(X, y, **fit_params)
        return self

    def predict(self, X: Array) -> Array:
        """Return predictions of shape (n_samples,)."""
        X = np.array(X, dtype=np.float64)
        added, farthest = np.zeros(len(X)), np.zeros(len(X))
        for trend in self.trends:
            beyond = trend["side"] * (X[:, trend["feature"]] - trend["end"])
            rows, beyond = np.flatnonzero(beyond > 0), beyond[beyond > 0]
            farthest[rows] = np.maximum(farthest[rows], beyond / trend["reach"])
            if trend["yearly"]:  # The model knows a season only where it saw it.
                back = np.ceil(beyond / YEAR) * YEAR
            else:  # It is least accurate at the very end, so go a little inside.
                back = beyond + np.minimum(beyond, trend["reach"] / 4)
            followed = back - np.maximum(beyond - trend["reach"], 0)
            added[rows] += trend["slope"] * followed + trend["step"]
            block = np.ix_(rows, trend["moving"])
            shifted = X[block] - np.outer(trend["side"] * back, trend["rates"])
            X[block] = np.clip(shifted, *trend["ranges"])
        predictions = np.ravel(self.estimator_.predict(X))
        least, greatest, floor = self.bounds
        margin = (greatest - least) * np.where(farthest > 1, 0.5, 1.0)
        low, high = np.maximum(least - margin, floor), greatest + margin
        moved = np.clip(predictions + added, low, high)
        return np.where(farthest > 0, moved, predictions)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or "estimator_" not in vars(self):
            raise AttributeError(f"TrendFollower has no attribute {name!r}")
        return getattr(self.estimator_, name)


def follow_trends(
    fitted: Estimator, trends: list[Params], bounds: tuple[float, ...]
) -> TrendFollower:
    """Return a TrendFollower around a regressor that is already fitted."""
    follower = TrendFollower(clone(fitted), trends, bounds)
    follower.estimator_ = fitted
    return follower


def find_trends(
    encoder: TableEncoder, table: Data, y: Array, weights: Array | None
) -> list[Params]:
    """Return the clear linear trends at each end of each column of dates."""
    X = encoder.transform(table)
    weights = np.ones(len(y)) if weights is None else weights / weights.mean()
    trends, taken = [], np.zeros(X.shape[1], dtype=bool)
    centered = X - X.mean(axis=0)
    norms = np.linalg.norm(centered, axis=0)
    for encoding in encoder.encodings_:
        j = encoding["first_feature"]
        if "range" not in encoding or taken[j] or not norms[j]:
            continue
        products = centered[:, j] @ centered
        moving = np.abs(products) > _COLLINEAR * norms[j] * norms
        taken |= moving
        others = list(X.T[~moving & (norms > 0)])
        shared = {
            "feature": j,
            "reach": REACH * np.ptp(X[:, j]),
            "yearly": YEAR in encoding["periods"],
            "moving": np.flatnonzero(moving),
            "rates": products[moving] / norms[j] ** 2,
            "ranges": (X[:, moving].min(axis=0), X[:, moving].max(axis=0)),
        }
        for side in (1, -1):
            days = side * X[:, j]
            slope, residuals = _slope_at_end(days, others, y, weights)
            if slope is not None:
                step = _step(days, residuals) if shared["yearly"] else 0.0
                own = {"side": side, "end": side * days.max(), "slope": slope}
                trends.append({**shared, **own, "step": step})
    return trends


def _slope_at_end(
    days: Array, others: list[Array], y: Array, weights: Array
) -> tuple[float | None, Array]:
    """The slope over all the days, or over their later half if that clearly differs.

    It is zero if a trend has ended, and None if there was none.
    """
    later = np.maximum(days - (days.min() + days.max()) / 2, 0)
    if _clear_slope(later, [*others, days], y, weights)[0]:
        return _clear_slope(later, [*others, days - later, later > 0], y, weights)
    slope, residuals = _clear_slope(days, others, y, weights)
    return slope or None, residuals


def _clear_slope(
    x: Array, others: list[Array], y: Array, weights: Array
) -> tuple[float, Array]:
    """The slope of y in x given the others, or zero if unclear; and the residuals."""
    model = AdditiveModel(others, [], weights)
    x, y = model.residuals(x), model.residuals(y)
    squares, df = weights @ x**2, len(y) - len(others) - 2
    if df < 5 or not squares:
        return 0.0, y
    slope = float(weights @ (x * y) / squares)
    residuals = y - slope * x
    error = np.sqrt(weights @ residuals**2 / df) / np.sqrt(squares)
    return (slope if abs(slope) > _CLEAR * error else 0.0), residuals


def _step(days: Array, residuals: Array) -> float:
    """How far the last days lie above the trend, less the same days a year before."""
    window = min(YEAR / 12, np.ptp(days) - YEAR)
    now, then = (
        residuals[(days <= end) & (days >= end - window)]
        for end in (days.max(), days.max() - YEAR)
    )
    if min(len(now), len(then)) < 3:
        return 0.0
    step = float(now.mean() - then.mean())
    error = np.sqrt(now.var(ddof=1) / len(now) + then.var(ddof=1) / len(then))
    return step if abs(step) > _CLEAR * error else 0.0
