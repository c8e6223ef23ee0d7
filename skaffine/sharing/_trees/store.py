"""Which trees a family of forests needs, and growing each of them once."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import pairwise
from time import perf_counter
from typing import Any, NamedTuple

from .._base import never_pause
from .limits import GrownTree, Limits, limits_to_cut_from, loosest_first
from .recipes import Recipe, SplitRule

# Trees are held up to this many bytes, plus this multiple of the largest forest.
MEMORY_ALLOWANCE = 24 * 2**20
MEMORY_FACTOR = 1.5


class Job(NamedTuple):
    """One tree to grow. Its position in the forest decides its seed."""

    rule: SplitRule
    limits: Limits
    position: int


class TreeStore:
    """The trees of several forests that differ in their recipes and their sizes.

    Each tree that is grown is offered to every forest that lacks one at its position.

    Parameters
    ----------
    sizes : dict
        For each recipe, how many trees are needed.
    exact_sizes : dict
        How many of those, from the first, may not be cut from a deeper tree.
    grow : callable
        Takes a list of jobs, and returns the ``tree_`` of each.
    prune : callable
        Takes a ``tree_`` and ``ccp_alpha``, and returns a pruned copy.

    Attributes
    ----------
    forests : dict
        For each recipe that there was room for, its trees. They are pruned already,
        but may still have to be cut.
    n_grown : int
        How many trees have been grown.
    """

    def __init__(
        self,
        sizes: Mapping[Recipe, int],
        exact_sizes: Mapping[Recipe, int],
        grow: Callable[[Sequence[Job]], list[Any]],
        prune: Callable[[Any, float], Any],
    ) -> None:
        self._grow, self._prune = grow, prune
        self._drafts: dict[SplitRule, list[_Draft]] = defaultdict(list)
        for recipe, size in sizes.items():
            draft = _Draft(recipe, size, exact_sizes.get(recipe, 0))
            self._drafts[recipe.rule].append(draft)
        self._prunes = any(recipe.ccp_alpha for recipe in sizes)
        self._n_bytes = self._largest_forest = self._largest_tree = 0
        self._is_full = False
        self.forests: dict[Recipe, list[GrownTree]] = {}
        self.n_grown = 0

    def fill(
        self,
        n_rows: int,
        n_jobs: int,
        should_pause: Callable[[float], bool] = never_pause,
    ) -> None:
        """Grow the trees to cut from and then the exact ones, as memory allows.

        At least one forest is completed. ``should_pause`` is that of the fit's task.
        """
        self._should_pause, self._start = should_pause, perf_counter()
        self._is_paused = False
        for batches in (self._to_cut_from(n_rows), self._exact()):
            jobs: list[Job] = []
            for batch in batches:
                n_bytes = (len(jobs) + len(batch)) * self._largest_tree
                if not self.forests or self._has_room(n_bytes):
                    jobs += batch
                if len(jobs) >= n_jobs:
                    self._run(jobs, n_jobs)
                    jobs = []
            self._run(jobs, n_jobs)
        del self._drafts, self._grow, self._prune, self._should_pause

    def _pauses(self, drafts: Sequence["_Draft"]) -> bool:
        """Whether to grow no more, which loses the trees of these unfinished drafts."""
        if self.forests and not self._is_paused:
            n_lost = max(
                (d.size - len(d.missing) for d in drafts if d.missing), default=0
            )
            seconds = (perf_counter() - self._start) * n_lost / self.n_grown
            self._is_paused = self._should_pause(seconds)
        return self._is_paused

    def _to_cut_from(self, n_rows: int) -> Iterator[list[Job]]:
        """Yield the jobs at the positions where a tree may be cut, by forest."""
        for rule, drafts in self._drafts.items():
            # The trees to cut from depend on all the drafts of a rule.
            if self._pauses(()):
                return
            batches: dict[int, list[Job]] = defaultdict(list)
            bounds = {n for draft in drafts for n in (0, draft.n_exact, draft.size)}
            for start, stop in pairwise(sorted(bounds)):
                waiting = [draft for draft in drafts if draft.size > start]
                if any(draft.n_exact <= start for draft in waiting):
                    wanted = {draft.recipe.limits for draft in waiting}
                    for k, limits in enumerate(limits_to_cut_from(wanted, n_rows)):
                        batches[k] += (Job(rule, limits, i) for i in range(start, stop))
            yield from batches.values()

    def _exact(self) -> Iterator[list[Job]]:
        """Yield the jobs for the exact trees that are still missing, by their limits.

        Loose limits go first, since their trees may serve under tighter ones.
        """
        for rule, drafts in self._drafts.items():
            by_limits = defaultdict(list)
            for draft in drafts:
                by_limits[draft.recipe.limits].append(draft)
            for limits in loosest_first(by_limits):
                if self._pauses(drafts):
                    return
                missing = {i for d in by_limits[limits] for i in d.missing}
                n_exact = max(draft.n_exact for draft in by_limits[limits])
                yield [Job(rule, limits, i) for i in sorted(missing) if i < n_exact]

    def _run(self, jobs: Sequence[Job], n_jobs: int) -> None:
        # A tree may be far larger before it is pruned, so few are grown at a time.
        step = n_jobs if self._prunes else max(1, len(jobs))
        for start in range(0, len(jobs), step):
            some = jobs[start : start + step]
            for job, nodes in zip(some, self._grow(some)):
                self._offer(GrownTree(nodes, job.limits), job)
        self.n_grown += len(jobs)

    def _offer(self, tree: GrownTree, job: Job) -> None:
        """Give a new tree to the forests that it can serve."""
        position, is_held, copies = (
            job.position,
            False,
            _PrunedCopies(tree, self._prune),
        )
        for draft in self._drafts[job.rule]:
            if position not in draft.missing:
                continue
            limits = draft.recipe.limits
            if position < draft.n_exact:
                if not tree.is_same_under(limits):
                    continue
            elif not tree.limits.covers(limits):
                continue
            if draft.recipe.ccp_alpha:
                self._add_pruned(draft, copies, position)
                continue
            if not is_held:
                self._count(draft, tree.n_bytes(), 1)
                is_held = True
            self._add(draft, tree, position)

    def _add_pruned(
        self, draft: "_Draft", copies: "_PrunedCopies", position: int
    ) -> None:
        """Add a pruned copy. With the first, reserve room for all, or give up."""
        if not draft.n_bytes:
            n_bytes = 0 if self._is_full else copies.of(draft.recipe).n_bytes()
            if self._is_full or (
                self._n_bytes and not self._has_room(n_bytes * draft.size)
            ):
                self._is_full = True
                draft.missing.clear()
                return
            self._count(draft, n_bytes, draft.size)
        self._add(draft, copies.of(draft.recipe), position)

    def _add(self, draft: "_Draft", tree: GrownTree, position: int) -> None:
        draft.trees[position] = tree
        draft.missing.remove(position)
        if not draft.missing:
            self.forests[draft.recipe] = draft.trees

    def _count(self, draft: "_Draft", tree_bytes: int, n_trees: int) -> None:
        self._n_bytes += tree_bytes * n_trees
        draft.n_bytes += tree_bytes * n_trees
        self._largest_tree = max(self._largest_tree, tree_bytes)
        self._largest_forest = max(self._largest_forest, draft.n_bytes)

    def _has_room(self, n_bytes: int) -> bool:
        budget = MEMORY_ALLOWANCE + MEMORY_FACTOR * self._largest_forest
        return not n_bytes or self._n_bytes + n_bytes <= budget


class _Draft:
    """A forest that is being collected, and the memory that was taken for its sake."""

    def __init__(self, recipe: Recipe, size: int, n_exact: int) -> None:
        self.recipe, self.size, self.n_exact = recipe, size, n_exact
        self.trees: list[Any] = [None] * size
        self.missing = set(range(size))
        self.n_bytes = 0


class _PrunedCopies:
    """Pruned copies of one tree. Recipes whose limits it never met get the same."""

    def __init__(self, tree: GrownTree, prune: Callable[[Any, float], Any]) -> None:
        self._tree, self._prune = tree, prune
        self._cut: dict[Limits, Any] = {}
        self._pruned: dict[tuple[Any, float], Any] = {}

    def of(self, recipe: Recipe) -> GrownTree:
        _, limits, alpha = recipe
        if limits not in self._cut:
            self._cut[limits] = self._tree.nodes_under(limits)
        key = self._cut[limits], alpha
        if key not in self._pruned:
            self._pruned[key] = self._prune(*key)
        return GrownTree(self._pruned[key], limits)
