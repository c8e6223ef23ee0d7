"""The text of ``summary()``."""

from typing import NamedTuple

import numpy as np

from .._candidates.candidate import describe, short
from .._typing import Array, Params


class Report(NamedTuple):
    """What an estimator shows of its fit."""

    results: Params  # Its table, with at least "params" and "weight".
    columns: dict[str, str]  # The headings of the columns to show, by their keys.
    figures: Params  # Numbers or texts to print below, by their names.


def summarise(title: str, report: Report) -> str:
    """Return a table of the candidates that have weight, and the figures."""
    results, columns, figures = report
    weights = results["weight"]
    support = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
    rows = [["index", *columns.values(), "candidate"]] + [
        [str(j), *(f"{results[key][j]:.4g}" for key in columns), label(results, j)]
        for j in support
    ]
    widths = [max(len(row[i]) for row in rows) for i in range(len(columns) + 1)]
    lines = [f"{title}: {len(support)} of {len(weights)} candidates have weight"]
    for *numbers, name in rows:
        lines.append("  ".join([*map(str.rjust, numbers, widths), name]))
    lines += [f"{name}: {_figure(value)}" for name, value in figures.items()]
    return "\n".join(lines)


def label(results: Params, index: int) -> str:
    """One candidate in words: its name, if it has one, and its parameters."""
    name = results["name"][index] if "name" in results else ""
    params = describe(results["params"][index])
    if any(short(value) == name for value in results["params"][index].values()):
        return params
    return f"{name}({params})" if name and params else name or params


def _figure(value: float | Array | str) -> str:
    if isinstance(value, str):
        return value
    values = np.ravel(value)
    if len(values) > 5:
        return f"{values.min():.4g} to {values.max():.4g}"
    return ", ".join(f"{number:.4g}" for number in values)
