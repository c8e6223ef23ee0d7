"""The weights, as bars."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Estimator
from .._validation import is_count
from . import _canvas
from ._canvas import Axes
from ._results import Results, read_weights


class WeightsDisplay:
    """Bar chart of the candidates' weights, largest first.

    If the candidates outnumber ``max_bars``, only those with weight are drawn, and the
    axis label counts the rest. Use :meth:`from_estimator` to create this display from a
    fitted estimator.

    Parameters
    ----------
    weights : array-like of shape (n_candidates,)
        The weights.
    labels : sequence of str, default=None
        A name for each candidate. If None, their indices are used.
    max_bars : int, default=15
        Maximum number of bars to draw.

    Attributes
    ----------
    bars_ : matplotlib BarContainer
        The bars, from the top down.
    ax_ : matplotlib Axes
        Axes with the plot.
    figure_ : matplotlib Figure
        Figure containing the axes.

    Examples
    --------
    >>> from skaffine.plot import WeightsDisplay
    >>> display = WeightsDisplay([0.25, 0, 0.75], labels=["a", "b", "c"]).plot()
    >>> [label.get_text() for label in display.ax_.get_yticklabels()]
    ['c', 'a', 'b']
    """

    def __init__(
        self,
        weights: ArrayLike,
        *,
        labels: Sequence[str] | None = None,
        max_bars: int = 15,
    ) -> None:
        self.weights = weights
        self.labels = labels
        self.max_bars = max_bars

    @classmethod
    def from_estimator(
        cls,
        estimator: Estimator,
        *,
        target: int | None = None,
        max_bars: int = 15,
        ax: Axes = None,
    ) -> "WeightsDisplay":
        """Draw the weights of a fitted aggregate.

        Parameters
        ----------
        estimator : QAggregatedRegressor or QAggregatedSearchCV
            A fitted estimator.
        target : int, default=None
            With ``per_target=True``, the target whose weights are drawn. If None, the
            mean over the targets is used.
        max_bars : int, default=15
            Maximum number of bars to draw.
        ax : matplotlib Axes, default=None
            Axes to plot on. If None, a new figure and axes are created.

        Returns
        -------
        WeightsDisplay
            The display object, which stores the plotted values and artists.
        """
        results = Results(estimator)
        weights = results.weights(target)
        labels = results.labels()
        for index in np.flatnonzero(results.dropped()):
            labels[index] += " (dropped)"
        return cls(weights, labels=labels, max_bars=max_bars).plot(ax)

    def plot(self, ax: Axes = None) -> "WeightsDisplay":
        """Draw the bars.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Axes to plot on. If None, a new figure and axes are created.

        Returns
        -------
        WeightsDisplay
            This display.
        """
        weights, limit = read_weights(self.weights, labels=self.labels), self.max_bars
        is_count.check(max_bars=limit)
        order = np.argsort(-weights, kind="stable")
        if len(order) > limit:
            order = order[: min(limit, np.count_nonzero(weights))]
        names = list(range(len(weights)) if self.labels is None else self.labels)

        ax = _canvas.axes_or_new(ax, height=1.2 + 0.32 * len(order))
        rows = np.arange(len(order))
        self.bars_ = ax.barh(rows, weights[order], 0.7, color=_canvas.SUPPORT_COLOR)
        figures = [_canvas.format_weight(weight) for weight in weights[order]]
        ax.bar_label(self.bars_, figures, padding=3)
        labels = [_canvas.shorten(str(names[j])) for j in order]
        ax.set_yticks(rows, labels, parse_math=False)
        ax.set_ylim(len(order) - 0.4, -0.6)
        ax.set_xlim(0, 1.15 * (weights.max() or 1))
        shown = np.isin(np.arange(len(weights)), order)
        ax.set_xlabel(_canvas.with_omissions("Weight", shown, weights))
        self.ax_, self.figure_ = ax, ax.figure
        return self
