"""The splits of a cross-validation."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Array, Data, Params


class Split(NamedTuple):
    """The rows that one split trains on, and those that it holds out."""

    number: int
    test: Array
    # None stands for all the other rows, in order. That keeps LeaveOneOut small.
    given_train: Array | None
    n_rows: int

    @property
    def trains_on_rest(self) -> bool:
        return self.given_train is None

    @property
    def train(self) -> Array:
        if self.given_train is None:
            return _complement(self.test, self.n_rows)
        return self.given_train

    @property
    def n_train(self) -> int:
        if self.given_train is None:
            return self.n_rows - len(self.test)
        return len(self.given_train)

    @property
    def tests_on_training_rows(self) -> bool:
        return not self.trains_on_rest and bool(np.isin(self.test, self.train).any())


def list_splits(cv: Any, X: Data, y: Any, params: Params, n_rows: int) -> list[Split]:
    """Run a splitter, and turn its masks, slices or indices into row numbers."""
    splits: list[Split] = []
    rows = np.arange(n_rows)
    for given_train, given_test in cv.split(X, y, **params):
        train, test = _select(rows, given_train), _select(rows, given_test)
        is_rest = np.array_equal(train, _complement(test, n_rows))
        splits.append(Split(len(splits), test, None if is_rest else train, n_rows))
    if hasattr(cv, "get_n_splits"):
        expected = cv.get_n_splits(X, y, **params)
        if expected != len(splits):
            raise ValueError(
                "cv.split and cv.get_n_splits return inconsistent results. "
                f"Expected {expected} splits, got {len(splits)}."
            )
    if not splits:
        raise ValueError(
            "No fits were performed. Was the CV iterator empty? Were there no "
            "candidates? cv gave no splits. An iterator is exhausted after one fit, so "
            "pass a list."
        )
    return splits


def is_partition(splits: Sequence[Split]) -> bool:
    """Return whether each row is held out once, and trained on in all other splits."""
    if len(splits) < 2 or not all(s.trains_on_rest and len(s.test) for s in splits):
        return False
    held_out = np.concatenate([split.test for split in splits])
    return bool((np.bincount(held_out, minlength=splits[0].n_rows) == 1).all())


def _select(rows: Array, which: Any) -> Array:
    if isinstance(which, slice):
        return rows[which]
    return rows[np.asarray(which)] if len(which) else rows[:0]


def _complement(rows: Array, n_rows: int) -> Array:
    others = np.ones(n_rows, dtype=bool)
    others[rows] = False
    return np.flatnonzero(others)
