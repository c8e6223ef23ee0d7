"""Sums over the rows of every candidate's residuals, taken a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._data.memory import is_small, row_blocks
from .._data.rows import as_slice
from .._solver import Objective, StreamedObjective
from .._typing import Array

# Up to this many candidates, forming G = R'R costs less than a few gradients from R.
_FEW = 256
# Past this many, G costs more than a few passes over residuals that are recomputed.
_MANY = 1024


class ResidualTable(NamedTuple):
    """Some candidates' residuals: ``read(rows)`` gives (residuals, leverages, loo)."""

    indices: Array  # Those of the candidates.
    read: Callable[[slice], Any]
    # If they are computed when read: the number of columns that they come from.
    source_width: int = 0


class RowGroup(NamedTuple):
    """The tables of all the candidates for the same rows, such as one test fold."""

    tables: Sequence[ResidualTable]
    n_rows: int
    weights: Array | None
    variances: Array | None = None  # The noise, by row and target.


def held_table(indices: Array, arrays: Sequence[Array | None]) -> ResidualTable:
    """Return a table of residuals, leverages and loo residuals that are in memory."""
    return ResidualTable(indices, partial(rows_of, arrays))


class ResidualSums:
    """What a criterion needs: weighted sums, and the residuals R or ``G = R'R``.

    Each sum has shape (n_candidates, n_targets). ``cross`` sums residual times
    leave-one-out residual, and ``charge`` leverage times noise variance. R holds
    leave-one-out residuals with ``use_loo``, and each target times its ``scales``.
    """

    def __init__(
        self,
        groups: Sequence[RowGroup],
        n_candidates: int,
        n_targets: int,
        *,
        per_target: bool,
        use_loo: bool = False,
        scales: Array | None = None,
    ) -> None:
        self.rss, self.loo, self.cross, self.charge = np.zeros(
            (4, n_candidates, n_targets)
        )
        self.largest_variance = np.zeros(n_targets)
        self.n_rows = sum(group.n_rows for group in groups)
        self.per_target, self.use_loo = per_target, use_loo
        self._groups, self._scales = groups, scales
        self._height = self.n_rows * (1 if per_target else n_targets)
        self._form = self._choose_form()

        n_objectives = n_targets if per_target else 1
        kept: list[Any] = [
            [] if self._form == "R" else 0.0 for _ in range(n_objectives)
        ]
        for matrices in self._blocks(add_to_sums=True):
            for i, matrix in enumerate(matrices):
                with np.errstate(invalid="ignore", over="ignore"):
                    if self._form == "R":
                        kept[i].append(matrix)
                    elif self._form == "G":
                        kept[i] += matrix.T @ matrix
                    else:
                        kept[i] += np.einsum("ij,ij->j", matrix, matrix)
        self._kept = list(map(_stacked, kept)) if self._form == "R" else kept
        if self._form != "streamed":
            self._groups = ()

    def objectives(self, cost: Array, penalty: float) -> list[Objective]:
        """Return one for each target, or one in all. ``cost`` is shaped as the sums."""
        costs = cost.T if self.per_target else [cost.sum(axis=1)]
        objectives = []
        for i, (own_cost, kept) in enumerate(zip(costs, self._kept)):
            terms = own_cost, penalty, self._height
            if self._form == "R":
                objectives.append(Objective(*terms, residuals=kept))
            elif self._form == "G":
                objectives.append(Objective(*terms, gram=kept))
            else:
                blocks = partial(self._blocks_of, i)
                objectives.append(StreamedObjective(*terms, kept, blocks))
        return objectives

    def _choose_form(self) -> str:
        """Keep G while that is cheap, so that cost stays linear in the candidates."""
        n_candidates = len(self.rss)
        is_large = not is_small(self.n_rows * self.rss.size)
        most = _MANY if is_large else _FEW
        if n_candidates <= most and n_candidates < self._height:
            return "G"
        tables = (table for group in self._groups for table in group.tables)
        if is_large and any(table.source_width for table in tables):
            return "streamed"
        return "R"

    def _blocks_of(self, objective: int) -> Iterator[Array]:
        return (matrices[objective] for matrices in self._blocks(add_to_sums=False))

    def _blocks(self, add_to_sums: bool) -> Iterator[list[Array]]:
        """Yield blocks of rows of R, as one matrix for each objective."""
        for group in self._groups:
            widths = [table.source_width for table in group.tables]
            blocks: Any = [slice(0, group.n_rows)]
            if self._form != "R" or any(widths):
                blocks = row_blocks(group.n_rows, max(self.rss.size, *widths))
            for rows in blocks:
                R = self._read(group, rows, add_to_sums)
                if self._scales is not None:
                    R = R * self._scales
                by_target = R.transpose(2, 0, 1)
                if self.per_target:
                    yield [np.ascontiguousarray(matrix) for matrix in by_target]
                else:
                    yield [by_target.reshape(-1, R.shape[1])]

    @np.errstate(invalid="ignore", over="ignore")
    def _read(self, group: RowGroup, rows: slice, add_to_sums: bool) -> Array:
        """Some rows of every candidate's weighted residuals; zero where it has none."""
        weights = None if group.weights is None else group.weights[rows, None]
        R = None
        for table in group.tables:
            residuals, leverages, loo = table.read(rows)
            if weights is not None:
                root = np.sqrt(weights)[:, None]
                residuals, loo = residuals * root, None if loo is None else loo * root
            if add_to_sums:
                self._add(table.indices, residuals, loo)
            if add_to_sums and group.variances is not None:
                noise = group.variances[rows] * (1.0 if weights is None else weights)
                self.charge[table.indices] += leverages.T @ noise
                self.largest_variance = np.maximum(self.largest_variance, noise.max(0))
            part = loo if self.use_loo else residuals
            if len(table.indices) == len(self.rss):
                return part
            if R is None:
                R = np.zeros((rows.stop - rows.start, *self.rss.shape))
            R[:, as_slice(table.indices)] = part
        assert R is not None
        return R

    def _add(self, indices: Array, residuals: Array, loo: Array | None) -> None:
        self.rss[indices] += _dots(residuals, residuals)
        if loo is not None:
            self.loo[indices] += _dots(loo, loo)
            self.cross[indices] += _dots(residuals, loo)


def rows_of(arrays: Sequence[Array | None], rows: slice | Array) -> list[Array | None]:
    return [None if array is None else array[rows] for array in arrays]


def _stacked(blocks: list[Array]) -> Array:
    return blocks[0] if len(blocks) == 1 else np.concatenate(blocks)


def _dots(one: Array, other: Array) -> Array:
    flat = np.einsum("ij,ij->j", one.reshape(len(one), -1), other.reshape(len(one), -1))
    return flat.reshape(one.shape[1:])
