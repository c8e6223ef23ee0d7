"""Leave-one-out cross-validation in closed form."""

from functools import partial
from time import perf_counter

import numpy as np

from ..._candidates.candidate import Candidate
from ..._candidates.families import (
    Family,
    fit_ordinarily,
    fit_smoother,
)
from ..._typing import Estimator
from ...smoothers._base import is_tied
from .evaluation import Outcome, fast_members
from .folds import Folds, Split
from .residuals import Residuals
from .scoring import Scoring


def leave_one_out(
    folds: Folds, splits: list[Split], family: Family, scoring: Scoring
) -> list[Outcome] | None:
    """Every split's outcome from one fit; None unless that equals the real refits."""
    start, template = perf_counter(), family[0].template
    tied = template.smoother is None or is_tied(template.smoother)
    picky = any(m.needs_estimator(template) for m in scoring.metrics.values())
    if tied or picky or template.steps or folds.with_train or len(splits) < 3:
        return None
    stage = folds.stage(None, template)
    weights = stage.weights(template.fit_params[-1])
    if len(fast_members(family, stage)) < len(family) or not np.all(
        weights is None or weights
    ):
        return None
    try:
        smoother = fit_smoother(family, stage, "leverages")
        loo = smoother.in_sample(smoother._training[0], stage.Y, weights).loo
    except (ValueError, np.linalg.LinAlgError):  # Unrelated types in numpy 1.24.
        return None
    if loo is None or not (smoother.exact_loo and np.isfinite(loo).all()):
        return None
    columns = np.array([candidate.index for candidate in family])
    seconds = (perf_counter() - start) / (len(family) * len(splits))
    outcomes = []
    for number, split in enumerate(splits):
        start, [side] = perf_counter(), folds.sides(split, template)
        residuals = loo[split.test]
        read = Residuals(residuals, partial(np.subtract, side.Y[:, None], residuals))
        estimator = partial(_fitted_on, folds, split, family)
        scores = scoring.of_family(template, side, read, len(family), estimator)
        spent = (perf_counter() - start) / len(family)
        table = read.table(columns)
        outcomes.append(Outcome(number, columns, seconds, None, spent, [scores], table))
    outcomes[0].notes = smoother.notes
    return outcomes


def _fitted_on(folds: Folds, split: Split, family: Family, position: int) -> Estimator:
    candidate: Candidate = family[position]
    final = fit_ordinarily(candidate, folds.stage(split, candidate.template))
    return candidate.assembled((), final)
