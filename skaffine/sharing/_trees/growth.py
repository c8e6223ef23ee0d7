"""Growing the trees of a family: by the estimator's own ``fit``, or by the builder."""

import copy
from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel, delayed

from ..._typing import Data, Estimator
from .._base import Declined, FitTask
from .builder import TreeBuilder
from .ensembles import SEED_BOUND, copy_with, fit_on
from .recipes import growth_arguments
from .store import Job

_OTHER_SEEDING = "this scikit-learn does not draw one seed for each tree"


class TreeGrower:
    """Grows the trees that a store asks for.

    The first is always grown by the estimator's own ``fit``, which checks the data and
    the arguments that the family has in common.

    Parameters
    ----------
    task : FitTask
        The family and its data, with X in memory.
    seeds : sequence
        The ``random_state`` of the tree at each position.
    n_jobs : int or None
        How many threads may grow trees.
    tries_builder : bool
        Whether there are enough trees to pay for confirming the compiled builder.

    Attributes
    ----------
    model : estimator
        A fitted member, whose attributes the others share. A forest has one tree.
    tree : estimator
        That member's tree, which for a single tree is the member itself.
    """

    def __init__(
        self,
        task: FitTask,
        seeds: Sequence[Any],
        n_jobs: int | None,
        tries_builder: bool,
    ) -> None:
        self._task, self._seeds, self._n_jobs = task, seeds, n_jobs
        self._tries_builder = tries_builder
        self._builder: TreeBuilder | None = None

    @staticmethod
    def seeds_for(seed: Any, n_trees: int) -> Sequence[Any]:
        """Return the ``random_state`` of each tree, given the estimator's."""
        return [seed]

    def grow(self, jobs: Sequence[Job]) -> list[Any]:
        """Return the ``tree_`` of each job."""
        grown = []
        if self._tries_builder:
            grown = self._by_own_fit(jobs[:1])
            self._builder = self._confirmed_builder(jobs[0], grown[0])
            self._tries_builder, jobs = False, jobs[1:]
        if self._builder is not None:
            return grown + self._builder.grow(jobs, effective_n_jobs(self._n_jobs))
        return grown + (self._by_own_fit(jobs) if jobs else [])

    def prune(self, nodes: Any, ccp_alpha: float) -> Any:
        """Return a copy of a ``tree_``, pruned as in the last step of ``fit``."""
        tree = copy_with(self.tree, tree_=nodes, ccp_alpha=ccp_alpha)
        tree._prune_tree()
        return tree.tree_

    def _confirmed_builder(self, job: Job, nodes: Any) -> TreeBuilder | None:
        """Return a builder that gives this tree for this job, if there is one."""
        X, y, weights = (
            self._task.X,
            self._task.y,
            self._task.params.get("sample_weight"),
        )
        # Forests round products of float32 weights, in ways that one tree may not show.
        if self.tree.monotonic_cst is None and np.asarray(weights).dtype != np.float32:
            # Private API may change in any way.
            with suppress(
                AttributeError, ImportError, LookupError, TypeError, ValueError
            ):
                builder = TreeBuilder(self.model, X, y, weights, self._seeds)
                return builder if builder.reproduces(job, nodes) else None
        return None

    def _by_own_fit(self, jobs: Sequence[Job]) -> list[Any]:
        if len(jobs) == 1:
            trees = [self._fit_tree(jobs[0], self._task.X)]
        else:
            X = self._task.X
            # A fit may sort the indices of a sparse X while another reads them.
            copies = (X.copy() if sparse.issparse(X) else X for _ in jobs)
            parallel = Parallel(n_jobs=self._n_jobs, require="sharedmem")
            trees = parallel(map(delayed(self._fit_tree), jobs, copies))
        self.model = self.tree = trees[0]
        return [tree.tree_ for tree in trees]

    def _fit_tree(self, job: Job, X: Data) -> Estimator:
        return self._fit(job, X, random_state=copy.deepcopy(self._seeds[0]))

    def _fit(self, job: Job, X: Data, **changes: Any) -> Estimator:
        member = self._task.unfitted(0)
        member.__dict__.update(growth_arguments(job.rule, job.limits), **changes)
        return fit_on(member, X, self._task.y, self._task.params)


class ForestGrower(TreeGrower):
    """Grows the trees of forests."""

    @staticmethod
    def seeds_for(seed: Any, n_trees: int) -> Sequence[Any]:
        return list(check_random_state(seed).randint(SEED_BOUND, size=n_trees).tolist())

    def _by_own_fit(self, jobs: Sequence[Job]) -> list[Any]:
        alike = groupby(jobs, key=lambda job: (job.rule, job.limits))
        return [
            tree.tree_ for _, some in alike for tree in self._fit_forest(list(some))
        ]

    def _fit_forest(self, jobs: Sequence[Job]) -> list[Estimator]:
        """Fit a forest of just these trees, which differ only in their positions."""
        seeds = [self._seeds[job.position] for job in jobs]
        forest = self._fit(
            jobs[0],
            self._task.X,
            n_estimators=len(jobs),
            n_jobs=self._n_jobs if len(jobs) > 1 else 1,
            oob_score=False,
            random_state=_GivenSeeds(seeds),
            verbose=0,
        )
        trees: list[Estimator] = forest.estimators_
        if [tree.random_state for tree in trees] != seeds:
            raise Declined(_OTHER_SEEDING)
        forest.estimators_ = trees[:1]
        self.model, self.tree = forest, trees[0]
        return trees


class _GivenSeeds(np.random.RandomState):
    """A generator that answers a forest's draws of seeds from a list."""

    def __init__(self, seeds: Sequence[int]) -> None:
        super().__init__(0)
        self._left = list(reversed(seeds))

    def randint(self, *args: Any, **kwargs: Any) -> Any:
        if args != (SEED_BOUND,) or kwargs or not self._left:
            raise Declined(_OTHER_SEEDING)
        return self._left.pop()
