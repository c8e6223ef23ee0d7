"""What a notebook draws for a fitted aggregate: its members, with their weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.ensemble import VotingRegressor

from .._candidates.chain import fitted_links, model_name
from .._typing import Estimator, Params
from .summary import label

_MAX_BRANCHES = 5
_MAX_CHARACTERS = 80


def members_block(members: Sequence[Estimator], results: Params) -> Any:
    """Return the members side by side, heaviest first, for scikit-learn to draw.

    The heaviest is drawn in full, and the others by name: scikit-learn writes the
    documentation of each parameter into the page, which would soon fill a notebook.
    """
    weights = results["weight"]
    by_index = dict(zip(np.flatnonzero(weights).tolist(), members))
    order = sorted(by_index, key=lambda j: -weights[j])
    shown = order if len(order) <= _MAX_BRANCHES else order[: _MAX_BRANCHES - 1]
    branches = []
    for j in shown:
        title = f"weight {weights[j]:.3g}: {label(results, j)}".removesuffix(": ")
        if len(title) > _MAX_CHARACTERS:
            title = title[: _MAX_CHARACTERS - 1] + "…"
        box = by_index[j] if j == order[0] else _in_words(by_index[j])
        branches.append((title, box))
    if rest := order[len(shown) :]:
        branches.append((f"weight {weights[rest].sum():.3g}", f"{len(rest)} more"))
    # The class of such blocks is private, and differs between releases.
    return VotingRegressor(branches)._sk_visual_block_()


def _in_words(member: Estimator) -> str:
    return " → ".join(map(model_name, fitted_links(member)))
