"""The regressor's losses: each family's residuals and traces on its training rows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._candidates.candidate import Candidate
from ..._candidates.families import Family
from ..._data.memory import row_blocks
from ..._engine.affine import affine_maps, fit_affine
from ..._engine.failures import Failure, Outcome, attempt, emit
from ..._engine.features import Features
from ..._engine.fitting import FittedFamily
from ..._risk.sums import ResidualTable, held_table, rows_of
from ..._typing import Array, Estimator
from ...smoothers._affine_maps import AffineMaps
from ...smoothers._base import Need


class Figures(NamedTuple):
    """What the criterion needs of one smoother, with an entry for each member."""

    table: ResidualTable
    traces: Array
    norms: Array
    projectors: Array
    fitted: FittedFamily  # Just enough of it to rebuild any member.


@dataclass
class InSampleOutcome(Outcome):
    """What some candidates did on the training rows."""

    figures: Figures | None = None


@dataclass(frozen=True)
class InSampleWork:
    """Fits a family, records its residuals and traces, and frees its decomposition."""

    need: Need
    all_norms: bool  # Whether to bound even the norms that take an iteration.
    kept: Array | None  # The rows of positive weight, if some are not.

    def __call__(
        self, family: Family, features: Features | Failure, split: None, n_jobs: int
    ) -> Iterator[InSampleOutcome]:
        for fitted in fit_affine(family, features, self.need):
            outcome = InSampleOutcome(fitted.indices, fitted.failure, fitted.notes)
            if fitted.features is not None:
                reraise = fitted.features.reraise
                figures = attempt(self._figures, fitted, reraise=reraise)
                if isinstance(figures, Failure):
                    outcome.failure = figures
                else:
                    outcome.figures = figures
            yield outcome

    def _figures(self, fitted: FittedFamily) -> Figures:
        assert fitted.features is not None and fitted.fit is not None
        maps, features = affine_maps(fitted), fitted.features
        table = _residual_table(maps, features, fitted.indices)
        if self.kept is not None and fitted.members[0].template.needs_all_rows:
            table = held_table(
                table.indices, rows_of(table.read(slice(None)), self.kept)
            )
            traces = maps.leverages()[self.kept].sum(axis=0)
        else:
            traces = maps.traces()
        norms, projectors = maps.cheap_norms, maps.projectors()
        if self.all_norms:
            norms = np.array([maps.norm_bound(j) for j in range(len(norms))])
        # X is kept only for a smoother whose kept members need a fit of their own.
        needs_X = fitted.fit.fitted_attributes(0, features.y.ndim == 1) is None
        features = features.changed(X=features.X if needs_X else None, new_X=())
        maps.release(keep_reader=bool(table.source_width))
        fitted = replace(fitted, features=features, notes=[])
        return Figures(table, traces, norms, projectors, fitted)


def rebuild(
    figures: Sequence[Figures], candidates: Sequence[Candidate]
) -> dict[int, Estimator | Failure]:
    """Return some candidates as ordinary fitted estimators, by their indices."""
    wanted, found = {candidate.index for candidate in candidates}, {}
    for fitted in (each.fitted for each in figures):
        assert fitted.features is not None
        reraise = fitted.features.reraise
        for position, member in enumerate(fitted.members):
            if member.index in wanted:
                found[member.index] = attempt(
                    fitted.estimator, position, reraise=reraise
                )
        emit(fitted.notes)
    return found


def _residual_table(
    maps: AffineMaps, features: Features, indices: Array
) -> ResidualTable:
    """The residuals: recomputed when read, if X is cheaper to keep than they are."""
    if not maps.streams:
        return held_table(indices, maps.in_sample())
    read, n_features = maps.in_sample_block, maps.X.shape[1]
    # If every step is applied as the rows are read, X is a view of the user's.
    is_view = len(maps.X.steps) == len(features.steps)
    n_rows, width = maps.X.shape[0], 3 * len(indices) * features.n_targets
    # The intervals read the leave-one-out residuals again, and one block is cheap.
    is_one_block = next(row_blocks(n_rows, width)).stop == n_rows
    is_worth_holding = is_one_block and maps.smoother.need == "leverages"
    if (is_view or n_features <= width) and not is_worth_holding:
        return ResidualTable(indices, read, n_features)
    blocks = [read(rows) for rows in row_blocks(*maps.X.shape)]
    arrays = [None if p[0] is None else np.concatenate(p) for p in zip(*blocks)]
    return held_table(indices, arrays)
