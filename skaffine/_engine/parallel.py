"""Running tasks through joblib, with a progress report."""

import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from itertools import takewhile
from time import perf_counter
from typing import Any, TypeVar

from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .clock import Clock

T = TypeVar("T")
_LINES = 10


def run(
    work: Callable[..., Iterable[T]],
    tasks: Sequence[tuple[Any, ...]],
    n_jobs: int | None,
    pre_dispatch: int | str = "2*n_jobs",
    clock: Clock = Clock(),  # noqa: B008
) -> Iterator[T]:
    """Chain the results of ``work(*task)``, in the order of the tasks.

    joblib limits each worker's BLAS threads. A single task runs in this process, with
    all the threads. No task is sent once the clock has stopped. If it has a span, the
    results are wanted as soon as they are ready, in any order.
    """
    if len(tasks) <= 1 or effective_n_jobs(n_jobs) == 1:
        for task in tasks:
            yield from work(*task)
        return
    order = "generator" if clock.span == math.inf else "generator_unordered"
    try:
        parallel = Parallel(n_jobs, pre_dispatch=pre_dispatch, return_as=order)
    except ValueError:  # This back end cannot return results as they come.
        parallel = Parallel(n_jobs, pre_dispatch=pre_dispatch)
    in_time = takewhile(lambda task: not clock.has_stopped(), tasks)
    for results in parallel(delayed(_listed)(work, *task) for task in in_time):
        yield from results


def _listed(work: Callable[..., Iterable[T]], *task: Any) -> list[T]:
    return list(work(*task))


@contextmanager
def progress(total: int, verbose: int) -> Iterator[Callable[..., Any]]:
    """Yield a function to call with each number of fits done, and perhaps a note."""
    if not verbose:
        yield lambda count, note="": None
    elif find_spec("tqdm") is None:
        yield _Lines(total).update
    else:
        # tqdm.auto warns in a notebook that has no widgets.
        if find_spec("ipywidgets") is None:
            from tqdm import tqdm
        else:
            from tqdm.auto import tqdm

        with tqdm(total=total, unit="fit", file=sys.stdout) as bar:

            def advance(count: int, note: str = "") -> None:
                bar.set_postfix_str(note, refresh=False)
                bar.update(count)

            yield advance


class _Lines:
    """A plain line for each tenth of the work."""

    def __init__(self, total: int) -> None:
        self._total, self._done, self._start = total, 0, perf_counter()

    def update(self, count: int, note: str = "") -> None:
        before, self._done = self._done, self._done + count
        if _LINES * self._done // self._total > _LINES * before // self._total:
            elapsed = perf_counter() - self._start
            line = f"{self._done}/{self._total} fits done in {elapsed:.1f} s"
            print(f"{line}, {note}" if note else line, flush=True)
