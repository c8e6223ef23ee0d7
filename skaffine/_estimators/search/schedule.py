"""Which fits run where, and the collection of their outcomes."""

from collections.abc import Iterator, Sequence
from itertools import chain

import numpy as np
from joblib import effective_n_jobs

from ..._candidates.candidate import Candidate
from ..._candidates.families import Family, batches, find_families, is_direct
from ..._candidates.tasks import run
from ..._risk.totals import Totals
from ..._typing import Array, Estimator
from .evaluation import Outcome, evaluate, refit
from .folds import Folds, Split, SummedFolds, is_partition
from .leave_one_out import leave_one_out
from .scoring import BARE, SINGLE, Scoring


class Schedule:
    """Runs direct families here, and the rest through joblib."""

    def __init__(
        self,
        folds: Folds,
        splits: list[Split],
        n_jobs: int | None,
        pre_dispatch: int | str,
    ) -> None:
        self._folds, self._splits = folds, splits
        self._pool = n_jobs, pre_dispatch
        self._summed: SummedFolds | None = None

    def evaluate(
        self, candidates: Sequence[Candidate], scoring: Scoring
    ) -> Iterator[Outcome]:
        splits, families = self._splits, []
        one_each = len(splits) == splits[0].n_rows and is_partition(splits)
        for family in find_families(candidates):
            if one_each and (
                found := leave_one_out(self._folds, splits, family, scoring)
            ):
                yield from found
            else:
                families.append(family)
        here, away = self._divide(families, len(splits))
        for plan, pool in ((here, (1,)), (away, self._pool)):
            tasks = [
                (folds, number, split, batch, scoring)
                for folds, batch in plan
                for number, split in enumerate(splits)
            ]
            yield from run(evaluate, tasks, *pool)

    def refit(
        self, candidates: Sequence[Candidate], reraise: bool
    ) -> Iterator[tuple[int, Estimator, Sequence[str]]]:
        plans = self._divide(find_families(candidates), 1)
        here, away = ([(*task, reraise) for task in plan] for plan in plans)
        return chain(run(refit, here, 1), run(refit, away, *self._pool))

    def _divide(
        self, families: list[Family], n_splits: int
    ) -> tuple[list[tuple[Folds, list[Family]]], ...]:
        direct = [family for family in families if is_direct(family)]
        if direct and self._summed is None:
            self._summed = SummedFolds(self._folds, self._splits)
        wanted = -(-effective_n_jobs(self._pool[0]) // n_splits)
        rest = batches([f for f in families if not is_direct(f)], wanted)
        return (
            [(self._summed or self._folds, [family]) for family in direct],
            [(self._folds, batch) for batch in rest],
        )


def score_tables(
    outcomes: Sequence[Outcome],
    side: int,
    shape: tuple[int, int],
    names: Sequence[str],
    fill: float,
) -> dict[str, Array]:
    """Scores by metric, candidate and split. ``fill`` stands for what failed."""
    scored = [outcome for outcome in outcomes if outcome.scores]
    found = dict.fromkeys(name for outcome in scored for name in outcome.scores[0])
    if names != [SINGLE] or not found.keys() - {BARE}:
        found = dict.fromkeys(names)
    tables = {name: np.full(shape, float(fill)) for name in found if name != BARE}
    for outcome in scored:
        for name, scores in outcome.scores[side].items():
            if (table := tables.get(name or SINGLE)) is not None:
                table[outcome.columns, outcome.split] = np.ma.filled(scores, fill)
    return tables


def time_tables(
    outcomes: Sequence[Outcome], shape: tuple[int, int]
) -> dict[str, Array]:
    tables = {"fit_time": np.zeros(shape), "score_time": np.zeros(shape)}
    for outcome in outcomes:
        for name, table in tables.items():
            table[outcome.columns, outcome.split] = getattr(outcome, name)
    return tables


def add_up(
    outcomes: Sequence[Outcome],
    splits: list[Split],
    shape: tuple[int, int],
    weights: Array | None,
    per_target: bool,
) -> tuple[Totals, Array]:
    """Stack the held-out residuals. Also say which candidates have them all.

    A split on which no candidate could predict says nothing about the weights.
    """
    by_split: dict[int, list] = {}
    for outcome in outcomes:
        if outcome.table is not None:
            by_split.setdefault(outcome.split, []).append(outcome.table)
    n_rows = sum(len(splits[number].test) for number in by_split)
    totals = Totals(n_rows, *shape, per_target=per_target)
    counts = np.zeros(shape[0], dtype=int)
    for number in sorted(by_split):
        tables, rows = by_split[number], splits[number].test
        totals.add(tables, len(rows), None if weights is None else weights[rows])
        counts[np.concatenate([table.columns for table in tables])] += 1
    complete = (counts == len(by_split)) & np.isfinite(totals.rss).all(axis=1)
    return totals, complete & (n_rows > 0)
