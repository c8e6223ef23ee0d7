"""Pointwise confidence bands for the function that an aggregate estimates."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator
from scipy.special import ndtri
from sklearn.utils.validation import check_is_fitted

from ._data.rows import count_rows
from ._data.selection import check_rows, indexable, take_values
from ._estimators.regressor import QAggregatedRegressor
from ._estimators.regressor.refit import Refit
from ._hat_matrices import Member
from ._linalg.operators import chain, selection, weighted_sum
from ._typing import Array, Data
from ._validation import is_real, require
from ._warn import warn
from .exceptions import CandidateWarning

# The work grows as training rows times points. This much can take minutes.
MAX_ENTRIES = 200_000_000
# So many entries of the rows x points matrix are held at a time.
_BLOCK_ENTRIES = 2**21
_MIN_POINTS = 512


def confidence_band(
    model: QAggregatedRegressor,
    X: Data,
    X_new: Data = None,
    *,
    confidence_level: float = 0.95,
    sample_weight: ArrayLike | None = None,
) -> Array:
    """Return pointwise confidence bounds for the regression function.

    These are confidence intervals for the mean of y at each point, not prediction
    intervals for a new observation. They hold the model's weights and noise variance
    fixed, and no theorem covers them.

    Parameters
    ----------
    model : QAggregatedRegressor
        A fitted estimator.
    X : {array-like, sparse matrix, dataframe} of length n_samples
        The training data that the model was fitted on.
    X_new : {array-like, sparse matrix, dataframe} of length n_points, default=None
        The points at which to compute the bounds. If None, X is used.
    confidence_level : float, default=0.95
        The fraction of points at which the band should cover the function, on average.
    sample_weight : array-like of shape (n_samples,), default=None
        The sample weights that the model was fitted with.

    Returns
    -------
    bounds : ndarray of shape (n_points, 2) or (n_points, n_targets, 2)
        The lower and the upper bound. ``model.predict`` lies midway between them.

    Raises
    ------
    ValueError
        If X or ``sample_weight`` is not that of the fit, if all the weight is on fixed
        offsets (candidates whose predictions do not depend on y), or if
        ``n_samples * n_points`` exceeds 200 million.

    See Also
    --------
    skaffine.plot.AggregateDisplay : Draws the band of a curve.

    Notes
    -----
    Let L be the map from y to the predictions at ``X_new``, and A the hat matrix, which
    is that map at X. Smoothing the residuals and adding them back removes most of the
    bias of smoothing, and gives the map ``M = L (2 I - A)``. The half-width at point k
    is the normal quantile times ``sqrt(sum_i M[k, i]**2 v[i])``, where ``v[i]`` is the
    noise variance of sample i.

    For a projection M equals L, so its band makes no allowance for bias. A fixed
    offset, such as a model fitted on other samples, adds no width.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from skaffine import QAggregatedRegressor, confidence_band
    >>> X, y = [[0.0], [1.0], [2.0], [3.0]], [0.0, 2.0, 1.0, 3.0]
    >>> model = QAggregatedRegressor(LinearRegression(), noise_variance=1.0).fit(X, y)
    >>> confidence_band(model, X, [[1.5]]).round(2)
    array([[0.52, 2.48]])
    """
    if not isinstance(model, QAggregatedRegressor):
        raise TypeError(
            f"model must be a QAggregatedRegressor; got {type(model).__name__}. Wrap a "
            "linear smoother such as Ridge, or a Pipeline that ends with one, as "
            "QAggregatedRegressor(smoother), and fit that."
        )
    check_is_fitted(model)
    ok = is_real(confidence_level) and 0 < confidence_level < 1
    require("confidence_level", confidence_level, ok, "a number between 0 and 1")
    points = indexable(X if X_new is None else X_new)
    _check_size(check_rows(indexable(X), None), check_rows(points, None))
    refit = Refit(model, X, None, sample_weight)
    members = _training_members(model, refit)
    weights = np.atleast_2d(model.weights_)[:, model.support_]
    _check_offsets(weights, model.results_["df"][model.support_], members)
    centre = model.predict(points)
    variances = _variances(members, weights, points, _noise(model, refit), refit)
    half = -ndtri((1 - confidence_level) / 2) * np.sqrt(variances).reshape(centre.shape)
    return np.stack([centre - half, centre + half], axis=-1)


def _check_size(n_rows: int, n_points: int) -> None:
    if n_rows * n_points > MAX_ENTRIES:
        most = MAX_ENTRIES // n_rows
        cure = (
            f"Pass at most {most:,} points as X_new." if most else "Use fewer samples."
        )
        raise ValueError(
            f"A band at {n_points:,} points from {n_rows:,} training samples is too "
            f"expensive: the product of the two may be at most {MAX_ENTRIES:,}. {cure}"
        )


def _training_members(model: QAggregatedRegressor, refit: Refit) -> list[Member]:
    """The members that have weight, after checking that this is the training input."""
    members = refit.members_as_in_fit(model.support_.tolist())
    if members is None:
        raise ValueError(
            f"{refit.differs} is not what the model was fitted with. Pass the training "
            "X and any sample_weight as they were given to fit, and the points of the "
            "band as X_new."
        )
    if not refit.has_digest:
        warn(
            "This model has no checksum of its training data, because it was saved by "
            "an earlier skaffine or fitted on a Dask array. X has the right number of "
            "samples and gives the right degrees of freedom, but was not checked "
            "further."
        )
    return members


def _check_offsets(weights: Array, traces: Array, members: list[Member]) -> None:
    """Warn if members with A = 0 have weight, and raise if they have all of it."""
    is_offset = np.array([t == 0 and _is_zero(m) for t, m in zip(traces, members)])
    if not weights[:, ~is_offset].any(axis=1).all():
        raise ValueError(
            "All the weight is on fixed offsets, such as frozen models fitted on other "
            "samples. Their error is unknown, so there is no band. Fit without them."
        )
    if is_offset.any():
        warn(
            "Fixed offsets, such as frozen models fitted on other samples, have "
            f"weight {weights[:, is_offset].sum(axis=1).max():.2g}. Their own error "
            "is unknown and adds no width, so the band may be too narrow.",
            CandidateWarning,
        )


def _is_zero(member: Member) -> bool:
    A = member.family.maps.operator(member.position)
    return not (A @ np.random.default_rng(0).normal(size=A.shape[1])).any()


def _noise(model: QAggregatedRegressor, refit: Refit) -> Array:
    """The variance of y at each row of positive weight, for each target."""
    variance, weights = np.asarray(model.noise_variance_), refit.data.weights
    shape = model.n_samples_fit_, model.n_targets_
    if model.noise_per_row_:
        return variance.reshape(shape)
    return np.broadcast_to(
        variance / (1 if weights is None else weights[:, None]), shape
    )


def _variances(
    members: list[Member], weights: Array, points: Data, noise: Array, refit: Refit
) -> Array:
    """``M**2 @ noise``. The weights have one row, or one for each target."""
    n_points, kept = count_rows(points) or 0, refit.data.kept
    # Rows of weight zero are as good as absent, so the maps are cut down to the rest.
    cut = [] if kept is None else [selection(kept, refit.n_rows)]
    each_A = [
        family.maps.operator(j)
        if family.kept is not None or not cut
        else chain(cut[0], family.maps.operator(j), cut[0].T)
        for family, j in members
    ]
    variances = np.empty((n_points, noise.shape[1]))
    # Candidates that are tied to the training rows must be given all of them at once.
    step = max(refit.n_rows, _MIN_POINTS)
    for start in range(0, n_points, step):
        rows = np.arange(start, min(start + step, n_points))
        some = points if len(rows) == n_points else take_values(points, rows)
        each_L = [
            chain(family.operator_at(j, some), *(c.T for c in cut))
            for family, j in members
        ]
        for t, row in enumerate(weights):
            targets = slice(t, t + 1) if len(weights) > 1 else slice(None)
            L = weighted_sum((w, each) for w, each in zip(row, each_L) if w)
            A = weighted_sum((w, each) for w, each in zip(row, each_A) if w)
            variances[rows, targets] = _corrected_variances(L, A, noise[:, targets])
    return variances


def _corrected_variances(L: LinearOperator, A: LinearOperator, noise: Array) -> Array:
    """The variances of ``L (2 I - A) y``, from a few rows of that matrix at a time."""
    n_points, n_rows = L.shape
    step, variances = max(1, _BLOCK_ENTRIES // max(n_rows, n_points)), []
    for start in range(0, n_points, step):
        rows = L.rmatmat(np.eye(n_points, min(step, n_points - start), -start))
        variances.append(((2 * rows - A.rmatmat(rows)) ** 2).T @ noise)
    return np.concatenate(variances)
