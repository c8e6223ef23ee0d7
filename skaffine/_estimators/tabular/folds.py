"""The splits of TabularRegressor, among the rows that have weight."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.model_selection import GroupKFold, KFold, check_cv

from ..._typing import Array, Data
from ..._validation import is_integer, require
from ..._warn import warn
from .columns import columns_of
from .labels import MISSING, read_labels
from .recipe import default_folds

Splits = list[tuple[Array, Array]]


def choose_splits(
    cv: Any, X: Data, y: Array, groups: ArrayLike | None, counted: Array, seed: int
) -> Splits:
    """Return the user's splits or shuffled folds, as positions among counted rows."""
    if cv is not None and not is_integer(cv):
        return _among_counted(list(check_cv(cv).split(X, y, groups)), counted)
    y = y[counted]
    kind, n_folds = KFold, default_folds(len(y))
    if groups is not None:
        groups = _group_labels(groups, counted)
        n_groups = len(np.unique(groups))
        require("The number of groups", n_groups, n_groups > 1, "at least 2")
        kind, n_folds = GroupKFold, min(n_folds, n_groups)
    folds = kind(n_folds if cv is None else cv, shuffle=True, random_state=seed)
    return list(folds.split(y, y, groups))


def allow_for_copies(splits: Splits, first_copies: Array, may_move: bool) -> Splits:
    """Return splits that keep copies of a row together, or warn if they part many.

    A table that is largely copies comes from a bad join or from oversampling. A few
    repeats are more often real, and then recur in new data, so they are left alone.
    """
    has_copy = np.bincount(first_copies)[first_copies] > 1
    if not has_copy.any():
        return splits
    if may_move and has_copy.mean() > 1 / 3:
        held_out = [np.isin(first_copies, test) for _, test in splits]
        moved = [(np.flatnonzero(~held), np.flatnonzero(held)) for held in held_out]
        return [(train, test) for train, test in moved if len(train) and len(test)]
    leaked = [
        np.isin(first_copies[test], first_copies[train]) for train, test in splits
    ]
    share = np.concatenate(leaked).mean()
    if share > 0.1:
        warn(
            f"{share:.0%} of the validation samples have an exact copy in the training "
            "fold of their split. Unless new data will repeat these samples too, the "
            "scores are optimistic, and candidates that overfit get too much weight. "
            "Drop the duplicate rows, or pass groups that keep them together."
        )
    return splits


def _among_counted(splits: Splits, counted: Array) -> Splits:
    """Renumber the rows, and drop any split that has no counted row on one side."""
    positions = np.cumsum(counted) - 1
    kept = []
    for split in splits:
        train, test = (positions[rows][counted[rows]] for rows in map(np.array, split))
        if len(train) and len(test):
            kept.append((train, test))
    if not kept:
        raise ValueError(
            "cv has no split with samples of positive weight in both its training fold "
            "and its validation fold."
        )
    return kept


def _group_labels(groups: ArrayLike, counted: Array) -> Array:
    """The group of each counted row, in a type that can be sorted."""
    labels, n_rows = np.asarray(groups), len(counted)
    ok = labels.shape in ((n_rows,), (n_rows, 1))
    require("The shape of groups", labels.shape, ok, f"({n_rows},)")
    labels = labels.ravel()[counted]
    texts = read_labels(columns_of(labels[:, None])[0])
    if labels.dtype.kind not in "US" and MISSING in texts:
        raise ValueError("groups contains missing values. Every sample needs a group.")
    return np.array(texts) if labels.dtype == object else labels
