"""A fitted smoother, read as one map ``y -> A y + b`` for each of its members."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.sparse.linalg import LinearOperator

from .._data.rows import Rows
from .._linalg.moments import part_of
from .._linalg.norms import operator_norm
from .._typing import Array, Data
from ._base import InSample, Smoother


class AffineMaps:
    """The maps from Y to a smoother's fitted values.

    Some steps give one matrix from ``fit_transform`` and another, afterwards, from
    ``transform``. The fitted values come from the second, which is ``X_again``.
    """

    def __init__(self, smoother: Smoother, Y: Array, X_again: Data = None) -> None:
        self.smoother, self._Y, self._again = smoother, Y, X_again
        self.X, self._weights = smoother._training

    def in_sample(self) -> InSample:
        """Return the residuals of all the rows, and what else the smoother needs to."""
        smoother, Y = self.smoother, self._Y
        if self._again is None:
            return smoother.in_sample(self.X, Y, self._weights)
        residuals = Y[:, None] - smoother.predict(self._again)
        return smoother._with_loo(residuals, self.leverages(), Y, self._weights)

    def block_reader(self) -> Callable[[slice], InSample] | None:
        """Return :meth:`in_sample` for any block of rows, if the smoother streams."""
        if not self.smoother._streams or self._again is not None:
            return None
        X = self.X.take(slice(None))
        return partial(_read_block, self.smoother, X, self._Y, self._weights)

    def offsets(self) -> Array:
        """Return each b, in shape (n_samples, n_members, n_targets)."""
        return self.smoother._offsets_at(self.X if self._again is None else self._again)

    def leverages(self) -> Array:
        if self._again is None:
            return self.smoother.leverages()
        return self.smoother._leverages_at(self._again)

    def traces(self) -> Array:
        if self._again is None:
            return self.smoother.traces()
        return self.leverages().sum(axis=0)

    def operator(self, position: int) -> LinearOperator:
        if self._again is None:
            return self.smoother.operator(position)
        return self.smoother._operator_at(position, self._again)

    def projectors(self) -> Array:
        return self.smoother.projectors() & (self._again is None)

    def norm_bounds(self, even_if_costly: bool) -> Array:
        """Return bounds on the operator norms; NaN where they take an iteration."""
        has_own = type(self.smoother).norm_bounds is not Smoother.norm_bounds
        if has_own and self._again is None:
            return self.smoother.norm_bounds()
        norms = np.full(len(self.smoother.settings), np.nan)
        if even_if_costly:
            for j in range(len(norms)):
                norms[j] = operator_norm(self.operator(j), self._weights)
        return norms

    def norm_bound(self, position: int) -> float:
        """Return a bound on one member's operator norm, even if that is costly."""
        bound = self._cheap_norms[position]
        if np.isnan(bound):
            bound = operator_norm(self.operator(position), self._weights)
        return float(bound)

    @cached_property
    def _cheap_norms(self) -> Array:
        return self.norm_bounds(even_if_costly=False)

    def release(self, keep_reader: bool) -> None:
        """Let go of the rows, and of the decomposition unless a reader needs it."""
        if keep_reader:
            self.smoother._training = None, None
        else:
            self.smoother.release()


def _read_block(
    smoother: Smoother, X: Rows, Y: Array, weights: Array | None, rows: slice
) -> InSample:
    return smoother.in_sample(X.take(rows), Y[rows], part_of(weights, rows))
