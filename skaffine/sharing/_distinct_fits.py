"""The base of shared fits that run a solver once for each distinct member."""

import copy
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context, get_config

from .._data.memory import is_small
from .._data.rows import loaded
from .._typing import Array, Data, Estimator
from ._base import Declined, FitTask, SharedFit

# Takes a member's position, and the model before it in its chain, if there is one.
# Returns the member's model, which is that one if it would be the same.
Solve = Callable[[int, Estimator | None], Estimator]


class DistinctFits(SharedFit):
    """A shared fit that holds a model for each member, and fits no model twice.

    Its ``fit`` gets y and the weights as the user gave them, and calls :meth:`solve`.
    A member whose fit raises is postponed, so it fails alone, in its ordinary fit.
    So are those that are left once the models take much more memory than X,
    or once the search asks for a pause.
    """

    _is_paused = False
    # The seconds of shared work that the postponed members would have to repeat.
    _shared_seconds = 0.0

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return n_members > 1

    def prepare(self, X: Data) -> Data:
        """Load X. It is copied later, for each estimator that needs a copy."""
        return loaded(X)

    def fit_task(self, task: FitTask) -> None:
        self.task, self._prototype = task, task.unfitted(0)
        self.models: dict[int, Estimator] = {}
        X = self.prepare(task.X)
        # Counts of numbers: in the models so far, and in twice X for each thread.
        self._held, self._allowed = 0, 2 * task.n_jobs * _size(X)
        self.fit(X, task.y, task.params.get("sample_weight"))
        self.postponed = [j for j in range(len(self.settings)) if j not in self.models]
        kept = sorted(self.models)
        self.settings = [self.settings[j] for j in kept]
        self.models = dict(enumerate(self.models[j] for j in kept))
        self.n_real_fits = len(self.distinct())

    @property
    def is_full(self) -> bool:
        """Whether there is no room for more models."""
        return self._held > self._allowed and not is_small(self._held)

    def pauses(self) -> bool:
        """Return whether to start no more chains."""
        self._is_paused = self._is_paused or self.task.should_pause(
            self._shared_seconds
        )
        return self._is_paused

    def unfitted(self, index: int, **changes: Any) -> Estimator:
        """Return a member with some arguments changed. This is quicker than a clone."""
        member = copy.copy(self._prototype)
        vars(member).update(self.settings[index], **changes)
        return member

    def solve(self, chains: Sequence[list[int]], solve: Solve, n_jobs: int) -> None:
        """Find the models of some chains of members, each chain in its order.

        The very first member should be the least likely to fail. If it does fail,
        the fault is taken to be the family's, and the family is declined.
        """
        config = get_config()
        if all(self.task.exact):  # A time limit shuffles them, for a fair cut.
            chains = [*chains[:1], *sorted(chains[1:], key=min)]

        def follow(chain: list[int]) -> dict[int, Estimator]:
            found: dict[int, Estimator] = {}
            previous = None
            with config_context(**config):  # A new thread starts from the defaults.
                for index in chain:
                    is_needed = is_first and index == chains[0][0]
                    # In a chain of exact members, the later ones are mostly the same.
                    is_free = found and self.task.exact[index]
                    if self.is_full and not (is_needed or is_free):
                        break
                    # An inexact member depends on the one before it in its chain.
                    is_linked = found and not is_free
                    if not is_needed and (
                        self.task.should_pause(math.inf) if is_linked else self.pauses()
                    ):
                        break
                    try:
                        found[index] = model = solve(index, previous)
                    except MemoryError:
                        raise
                    except Exception as error:
                        if is_needed:
                            raise Declined("its own fit raises an error") from error
                        continue
                    if model is not previous:
                        self._held += sum(map(_size, vars(model).values()))
                    previous = model
            return found

        is_first = not self.models
        for found in _in_threads(follow, chains, min(n_jobs, len(chains))):
            self.models.update(found)

    def distinct(self) -> dict[int, Estimator]:
        """Return each model once, by its id."""
        return {id(model): model for model in self.models.values()}

    def stack(self, respond: Callable[[Estimator], Array]) -> Array:
        """Ask each distinct model once, and give the answers a members' axis."""
        answers = {key: respond(model) for key, model in self.distinct().items()}
        return np.stack([answers[id(model)] for model in self.models.values()], axis=1)


def _size(value: Any) -> int:
    """How many numbers an array, a frame or a sparse matrix holds."""
    if sparse.issparse(value):
        return int(value.nnz)
    return math.prod(getattr(value, "shape", (0,)))


def _in_threads(work: Callable[[Any], Any], items: Iterable[Any], n: int) -> Iterator:
    if n <= 1:
        yield from map(work, items)
        return
    # scikit-learn's checks swap the warning filters, and threads may restore them in
    # the wrong order. This puts back those that were there.
    with warnings.catch_warnings(), ThreadPoolExecutor(n) as pool:
        yield from pool.map(work, items)
