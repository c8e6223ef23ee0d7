"""A fitted smoother, read as one map ``y -> A y + b`` for each of its members."""

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator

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
        # Whether :meth:`in_sample_block` can be used.
        self.streams = smoother._streams and X_again is None
        if self.streams:
            self.X = self.X.take(slice(None))  # This view holds no cross-products.

    def in_sample(self) -> InSample:
        """Return the residuals of all the rows, and what else the smoother needs to."""
        smoother, Y = self.smoother, self._Y
        if self._again is None:
            return smoother.in_sample(self.X, Y, self._weights)
        residuals = Y[:, None] - smoother.predict(self._again)
        return smoother._with_loo(residuals, self.leverages(), Y, self._weights)

    def in_sample_block(self, rows: slice) -> InSample:
        """Return :meth:`in_sample` for a block of rows."""
        weights = part_of(self._weights, rows)
        return self.smoother.in_sample(self.X.take(rows), self._Y[rows], weights)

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

    @cached_property
    def cheap_norms(self) -> Array:
        """Bounds on the operator norms; NaN where they take an iteration."""
        has_own = type(self.smoother).norm_bounds is not Smoother.norm_bounds
        if has_own and self._again is None:
            return self.smoother.norm_bounds()
        return np.full(len(self.smoother.settings), np.nan)

    def norm_bound(self, position: int) -> float:
        """Return a bound on one member's operator norm, even if that is costly."""
        bound = self.cheap_norms[position]
        if np.isnan(bound):
            bound = operator_norm(self.operator(position), self._weights)
        return float(bound)

    def release(self, keep_reader: bool) -> None:
        """Let go of the rows, and of the decomposition unless a reader needs it."""
        if keep_reader:
            self.smoother._training = None, None
        else:
            self.smoother.release()
