"""The criterion against one parameter, or against the degrees of freedom."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._typing import Array, Estimator
from . import _canvas
from ._canvas import Artist, Axes
from ._results import Results, losses, read_dropped, read_weights, require_some
from ._scales import are_numbers, is_present, levels, place_on_x, tick_short_log_axis

# Up to this many candidates, each one gets a dot on its line.
_MAX_DOTS = 60
# Up to this many candidates that stand alone, each is named beside its dot.
_MAX_NAMES = 8


class CriterionDisplay:
    """Plot of each candidate's criterion or score, marking those with weight.

    The x axis is logarithmic if the values look geometric, with a place for zero.
    Values that are not numbers are spaced evenly. The axis label counts candidates that
    are left out: those that failed, lack the hyperparameter, or score so badly that
    they would flatten the rest. Use :meth:`from_estimator` to create this display from
    a fitted estimator.

    Parameters
    ----------
    x : sequence of length n_candidates
        Each candidate's place on the x axis; masked or NaN if the value is missing.
    criterion : array-like of shape (n_candidates,)
        Each candidate's criterion; NaN if it failed.
    weights : array-like of shape (n_candidates,)
        The weights.
    groups : sequence of str, default=None
        Candidates of the same group are joined by a line. Up to six groups are
        named in the legend. None is one group.
    x_name : str, default=""
        The label of the x axis.
    criterion_name : str, default="Criterion"
        The label of the y axis.
    greater_is_better : bool, default=False
        True if the criterion is a score, and False if it is a loss.
    dropped : array-like of bool of shape (n_candidates,), default=None
        Which candidates a search with ``race`` dropped before the last split. They are
        drawn as rings, off the lines.

    Attributes
    ----------
    lines_ : list of matplotlib Line2D
        One for each group; or one for all, if each candidate is its own group.
    support_ : matplotlib PathCollection
        The candidates with weight.
    best_ : matplotlib PathCollection
        The best of the candidates drawn.
    dropped_ : matplotlib PathCollection or None
        The candidates that a race dropped, if any.
    ax_ : matplotlib Axes
        Axes with the plot.
    figure_ : matplotlib Figure
        Figure containing the axes.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from skaffine import QAggregatedRegressor
    >>> from skaffine.plot import CriterionDisplay
    >>> model = QAggregatedRegressor(Ridge(), {"alpha": [0.001, 0.01, 0.1, 1]})
    >>> model = model.fit(*load_diabetes(return_X_y=True))
    >>> ax = CriterionDisplay.from_estimator(model).ax_
    >>> ax.get_xlabel(), ax.get_xscale(), ax.get_ylabel()
    ('alpha', 'log', 'Cp')
    """

    def __init__(
        self,
        x: Sequence[Any] | Array,
        criterion: ArrayLike,
        weights: ArrayLike,
        *,
        groups: Sequence[str] | None = None,
        x_name: str = "",
        criterion_name: str = "Criterion",
        greater_is_better: bool = False,
        dropped: ArrayLike | None = None,
    ) -> None:
        self.x = x
        self.criterion = criterion
        self.weights = weights
        self.groups = groups
        self.x_name = x_name
        self.criterion_name = criterion_name
        self.greater_is_better = greater_is_better
        self.dropped = dropped

    @classmethod
    def from_estimator(
        cls,
        estimator: Estimator,
        x: str | None = None,
        *,
        metric: str | None = None,
        target: int | None = None,
        ax: Axes = None,
    ) -> "CriterionDisplay":
        """Draw a regressor's criterion, or a search's mean test score.

        A candidate that was dropped by ``race`` has no mean score. It is drawn as far
        below the best candidate as it scored on the splits that it completed.

        Parameters
        ----------
        estimator : QAggregatedRegressor or QAggregatedSearchCV
            A fitted estimator.
        x : str, default=None
            The name of a hyperparameter. For the regressor it may also be "df", the
            degrees of freedom, or "name". If None, a search uses the hyperparameter
            with the most values. A regressor uses "df", unless exactly one
            hyperparameter varies and all the candidates have it.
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
        CriterionDisplay
            The display object, which stores the plotted values and artists.
        """
        results = Results(estimator)
        x = _default_x(results) if x is None else x
        columns = () if results.is_search else ("df", "name")
        values = results.labels() if x is None else results.column("x", x, *columns)
        is_column = x is None or f"param_{x}" not in results.table
        column_name = "Degrees of freedom" if x == "df" else "Candidate"
        _, criterion_name = results.criterion(metric)
        return cls(
            values,
            results.standings(metric),
            results.weights(target),
            groups=results.paths(None if is_column else x),
            x_name=column_name if is_column else str(x),
            criterion_name=criterion_name,
            greater_is_better=results.is_search,
            dropped=results.dropped(),
        ).plot(ax)

    def plot(self, ax: Axes = None) -> "CriterionDisplay":
        """Draw the lines and the marks.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Axes to plot on. If None, a new figure and axes are created.

        Returns
        -------
        CriterionDisplay
            This display.
        """
        values, criterion = list(self.x), np.asarray(self.criterion, dtype=float)
        weights = read_weights(
            self.weights, x=values, criterion=criterion, groups=self.groups
        )
        shown = is_present(values) & np.isfinite(criterion)
        dropped = read_dropped(self.dropped, len(weights))
        require_some(shown & ~dropped)
        kept = np.flatnonzero(shown)
        values, y = [values[j] for j in kept], criterion[kept]
        groups = list([""] * len(weights) if self.groups is None else self.groups)

        ax = _canvas.axes_or_new(ax)
        x = place_on_x(ax, values)
        ran = ~dropped[kept]
        names = [str(groups[j]) for j in kept[ran]]
        entries = self._draw_lines(ax, x[ran], y[ran], names, are_numbers(values))
        is_few = ran.all() and len(set(names)) == len(x) <= _MAX_NAMES
        if is_few and are_numbers(values):
            _name_points(ax, x, y, names)
        entries += self._draw_dropped(ax, x[~ran], y[~ran])
        best = int(np.where(ran, losses(y, self.greater_is_better), np.inf).argmin())
        self.support_ = _canvas.mark_support(ax, x, y, weights[kept])
        self.best_ = _canvas.mark_best(ax, x[best], y[best])
        shown[kept] = _scale_y(ax, y, best, weights[kept] > 0)

        label = _canvas.with_omissions(self.x_name, shown, weights)
        ax.set_xlabel(label, parse_math=False)
        ax.set_ylabel(self.criterion_name, parse_math=False)
        _canvas.add_legend(
            ax, entries + _canvas.mark_entries(self.support_, self.best_), loc="best"
        )
        self.ax_, self.figure_ = ax, ax.figure
        return self

    def _draw_dropped(self, ax: Axes, x: Array, y: Array) -> list[tuple[Artist, str]]:
        self.dropped_ = None
        if not len(x):
            return []
        self.dropped_ = ax.scatter(
            x, y, s=22, facecolors="none", edgecolors=_canvas.DROPPED_COLOR, lw=0.8
        )
        return [(self.dropped_, "dropped by the race, placed by its first splits")]

    def _draw_lines(
        self, ax: Axes, x: Array, y: Array, groups: list[str], ordered: bool
    ) -> list[tuple[Artist, str]]:
        """Draw each group, and return its entry for the legend."""
        codes, names = levels(groups)
        if len(names) == len(x):
            self.lines_ = ax.plot(x, y, "o", color=_canvas.LINE_COLORS[0], markersize=4)
            return []
        few = len(names) <= len(_canvas.LINE_COLORS)
        self.lines_ = []
        for code in range(len(names)):
            members = np.flatnonzero(codes == code)
            members = members[np.argsort(x[members], kind="stable")]
            joined = ordered and len(members) > 1
            self.lines_ += ax.plot(
                x[members],
                y[members],
                color=_canvas.LINE_COLORS[code if few else 0],
                alpha=1 if few else 0.35,
                linewidth=1.5 if few else 0.8,
                linestyle="-" if joined else "none",
                marker="o" if len(x) <= _MAX_DOTS or not joined else "none",
                markersize=4,
            )
        if not few:
            return [(self.lines_[0], f"{len(names)} settings of the other parameters")]
        return list(zip(self.lines_, names)) if len(names) > 1 else []


def _default_x(results: Results) -> str | None:
    varying = results.varying()
    if results.has_items and not all(
        {*varying[:1]} <= p.keys() for p in results.params
    ):
        return None  # An axis for one item's parameter would leave out the other items.
    if results.is_search:
        return next(iter(varying), None)
    common = len(varying) == 1 and all(varying[0] in p for p in results.params)
    return varying[0] if common else "df"


def _name_points(ax: Axes, x: Array, y: Array, names: list[str]) -> None:
    """Write each name on the side of its dot that faces the middle."""
    along = ax.xaxis.get_transform().transform(x)
    for *point, name, is_left in zip(
        x, y, names, along <= along.min() + np.ptp(along) / 2
    ):
        ax.annotate(
            _canvas.shorten(name),
            point,
            (12 if is_left else -12, 0),
            textcoords="offset points",
            ha="left" if is_left else "right",
            va="center",
            fontsize="small",
            parse_math=False,
        )


def _scale_y(ax: Axes, y: Array, best: int, held: Array) -> Array:
    """Scale the y axis so that outliers do not flatten it; return those in view."""
    distance = np.abs(y - y[best])
    usual = np.quantile(distance, 0.5, method="lower")
    reach = 1.5 * max(abs(y[best]), usual, distance[held].max(initial=0))
    if y.min() > 0 and y.max() > 10 * y.min():
        ax.set_yscale("log")
        tick_short_log_axis(ax.yaxis, y.min(), y.max())
    elif 0 < 3 * reach < distance.max():
        worse = np.sign(y[distance.argmax()] - y[best])
        ax.set_ylim(sorted(y[best] + worse * reach * np.array([-0.07, 1])))
        return distance <= reach
    ax.margins(y=0.07)
    return np.ones(len(y), dtype=bool)
