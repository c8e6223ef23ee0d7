"""Every candidate's held-out predictions, with the splits stacked."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ..._data.held_out import HeldOut
from ..._data.memory import row_blocks
from ..._data.splits import Split
from ..._risk.sums import ResidualSums, ResidualTable, RowGroup
from ..._typing import Array
from ...procedures._aggregate import solve
from ..problem import Problem
from ..results import Results


class StackedPredictions:
    """The held-out predictions of the splits on which any candidate has some.

    A split on which none could predict says nothing about the weights. If any
    ``numbers`` are given, only those splits count.
    """

    def __init__(
        self, problem: Problem, results: Results, numbers: Sequence[int] = ()
    ) -> None:
        splits, self._test_rows = problem.splits, problem.test_rows
        self.Y, self.n_candidates = problem.target.Y, len(problem.candidates)
        self._parts: dict[int, list[tuple[Array, HeldOut]]] = {}
        counts = np.zeros(self.n_candidates, dtype=int)
        for outcome in results.outcomes:
            if numbers and outcome.split not in numbers:
                continue
            if outcome.held_out is not None and len(splits[outcome.split].test):
                held_out = self._test_rows[outcome.split].open(outcome.held_out)
                self._parts.setdefault(outcome.split, []).append(
                    (outcome.indices, held_out)
                )
                counts[outcome.indices] += 1
        self.splits = [splits[number] for number in sorted(self._parts)]
        # Which candidates have predictions on all of those splits.
        self.complete = (counts == len(self.splits)) & (counts > 0)

    @property
    def rows(self) -> Array:
        """The numbers of the stacked rows, which may repeat."""
        return np.concatenate([split.test for split in self.splits])

    def sums(
        self, weights: Array | None, per_target: bool, scales: Array | None = None
    ) -> ResidualSums:
        """Return the sums of the residuals that squared error needs."""
        groups = []
        for split in self.splits:
            Y = self._test_rows[split.number].Y
            tables = [
                ResidualTable(
                    indices, partial(_read, held_out, Y), held_out.source_width
                )
                for indices, held_out in self._parts[split.number]
            ]
            own_weights = None if weights is None else weights[split.test]
            groups.append(RowGroup(tables, len(split.test), own_weights))
        shape = self.n_candidates, self.Y.shape[1]
        return ResidualSums(groups, *shape, per_target=per_target, scales=scales)

    def of_candidates(self, split: Split, wanted: Array, positions: Array) -> Array:
        """Return some candidates' predictions at some positions of a test fold."""
        found = np.empty((len(positions), len(wanted), self.Y.shape[1]))
        for indices, held_out in self._parts[split.number]:
            _, into, taken = np.intersect1d(wanted, indices, return_indices=True)
            if len(into):
                width = max(len(indices) * self.Y.shape[1], held_out.source_width)
                for block in row_blocks(len(positions), width):
                    predictions = held_out.predictions(positions[block])
                    found[block, into] = predictions[:, taken]
        return found

    def of_mix(
        self, split: Split, weights: Array, positions: Array | None = None
    ) -> Array:
        """Return a mix's predictions for a test fold. ``weights`` has two axes."""
        support = np.flatnonzero(weights.any(axis=0))
        positions = np.arange(len(split.test)) if positions is None else positions
        mix = np.empty((len(positions), self.Y.shape[1]))
        for block in row_blocks(len(positions), len(support) * self.Y.shape[1]):
            members = self.of_candidates(split, support, positions[block])
            mix[block] = (members * weights.T[support]).sum(axis=1)
        return mix

    def likelihoods(self, wanted: Array) -> Array:
        """Return some classifiers' probabilities of the stacked rows' true classes."""
        blocks = []
        for split in self.splits:
            positions = np.arange(len(split.test))
            for block in row_blocks(len(positions), len(wanted) * self.Y.shape[1]):
                members = self.of_candidates(split, wanted, positions[block])
                blocks.append(
                    np.einsum("ijk,ik->ij", members, self.Y[split.test[block]])
                )
        return np.concatenate(blocks)

    def held_out_mix(self, weights: Array, wanted: Array) -> tuple[Array, Array]:
        """Return rows, once for each time they were held out, and a mix's predictions.

        ``wanted`` is a mask of the rows to consider.
        """
        rows, mixes = [np.arange(0)], [self.Y[:0]]
        support = np.flatnonzero(weights.any(axis=0))
        is_complete = self.complete[support].all()
        for split in self.splits:
            present = (indices for indices, _ in self._parts[split.number])
            if not (is_complete or np.isin(support, np.concatenate([*present])).all()):
                continue
            is_counted = wanted[split.test]
            if split.tests_on_training_rows:
                is_counted &= ~np.isin(split.test, split.train)
            if is_counted.any():
                rows.append(split.test[is_counted])
                mixes.append(self.of_mix(split, weights, np.flatnonzero(is_counted)))
        return np.concatenate(rows), np.concatenate(mixes)

    def out_of_fold(self, weights: Array) -> Array:
        """Return the mix's mean held-out prediction for each row, or NaN."""
        total, counts = np.zeros(self.Y.shape), np.zeros((len(self.Y), 1))
        rows, mix = self.held_out_mix(weights, np.ones(len(self.Y), dtype=bool))
        np.add.at(total, rows, mix)
        np.add.at(counts, rows, 1)
        return np.divide(
            total, counts, out=np.full_like(total, np.nan), where=counts > 0
        )


def support_so_far(
    problem: Problem, results: Results, numbers: Sequence[int], allowed: Array
) -> Array:
    """Return which of the allowed candidates have weight on some splits, by squares."""
    stacked = StackedPredictions(problem, results, numbers)
    if not (allowed & stacked.complete).any():
        return np.arange(0)
    sums = stacked.sums(problem.sample_weight, per_target=False)
    usable = allowed & stacked.complete & np.isfinite(sums.rss).all(axis=1)
    if not usable.any() or problem.penalty is None:
        return np.arange(0)
    cost = np.where(usable[:, None], np.zeros(sums.rss.shape), np.inf)
    [objective] = sums.objectives(cost, problem.penalty)
    return np.flatnonzero(solve(objective).weights)


def _read(held_out: HeldOut, Y: Array, rows: slice) -> tuple[Array, None, None]:
    return held_out.residuals(Y, rows), None, None
