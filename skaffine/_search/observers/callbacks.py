"""Telling scikit-learn's callbacks what a search does, in GridSearchCV's terms.

The tasks form a tree: the fit has a search and a refit, and the search has a task for
each candidate on each split. Candidates that share a fit begin and end together. If a
callback looks inside a candidate's own ``fit``, the candidate is *watched*: it is
fitted whole, in the ordinary way.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

from sklearn.base import clone

from ..._candidates.candidate import Candidate, one_for_each_template
from ..._candidates.chain import for_own_fit, has_callbacks, routing_enabled
from ..._candidates.families import Family
from ..._candidates.template import Template
from ..._data.splits import Split
from ..._engine.dataset import Dataset
from ..._engine.failures import Failure
from ..._engine.features import Features
from ..._engine.schedule import Work
from ..._typing import Data, Estimator, Params
from ..problem import Problem
from ..results import SplitOutcome
from ..scoring.scorers import ScoredRows
from .base import Observer

try:
    from sklearn.callback import CallbackSupportMixin, with_callbacks
except ImportError:  # Before scikit-learn 1.9.

    class CallbackSupportMixin:  # type: ignore[no-redef]
        """Adds nothing, so that searches have no ``set_callbacks``."""

    def with_callbacks(method: Any) -> Any:
        return method


WATCHED = "a callback follows its own fit"
_BEGIN, _END = "on_fit_task_begin", "on_fit_task_end"
# A CallbackContext, which stands for one task.
Context = Any


def callback_router(search: Estimator) -> Any:
    """Return the metadata requests of a search's callbacks, or None if it has none."""
    router_of = getattr(CallbackSupportMixin, "get_metadata_routing", None)
    return router_of(search) if router_of and has_callbacks(search) else None


def callbacks_of(search: Estimator, X: Data, y: Any, params: Params) -> Observer:
    """Set up the search's callbacks, begin its fit, and return their observer."""
    if not hasattr(search, "set_callbacks"):
        return Observer()
    root = search._init_callback_context(max_subtasks=1 + bool(search.refit))
    hooks = _Hooks(search, _metadata(search, params))
    hooks.on_all_rows(_BEGIN, root, X, y)
    return _Callbacks(hooks, root, X, y)


def _metadata(search: Estimator, params: Params) -> dict[str, Params]:
    """The keyword arguments of ``fit`` that the callbacks get, for each hook."""
    router = callback_router(search) if routing_enabled() else None
    if router is not None:
        routed = router.route_params(caller="fit", params=params)["callback"]
        return {hook: dict(routed[hook]) for hook in (_BEGIN, _END)}
    weights = params.get("sample_weight")
    if weights is None or not has_callbacks(search):
        return {_BEGIN: {}, _END: {}}
    return {hook: {"sample_weight": weights} for hook in (_BEGIN, _END)}


@dataclass(frozen=True)
class _Hooks:
    """Calls the hooks of a task, with its training rows."""

    search: Estimator
    metadata: dict[str, Params]

    def on_all_rows(self, hook: str, task: Context, X: Data, y: Any) -> None:
        self._call(hook, task, X, y, self.metadata[hook])

    def on_rows(self, hook: str, task: Context, rows: ScoredRows) -> None:
        """The rows are cut only if some callback asks for them."""
        metadata = rows.select(self.metadata[hook])
        self._call(hook, task, lambda: rows.X, lambda: rows.y, metadata)

    def _call(self, hook: str, task: Context, X: Any, y: Any, metadata: Params) -> None:
        call = getattr(task, f"call_{hook}")
        call(estimator=self.search, X=X, y=y, metadata=metadata or None)


