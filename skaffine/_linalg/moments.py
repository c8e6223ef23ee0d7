"""Weighted means and cross-products of X and Y, summed over blocks of rows."""

from collections.abc import Sequence
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .._data.rows import Rows, as_slice, dense
from .._typing import Array, Data
from .._validation import check_target, check_weights


class Moments(NamedTuple):
    """Cross-products about the means. Without centring the means are zero."""

    total: float
    x_mean: Array
    y_mean: Array
    xx: Array
    xy: Array

    def merge(self, other: "Moments") -> "Moments":
        """Pool two sets of rows. Nothing is subtracted, so no digits cancel."""
        if not (self.total and other.total):
            return self if self.total else other
        total = self.total + other.total
        share = other.total / total
        dx, dy = other.x_mean - self.x_mean, other.y_mean - self.y_mean
        lever = self.total * share * dx[:, None]
        xx = lever * dx
        xx += self.xx
        xx += other.xx
        xy = self.xy + other.xy + lever * dy
        return Moments(
            total, self.x_mean + share * dx, self.y_mean + share * dy, xx, xy
        )

    def first_columns(self, k: int) -> "Moments":
        return self._replace(x_mean=self.x_mean[:k], xx=self.xx[:k, :k], xy=self.xy[:k])


def moments(X: Rows, Y: Array, weights: Array | None, centre: bool) -> Moments:
    if X.known is not None:
        return X.known(centre)
    blocks = [(slice(None), X.read())] if X.is_sparse else X.blocks()
    parts = (
        _of_block(block, Y[rows], part_of(weights, rows), centre)
        for rows, block in blocks
    )
    return reduce(Moments.merge, parts)


def remembering_moments(X: Array, y: Any, sample_weight: Any) -> Rows:
    """Return a view of X whose first columns all share one computation of moments."""
    rows = Rows(X)
    rows.known = partial(_once, X, y, sample_weight, {})
    return rows


def _once(X: Array, y: Any, weights: Any, found: Any, centre: bool) -> Moments:
    if centre not in found:
        Y = check_target(y).reshape(len(X), -1)
        found[centre] = moments(Rows(X), Y, check_weights(weights, len(Y)), centre)
    return found[centre]


class Partition:
    """The moments of disjoint folds, from which those of each training set follow."""

    def __init__(
        self, X: Rows, Y: Array, weights: Array | None, folds: Sequence[Array]
    ) -> None:
        self._data = X, Y, weights
        self._labels = np.empty(len(Y), dtype=np.intp)
        for label, fold in enumerate(folds):
            self._labels[fold] = label
        self._pooled: dict[bool, dict[int | None, Moments]] = {}

    def without(self, fold: int | None, centre: bool) -> Moments:
        """Return the moments of all the rows outside one fold; of all, for None."""
        if centre not in self._pooled:
            self._pooled[centre] = _pool_the_others(self._one_pass(centre))
        pooled = self._pooled[centre]
        return pooled.get(fold, pooled[None])  # An empty fold takes nothing away.

    def _one_pass(self, centre: bool) -> dict[int, Moments]:
        """Return the moments of each fold, reading X once."""
        X, Y, weights = self._data
        parts: dict[int, Moments] = {}
        for rows, block in X.blocks():
            labels, y, w = self._labels[rows], Y[rows], part_of(weights, rows)
            order = np.argsort(labels, kind="stable")
            starts = np.flatnonzero(np.diff(labels[order])) + 1
            for members in np.split(order, starts):
                fold, mine = int(labels[members[0]]), as_slice(members)
                new = _of_block(block[mine], y[mine], part_of(w, mine), centre)
                if fold in parts:
                    new = parts[fold].merge(new)
                parts[fold] = new
        return parts


