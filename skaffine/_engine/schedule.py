"""Which fits run where: in this process, or in batches through joblib."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from time import perf_counter
from typing import Any, Protocol, TypeVar

from joblib import effective_n_jobs
from sklearn.frozen import FrozenEstimator

from .._candidates.candidate import Candidate
from .._candidates.families import Family, grouped
from .._candidates.template import Template
from .._data.selection import BLOCKWISE_SCALERS, is_large
from .._data.splits import Split
from .._typing import Data, Key
from ..sharing._protocols import ReadsRows
from ..sharing._steps import NESTED_STEPS
from .clock import WORK_PER_LOSS, Clock
from .failures import Failure
from .features import Features
from .parallel import run
from .steps import walk

T = TypeVar("T")
# Takes a family, its features, their split, and the number of cores that it may use.
Work = Callable[[Family, Features | Failure, Any, int], Iterable[T]]
# Some families, each of which is to run on each of some splits.
Block = tuple[Sequence[Family], Sequence[Split | None]]

# Costly families are cut into this many tasks for each worker, so that none idles long.
_TASKS_EACH = 8
# Cheap families end before workers could start, on so few rows, if the size of X
# times the number of fits is at most so many numbers.
_BRIEF_ROWS = 5000
_BRIEF_NUMBERS = 2**22


class Source(Protocol):
    """Where the rows come from, and how steps are fitted on them."""

    X: Data

    def features(self, split: Any, template: Template) -> Features: ...

    def fit_step(
        self, features: Features, candidate: Candidate, depth: int
    ) -> Features: ...


class Schedule:
    """Runs some work on each family and split, after fitting the family's steps."""

    def __init__(
        self, source: Source, n_jobs: int | None, pre_dispatch: int | str = "2*n_jobs"
    ) -> None:
        self._source, self._n_jobs, self._pre_dispatch = source, n_jobs, pre_dispatch
        self.n_workers = effective_n_jobs(n_jobs)

    def run(self, work: Work[T], families: Sequence[Family]) -> Iterator[T]:
        """Yield the results of the work on all the rows. Its split is None."""
        return self.run_blocks(work, [(families, [None])], Clock())

    def run_blocks(
        self, work: Work[T], blocks: Sequence[Block], clock: Clock
    ) -> Iterator[T]:
        """Yield the results of the work on each block, for as long as the clock allows.

        Workers leave out the rest of a task after ``clock.span``. Their results then
        come as they are ready, and not in order.
        """
        source, unhurried = self._source, replace(clock, span=math.inf)
        sent: list[tuple[list[Family], Split | None]] = []
        n_splits = sum(len(splits) for _, splits in blocks)
        for families, splits in blocks:
            here = [family for family in families if self._stays_here(family)]
            away = [family for family in families if not self._stays_here(family)]
            if self._is_brief(away, n_splits):
                here, away = here + away, []
            for batch in grouped(here, _first_step):
                for split in splits:
                    yield from _run_batch(work, source, batch, split, 1, unhurried)
            sent += product(self._batches(away, n_splits), splits)

        if self.n_workers == 1 or len(sent) == 1:
            clock = unhurried
        tasks = [
            (work, source, batch, split, n_jobs, clock)
            for (batch, split), n_jobs in zip(sent, self._jobs_for_each(len(sent)))
        ]
        yield from run(_run_batch, tasks, self._n_jobs, self._pre_dispatch, clock)

    def _stays_here(self, family: Family) -> bool:
        """Whether a family runs in this process, whatever ``n_jobs`` is.

        One that reads X in blocks is a few matrix products, which BLAS spreads over
        the cores. Sending X to a worker, and back, would cost more than it saves.
        Recognising a frozen model needs the smoothers registered in this process.
        """
        template = family.template
        if issubclass(template.final_type, FrozenEstimator):
            return True
        if family.why_ordinary or not template.has_ability(ReadsRows):
            return False
        if not template.step_types:
            return True
        return _only_scales(template) and is_large(self._source.X)

    def _is_brief(self, families: list[Family], n_splits: int) -> bool:
        """Whether these families are too little work to be worth sending to workers."""
        if not all(f.is_cheap and _only_scales(f.template) for f in families):
            return False
        shape = getattr(self._source.X, "shape", None)
        if not shape or shape[0] > _BRIEF_ROWS:
            return False
        n_fits = n_splits * sum(len(family.members) for family in families)
        return bool(math.prod(shape) * n_fits <= _BRIEF_NUMBERS)

    def _batches(self, families: list[Family], n_splits: int) -> list[list[Family]]:
        """Families that start alike stay together, unless workers would idle."""
        n_tasks = self.n_workers
        if n_tasks > 1 and not all(family.is_cheap for family in families):
            n_tasks *= _TASKS_EACH
        size = math.ceil(len(families) / math.ceil(n_tasks / n_splits))
        batches = []
        for alike in grouped(families, _first_step):
            by_steps = grouped(alike, lambda family: tuple(family.template.step_keys))
            ordered = [family for group in by_steps for family in group]
            batches += [ordered[i : i + size] for i in range(0, len(ordered), size)]
        return batches

    def _jobs_for_each(self, n_tasks: int) -> list[int]:
        """One core for each task. The last, which leave workers idle, share those."""
        n_last = n_tasks % self.n_workers
        return [1] * (n_tasks - n_last) + [self.n_workers // max(n_last, 1)] * n_last


def _only_scales(template: Template) -> bool:
    """Whether its steps, if it has any, are all scikit-learn's plain scalers."""
    are_scalers = all(kind in BLOCKWISE_SCALERS for kind in template.step_types)
    return are_scalers and template.has_stock_steps


def _first_step(family: Family) -> Key:
    """A key that is equal for families that can start from the same work."""
    template = family.template
    rows = template.is_pairwise, template.needs_all_rows
    if template.step_types:
        # Steps may turn out to be nested, once the data's shape is known.
        kind = template.step_types[0]
        return rows, kind if kind in NESTED_STEPS else template.key_of_link(0)
    if family.why_ordinary:
        return family.members[0].index
    return rows, template.shared_fit, template.key_of_params()


def _run_batch(
    work: Work[T],
    source: Source,
    families: Sequence[Family],
    split: Split | None,
    n_jobs: int,
    clock: Clock,
) -> Iterator[T]:
    """The work is lazy, so no fit starts unless its result is asked for."""
    if clock.has_stopped():
        return
    began, start = perf_counter(), source.features(split, families[0].template)
    for family, features in walk(start, families, source.fit_step):
        if clock.has_stopped():
            return
        # Another task would have to fit the steps again.
        span = max(clock.span, WORK_PER_LOSS * getattr(features, "seconds", 0.0))
        for result in work(family, features, split, n_jobs):
            yield result
            del result  # It may be large, so it goes before the next fit.
            if clock.has_stopped() or perf_counter() - began > span:
                return
