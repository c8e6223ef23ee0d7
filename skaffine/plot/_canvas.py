"""The marks that the displays share. The only module that imports matplotlib."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from .._typing import Array

# matplotlib's types, which cannot be imported without it.
Axes: TypeAlias = Any
Artist: TypeAlias = Any

SUPPORT_COLOR = "#d55e00"
FAINT_COLOR = "0.8"
DROPPED_COLOR = "0.45"
LINE_COLORS = ("#0072b2", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#6a3d9a")
_MAX_CHARACTERS = 60


def pyplot() -> Any:
    try:
        import matplotlib.pyplot
    except ImportError as error:
        raise ImportError(
            "skaffine.plot draws with matplotlib, which could not be imported. In a "
            'clone of skaffine, run: pip install ".[plot]"'
        ) from error
    return matplotlib.pyplot


def axes_or_new(ax: Axes, height: float = 4.5) -> Axes:
    if ax is not None:
        return ax
    return pyplot().subplots(figsize=(7.5, height), layout="constrained")[1]


def shorten(text: str, limit: int = _MAX_CHARACTERS) -> str:
    """Cut from the middle, since labels tend to differ at their ends."""
    if len(text) <= limit:
        return text
    return f"{text[: limit // 2]}…{text[-((limit - 1) // 2) :]}"


def format_weight(weight: float) -> str:
    return f"{weight:.2f}" if weight >= 0.01 else f"{weight:.1g}"


def add_legend(ax: Axes, entries: Sequence[tuple[Artist, str]], **style: Any) -> None:
    """Set the labels afterwards: ``legend`` gives meanings to "_" and "$"."""
    handles = [handle for handle, _ in entries]
    blanks = ["-"] * len(entries)
    legend = ax.legend(handles, blanks, fontsize="small", framealpha=0.95, **style)
    for text, (_, label) in zip(legend.get_texts(), entries):
        text.set(text=shorten(label), parse_math=False)


def mark_support(ax: Axes, x: Array, y: Array, weights: Array) -> Artist:
    """A disc for each positive weight, with an area that grows with it."""
    held = weights > 0
    return ax.scatter(
        x[held],
        y[held],
        s=25 + 275 * weights[held],
        color=SUPPORT_COLOR,
        edgecolors="white",
        zorder=3,
        clip_on=False,
    )


def mark_best(ax: Axes, x: float, y: float) -> Artist:
    return ax.scatter(
        x, y, s=40, marker="X", c="black", edgecolors="white", linewidths=0.5, zorder=4
    )


def mark_entries(support: Artist, best: Artist) -> list[tuple[Artist, str]]:
    return [(support, "support, sized by weight"), (best, "best single candidate")]


def with_omissions(name: str, shown: Array, weights: Array) -> str:
    """Return an axis label that counts the candidates that are not shown."""
    if shown.all():
        return name
    note = f"not shown: {np.count_nonzero(~shown)} of {len(shown)} candidates"
    lost = format_weight(weights[~shown].sum())
    return f"{name}\n({note}, with weight {lost})".lstrip()
