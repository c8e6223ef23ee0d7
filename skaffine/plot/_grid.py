"""The criterion over two parameters, as a heat map."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Estimator
from .._validation import require
from . import _canvas
from ._canvas import Artist, Axes
from ._results import Results, losses, read_dropped, read_weights, require_some
from ._scales import is_present, label_levels, levels

# In a map of more cells than this, the worst quarter share one colour.
_FEW_CELLS = 12


class GridDisplay:
    """Heat map of the criterion over two hyperparameters, marking cells with weight.

    Better cells are brighter. Where several candidates share a cell, it shows the best
    criterion among them and the sum of their weights. A cell is grey if it has no
    candidate, or only failed ones, and hatched if a race dropped the candidates that it
    had. Use :meth:`from_estimator` to create this display from a fitted estimator.

    Parameters
    ----------
    x, y : sequence of length n_candidates
        Each candidate's value of the two hyperparameters; masked or NaN if it is
        missing.
    criterion : array-like of shape (n_candidates,)
        Each candidate's criterion; NaN if it failed.
    weights : array-like of shape (n_candidates,)
        The weights.
    x_name, y_name : str, default=""
        The labels of the axes.
    criterion_name : str, default="Criterion"
        The label of the colour bar.
    greater_is_better : bool, default=False
        True if the criterion is a score, and False if it is a loss.
    dropped : array-like of bool of shape (n_candidates,), default=None
        Which candidates a search with ``race`` dropped before the last split. Their
        criterion is not used.

    Attributes
    ----------
    image_ : matplotlib AxesImage
        The cells.
    colorbar_ : matplotlib Colorbar
        Their scale. An arrow at its end says that worse cells share that colour.
    support_ : matplotlib PathCollection
        The cells with weight.
    best_ : matplotlib PathCollection
        The best cell.
    dropped_ : list of matplotlib Rectangle
        The hatched cells.
    ax_ : matplotlib Axes
        Axes with the plot.
    figure_ : matplotlib Figure
        Figure containing the axes.

    Examples
    --------
    >>> from skaffine.plot import GridDisplay
    >>> alpha, kernel = [1, 10, 1, 10], ["rbf", "rbf", "poly", "poly"]
    >>> display = GridDisplay(alpha, kernel, [5, 4, 3, 6], [0, 0.2, 0.8, 0]).plot()
    >>> display.image_.get_array().tolist()
    [[5.0, 4.0], [3.0, 6.0]]
    """

    def __init__(
        self,
        x: Sequence[Any] | Array,
        y: Sequence[Any] | Array,
        criterion: ArrayLike,
        weights: ArrayLike,
        *,
        x_name: str = "",
        y_name: str = "",
        criterion_name: str = "Criterion",
        greater_is_better: bool = False,
        dropped: ArrayLike | None = None,
    ) -> None:
        self.x = x
        self.y = y
        self.criterion = criterion
        self.weights = weights
        self.x_name = x_name
        self.y_name = y_name
        self.criterion_name = criterion_name
        self.greater_is_better = greater_is_better
        self.dropped = dropped

    @classmethod
    def from_estimator(
        cls,
        estimator: Estimator,
        x: str | None = None,
        y: str | None = None,
        *,
        metric: str | None = None,
        target: int | None = None,
        ax: Axes = None,
    ) -> "GridDisplay":
        """Map a regressor's criterion, or a search's mean test score.

        Parameters
        ----------
        estimator : QAggregatedRegressor or QAggregatedSearchCV
            A fitted estimator.
        x, y : str, default=None
            The names of two hyperparameters. None selects the one with the most values,
            among those not already used.
        metric : str, default=None
            For a search with several metrics, the one to plot. If None, it is the one
            that ``refit`` names, or else the first.
        target : int, default=None
            With ``per_target=True``, the target whose weights are marked. If None, the
            mean over the targets is used. The criterion always covers every target.
        ax : matplotlib Axes, default=None
            Axes to plot on. If None, a new figure and axes are created.

        Returns
        -------
        GridDisplay
            The display object, which stores the plotted values and artists.
        """
        results = Results(estimator)
        varying = results.varying()
        free = (name for name in varying if name not in (x, y))
        x = next(free, None) if x is None else x
        y = next(free, None) if y is None else y
        if x is None or y is None:
            raise ValueError(
                f"A heat map needs two parameters, but those that vary are {varying}. "
                "Use CriterionDisplay."
            )
        require("y", y, y != x, "another parameter than x")
        criterion, criterion_name = results.criterion(metric)
        return cls(
            results.column("x", x),
            results.column("y", y),
            criterion,
            results.weights(target),
            x_name=x,
            y_name=y,
            criterion_name=criterion_name,
            greater_is_better=results.is_search,
            dropped=results.dropped(),
        ).plot(ax)

    def plot(self, ax: Axes = None) -> "GridDisplay":
        """Draw the map and the marks.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Axes to plot on. If None, a new figure and axes are created.

        Returns
        -------
        GridDisplay
            This display.
        """
        x, y = list(self.x), list(self.y)
        criterion = np.asarray(self.criterion, dtype=float)
        weights = read_weights(self.weights, x=x, y=y, criterion=criterion)
        placed = is_present(x) & is_present(y)
        dropped = placed & read_dropped(self.dropped, len(weights))
        shown = placed & np.isfinite(criterion) & ~dropped
        require_some(shown)
        columns, x_levels = levels([x[j] for j in np.flatnonzero(placed)])
        rows, y_levels = levels([y[j] for j in np.flatnonzero(placed)])
        cells = rows[shown[placed]], columns[shown[placed]]
        loss = np.full((len(y_levels), len(x_levels)), np.nan)
        np.fmin.at(loss, cells, losses(criterion[shown], self.greater_is_better))
        mass = np.zeros_like(loss)
        np.add.at(mass, cells, weights[shown])

        ax = _canvas.axes_or_new(ax, height=5)
        self._draw_cells(ax, loss)
        lost = rows[dropped[placed]], columns[dropped[placed]]
        hatching = self._hatch_cells(ax, loss, lost)
        shared = np.isfinite(loss).sum() < shown.sum() + np.isfinite(loss[lost]).sum()
        name = self.criterion_name + (" (best in each cell)" if shared else "")
        self.colorbar_.set_label(name, parse_math=False)
        row, column = np.indices(loss.shape).reshape(2, -1)
        # Of cells that tie, as they often do for classifiers, the heaviest is best.
        best = np.where(loss == np.nanmin(loss), mass, -1).argmax()
        self.support_ = _canvas.mark_support(ax, column, row, mass.ravel())
        self.best_ = _canvas.mark_best(ax, column[best], row[best])

        label_levels(ax.xaxis, x_levels)
        label_levels(ax.yaxis, y_levels)
        label = _canvas.with_omissions(self.x_name, shown | dropped, weights)
        ax.set_xlabel(label, parse_math=False)
        ax.set_ylabel(self.y_name, parse_math=False)
        entries = _canvas.mark_entries(self.support_, self.best_) + hatching
        above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "ncols": 3}
        _canvas.add_legend(ax, entries, frameon=False, **above)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _hatch_cells(
        self, ax: Axes, loss: Array, cells: tuple[Array, Array]
    ) -> list[tuple[Artist, str]]:
        """Hatch those of the cells that have no score, and return a legend entry."""
        style = {"facecolor": "white", "edgecolor": _canvas.DROPPED_COLOR}
        square = partial(_canvas.pyplot().Rectangle, hatch="//", linewidth=0, **style)
        self.dropped_ = [
            ax.add_patch(square((column - 0.5, row - 0.5), 1, 1))
            for row, column in sorted(set(zip(*cells)))
            if np.isnan(loss[row, column])
        ]
        return [(patch, "dropped by the race") for patch in self.dropped_[:1]]

    def _draw_cells(self, ax: Axes, loss: Array) -> None:
        known = loss[np.isfinite(loss)]
        worst = np.quantile(known, 0.75)
        if len(known) <= _FEW_CELLS or worst == known.min():
            worst = known.max()
        greater = self.greater_is_better
        low, high = sorted(losses(np.array([known.min(), worst]), greater))
        colors = _canvas.pyplot().get_cmap("viridis" if greater else "viridis_r")
        self.image_ = ax.imshow(
            losses(loss, greater),
            cmap=colors.with_extremes(bad=_canvas.FAINT_COLOR),
            vmin=low,
            vmax=high,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        arrow = "neither" if worst == known.max() else "min" if greater else "max"
        self.colorbar_ = ax.figure.colorbar(self.image_, ax=ax, extend=arrow)
