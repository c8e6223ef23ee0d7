"""The user's data, from which each split's fits start."""

import copy
from functools import partial
from typing import Any

from scipy import sparse

from .._candidates.template import Template
from .._data.memory import is_small
from .._data.rows import Rows
from .._data.selection import take, take_values
from .._data.splits import Split, is_partition
from .._linalg.moments import Partition
from .._typing import Array, Data, Params
from .._validation import check_weights
from ..sharing._protocols import ReadsRows
from .features import Features
from .steps import fit_step


class Dataset:
    """X and y as the user gave them, cut into splits on demand.

    ``Y`` is y in float64 with two axes, or None if the candidates are not regressors.
    With ``predicts_train``, the training rows are predicted as well as the test rows.
    """

    fit_step = staticmethod(fit_step)

    def __init__(
        self,
        X: Data,
        y: Any,
        Y: Array | None,
        splits: list[Split],
        predicts_train: bool,
        reraise: bool,
    ) -> None:
        self.X, self.y, self.Y, self.n_rows = X, y, Y, splits[0].n_rows
        self.predicts_train, self.reraise = predicts_train, reraise
        self._sums: _FoldSums | None = _FoldSums(X, Y, splits)

    def __getstate__(self) -> Params:
        """Workers do without the sums, which serve only families that stay here."""
        return {**vars(self), "_sums": None}

    def features(self, split: Split | None, template: Template) -> Features:
        """Return the rows of one split, or all the rows for None, before any step."""
        X = self.X
        partition = self._sums and self._sums.partition_for(template)
        if partition:
            X = partition[0].take(slice(None))
        if split is None:
            features = Features(take(X, None), self.y, None, self.n_rows, self.reraise)
        else:
            features = self._cut(X, split, template.is_pairwise)
        if partition:
            features.X.known = partial(partition[1].without, split and split.number)
        return features

    def raising(self) -> "Dataset":
        """Return this data set, but with errors raised instead of recorded."""
        twin = copy.copy(self)
        twin.reraise = True
        return twin

    def _cut(self, X: Data, split: Split, is_pairwise: bool) -> Features:
        rows = split.train
        columns = rows if is_pairwise else None
        train_X, train_y = take(X, rows, columns), take_values(self.y, rows)
        new_X, new_Y = [], []
        if self.Y is not None:
            new_X, new_Y = [take(X, split.test, columns)], [self.Y[split.test]]
            if self.predicts_train:
                new_X.append(train_X)
                new_Y.append(self.Y[rows])
        return Features(train_X, train_y, rows, self.n_rows, self.reraise, new_X, new_Y)


class _FoldSums:
    """Each fold's cross-products, so that linear fits read a row once for all folds."""

    def __init__(self, X: Data, Y: Array | None, splits: list[Split]) -> None:
        self._X, self._Y, self._splits = X, Y, splits
        self._partitions: dict[int, tuple[Rows, Partition] | None] = {}

    def partition_for(self, template: Template) -> tuple[Rows, Partition] | None:
        """Return X as a view, with its sums, if the template's fit can use them."""
        if template.step_keys or not template.has_ability(ReadsRows):
            return None
        weights = template.fit_params[-1].get("sample_weight")
        if id(weights) not in self._partitions:
            self._partitions[id(weights)] = self._partition(weights)
        return self._partitions[id(weights)]

    def _partition(self, weights: Any) -> tuple[Rows, Partition] | None:
        if self._Y is None or sparse.issparse(self._X):
            return None
        if not is_partition(self._splits):
            return None
        try:
            rows = Rows(self._X)
        except (TypeError, ValueError):
            return None  # Each fit will say what is wrong.
        if not is_small(len(self._splits) * rows.shape[1] ** 2 // 8):
            return None
        tests = [split.test for split in self._splits]
        weights = check_weights(weights, len(self._Y))
        return rows, Partition(rows, self._Y, weights, tests)
