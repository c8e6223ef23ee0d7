"""Samples grouped into sites, one for each distinct row of X, and their contrasts.

A contrast is a combination of y whose coefficients cancel a smooth signal. Divided by
its standard deviation, its square is an estimate of the noise variance with one degree
of freedom. Pooling tied rows first makes every result independent of the rows' order.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from .._typing import Array, Data


class Sites(NamedTuple):
    """One entry for each distinct row of X."""

    means: Array  # (n_sites, n_targets), weighted
    weights: Array  # the precision of each mean
    scatter: Array  # (n_sites, n_targets), weighted squares about the means
    counts: Array

    def variance(self, squares: Array | None = None) -> Array:
        """Pool the scatter within the sites with squared contrasts between them."""
        if squares is None:
            squares = self.scatter[:0]
        freedom = self.counts.sum() - len(self.counts) + len(squares)
        return (self.scatter.sum(axis=0) + squares.sum(axis=0)) / freedom

    def squared_contrasts(self, members: Array, coefficients: Array) -> Array:
        """One normalised square for each row of sites and of their coefficients."""
        contrasts = np.einsum("ik,ikt->it", coefficients, self.means[members])
        spread = (coefficients**2 / self.weights[members]).sum(axis=1)
        return contrasts**2 / spread[:, None]


def distinct_rows(X: Data) -> tuple[Array, Array]:
    """The index of one row for each site, in sorted order, and each row's site."""
    if sparse.issparse(X):
        spans = zip(X.indptr[:-1], X.indptr[1:])
        keys = np.empty(X.shape[0], dtype=object)
        keys[:] = [X.indices[a:b].tobytes() + X.data[a:b].tobytes() for a, b in spans]
    elif X.shape[1] == 1:
        keys = X[:, 0]
    else:
        # Adding zero turns -0.0 into 0.0, so that equal rows have equal bytes.
        rows = np.ascontiguousarray(X + 0.0)
        keys = rows.view(np.dtype((np.void, rows.itemsize * rows.shape[1])))[:, 0]
    _, first, labels = np.unique(keys, return_index=True, return_inverse=True)
    return first, labels


def pool(labels: Array, Y: Array, weights: Array) -> Sites:
    """Pool the rows that share a label. Labels run from zero, without gaps."""

    def totals(values: Array) -> Array:
        return np.column_stack([np.bincount(labels, weights * v) for v in values.T])

    precision = np.bincount(labels, weights)
    # Measuring from one of a site's own rows gives equal values no scatter at all.
    origins = np.empty((len(precision), Y.shape[1]))
    origins[labels] = Y
    steps = Y - origins[labels]
    shifts = totals(steps) / precision[:, None]
    scatter = totals((steps - shifts[labels]) ** 2)
    return Sites(origins + shifts, precision, scatter, np.bincount(labels))


def divided_differences(x: Array, order: int) -> tuple[Array, Array]:
    """Each run of ``order + 1`` increasing points, and coefficients for it.

    They cancel every polynomial of degree below ``order``. They are worked out in
    logarithms and scaled to at most one, because near ties would overflow.
    """
    members = sliding_window_view(np.arange(len(x)), order + 1)
    points, logs = x[members], np.zeros(members.shape)
    for lag in range(1, order + 1):
        gaps = np.log(points[:, lag:] - points[:, :-lag])
        logs[:, lag:] -= gaps
        logs[:, :-lag] -= gaps
    signs = (-1.0) ** np.arange(order + 1)
    return members, signs * np.exp(logs - logs.max(axis=1, keepdims=True))
