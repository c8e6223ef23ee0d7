"""What a race is judged on: scores, losses by block of rows, and alike splits."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from ..._candidates.candidate import Candidate
from ..._typing import Array
from ..evaluation import SplitOutcome
from ..runner import CrossValidation
from ..scoring.recognition import metric_of_predictions
from ..scoring.row_losses import has_formula, regression_losses
from ..scoring.scorers import Metric

# Losses are summed over blocks of rows. Each block costs a call of a user's metric.
_BLOCKS, _BLOCKS_FOR_A_SCORER = 512, 20
# Test folds whose targets differ with less than this chance are not a random sample.
_SUSPICIOUS = 1e-3
_MIN_ROWS = 30


class NoRowLosses(Exception):
    """The metric is not a mean over rows, so one split cannot judge a candidate."""


class Evidence:
    """The outcomes so far, read by one metric."""

    def __init__(self, run: CrossValidation, candidates: Sequence[Candidate]) -> None:
        self._run, self._candidates = run, candidates
        self._name = run.evaluation.deciding_metric
        self._groups = None if run.groups is None else _codes(run.groups)
        self.splits = run.splits
        self.scores = np.full((len(candidates), len(self.splits)), np.nan)
        self.has_run = np.zeros(self.scores.shape, dtype=bool)
        self._places: dict[tuple[int, int], tuple[SplitOutcome, int]] = {}
        self._losses: dict[tuple[int, int], Array] = {}
        self._n_read = 0

    def update(self) -> None:
        """Take in the outcomes that have come since the last call."""
        for outcome in self._run.outcomes[self._n_read :]:
            self.scores[outcome.columns, outcome.split] = outcome.scores_of(self._name)
            self.has_run[outcome.columns, outcome.split] = True
            for position, index in enumerate(outcome.columns.tolist()):
                self._places[index, outcome.split] = outcome, position
        self._n_read = len(self._run.outcomes)

    @cached_property
    def splits_differ(self) -> bool:
        """Whether one split may mislead: by groups, time order, or sorted rows."""
        sizes = [split.n_train for split in self.splits]
        if self._groups is not None or max(sizes) > 1.2 * min(sizes):
            return True
        if all(split.test.min() > split.train.max() for split in self.splits):
            return True
        data = self._run.data
        targets = _codes(data.y)[:, None] if data.Y is None else data.Y
        return any(self._folds_differ(target) for target in targets.T)

    @cached_property
    def first_stop(self) -> int:
        """How many splits every candidate runs before any is judged."""
        n_rows = np.cumsum([len(split.test) for split in self.splits])
        stop = int(np.searchsorted(n_rows, _MIN_ROWS)) + 1
        if self.splits_differ:
            return max(stop, 2, math.ceil(len(self.splits) / 2))
        return stop

    @property
    def is_cheap(self) -> bool:
        """Whether the losses come without many calls of the user's metric."""
        return self._run.data.Y is None or has_formula(self._metric)

    def losses(self, index: int, number: int) -> Array:
        """Return a candidate's loss on a split, as a sum with a term for each block."""
        if (index, number) not in self._losses:
            row_losses = self._row_losses(*self._places[index, number])
            self._losses[index, number] = self._by_block(row_losses, number)
        return self._losses[index, number]

    def mean_loss(self, index: int, numbers: range) -> float:
        return float(np.mean([self.losses(index, number).sum() for number in numbers]))

    def shares(self, number: int) -> Array:
        """Return the part of a test fold that each of its blocks makes up."""
        return self._by_block(np.ones(len(self.splits[number].test)), number)

    @cached_property
    def _metric(self) -> Metric:
        metric: Metric | None = self._run.metrics[self._name]
        if self._run.data.Y is not None:
            metric = metric_of_predictions(self._run, self._candidates, self.first_stop)
        if metric is None:
            raise NoRowLosses
        return metric

    def _row_losses(self, outcome: SplitOutcome, position: int) -> Array:
        losses = outcome.row_losses[position] if outcome.row_losses else None
        if outcome.held_out is not None:
            predictions = outcome.held_out.of_member(position)
            rows, blocks = (
                self._run.test_rows[outcome.split],
                self._blocks(outcome.split),
            )
            losses = regression_losses(self._metric, predictions, rows, blocks)
        if losses is None:
            raise NoRowLosses
        return losses

    def _by_block(self, values: Array, number: int) -> Array:
        weights = self._metric.weights(self._run.test_rows[number])
        if weights is None:
            weights = np.ones(len(values))
        return np.bincount(self._blocks(number), values * weights / weights.sum())

    def _blocks(self, number: int) -> Array:
        """The block of each test row. The rows of a group stay together."""
        test = self.splits[number].test
        most = _BLOCKS
        if not self.is_cheap:  # Some metrics warn of a single row.
            most = min(_BLOCKS_FOR_A_SCORER, max(len(test) // 2, 1))
        units = np.arange(len(test))
        if self._groups is not None:
            units = _codes(self._groups[test])
        n_units = int(units.max()) + 1
        return units * min(most, n_units) // n_units

    def _folds_differ(self, target: Array) -> bool:
        """Whether the test folds hold larger or smaller targets than chance gives."""
        ranks = stats.rankdata(target)
        spread = ranks.var() * len(ranks) / max(len(ranks) - 1, 1)
        if not spread:
            return False
        # Kruskal and Wallis's statistic, for folds that may overlap.
        shifts = [
            len(split.test) * (ranks[split.test].mean() - ranks.mean()) ** 2
            for split in self.splits
        ]
        return bool(stats.chi2.sf(sum(shifts) / spread, len(shifts)) < _SUSPICIOUS)


def _codes(labels: Any) -> Array:
    """A number for each distinct label, or each distinct row of labels."""
    rows = np.asarray(labels).astype(str).reshape(len(labels), -1)
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()