@dataclass
class _Callbacks(Observer):
    """The tasks of a search whose scikit-learn has callbacks."""

    hooks: _Hooks
    root: Context
    X: Data
    y: Any
    # The candidates that are watched, and those of them with callbacks of their own.
    watched: set[int] = field(default_factory=set)
    holders: set[int] = field(default_factory=set)
    # By candidate and split. It stays empty if nobody listens.
    leaves: list[list[Context]] = field(default_factory=list)
    refit: Context = None

    def end(self) -> None:
        if self.refit is not None:
            self.hooks.on_all_rows(_END, self.refit, self.X, self.y)
        self.hooks.on_all_rows(_END, self.root, self.X, self.y)

    def prepare(self, candidates: Sequence[Candidate], params: Params) -> None:
        """Send the watched candidates, with the fit's parameters, the ordinary way."""
        estimator = candidates[0].template.estimator
        all_hold = _holds_callbacks(estimator)
        all_are_watched = all_hold or self._propagates_to(estimator)
        holding = set()
        for candidate in one_for_each_template(candidates):
            template = candidate.template
            if all_hold or _holds_callbacks(list(template.params.values())):
                holding.add(id(template))
            if all_are_watched or id(template) in holding:
                whole = template.build(template.params)
                template.keep_whole(WATCHED, for_own_fit(whole, params))
        self.holders = {c.index for c in candidates if id(c.template) in holding}
        self.watched = (
            {c.index for c in candidates} if all_are_watched else self.holders
        )

    def _propagates_to(self, estimator: Estimator) -> bool:
        if not has_callbacks(self.hooks.search):
            return False
        # A task that has propagated its callbacks no longer calls them. So use a copy.
        trial = clone(estimator)
        with copy.copy(self.root).propagate_callback_context(trial):
            return has_callbacks(trial)

    @contextmanager
    def searching(self, problem: Problem) -> Iterator[None]:
        self._problem = problem
        n_candidates, n_splits = len(problem.candidates), len(problem.splits)
        if not (self.watched or has_callbacks(self.hooks.search)):
            yield
            return
        search = self.root.subcontext(
            task_name="search",
            max_subtasks=n_candidates * n_splits,
            sequential_subtasks=False,
        )
        search.call_on_fit_task_begin(estimator=self.hooks.search)
        leaf = partial(search.subcontext, task_name="candidate-split-evaluation")
        self.leaves = [
            [leaf(task_id=index * n_splits + split) for split in range(n_splits)]
            for index in range(n_candidates)
        ]
        yield
        search.call_on_fit_task_end(estimator=self.hooks.search)

    def around_evaluation(self, work: Work[SplitOutcome]) -> Work[SplitOutcome]:
        if not self.leaves:
            return work
        data = self._problem.data
        return partial(_evaluate, work, data, self.hooks, self.leaves, self.watched)

    def update(self, outcome: SplitOutcome) -> None:
        """Begin and end the tasks of work that was done without them."""
        if self.leaves and not outcome.was_watched:
            problem, split = self._problem, outcome.split
            template = problem.candidates[outcome.indices[0]].template
            rows = _training_rows(problem.data, template, problem.splits[split])
            for index, hook in product(outcome.indices, (_BEGIN, _END)):
                self.hooks.on_rows(hook, self.leaves[index][split], rows)

    def around_refit(
        self, work: Work[Any], members: Sequence[Candidate], best: int
    ) -> Work[Any]:
        """The task is the best candidate's fit, as it is in GridSearchCV.

        But if other members have callbacks of their own, each member gets a subtask,
        so that the whole search stays one run in their logs.
        """
        if not self.leaves:
            return work
        indices = {member.index for member in members}
        begin = partial(self.hooks.on_all_rows, _BEGIN, X=self.X, y=self.y)
        if self.refit is None:
            is_leaf = not self.holders & (indices - {best})
            self.refit = self.root.subcontext(
                task_name="refit-with-best-params", max_subtasks=0 if is_leaf else None
            )
            if is_leaf and best in self.watched:
                # Its own fit will begin the task for the callbacks that it is given.
                unfitted = next(m for m in members if m.index == best).build()
                with self.refit.propagate_callback_context(unfitted):
                    begin(self.refit)
                return partial(_refit, work, {best: self.refit}, None)
            begin(self.refit)
        if self.refit.max_subtasks == 0:
            return work
        subtask = partial(self.refit.subcontext, task_name="refit-member")
        tasks = {index: subtask() for index in sorted(indices & self.watched)}
        return partial(_refit, work, tasks, self.hooks)


def _evaluate(
    work: Work[SplitOutcome],
    data: Dataset,
    hooks: _Hooks,
    leaves: list[list[Context]],
    watched: set[int],
    family: Family,
    features: Features | Failure,
    split: Split,
    n_jobs: int,
) -> Iterator[SplitOutcome]:
    """Evaluate a family between its members' hooks. A failure also ends a task."""
    rows = _training_rows(data, family.template, split)
    tasks = {m.index: leaves[m.index][split.number] for m in family.members}
    begin = partial(hooks.on_rows, _BEGIN, rows=rows)
    first = family.members[0].index
    if first in watched and isinstance(features, Features):
        features = features.changed(around_fit=partial(_inside, tasks[first], begin))
    else:
        for task in tasks.values():
            begin(task)
    try:
        for outcome in work(family, features, split, n_jobs):
            outcome.was_watched = True
            for index in outcome.indices.tolist():
                hooks.on_rows(_END, tasks.pop(index), rows)
            yield outcome
    finally:
        for task in tasks.values():
            hooks.on_rows(_END, task, rows)


def _refit(
    work: Work[Any],
    tasks: dict[int, Context],
    hooks: _Hooks | None,
    family: Family,
    features: Features | Failure,
    split: None,
    n_jobs: int,
) -> Iterator[Any]:
    """Refit a family, inside its task if it has one. ``hooks`` begins and ends that."""
    task = tasks.get(family.members[0].index)
    if task is None or isinstance(features, Failure):
        yield from work(family, features, split, n_jobs)
        return

    def call(hook: str, task: Context) -> None:
        if hooks is not None:
            hooks.on_all_rows(hook, task, lambda: features.loaded, features.y)

    around_fit = partial(_inside, task, partial(call, _BEGIN))
    yield from work(family, features.changed(around_fit=around_fit), split, n_jobs)
    call(_END, task)


@contextmanager
def _inside(
    task: Context, begin: Callable[[Context], None], estimator: Estimator
) -> Iterator[None]:
    """Begin a task, and hang the tasks of an estimator's fit below it."""
    with task.propagate_callback_context(estimator):
        begin(task)
        yield


def _training_rows(data: Dataset, template: Template, split: Split) -> ScoredRows:
    return ScoredRows(data, split.train, split.train if template.is_pairwise else None)


def _holds_callbacks(value: Any) -> bool:
    """Whether this, or anything in it, is an estimator that was given callbacks."""
    if isinstance(value, list | tuple):
        return any(map(_holds_callbacks, value))
    if isinstance(value, type) or not hasattr(value, "get_params"):
        return False
    arguments = list(value.get_params(deep=False).values())
    return has_callbacks(value) or _holds_callbacks(arguments)
