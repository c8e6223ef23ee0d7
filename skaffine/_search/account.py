"""The lines of ``summary()`` that count a search's fits and say how they ran."""

from collections import Counter

from .._typing import Array
from .cv_results import DROPPED
from .runner import Runner

_ROUTES_SHOWN = 6


def account_of_fits(runner: Runner, routes: Array, refits: bool) -> dict[str, str]:
    """Return the lines of the account, by their headings."""
    results = runner.results
    n_real = runner.n_refits + results.n_real_fits
    n_grid = results.has_run.size + refits
    lines = {"real fits": f"{n_real:.0f}, where GridSearchCV makes {n_grid}"}

    counts = Counter(route.partition(f"; {DROPPED}")[0] for route in routes)
    del counts["not run"]  # The line on the time limit counts these.
    for route, count in counts.most_common(_ROUTES_SHOWN):
        lines[route] = f"{count} of {len(routes)} candidates"
    if len(counts) > _ROUTES_SHOWN:
        lines["other routes"] = "see cv_results_['route']"
    return lines
