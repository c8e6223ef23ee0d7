"""The scores, and the losses by block of samples, that a race compares."""

import math
from functools import cached_property

import numpy as np

from ..._data.target import Numbers, label_codes
from ..._typing import Array
from ..problem import Problem
from ..results import Results, SplitOutcome
from ..scoring.recognition import metric_of_predictions
from ..scoring.row_losses import has_formula, regression_losses
from ..scoring.scorers import Metric
from .caution import enough_splits, splits_differ

# Losses are summed over blocks of rows. Each block costs a call of a user's metric.
_BLOCKS, _BLOCKS_FOR_A_SCORER = 512, 20


class NoRowLosses(Exception):
    """The metric is not a mean over rows, so one split cannot judge a candidate."""


class Evidence:
    """The outcomes so far, read by one metric."""

    def __init__(self, problem: Problem, results: Results) -> None:
        self._problem, self._results, self.splits = problem, results, problem.splits
        self._groups = None if problem.groups is None else label_codes(problem.groups)
        self._is_regression = isinstance(problem.target, Numbers)
        self._places: dict[tuple[int, int], tuple[SplitOutcome, int]] = {}
        self._losses: dict[tuple[int, int], Array] = {}
        self.splits_differ = splits_differ(problem)
        # How many splits every candidate runs before any is judged.
        self.first_stop = enough_splits(self.splits)
        if self.splits_differ:
            self.first_stop = max(self.first_stop, 2, math.ceil(len(self.splits) / 2))
        self.update()

    def update(self) -> None:
        """Read the results again."""
        self.scores = self._results.scores()
        for outcome in self._results.outcomes:
            for position, index in enumerate(outcome.indices.tolist()):
                self._places[index, outcome.split] = outcome, position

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
        problem = self._problem
        metric = problem.evaluation.metrics.get(str(problem.evaluation.raced))
        if self._is_regression:
            metric = metric_of_predictions(problem, self._results, self.first_stop)
        if metric is None:
            raise NoRowLosses
        return metric

    def _row_losses(self, outcome: SplitOutcome, position: int) -> Array:
        losses = outcome.row_losses[position] if outcome.row_losses else None
        if self._is_regression and outcome.held_out is not None:
            rows = self._problem.test_rows[outcome.split]
            blocks = self._blocks(outcome.split)
            predictions = rows.open(outcome.held_out).of_member(position)
            losses = regression_losses(self._metric, predictions, rows, blocks)
        if losses is None:
            raise NoRowLosses
        return losses

    def _by_block(self, values: Array, number: int) -> Array:
        weights = self._metric.weights(self._problem.test_rows[number])
        if weights is None:
            weights = np.ones(len(values))
        return np.bincount(self._blocks(number), values * weights / weights.sum())

    def _blocks(self, number: int) -> Array:
        """The block of each test row. The rows of a group stay together."""
        test = self.splits[number].test
        most = _BLOCKS
        if self._is_regression and not has_formula(self._metric):
            # Some metrics warn of a single row.
            most = min(_BLOCKS_FOR_A_SCORER, max(len(test) // 2, 1))
        units = np.arange(len(test))
        if self._groups is not None:
            units = label_codes(self._groups[test])
        n_units = int(units.max()) + 1
        return units * min(most, n_units) // n_units
