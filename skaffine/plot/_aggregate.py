"""The aggregate over its candidates, for data with one feature."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.exceptions import FitFailedWarning

from .._confidence_band import confidence_band
from .._typing import Array, Data, Estimator
from .._validation import as_floats, integer_from, none_or, require
from .._warn import warn
from . import _canvas
from ._canvas import Artist, Axes
from ._results import Results, check_target_index, losses, read_weights


class AggregateDisplay:
    """Plot of the combined prediction, the candidates' predictions and the data.

    The six candidates with the largest weights are coloured and named, and the rest are
    grey. Use :meth:`from_estimator` to create this display from a fitted estimator.

    Parameters
    ----------
    grid : array-like of shape (n_points,)
        Values of the feature.
    predictions : array-like of shape (n_points, n_candidates)
        Each candidate's predictions there.
    weights : array-like of shape (n_candidates,)
        The weights. The aggregate is ``predictions @ weights``.
    labels : sequence of str, default=None
        A name for each candidate. If None, their indices are used.
    x, y : array-like of shape (n_samples,), default=None
        Observations, which are drawn if both are given.
    x_name, y_name : str, default="x" and "y"
        The labels of the axes.
    band : array-like of shape (n_points, 2), default=None
        The lower and upper bounds of a band around the aggregate.

    Attributes
    ----------
    line_ : matplotlib Line2D
        The aggregate.
    candidate_lines_ : list of matplotlib Line2D
        The candidates, in the order of ``weights``.
    band_ : matplotlib PolyCollection or None
        The band.
    scatter_ : matplotlib PathCollection or None
        Target values.
    ax_ : matplotlib Axes
        Axes with the plot.
    figure_ : matplotlib Figure
        Figure containing the axes.

    Examples
    --------
    >>> from skaffine.plot import AggregateDisplay
    >>> display = AggregateDisplay([0, 1], [[0, 4], [4, 8]], [0.75, 0.25]).plot()
    >>> display.line_.get_ydata()
    array([1., 5.])
    """

    def __init__(
        self,
        grid: ArrayLike,
        predictions: ArrayLike,
        weights: ArrayLike,
        *,
        labels: Sequence[str] | None = None,
        x: ArrayLike | None = None,
        y: ArrayLike | None = None,
        x_name: str = "x",
        y_name: str = "y",
        band: ArrayLike | None = None,
    ) -> None:
        self.grid = grid
        self.predictions = predictions
        self.weights = weights
        self.labels = labels
        self.x = x
        self.y = y
        self.x_name = x_name
        self.y_name = y_name
        self.band = band

    @classmethod
    def from_estimator(
        cls,
        estimator: Estimator,
        X: Data,
        y: ArrayLike | None = None,
        *,
        n_others: int = 12,
        grid_resolution: int | None = 500,
        target: int = 0,
        ax: Axes = None,
        confidence_level: float | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> "AggregateDisplay":
        """Draw a fitted aggregate of one feature.

        Parameters
        ----------
        estimator : QAggregatedRegressor or QAggregatedSearchCV
            Already fitted; a search must have been refitted.
        X : array-like or frame of shape (n_samples, 1)
            Training data. The curves span their range.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            The training targets. If None, only the combined prediction and the
            candidates with positive weight are drawn.
        n_others : int, default=12
            Number of candidates with zero weight to draw, spread over the better half
            of them. The estimator does not keep them, so each is fitted here, to X and
            y with no sample weights.
        grid_resolution : int or None, default=500
            The number of points on each curve. If None, the samples of X are used, for
            candidates that cannot predict elsewhere.
        target : int, default=0
            Which target to draw, if there are several.
        ax : matplotlib Axes, default=None
            Axes to plot on. If None, a new figure and axes are created.
        confidence_level : float, default=None
            If given, such as 0.95, draw :func:`~skaffine.confidence_band` at this
            level. The estimator must be a ``QAggregatedRegressor``.
        sample_weight : array-like of shape (n_samples,), default=None
            The sample weights of the fit, which the band needs.

        Returns
        -------
        AggregateDisplay
            The display object, which stores the plotted values and artists.
        """
        results = Results(estimator)
        if not results.settings.get("is_regression", True):
            raise ValueError(
                "Only regressors are mixed into a curve, so there is none to draw. Use "
                "WeightsDisplay, or CriterionDisplay or GridDisplay for the scores."
            )
        if not hasattr(estimator, "estimators_"):
            raise ValueError("The search has no curves to draw. Fit with refit=True.")
        integer_from(0).check(n_others=n_others)
        if ax is None:
            _canvas.pyplot()  # Without matplotlib, fail before anything is fitted.
        x, grid, rows = _rows_to_predict(X, grid_resolution)

        def pick(values: ArrayLike, n_rows: int) -> Array:
            columns = np.asarray(values, dtype=float).reshape(n_rows, -1)
            check_target_index(target, columns.shape[1])
            return columns[:, target]

        band = None
        if confidence_level is not None:
            bounds = confidence_band(
                estimator,
                X,
                rows,
                confidence_level=confidence_level,
                sample_weight=sample_weight,
            )
            band = np.column_stack([pick(bounds[..., k], len(grid)) for k in (0, 1)])
        fitted = dict(zip(estimator.support_.tolist(), estimator.estimators_))
        observed = None
        if y is not None:
            values = as_floats("y", y)
            ok = values.shape[:1] == x.shape
            require("The shape of y", values.shape, ok, f"{len(x)} rows, as in X")
            observed = pick(values, len(x))
            fitted.update(_fit_others(results, n_others, X, y))
        drawn, labels = sorted(fitted), results.labels()
        weights = results.weights(target if estimator.weights_.ndim == 2 else None)
        y_name = getattr(y, "name", None)
        return cls(
            grid,
            np.column_stack([pick(fitted[j].predict(rows), len(grid)) for j in drawn]),
            weights[drawn],
            labels=[labels[j] for j in drawn],
            x=x,
            y=observed,
            x_name=str(X.columns[0]) if hasattr(X, "columns") else "x",
            y_name=y_name if isinstance(y_name, str) else "y",
            band=band,
        ).plot(ax)

    def plot(self, ax: Axes = None) -> "AggregateDisplay":
        """Draw the curves.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Axes to plot on. If None, a new figure and axes are created.

        Returns
        -------
        AggregateDisplay
            This display.
        """
        weights = read_weights(self.weights, labels=self.labels)
        grid = as_floats("grid", self.grid).ravel()
        curves = np.asarray(self.predictions, dtype=float)
        shape = len(grid), len(weights)
        require(
            "The shape of predictions", curves.shape, curves.shape == shape, f"{shape}"
        )
        order = np.argsort(grid, kind="stable")
        grid, curves, held = grid[order], curves[order], weights > 0
        band = None if self.band is None else np.asarray(self.band, dtype=float)
        if band is not None:
            shape = len(grid), 2
            require("The shape of band", band.shape, band.shape == shape, f"{shape}")

        ax = _canvas.axes_or_new(ax)
        aggregate = curves[:, held] @ weights[held]
        (self.line_,) = ax.plot(grid, aggregate, "k", linewidth=1.8, zorder=4)
        entries = [(self.line_, "aggregate")]
        self.band_ = self.scatter_ = None
        if band is not None:
            self.band_ = ax.fill_between(
                grid, *band[order].T, color="k", alpha=0.15, linewidth=0, zorder=1.5
            )
            entries.append((self.band_, "pointwise confidence band"))
        if self.x is not None and self.y is not None:
            self.scatter_ = ax.scatter(
                self.x, self.y, s=9, c="0.35", alpha=0.5, linewidths=0, zorder=2
            )
        # The data and the aggregate set the view; a wild candidate may leave it.
        limits = ax.get_ylim()
        entries += self._draw_candidates(ax, grid, curves, weights)
        if self.scatter_ is not None:
            ax.set_ylim(limits)

        ax.set_xlabel(self.x_name, parse_math=False)
        ax.set_ylabel(self.y_name, parse_math=False)
        _canvas.add_legend(ax, entries, loc="best")
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _draw_candidates(
        self, ax: Axes, grid: Array, curves: Array, weights: Array
    ) -> list[tuple[Artist, str]]:
        """Draw each candidate, and return the entries for the legend."""
        lines = ax.plot(grid, curves, color=_canvas.FAINT_COLOR, lw=0.6, zorder=1)
        names = list(range(len(weights)) if self.labels is None else self.labels)
        order = np.argsort(-weights, kind="stable")
        entries = []
        for j, color in zip(order[: np.count_nonzero(weights)], _canvas.LINE_COLORS):
            lines[j].set(color=color, linewidth=1.2, zorder=3)
            weight = _canvas.format_weight(weights[j])
            entries.append((lines[j], f"{names[j]} (weight {weight})"))
        if len(entries) < len(lines):
            entries.append((lines[order[-1]], "other candidates"))
        self.candidate_lines_ = lines
        return entries


def _rows_to_predict(X: Data, resolution: int | None) -> tuple[Array, Array, Data]:
    """The feature, the points of the curves, and those points in the form of X."""
    none_or(integer_from(2)).check(grid_resolution=resolution)
    shape = np.shape(X)
    allowed = "(n_samples, 1); for more features, use PartialDependenceDisplay"
    require("The shape of X", shape, shape[1:] == (1,), allowed)
    x = np.asarray(X, dtype=float)[:, 0]
    if resolution is None:
        return x, x, X
    grid = np.linspace(np.nanmin(x), np.nanmax(x), resolution)
    rows = type(X)({X.columns[0]: grid}) if hasattr(X, "columns") else grid[:, None]
    return x, grid, rows


def _fit_others(
    results: Results, count: int, X: Data, y: ArrayLike
) -> dict[int, Estimator]:
    """Fit some of the candidates that have no weight and did not fail."""
    loss = losses(results.criterion(None)[0], results.is_search)
    others = np.flatnonzero(np.isfinite(loss) & (results.weights(None) == 0))
    others = others[np.argsort(loss[others])][: max(count, len(others) // 2)]
    spread = np.linspace(0, len(others) - 1, min(count, len(others)))
    indices = others[spread.round().astype(int)].tolist()
    fitted = {}
    for j, candidate in zip(indices, results.unfitted(indices) if indices else []):
        try:
            fitted[j] = candidate.fit(X, y)
        except Exception as error:
            message = f"Candidate {j} is not drawn, since its fit failed: {error}"
            warn(message, FitFailedWarning)
    return fitted
