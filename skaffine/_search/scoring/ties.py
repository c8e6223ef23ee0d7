"""Letting the real scorer decide between regressors whose scores nearly tie."""

from collections.abc import Iterator

import numpy as np

from ..._data.held_out import HeldOut
from ..._data.target import Numbers
from ..._engine.responses import Responses
from ..._typing import Array
from ...sharing._protocols import ReadsRows
from ..problem import Problem
from ..results import Results, SplitOutcome, key_of

# Mean scores that differ by less than this share may be ordered by rounding alone.
_NEAR = 1e-13


def settle_ties(problem: Problem, results: Results) -> None:
    """Replace the scores of nearly tied candidates by those of the scorer itself.

    A formula sums in another order than scikit-learn does, so it may break a tie in
    the other direction. Linear fits are left alone: their predictions round otherwise.
    """
    if not isinstance(problem.target, Numbers):
        return
    is_linear = np.array(
        [c.template.has_ability(ReadsRows) for c in problem.candidates]
    )
    for name, given in problem.evaluation.metrics.items():
        scores = np.where(is_linear[:, None], np.nan, results.scores(name))
        runs = _runs_of_near_means(scores, str(given.spec).startswith("neg_"))
        # Candidates with the same predictions and scores are tied for the scorer too.
        marks = np.zeros(scores.shape, dtype=np.int64)
        for outcome, held_out, position in _cells(problem, results, runs >= 0):
            predictions = held_out.of_member(position)
            index = outcome.indices[position]
            mark = predictions.tobytes(), scores[index, outcome.split]
            marks[index, outcome.split] = hash(mark)
        distinct = np.unique(np.column_stack([runs, marks])[runs >= 0], axis=0)[:, 0]
        in_doubt = np.isin(runs, np.flatnonzero(np.bincount(distinct) > 1))
        for outcome, held_out, position in _cells(problem, results, in_doubt):
            metric = given.for_template(problem.candidates[outcome.indices[0]].template)
            if metric.formula:
                rows = problem.test_rows[outcome.split]
                score = metric.ask(Responses({}, held_out), position, rows, "regressor")
                outcome.scores["test"][key_of(name)][position] = score


@np.errstate(invalid="ignore", over="ignore")
def _runs_of_near_means(scores: Array, is_loss: bool) -> Array:
    """A number for each run of candidates with about one mean score, or else -1."""
    means = scores.mean(axis=1)
    # A share of the variance is one less a ratio, so it rounds as one does.
    sizes = np.maximum(np.abs(scores).max(axis=1), 0 if is_loss else 1)
    order = np.argsort(means)
    is_near = np.diff(means[order]) < _NEAR * sizes[order][1:]
    runs = np.empty(len(means), dtype=np.int64)
    runs[order] = np.append(0, np.cumsum(~is_near | ~np.isfinite(means[order][1:])))
    return np.where(np.bincount(runs)[runs] > 1, runs, -1)


def _cells(
    problem: Problem, results: Results, wanted: Array
) -> Iterator[tuple[SplitOutcome, HeldOut, int]]:
    """Yield the wanted candidates' cells that may have been scored by a formula."""
    for outcome in results.outcomes if wanted.any() else ():
        positions = np.flatnonzero(wanted[outcome.indices]).tolist()
        if positions and outcome.by_formula and outcome.held_out:
            held_out = problem.test_rows[outcome.split].open(outcome.held_out)
            yield from ((outcome, held_out, j) for j in positions)
