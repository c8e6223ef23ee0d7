"""Decision trees that differ in ``max_depth`` and ``min_samples_split``.

A tree is treated as a forest of one, so most of the work for forests is here too.
"""

import copy
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import Any, ClassVar
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse
from sklearn import tree as sklearn_trees
from sklearn.base import is_classifier
from sklearn.utils import check_array
from sklearn.utils.parallel import Parallel, delayed

from ..._data.rows import count_rows
from ..._typing import Array, Data, Estimator
from ..._validation import is_anything, is_count, is_integer, is_real, is_seed, none_or
from .._base import Declined
from .._real_fits import RealFits
from .._registry import register_shared_fit
from .ensembles import (
    by_blocks_of_rows,
    fit_on,
    jobs_for,
    most_probable,
    seed_of,
    with_fitted_state,
)
from .limits import GrownTree, Limits
from .store import Order, TreeStore

LIMIT_ARGUMENTS = ("max_depth", "min_samples_split")
# A member's limits, and its number of trees.
Shape = tuple[Limits, int]


def _is_split_size(value: Any) -> bool:
    if is_integer(value):
        return bool(value >= 2)
    return isinstance(value, float) and 0 < value <= 1


def _is_leaf_size(value: Any) -> bool:
    return is_count(value) or (isinstance(value, float) and 0 < value < 1)


# An argument that passes ``is_anything`` goes to the estimator's own fit.
GROWTH_ARGUMENTS: Mapping[str, Callable[[Any], bool]] = {
    "max_depth": none_or(is_count),
    "min_samples_split": _is_split_size,
    "min_samples_leaf": _is_leaf_size,
    "categorical_features": lambda value: value is None,
    "class_weight": is_anything,
    "criterion": lambda value: isinstance(value, str),
    "max_features": is_anything,
    "max_leaf_nodes": is_anything,
    "min_impurity_decrease": is_anything,
    "min_weight_fraction_leaf": is_anything,
    "monotonic_cst": is_anything,
    "random_state": none_or(is_seed),
}


class TreeFit(RealFits):
    """Trees that differ in where they stop growing.

    A member that must equal its seeded fit takes a tree that never met its limits, or
    has one grown. Any other member is the top of one deep tree.
    """

    path: ClassVar[tuple[str, ...]] = LIMIT_ARGUMENTS
    arguments = {
        **GROWTH_ARGUMENTS,
        "ccp_alpha": lambda value: is_real(value) and value == 0,
        "splitter": is_anything,
    }

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        n_rows = count_rows(X)
        if n_rows is None:
            raise Declined(f"X of type {type(X).__name__}")
        self._seed = seed_of(self.settings[0])
        self._n_jobs = jobs_for(self.settings[0].get("n_jobs"), self.task.n_jobs)
        self._shapes = [
            (Limits.of(setting, n_rows), setting.get("n_estimators", 1))
            for setting in self.settings
        ]
        self._store = self._planned_store()
        self._store.fill(partial(self._grow, X), self._n_at_once())
        self._postpone_the_rest()
        self._count_fits()
        self._handed_out: WeakValueDictionary[tuple[Limits, int], Estimator]
        self._handed_out = WeakValueDictionary()
        self._latest: dict[tuple[Limits, int], Estimator] = {}

    def predict(self, X: Data) -> Array:
        if is_classifier(self._template):
            return most_probable(self._template.classes_, self._averages(X))
        return self._averages(X)

    def predict_proba(self, X: Data) -> Array:
        return self._averages(X)

    def _averages(self, X: Data) -> Array:
        X = checked_rows(self._template, X)
        sizes = _largest_sizes(self._shapes)
        forests = {limits: self._store.trees(limits, sizes[limits]) for limits in sizes}
        width = next(iter(forests.values()))[0].estimator.tree_.value[0].size
        average = partial(_averages, forests, self._shapes, width)
        return by_blocks_of_rows(average, X, self._n_jobs)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        (tree,) = self._member_trees(index)
        return with_fitted_state(unfitted, tree)

    def _grow(self, X: Data, order: Order) -> list[list[Estimator]]:
        """Grow trees for the store. Set ``_template`` to some fitted member."""
        task, jobs = self.task, []
        for limits in order:
            tree, seed = task.unfitted(0), copy.deepcopy(self._seed)
            tree.set_params(random_state=seed, **limits.as_arguments())
            if sparse.issparse(X) and task.n_jobs > 1:
                X = X.copy()  # A fit may sort its indices while another reads them.
            jobs.append(delayed(fit_on)(tree, X, task.y, task.params))
        trees = Parallel(n_jobs=min(task.n_jobs, len(jobs)), prefer="threads")(jobs)
        self._template = trees[0]
        return [[tree] for tree in trees]

    def _n_at_once(self) -> int:
        """Return how many sets of limits it takes to keep the cores busy."""
        return self.task.n_jobs

    def _postpone_the_rest(self) -> None:
        """Leave the members whose trees there was no room for to another fit."""
        is_held = [self._store.holds(limits, size) for limits, size in self._shapes]
        self.postponed = [j for j, held in enumerate(is_held) if not held]
        self.settings = list(compress(self.settings, is_held))
        self._shapes = list(compress(self._shapes, is_held))

    def _count_fits(self) -> None:
        """Count the trees that were grown, in units of the largest member."""
        self.n_real_fits = self._store.n_grown / max(size for _, size in self._shapes)
        if self._can_cut() and all(self.task.exact):
            # One deep forest would do, also for the members that are postponed.
            self.n_seed_fits = self.n_real_fits
            if not self.postponed:
                self.n_seed_fits -= 1

    def _can_cut(self) -> bool:
        """Whether the top of a deep tree is distributed as a shallow one.

        Not with a budget of leaves, which a shallow tree spends elsewhere, and not
        with pruning by cost, which looks at the whole tree.
        """
        setting = self.settings[0]
        return setting["max_leaf_nodes"] is None and self._is_whole()

    def _is_whole(self) -> bool:
        return bool(self.settings[0]["ccp_alpha"] == 0)

    def _planned_store(self) -> TreeStore:
        exact: list[Shape] = []
        if not self._can_cut():
            exact = self._shapes
        elif self.settings[0]["random_state"] is not None:
            exact = list(compress(self._shapes, self.task.exact))
        sizes = _largest_sizes(self._shapes)
        return TreeStore(sizes, _largest_sizes(exact), self._is_whole())

    def _member_trees(self, index: int) -> list[Estimator]:
        """Return a member's trees. Those that other members have are the same objects.

        Cut trees are copies, so only those of the latest limits are kept alive here.
        """
        limits, size = self._shapes[index]
        shown = {name: self.settings[index][name] for name in LIMIT_ARGUMENTS}
        if (limits, 0) not in self._latest:
            self._latest = {}
        trees = []
        for position, source in enumerate(self._store.trees(limits, size)):
            tree = self._handed_out.get((limits, position))
            if tree is None:
                nodes = source.nodes_under(limits)
                tree = _copy_with(source.estimator, tree_=nodes, **shown)
            elif any(getattr(tree, name) != shown[name] for name in shown):
                tree = _copy_with(tree, **shown)
            self._handed_out[limits, position] = self._latest[limits, position] = tree
            trees.append(tree)
        return trees


