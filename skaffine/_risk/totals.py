"""Sums over the rows of every candidate's residuals, taken a block at a time."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._linalg.memory import is_small, row_blocks
from .._linalg.rows import as_slice
from .._solver import Objective
from .._typing import Array

# Up to this many candidates, forming G costs less than a few gradients from R.
_FEW = 256


class Table(NamedTuple):
    """Some candidates' residuals: ``read(rows)`` gives (residuals, leverages, loo)."""

    columns: Array
    read: Callable[[slice], Any]
    # If the residuals are computed when read: the width of the X that they come from.
    width: int = 0


class Stored:
    """The ``read`` of a table that is held in memory."""

    def __init__(self, *arrays: Array | None) -> None:
        self._arrays = (*arrays, None, None)[:3]

    def __call__(self, rows: slice) -> tuple[Array | None, ...]:
        return tuple(None if a is None else a[rows] for a in self._arrays)


class Totals:
    """What the criterion needs: weighted sums, and the smaller of R and G.

    Each sum has shape (n_candidates, n_targets). R holds leave-one-out residuals
    with ``use_loo``, and otherwise the residuals as they are.
    """

    def __init__(
        self,
        n_rows: int,
        n_candidates: int,
        n_targets: int,
        *,
        per_target: bool,
        use_loo: bool = False,
    ) -> None:
        shape = n_candidates, n_targets
        self.rss, self.loo, self.cross, self.charge = np.zeros((4, *shape))
        self.largest_variance = np.zeros(n_targets)
        self.n_rows, self.per_target, self.use_loo = n_rows, per_target, use_loo
        height = n_rows if per_target else n_rows * n_targets
        small = is_small(n_rows * n_candidates * n_targets)
        self._blocks: list[Array] = []
        self._gram = None
        if height > n_candidates and (n_candidates <= _FEW or not small):
            groups = n_targets if per_target else 1
            self._gram = np.zeros((groups, n_candidates, n_candidates))

    @np.errstate(invalid="ignore", over="ignore")
    def add(
        self,
        tables: Sequence[Table],
        n_rows: int,
        weights: Array | None,
        variances: Array | None = None,
    ) -> None:
        """Take in some rows. ``variances``, by row and target, fill ``charge``."""
        M, T = self.rss.shape
        width = max((table.width for table in tables), default=0)
        blockwise = self._gram is not None or width
        for rows in (
            row_blocks(n_rows, max(M * T, width)) if blockwise else [slice(0, n_rows)]
        ):
            root = None if weights is None else np.sqrt(weights[rows])[:, None, None]
            parts = [self._take(table, rows, root, variances) for table in tables]
            if len(tables) == 1 and np.array_equal(tables[0].columns, np.arange(M)):
                R = parts[0]
            else:
                R = np.zeros((rows.stop - rows.start, M, T))
                for table, part in zip(tables, parts):
                    R[:, as_slice(table.columns)] = part
            if self._gram is None:
                self._blocks.append(R)
            else:
                for gram, matrix in zip(self._gram, self._grouped(R)):
                    gram += matrix.T @ matrix

    def _take(
        self, table: Table, rows: slice, root: Array | None, variances: Array | None
    ) -> Array:
        residuals, leverages, loo = table.read(rows)
        if root is not None:
            residuals, loo = residuals * root, None if loo is None else loo * root
        self.rss[table.columns] += _dots(residuals, residuals)
        if loo is not None:
            self.loo[table.columns] += _dots(loo, loo)
            self.cross[table.columns] += _dots(residuals, loo)
        if variances is not None:
            own = variances[rows] if root is None else variances[rows] * root[:, 0] ** 2
            self.charge[table.columns] += leverages.T @ own
            self.largest_variance = np.maximum(self.largest_variance, own.max(axis=0))
        return loo if self.use_loo else residuals

    def _grouped(self, R: Array) -> list[Array]:
        """One matrix for each objective."""
        by_target = R.transpose(2, 0, 1)
        if self.per_target:
            return [np.ascontiguousarray(matrix) for matrix in by_target]
        return [by_target.reshape(-1, R.shape[1])]

    def objectives(self, cost: Array, penalty: float) -> list[Objective]:
        """One for each target, or one in all. ``cost`` has the shape of the sums."""
        costs = cost.T if self.per_target else [cost.sum(axis=1)]
        height = self.n_rows * (1 if self.per_target else cost.shape[1])
        if self._gram is not None:
            pairs = zip(costs, self._gram)
            return [Objective(c, penalty, height, gram=gram) for c, gram in pairs]
        R = self._blocks[0] if len(self._blocks) == 1 else np.concatenate(self._blocks)
        pairs = zip(costs, self._grouped(R))
        return [Objective(c, penalty, height, residuals=part) for c, part in pairs]


def _dots(one: Array, other: Array) -> Array:
    flat = np.einsum("ij,ij->j", one.reshape(len(one), -1), other.reshape(len(one), -1))
    return flat.reshape(one.shape[1:])