def _pool_the_others(parts: dict[int, Moments]) -> dict[int | None, Moments]:
    """Return for each fold the moments of the other folds, and for None those of all.

    The others are the folds before it and the folds after it. Both are running
    totals, so each fold costs three merges. ``parts`` is emptied, to save memory.
    """
    folds = list(parts)
    nothing = parts[folds[0]]._replace(total=0.0)
    after = [nothing]
    for fold in reversed(folds[1:]):
        after.append(parts[fold].merge(after[-1]))
    pooled: dict[int | None, Moments] = {}
    before = nothing
    for fold in folds:
        pooled[fold] = before.merge(after.pop())
        before = before.merge(parts.pop(fold))
    pooled[None] = before
    return pooled


def part_of(weights: Array | None, rows: Array | slice) -> Array | None:
    return None if weights is None else weights[rows]


def weighted_mean(values: Data, weights: Array) -> Array:
    return (values.T @ weights) / (weights.sum() or 1.0)


def centred(X: Data, mean: Array) -> tuple[Data, Array]:
    """Return ``X - mean``, as a matrix and what is left to subtract from each row.

    A sparse matrix is centred only in columns whose mean would cancel their spread.
    Those are nearly full already.
    """
    if not sparse.issparse(X):
        return X - mean, np.zeros_like(mean)
    full = np.bincount(X.indices, minlength=X.shape[1]) > X.shape[0] / 2
    taken = np.where(full, mean, 0.0)
    if taken.any():
        ones = sparse.csr_matrix(np.ones((X.shape[0], 1)))
        X = X - ones @ sparse.csr_matrix(taken)
    return X, mean - taken


def centred_product(X: Data, mean: Array, right: Array, far: bool) -> Array:
    """Return ``(X - mean) @ right``. X is centred first only if ``far`` from zero."""
    X, left = centred(X, mean) if far else (X, mean)
    product = X @ right
    if left.any():
        product -= left @ right
    return product


@np.errstate(invalid="ignore", over="ignore")
def _of_block(X: Data, Y: Array, weights: Array | None, centre: bool) -> Moments:
    w = np.ones(len(Y)) if weights is None else weights
    total = float(w.sum())
    x_mean, y_mean = np.zeros(X.shape[1]), np.zeros(Y.shape[1])
    x_left, y_left = x_mean, y_mean
    if centre and weights is None and (found := _if_near_origin(X, Y, w)):
        return found
    if centre:
        # A second pass takes out the rounding of the first, so that a constant
        # column centres to zero.
        x_mean, y_mean = weighted_mean(X, w), weighted_mean(Y, w)
        (X, left), Y = centred(X, x_mean), Y - y_mean
        x_left, y_left = weighted_mean(X, w), weighted_mean(Y, w)
        x_mean, y_mean = x_mean - left + x_left, y_mean + y_left
    if weights is not None:
        root = np.sqrt(w)[:, None]
        X, Y = X.multiply(root).tocsr() if sparse.issparse(X) else X * root, Y * root
    xx = dense(X.T @ X)
    xx -= total * x_left[:, None] * x_left
    xy = X.T @ Y - total * x_left[:, None] * y_left
    return Moments(total, x_mean, y_mean, xx, xy)


def _if_near_origin(X: Data, Y: Array, ones: Array) -> Moments | None:
    """Return the moments with no centred copy, if the means cancel under one digit."""
    if sparse.issparse(X):
        return None
    sample = X[:: max(1, len(X) // 32)]
    if not (sample.mean(axis=0) ** 2 <= 0.7 * np.mean(sample**2, axis=0)).all():
        return None
    n, x_mean, y_mean = len(X), weighted_mean(X, ones), Y.mean(axis=0)
    xx, Y = X.T @ X, Y - y_mean
    if not (n * x_mean**2 <= 0.8 * xx.diagonal()).all():
        return None
    xx -= n * x_mean[:, None] * x_mean
    y_left = Y.mean(axis=0)
    xy = X.T @ Y - n * x_mean[:, None] * y_left
    return Moments(float(n), x_mean, y_mean + y_left, xx, xy)
