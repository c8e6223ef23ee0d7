"""The one function that every procedure minimises."""

from collections.abc import Callable, Iterable

import numpy as np

from .._typing import Array


class Objective:
    """``H(w) = (1 - penalty) w'Gw + penalty diag(G)'w + cost'w``, with ``G = R'R``.

    With in-sample residuals for R, ``cost = 2 sigma^2 trace`` and ``penalty = 1/2``,
    this is (2.2) up to a constant. Give either R or G; from R, G is never formed.
    An infinite cost, or a residual that is not finite, excludes a candidate.
    """

    def __init__(
        self,
        cost: Array,
        penalty: float,
        n_rows: int,
        *,
        residuals: Array | None = None,
        gram: Array | None = None,
    ) -> None:
        if residuals is not None:
            self._matrix = residuals
            self.squares = np.einsum("ij,ij->j", residuals, residuals)
        else:
            self._matrix = np.asarray(gram)
            self.squares = self._matrix.diagonal()
        self._is_gram = residuals is None
        self._set_terms(cost, penalty, n_rows)

    def _set_terms(self, cost: Array, penalty: float, n_rows: int) -> None:
        self.n_rows = n_rows
        self.curvature = 1.0 - penalty
        self.allowed = np.isfinite(self.squares) & np.isfinite(cost)
        # On the simplex a common cost is a constant, and would only add rounding.
        cost = cost - cost[self.allowed].min()
        with np.errstate(invalid="ignore"):
            self.linear = np.where(self.allowed, penalty * self.squares + cost, np.inf)

    def vertices(self) -> Array:
        """The value of H at each single candidate."""
        return self.linear + self.curvature * np.where(self.allowed, self.squares, 0.0)

    def gram(self, indices: Array) -> Array:
        """The block of G for some candidates."""
        if self._is_gram:
            return self._matrix[np.ix_(indices, indices)]
        block = self._matrix[:, indices]
        return block.T @ block

    def gradient(self, support: Array, weights: Array) -> Array:
        """The whole gradient, at the point with these weights on this support."""
        with np.errstate(invalid="ignore", over="ignore"):
            product = self._gram_times(support, weights)
        return self.linear + 2 * self.curvature * np.where(self.allowed, product, 0.0)

    def _gram_times(self, support: Array, weights: Array) -> Array:
        product = self._matrix[:, support] @ weights
        return product if self._is_gram else product @ self._matrix


class StreamedObjective(Objective):
    """The same function, where neither R nor G is small enough to hold.

    ``squares`` is the diagonal of G. Each call of ``blocks`` yields the rows of R anew.
    """

    def __init__(
        self,
        cost: Array,
        penalty: float,
        n_rows: int,
        squares: Array,
        blocks: Callable[[], Iterable[Array]],
    ) -> None:
        self.squares, self._blocks = squares, blocks
        self._set_terms(cost, penalty, n_rows)

    def gram(self, indices: Array) -> Array:
        parts = (block[:, indices] for block in self._blocks())
        return np.asarray(sum(part.T @ part for part in parts))

    def _gram_times(self, support: Array, weights: Array) -> Array:
        products = (block[:, support] @ weights @ block for block in self._blocks())
        return np.asarray(sum(products))
