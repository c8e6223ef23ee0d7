"""How many splits a race must see before it judges any candidate."""

import numpy as np
from scipy import stats

from ..._data.splits import Split
from ..._typing import Array
from ..problem import Problem

# Test folds whose targets differ with less than this chance are not a random sample.
_SUSPICIOUS = 1e-3
_MIN_ROWS = 30


def splits_differ(problem: Problem) -> bool:
    """Return whether one split may mislead: by groups, time order, or sorted rows."""
    splits = problem.splits
    sizes = [split.n_train for split in splits]
    if problem.groups is not None or max(sizes) > 1.2 * min(sizes):
        return True
    if all(split.test.min() > split.train.max() for split in splits):
        return True
    return any(_folds_differ(splits, column) for column in problem.target.levels.T)


def enough_splits(splits: list[Split]) -> int:
    """Return how many of the first splits hold out enough rows to judge by."""
    n_rows = np.cumsum([len(split.test) for split in splits])
    return int(np.searchsorted(n_rows, _MIN_ROWS)) + 1


def _folds_differ(splits: list[Split], target: Array) -> bool:
    """Whether the test folds hold larger or smaller targets than chance gives."""
    ranks = stats.rankdata(target)
    spread = ranks.var() * len(ranks) / max(len(ranks) - 1, 1)
    if not spread:
        return False
    # Kruskal and Wallis's statistic, for folds that may overlap.
    shifts = [len(s.test) * (ranks[s.test].mean() - ranks.mean()) ** 2 for s in splits]
    return bool(stats.chi2.sf(sum(shifts) / spread, len(shifts)) < _SUSPICIOUS)
