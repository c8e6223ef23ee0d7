"""Noticing a frozen member of a blend that may have seen the training samples."""

import numpy as np
from sklearn.frozen import FrozenEstimator

from ..._search.problem import Problem
from ..._search.results import Results
from ..._search.weighing.stacked import StackedPredictions
from ..._warn import warn
from ...exceptions import CandidateWarning

# A squared error below this share of the best cross-validated one is suspicious.
_SUSPICIOUS = 1 / 3


def warn_of_far_better(frozen: list[int], problem: Problem, results: Results) -> None:
    """Warn of frozen candidates whose error is far below that of all the others."""
    stacked = StackedPredictions(problem, results)
    kinds = (candidate.template.final_type for candidate in problem.candidates)
    is_fitted = np.array([kind is not FrozenEstimator for kind in kinds])
    if not (stacked.complete & is_fitted).any():
        return
    errors = stacked.sums(problem.sample_weight, per_target=False).rss.sum(axis=1)
    least = errors[stacked.complete & is_fitted].min()
    for index in frozen:
        if errors[index] < _SUSPICIOUS * least:
            warn(
                f"The frozen {problem.candidates[index]} has "
                f"{errors[index] / least:.0%} of the squared error of the best "
                "cross-validated candidate. If it was fitted on these samples, its "
                "weight is too high: pass it without FrozenEstimator.",
                CandidateWarning,
            )