def _largest_sizes(shapes: Sequence[Shape]) -> dict[Limits, int]:
    sizes: dict[Limits, int] = {}
    for limits, size in shapes:
        sizes[limits] = max(size, sizes.get(limits, 0))
    return sizes


def _copy_with(estimator: Estimator, **attributes: Any) -> Estimator:
    twin = copy.copy(estimator)
    vars(twin).update(attributes)
    return twin


def checked_rows(model: Estimator, X: Data) -> Data:
    """Return X as ``tree_.apply`` takes it, or raise what ``model.predict`` would."""
    if hasattr(model, "estimators_"):
        first = model.estimators_[:1]
        model = _copy_with(model, estimators_=first, n_jobs=1, verbose=0)
    model.apply(X)
    return check_array(
        X, dtype=np.float32, accept_sparse="csr", ensure_all_finite=False
    )


def _averages(
    forests: Mapping[Limits, list[GrownTree]],
    shapes: Sequence[Shape],
    n_targets: int,
    X: Data,
) -> Array:
    """Return the prediction of the forest of each shape.

    A tree that serves under several limits sends the rows down only once.
    """
    averages = np.empty((X.shape[0], len(shapes), n_targets))
    totals = {limits: np.zeros((X.shape[0], n_targets)) for limits in forests}
    for position in range(max(map(len, forests.values()))):
        served = defaultdict(list)
        for limits, trees in forests.items():
            if position < len(trees):
                served[trees[position]].append(limits)
        for tree, several in served.items():
            for limits, prediction in zip(several, tree.predict(X, several)):
                totals[limits] += prediction
        for column, (limits, size) in enumerate(shapes):
            if size == position + 1:
                averages[:, column] = totals[limits] / size
    return averages


register_shared_fit(sklearn_trees.DecisionTreeClassifier, TreeFit)
register_shared_fit(sklearn_trees.DecisionTreeRegressor, TreeFit)
register_shared_fit(sklearn_trees.ExtraTreeClassifier, TreeFit)
register_shared_fit(sklearn_trees.ExtraTreeRegressor, TreeFit)
