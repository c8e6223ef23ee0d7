"""Fitting every family once, and keeping just enough to rebuild any candidate."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain

import numpy as np
from joblib import effective_n_jobs
from sklearn.frozen import FrozenEstimator

from ..._candidates.affine import AffineFit, fit_affine
from ..._candidates.candidate import Candidate
from ..._candidates.failures import Failure, attempt
from ..._candidates.families import (
    Family,
    batches,
    find_families,
    fitted_final,
    grouped,
    is_direct,
)
from ..._candidates.stage import Stage
from ..._candidates.tasks import progress, run
from ..._linalg.memory import row_blocks
from ..._linalg.moments import part_of
from ..._linalg.rows import Rows
from ..._risk.totals import Stored, Table
from ..._typing import Array, Estimator
from ...smoothers._base import InSample, Need, Smoother
from .training import Training


@dataclass
class Fitted:
    """One smoother's candidates. Each array follows ``table.columns``."""

    table: Table
    traces: Array
    norms: Array
    projectors: Array
    smoother: Smoother
    stage: Stage

    def estimator(self, candidate: Candidate) -> Estimator:
        """One of the candidates, as an ordinary fitted estimator."""
        position = int(np.flatnonzero(self.table.columns == candidate.index)[0])
        final = fitted_final(candidate, self.stage, self.smoother, position)
        return candidate.assembled(self.stage.steps, final)


def fit_candidates(
    data: Training,
    candidates: Sequence[Candidate],
    need: Need,
    all_norms: bool,
    n_jobs: int | None,
    verbose: int,
) -> tuple[list[Fitted], list[tuple[Candidate, Failure]]]:
    families = find_families(candidates)
    here, away = [], []
    for alike in grouped(families, lambda family: data.is_tied(family[0].template)):
        start = data.start(data.is_tied(alike[0][0].template))
        rest = batches([f for f in alike if not _stays(f)], effective_n_jobs(n_jobs))
        here += [(*start, [f], need, all_norms) for f in alike if _stays(f)]
        away += [(*start, batch, need, all_norms) for batch in rest]
    fits, failures = [], []
    with progress(len(candidates), verbose) as advance:
        for indices, result in chain(run(_work, here, 1), run(_work, away, n_jobs)):
            if isinstance(result, Failure):
                failures += [(candidates[index], result) for index in indices]
            else:
                fits.append(result)
            advance(len(indices))
    return fits, failures


def _stays(family: Family) -> bool:
    """Recognising a frozen model needs the smoothers registered in this process."""
    return is_direct(family) or isinstance(family[0].template.final, FrozenEstimator)


def _work(
    root: Stage,
    kept: Array | None,
    families: Sequence[Family],
    need: Need,
    all_norms: bool,
) -> Iterator[tuple[list[int], Fitted | Failure]]:
    for family, fit in fit_affine(root, families, need):
        indices = [candidate.index for candidate in family]
        if isinstance(fit, Failure):
            yield indices, fit
        else:
            yield indices, attempt(_reduce, fit, kept, all_norms, reraise=root.reraise)


def _reduce(fit: AffineFit, kept: Array | None, all_norms: bool) -> Fitted:
    """Take what the criterion needs, and let the decomposition go."""
    table = _table(fit)
    if kept is None:
        traces = fit.traces()
    else:
        arrays = (None if a is None else a[kept] for a in table.read(slice(None)))
        table = Table(table.columns, Stored(*arrays))
        traces = fit.leverages()[kept].sum(axis=0)
    figures = traces, fit.norm_bounds(all_norms), fit.projectors()
    stage = replace(fit.stage, others=())
    if fit.smoother.fitted_attributes(0, stage.flat) is not None:
        stage = stage.without_rows()
    if table.width:
        fit.smoother._training = None, None
    else:
        fit.smoother.release()
    return Fitted(table, *figures, fit.smoother, stage)


def _table(fit: AffineFit) -> Table:
    columns = np.array([candidate.index for candidate in fit.family])
    if not fit.streams:
        return Table(columns, Stored(*fit.in_sample()))
    Y = fit.stage.Y
    read = partial(_read, fit.smoother, fit.X.take(slice(None)), Y, fit.weights)
    if fit.stage.is_cheaper_to_keep_than(3 * len(columns) * Y.shape[1]):
        return Table(columns, read, fit.X.shape[1])
    blocks = [read(rows) for rows in row_blocks(*fit.X.shape)]
    arrays = (None if p[0] is None else np.concatenate(p) for p in zip(*blocks))
    return Table(columns, Stored(*arrays))


def _read(
    smoother: Smoother, X: Rows, Y: Array, weights: Array | None, rows: slice
) -> InSample:
    return smoother.in_sample(X.take(rows), Y[rows], part_of(weights, rows))
