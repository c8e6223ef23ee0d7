"""Running a search as a race, or finding what a race would have saved."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from ..._candidates.candidate import Candidate
from ..._candidates.families import Family, grouped
from ..._typing import Array
from ..runner import CrossValidation
from .race_evidence import Evidence, NoRowLosses
from .race_rule import Drop, Race

# A search gets advice if it took so many seconds, in all and for each candidate, and
# a race would have saved this share of them.
_SLOW, _SLOW_EACH, _WORTHWHILE = 1.0, 0.01, 0.3


def race(
    run: CrossValidation,
    candidates: Sequence[Candidate],
    families: Sequence[Family],
    refit: Any,
) -> str:
    """Evaluate the families as a race. Return a remark for the summary."""
    cheap, costly = _by_cost(families)
    if obstacle := _obstacle(run, costly, refit):
        run.run(families, run.splits)
        return f"not run, since {obstacle}"

    run.run(cheap, run.splits)
    evidence = Evidence(run, candidates)
    try:
        dropped = Race(evidence, costly, partial(_fetch, run, evidence, costly)).run()
    except NoRowLosses:
        return "not run, since the metric has no loss for each row"
    finally:
        run.advance(run.has_run.size - sum(len(o.columns) for o in run.outcomes))
    if np.isnan(evidence.scores).all():
        return "not run, since no split gave a score to race by"
    run.has_run = _splits_run(dropped, run.has_run.shape)
    return f"dropped {len(dropped)} of {len(candidates)} candidates"


def advice(
    run: CrossValidation,
    candidates: Sequence[Candidate],
    families: Sequence[Family],
    refit: Any,
) -> str | None:
    """Return a hint, if a race would have spared a slow search many whole fits."""
    seconds = _seconds(run)
    if run.data.Y is None or seconds.sum() < max(_SLOW, _SLOW_EACH * len(candidates)):
        return None
    costly = _by_cost(families)[1]
    if _obstacle(run, costly, refit):
        return None
    evidence = Evidence(run, candidates)
    try:
        if not evidence.is_cheap:
            return None
        dropped = Race(evidence, costly, lambda indices, n_splits: None).run()
    except NoRowLosses:
        return None
    has_run = _splits_run(dropped, run.has_run.shape)
    is_spared = [not has_run[o.columns, o.split].any() for o in run.outcomes]
    saved = np.average(is_spared, weights=seconds)
    if saved < _WORTHWHILE:
        return None
    return f"race=True would have saved about {saved:.0%} of the time"


def _by_cost(families: Sequence[Family]) -> tuple[list[Family], list[Family]]:
    """The cheap families, and the costly. Steps that the grid varies are costly."""
    cheap = [family for family in families if family.is_cheap]
    if len({tuple(family.template.step_keys) for family in cheap}) > 1:
        return [], list(families)
    return cheap, [family for family in families if not family.is_cheap]


def _obstacle(run: CrossValidation, costly: Sequence[Family], refit: Any) -> str | None:
    """What keeps a race from being judged, or from paying."""
    if callable(refit):
        return "a callable refit may want any candidate's scores"
    if len(run.metrics) > 1 and not refit:
        return "refit names none of the metrics"
    if len(run.splits) < 2:
        return "there is only one split"
    if any(s.tests_on_training_rows or not len(s.test) for s in run.splits):
        return "a split has no held-out rows of its own"
    if run.data.y is None or sparse.issparse(run.data.y):
        return "it needs a dense y, for the loss of each row"
    if not costly:
        return "the shared fits cost next to nothing"
    return None


def _seconds(run: CrossValidation) -> Array:
    """The time that each outcome took."""
    return np.array(
        [(o.fit_time + o.score_time) * len(o.columns) for o in run.outcomes]
    )


def _splits_run(dropped: dict[int, Drop], shape: tuple[int, ...]) -> Array:
    has_run = np.ones(shape, dtype=bool)
    for index, drop in dropped.items():
        has_run[index, drop.n_splits :] = False
    return has_run


def _fetch(
    run: CrossValidation,
    evidence: Evidence,
    families: Sequence[Family],
    indices: Array,
    n_splits: int,
) -> None:
    """Run the candidates on those of the first ``n_splits`` that they lack."""
    evidence.update()
    n_done = evidence.has_run.sum(axis=1)
    lacking = set(indices[n_done[indices] < n_splits].tolist())
    parts = []
    for family in families:
        members = [member for member in family.members if member.index in lacking]
        if members and not run.evaluation.exact:
            members = family.members  # A shared draw may depend on who takes part.
        for level in grouped(members, lambda member: n_done[member.index]):
            parts.append(Family(level, family.why_ordinary))
    for alike in grouped(parts, lambda part: n_done[part.members[0].index]):
        first = n_done[alike[0].members[0].index]
        stop = n_splits
        # Workers that would idle run ahead, unless a needless fit could end the search.
        if not run.data.reraise:
            stop = max(stop, first + math.ceil(run.schedule.n_workers / len(alike)))
        run.run(alike, run.splits[first:stop])
