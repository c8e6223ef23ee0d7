"""Optional abilities and limits, which a shared fit declares by inheriting them."""

from .._data.rows import Rows
from .._typing import Array, Data
from ._base import SharedFit


class ReadsRows(SharedFit):
    """It reads X through a lazy view, a block of rows at a time.

    So X is never copied whole, and residuals can be recomputed instead of held.
    """

    def prepare(self, X: Data) -> Rows:
        return Rows.of(X)

    def residuals(self, X: Data, Y: Array) -> Array:
        """Return Y less the predictions, in shape (n_rows, n_members, n_targets)."""
        return Y[:, None] - self.predict(X)


class TiedToRows(SharedFit):
    """Its members are tied to the positions of the training rows.

    No row can be left out of them, and X cannot be cut into blocks.
    """
