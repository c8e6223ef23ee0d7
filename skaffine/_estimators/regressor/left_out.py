"""The leave-one-out errors of the regressor's mix, for its prediction intervals."""

from collections.abc import Collection, Iterator, Sequence

import numpy as np

from ..._candidates.families import Family
from ..._data.isolation import input_for, safe_to_apply
from ..._data.memory import row_blocks
from ..._data.rows import loaded
from ..._engine.failures import Failure, attempt
from ..._typing import Array
from ...smoothers._base import MIN_SLACK, Smoother
from ..intervals import HAS_SEEN_THE_ROWS, ErrorQuantiles, error_quantiles, runs_of_rows
from .in_sample import Figures, InSampleWork
from .training import TrainingRows

# The share of the mix's fitted values that may have no leave-one-out residual.
_MOST_INTERPOLATED = 0.1


def left_out_errors(
    figures: Sequence[Figures],
    weights: Array,
    data: TrainingRows,
    memorisers: Collection[int],
) -> ErrorQuantiles | str:
    """Summarise the errors of a mix, or say why it has no honest ones.

    ``weights`` has a row for each target or one for all. ``memorisers`` are the frozen
    candidates that seem to have seen the rows.
    """
    has_weight = weights.any(axis=0)
    if has_weight[list(memorisers)].any():
        return HAS_SEEN_THE_ROWS
    with_loo = (
        complete
        for each in figures
        if has_weight[each.table.indices].any()
        for complete in _with_leverages(each, has_weight, data)
    )
    found = attempt(_summarise, with_loo, weights, data.counted.Y, reraise=False)
    if isinstance(found, Failure):
        return (
            f"the leverages of its candidates could not be computed ({found.text}). "
            "Use QAggregatedSearchCV, which holds samples out"
        )
    return found


def _summarise(
    figures: Iterator[Figures], weights: Array, Y: Array
) -> ErrorQuantiles | str:
    runs = runs_of_rows(*Y.shape)
    rows = np.concatenate([np.arange(run.start, run.stop) for run in runs])
    residuals, n_interpolated = np.zeros((len(rows), Y.shape[1])), 0.0
    for each in figures:
        used = np.flatnonzero(weights[:, each.table.indices].any(axis=0))
        own, parts = weights[:, each.table.indices[used]], []
        width = max(len(each.table.indices) * Y.shape[1], each.table.source_width)
        for block in _blocks(runs, width):
            _, leverages, loo = each.table.read(block)
            parts.append((loo[:, used] * own.T).sum(axis=1))
            if not getattr(each.fitted.fit, "exact_loo", False):
                is_lost = np.abs(1 - leverages[:, used]) < MIN_SLACK
                n_interpolated += is_lost.sum(axis=0) @ own.max(axis=0)
        residuals += np.concatenate(parts)
    if n_interpolated > _MOST_INTERPOLATED * len(rows):
        return (
            "its candidates interpolate y, which leaves no leave-one-out residuals. "
            "Smooth more, or use QAggregatedSearchCV, which holds samples out"
        )
    return error_quantiles(Y[rows] - residuals, Y, rows)


def _blocks(runs: list[slice], width: int) -> Iterator[slice]:
    for run in runs:
        for block in row_blocks(run.stop - run.start, width):
            yield slice(run.start + block.start, run.start + block.stop)


def _with_leverages(
    figures: Figures, has_weight: Array, data: TrainingRows
) -> Iterator[Figures]:
    """Yield figures with leave-one-out residuals for a family's members with weight.

    Under Cp with a given variance, only traces were computed. Then those members are
    decomposed again, on the output of the steps that are already fitted.
    """
    fitted, smoother = figures.fitted, figures.fitted.fit
    assert fitted.features is not None and isinstance(smoother, Smoother)
    if figures.table.source_width:  # Its decomposition is still there.
        smoother.need = "leverages"
    if figures.table.read(slice(0, 1))[2] is not None:
        yield figures
        return
    family = Family([member for member in fitted.members if has_weight[member.index]])
    X = data.features(None, family.template).X
    for step in map(safe_to_apply, fitted.features.steps):
        X = step.transform(input_for(step, loaded(X)))
    features = fitted.features.changed(X=X, new_X=[X], reraise=True)
    for outcome in InSampleWork("leverages", False, data.kept)(
        family, features, None, 1
    ):
        assert outcome.figures is not None
        yield outcome.figures
