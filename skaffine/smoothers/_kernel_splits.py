"""Kernel ridge on all the splits at once, from one kernel matrix of all the rows."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np

from .._data.memory import has_room_for, small_table
from .._linalg.lanczos import residual_goal, solve_iteratively
from .._linalg.masked import MaskedMatrices, times_symmetric
from .._linalg.shifted import direct_cost
from .._typing import Array, Data
from ._dual import ITERATE_FROM, DualSmoother

# Rows are copied out of the kernel so many at a time, to stay in the cache.
_BLOCK_ROWS = 32
# About so many operations of a Cholesky factorisation go into one entry of a kernel.
_ENTRY_COST = 300


def whole_kernel_pays(n_rows: int, splits: Sequence[Any]) -> bool:
    """Return whether a kernel of all the rows fits, and is less than the splits use."""
    sizes = [(len(split.train), len(split.test)) for split in splits]
    if min(map(min, sizes)) == 0:
        return False
    if n_rows**2 > sum(train * (train + test) for train, test in sizes):
        return False
    # The distances, the kernel, and up to three more matrices of work space.
    return has_room_for(5 * n_rows**2)


class KernelSplits:
    """Held-out predictions for each split, from a positive semidefinite K."""

    def __init__(
        self,
        K: Array,
        Y: Array,
        weights: Array,
        splits: Sequence[Any],
        has_intercept: bool,
    ) -> None:
        self._K, self._Y, self._weights = np.ascontiguousarray(K), Y, weights
        self._splits, self._has_intercept = splits, has_intercept

    def predict(self, alphas: Array, n_jobs: int) -> list[Array] | None:
        """Return each split's predictions, in shape (n_test, n_alphas, n_targets).

        Return None if ``n_jobs`` workers, a split each, would now be done sooner.
        """
        distinct, positions = np.unique(alphas, return_inverse=True)
        sizes = [len(split.train) for split in self._splits]
        cost = cache(partial(_direct_cost_of_splits, sizes))
        # Workers take the splits in rounds, and compute each one's kernel anew.
        n_rounds = math.ceil(len(sizes) / n_jobs)
        kernels = _ENTRY_COST * len(self._K) * sum(sizes)
        in_workers = (cost(len(distinct)) + kernels) * n_rounds / len(sizes)
        solved, iterated = self._iterate(distinct, lambda k: min(cost(k), in_workers))
        if cost(int(np.sum(~solved))) > in_workers:
            return None
        predictions = []
        for number, split in enumerate(self._splits):
            table = np.empty((len(split.test), len(distinct), self._Y.shape[1]))
            if solved.any():
                table[:, solved] = iterated[number]
            if not solved.all():
                table[:, ~solved] = self._solve_directly(split, distinct[~solved])
            predictions.append(table[:, positions])
        return predictions

    def _iterate(
        self, alphas: Array, cost: Callable[[int], float]
    ) -> tuple[Array, list[Array]]:
        """Run Lanczos iteration on all the splits, for as long as that pays.

        Return which of the increasing ``alphas`` it solved, and for each split their
        predictions. ``cost`` gives that of direct solves for a number of alphas.
        """
        Y, n_splits = self._Y, len(self._splits)
        n, n_targets = Y.shape
        # The iteration may hold as many numbers as a direct solve does.
        room = 2 * max(len(split.train) for split in self._splits) ** 2
        n_held = n_splits * Y.size  # For each step, and for each alpha.
        has_room = 10 * n_held <= room
        has_room &= len(alphas) * n_held <= max(room, small_table())
        if n < ITERATE_FROM or not has_room:
            return np.zeros(len(alphas), dtype=bool), []
        # A row's weight in a split is zero unless it is trained on, and adds up if
        # it is trained on more than once.
        counts = [np.bincount(split.train, minlength=n) for split in self._splits]
        weights = np.array(counts) * self._weights
        goals = np.concatenate([residual_goal(Y, each) for each in weights])
        # From here on there is one row for each pair of a split and a target.
        weights = np.repeat(weights, n_targets, axis=0)
        targets, roots = np.tile(Y.T, (n_splits, 1)), np.sqrt(weights)
        shares = self._has_intercept * weights / weights.sum(axis=1, keepdims=True)
        means = np.sum(shares * targets, axis=1, keepdims=True)
        matrices = MaskedMatrices(self._K, roots, self._has_intercept)
        right = roots * (targets - means)
        solved, solutions = solve_iteratively(
            matrices, right, alphas, goals, cost, room
        )
        if not solved.any():
            return solved, []
        fitted = times_symmetric((roots * solutions).reshape(-1, n), self._K)
        fitted = fitted.reshape(solutions.shape)
        fitted += means - np.sum(shares * fitted, axis=2, keepdims=True)
        fitted = fitted.reshape(-1, n_splits, n_targets, n).transpose(1, 3, 0, 2)
        return solved, [each[split.test] for each, split in zip(fitted, self._splits)]

    def _solve_directly(self, split: Any, alphas: Array) -> Array:
        """Return one split's predictions, from a decomposition of its part of K."""
        part, train = _PartSmoother(self._K, alphas, self._has_intercept), split.train
        part.fit(train[:, None], self._Y[train], self._weights[train])
        part.release()  # Its solves refer back to it, which would keep K alive.
        return part.predict(split.test[:, None])


def _direct_cost_of_splits(sizes: list[int], n_alphas: int) -> float:
    return sum(direct_cost(size, n_alphas) for size in sizes)


class _PartSmoother(DualSmoother):
    """Kernel ridge whose X is one column of positions in a given kernel matrix."""

    def __init__(self, K: Array, alphas: Array, has_intercept: bool) -> None:
        super().__init__([{"alpha": alpha} for alpha in alphas], "predictions")
        self._whole, self.has_intercept = K, has_intercept

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self.solve(X, Y, weights)

    def _validated(self, X: Data) -> Data:
        return X

    def _kernel(self, X_new: Data = None) -> Array:
        columns = self._X[:, 0]
        rows = columns if X_new is None else X_new[:, 0]
        part = np.empty((len(rows), len(columns)))
        for start in range(0, len(rows), _BLOCK_ROWS):
            block = slice(start, start + _BLOCK_ROWS)
            # With "clip" numpy writes straight to `out`. No position is out of range.
            self._whole[rows[block]].take(columns, 1, out=part[block], mode="clip")
        return part
