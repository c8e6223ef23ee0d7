"""What ``summary()`` says of a search's fits: how many, by which routes, and why."""

from collections import Counter

from .._typing import Array
from .cv_results import DROPPED
from .runner import CrossValidation

_ROUTES_SHOWN = 6
# The share of the fits that ``exact=False`` must save to be worth a hint.
_WORTHWHILE = 0.2


def account_of_fits(
    run: CrossValidation, routes: Array, refits: bool
) -> dict[str, str]:
    """Return the lines of the account, by their headings."""
    n_real = run.n_refits + sum(outcome.n_real_fits for outcome in run.outcomes)
    n_grid = len(routes) * len(run.splits) + refits
    lines = {"real fits": f"{n_real:.0f}, where GridSearchCV makes {n_grid}"}

    counts = Counter(route.partition(f"; {DROPPED}")[0] for route in routes)
    for route, count in counts.most_common(_ROUTES_SHOWN):
        lines[route] = f"{count} of {len(routes)} candidates"
    if len(counts) > _ROUTES_SHOWN:
        lines["other routes"] = "see cv_results_['route']"

    n_seed = sum(outcome.n_seed_fits for outcome in run.outcomes)
    if run.evaluation.exact and n_seed > _WORTHWHILE * n_real:
        lines["to fit less"] = (
            f"exact=False would save about {n_seed:.0f} of the fits, and the scores "
            "would be those of another seed"
        )
    return lines
