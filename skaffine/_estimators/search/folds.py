"""The splits of the data, and the stage from which each split's fits start."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ..._candidates.candidate import Template
from ..._candidates.data import take, take_values
from ..._candidates.stage import Stage
from ..._linalg.memory import is_small
from ..._linalg.moments import Partition
from ..._linalg.rows import Rows
from ..._typing import Array, Data
from ..._validation import check_weights
from .scoring import Side


class Split(NamedTuple):
    test: Array
    # None stands for all the other rows, in order. That keeps LeaveOneOut small.
    given_train: Array | None
    n_rows: int

    @property
    def train(self) -> Array:
        if self.given_train is None:
            return _complement(self.test, self.n_rows)
        return self.given_train


def list_splits(pairs: Iterable[tuple[Any, Any]], n_rows: int) -> list[Split]:
    splits, rows = [], np.arange(n_rows)
    for train, test in pairs:
        train, test = (
            rows[np.asarray(i)] if len(i) else rows[:0] for i in (train, test)
        )
        rest = np.array_equal(train, _complement(test, n_rows))
        splits.append(Split(test, None if rest else train, n_rows))
    if not splits:
        raise ValueError("No fits were performed: cv gave no splits. Is it used up?")
    return splits


def _complement(rows: Array, n_rows: int) -> Array:
    others = np.ones(n_rows, dtype=bool)
    others[rows] = False
    return np.flatnonzero(others)


class Folds:
    """The user's data, cut on demand. A split of None stands for all the rows."""

    def __init__(
        self, X: Data, y: Any, Y: Array, with_train: bool, reraise: bool
    ) -> None:
        self.X, self.y, self.Y = X, y, Y
        self.with_train, self.reraise = with_train, reraise

    def sides(self, split: Split, template: Template) -> list[Side]:
        """The held-out rows and, if they are to be scored, the training rows."""
        train = split.train if template.pairwise or self.with_train else None
        columns = train if template.pairwise else None
        scored = (
            [split.test]
            if train is None or not self.with_train
            else [split.test, train]
        )
        return [Side(self.X, self.y, self.Y, rows, columns) for rows in scored]

    def stage(self, split: Split | None, template: Template) -> Stage:
        return self._stage(self.X, split, template)

    def _stage(self, X: Data, split: Split | None, template: Template) -> Stage:
        n = len(self.Y)
        if split is None:
            return Stage(take(X, None), self.y, (), None, n, True)
        rows = split.train
        columns = rows if template.pairwise else None
        train, test = take(X, rows, columns), take(X, split.test, columns)
        others = (test, train) if self.with_train else (test,)
        return Stage(train, take_values(self.y, rows), others, rows, n, self.reraise)


class SummedFolds(Folds):
    """For families that read X directly: each row's Gram terms are computed once."""

    def __init__(self, folds: Folds, splits: list[Split]) -> None:
        vars(self).update(vars(folds))
        self._splits = splits
        self._number = {id(split): k for k, split in enumerate(splits)}
        self._partitions: dict[int, Partition] = {}
        self._rows = _dense_rows(self.X) if is_partition(splits) else None
        if self._rows and not is_small(len(splits) * self._rows.shape[1] ** 2 // 8):
            self._rows = None

    def stage(self, split: Split | None, template: Template) -> Stage:
        if self._rows is None:
            return super().stage(split, template)
        given = template.fit_params[-1].get("sample_weight")
        if id(given) not in self._partitions:
            weights = check_weights(given, len(self.Y))
            tests = [each.test for each in self._splits]
            self._partitions[id(given)] = Partition(self._rows, self.Y, weights, tests)
        stage = self._stage(self._rows.take(slice(None)), split, template)
        fold = self._number.get(id(split))
        stage.X.known = partial(self._partitions[id(given)].without, fold)
        return stage


def is_partition(splits: list[Split]) -> bool:
    """Whether each row is held out once, and trained on in every other split."""
    if len(splits) < 2 or any(
        s.given_train is not None or not len(s.test) for s in splits
    ):
        return False
    held_out = np.concatenate([split.test for split in splits])
    return bool((np.bincount(held_out, minlength=splits[0].n_rows) == 1).all())


def _dense_rows(X: Data) -> Rows | None:
    try:
        return None if sparse.issparse(X) else Rows(X)
    except (TypeError, ValueError):
        return None  # Each fit will say what is wrong.
