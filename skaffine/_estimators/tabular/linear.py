"""A ridge regression on numbers and one-hot labels, from which the encoding learns.

A label's mean target also carries the spread of every other column. Its coefficient in
this joint model does not, so it is a far less noisy encoding.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse.linalg import LinearOperator, cg

from ..._typing import Array

# In units of rows: a penalty of 10 halves the effect of a label that has 10 rows.
_PENALTIES = (100.0, 20.0, 5.0, 1.0, 0.2, 0.02)
# Differences count as clear if chance would give them this rarely.
_LEVEL = 1e-3


class AdditiveModel:
    """Ridge on standardised columns and on label codes, by conjugate gradients.

    The one-hot columns stay sparse, so the cost is linear in the size of the table.
    """

    def __init__(
        self, columns: Sequence[Array], codes: Sequence[Array], weights: Array
    ) -> None:
        n_rows = len(weights)
        dense = np.array(columns, dtype=np.float64).reshape(-1, n_rows).T
        dense = dense - np.average(dense, axis=0, weights=weights) if columns else dense
        spreads = np.sqrt(weights @ dense**2 / weights.sum())
        dense = dense[:, spreads > 0] / spreads[spreads > 0]
        self._dense = np.column_stack([np.ones(n_rows), dense])
        self._codes, self._weights = codes, weights
        self._starts = np.cumsum([0, *(each.max() + 1 for each in codes)])
        indices = np.array(codes, dtype=int).reshape(-1, n_rows).T + self._starts[:-1]
        pointers = np.arange(n_rows + 1) * len(codes)
        self._one_hot = sparse.csr_matrix(
            (np.ones(indices.size), indices.ravel(), pointers),
            shape=(n_rows, self._starts[-1]),
        )

    def residuals(self, y: Array) -> Array:
        """Return what a lightly penalised fit to all the rows leaves of y."""
        y = y - np.average(y, weights=self._weights)
        return y - self._predict(self._solve(y, self._weights, _PENALTIES[-1]))

    def effects(self, y: Array, folds: Array) -> tuple[list[Array], list[Array]]:
        """Return each column's label effects, and each row's as other folds see it.

        The penalty is the one with the least held-out error on these folds.
        """
        held_out = [folds == fold for fold in np.unique(folds)]
        fits: list[Any] = [None] * len(held_out)
        least = np.inf
        for penalty in _PENALTIES:
            found = [
                self._solve(y, self._weights * ~held, penalty, start)
                for held, start in zip(held_out, fits)
            ]
            error = sum(
                (self._weights * held) @ (y - self._predict(fit)) ** 2
                for held, fit in zip(held_out, found)
            )
            if error >= least:
                break
            least, chosen, fits = error, penalty, list(found)
        by_row = [np.zeros(len(y)) for _ in self._codes]
        for held, fit in zip(held_out, fits):
            for row, codes, table in zip(by_row, self._codes, self._tables(fit)):
                row[held] = table[codes[held]]
        return self._tables(self._solve(y, self._weights, chosen)), by_row

    def _tables(self, coefficients: Array) -> list[Array]:
        """Each column's effects, centred so that those of different fits compare."""
        tables = np.split(coefficients, self._starts[1:])
        return [
            table - np.average(table[codes], weights=self._weights)
            for table, codes in zip(tables, self._codes)
        ]

    def _predict(self, coefficients: Array) -> Array:
        labels, numbers = np.split(coefficients, [self._starts[-1]])
        return self._one_hot @ labels + self._dense @ numbers

    def _solve(
        self, y: Array, weights: Array, penalty: float, start: Array | None = None
    ) -> Array:
        """The coefficients of the labels, then the intercept, then the columns'."""
        transposed = self._one_hot.T
        intercept = self._starts[-1]

        def weighted_sums(values: Array) -> Array:
            values = weights * values
            return np.concatenate([transposed @ values, values @ self._dense])

        diagonal = np.concatenate([transposed @ weights, weights @ self._dense**2])
        if not y[weights > 0].any():
            return np.zeros(len(diagonal))
        penalties = np.full(len(diagonal), penalty)
        penalties[intercept] = 0.0
        normal = LinearOperator(
            (len(diagonal),) * 2,
            lambda v: weighted_sums(self._predict(v)) + penalties * v,
            dtype=float,
        )
        # The tolerance is relative to y, so its mean and its scale are taken out.
        mean, scale = np.average(y, weights=weights), np.ptp(y[weights > 0]) or 1.0
        shift = np.zeros(len(diagonal))
        shift[intercept] = mean
        solution, _ = cg(
            normal,
            weighted_sums((y - mean) / scale),
            x0=None if start is None else (start - shift) / scale,
            M=sparse.diags(1 / (diagonal + penalties)),
            atol=1e-30,
            maxiter=200,
        )
        return solution * scale + shift


def means_differ(samples: Sequence[Array], n_tests: int = 1) -> bool:
    """Return whether samples clearly differ in their means, by an F test."""
    pooled = np.concatenate(samples)
    df_between, df_within = len(samples) - 1, len(pooled) - len(samples)
    within = sum(len(each) * each.var() for each in samples)
    total = len(pooled) * pooled.var()
    if min(df_between, df_within) < 1 or total <= 1e-18 * (pooled @ pooled):
        return False
    chance = special.betainc(df_within / 2, df_between / 2, min(within / total, 1.0))
    return bool(chance < _LEVEL / n_tests)
