"""Decision trees that differ in their splits, their limits and their pruning.

A tree is treated as a forest of one, so most of the work for forests is here too.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any, ClassVar, TypeVar

import numpy as np
from joblib import effective_n_jobs
from scipy import sparse
from sklearn import tree as sklearn_trees
from sklearn.base import is_classifier
from sklearn.utils.validation import validate_data

from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_anything, is_seed, none_or
from .._base import Declined
from .._real_fits import RealFits
from .._registry import register_shared_fit
from .ensembles import (
    by_blocks_of_rows,
    copy_with,
    jobs_for,
    most_probable,
    seed_of,
    with_fitted_state,
)
from .growth import TreeGrower
from .limits import GrownTree
from .recipes import RECIPE_ARGUMENTS, Recipe
from .store import MEMORY_ALLOWANCE, TreeStore

K = TypeVar("K")
# A member's recipe, and its number of trees.
Shape = tuple[Recipe, int]

TREE_PATH = ("criterion", *RECIPE_ARGUMENTS)
# An argument that passes ``is_anything`` is checked by the estimator's own fit.
TREE_ARGUMENTS: Mapping[str, Callable[[Any], bool]] = {
    **RECIPE_ARGUMENTS,
    "categorical_features": lambda value: value is None,
    "class_weight": is_anything,
    "criterion": lambda value: isinstance(value, str),
    "monotonic_cst": is_anything,
    "random_state": none_or(is_seed),
}
# The checks around one tree cost about as much as growing a tree on this many values.
_VALUES_PER_CHECK = 2500
# Among this many trees, one more is too little to matter.
_MANY_TREES = 30


class TreeFit(RealFits):
    """Trees that differ in their recipes.

    A member that must equal its seeded fit takes a tree that never met its limits, or
    has one grown. Any other member is the top of a deep tree. Either is then pruned.
    """

    path: ClassVar[tuple[str, ...]] = TREE_PATH
    arguments = {**TREE_ARGUMENTS, "splitter": is_anything}
    _grower_type = TreeGrower

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        """Members agree on the criterion, but "log_loss" is a name for "entropy"."""
        criterion = setting["criterion"]
        if isinstance(criterion, str) and criterion == "log_loss":
            criterion = "entropy"
        return {**super().shared_arguments(setting), "criterion": criterion}

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        shape = np.shape(X)
        if len(shape) != 2 or 0 in shape:
            raise Declined(f"X of shape {shape}")
        self._shapes = [
            (Recipe.of(setting, *shape), setting.get("n_estimators", 1))
            for setting in self.settings
        ]
        sizes, first = _largest(self._shapes), self.settings[0]
        self._n_jobs = jobs_for(first.get("n_jobs"), self.task.n_jobs)
        self._seeds = self._grower_type.seeds_for(seed_of(first), max(sizes.values()))
        exact_sizes = _largest(compress(self._shapes, self._must_be_exact()))
        pays = _builder_pays(sizes, exact_sizes, np.size(Y))
        task = replace(self.task, X=X)
        grower = self._grower_type(task, self._seeds, self._n_jobs, pays)
        store = TreeStore(sizes, exact_sizes, grower.grow, grower.prune)
        store.fill(shape[0], effective_n_jobs(self._n_jobs), task.should_pause)
        self._model, self._tree, self._forests = (
            grower.model,
            grower.tree,
            store.forests,
        )
        self._cut_trees: dict[Recipe, list[Any]] = {}
        self._cut_bytes = 0
        # The trees that were grown, in units of the largest member.
        self.n_real_fits = store.n_grown / max(map(len, self._forests.values()))
        self._postpone_the_rest()

    def predict(self, X: Data) -> Array:
        if is_classifier(self._model):
            return self._respond(X, partial(most_probable, self._model.classes_))
        return self._respond(X)

    def predict_proba(self, X: Data) -> Array:
        return self._respond(X)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        recipe, _ = self._shapes[index]
        [unfitted.tree_] = self._member_nodes(index)
        unfitted.max_features_ = recipe.rule.max_features
        return with_fitted_state(unfitted, self._model)

    def _must_be_exact(self) -> list[bool]:
        is_seeded = self.settings[0]["random_state"] is not None
        return [
            (is_seeded and exact) or not recipe.rule.allows_cuts
            for (recipe, _), exact in zip(self._shapes, self.task.exact)
        ]

    def _postpone_the_rest(self) -> None:
        """Leave the members that there was no room or time for to another fit."""
        is_held = [recipe in self._forests for recipe, _ in self._shapes]
        self.postponed = [j for j, held in enumerate(is_held) if not held]
        self.settings = list(compress(self.settings, is_held))
        self._shapes = list(compress(self._shapes, is_held))

    def _respond(self, X: Data, finish: Callable[[Array], Array] = np.asarray) -> Array:
        """Return ``finish`` of the members' averages, computed by blocks of rows."""
        width = self._tree.tree_.value[0].size

        def respond(X: Data) -> Array:
            return finish(_averages(self._forests, self._shapes, width, X))

        X = checked_rows(self._model, X)
        return by_blocks_of_rows(respond, X, self._n_jobs, len(self._shapes) * width)

    def _member_nodes(self, index: int) -> list[Any]:
        """Return the ``tree_`` of each tree of a member.

        Members have the same objects where they can. Cut trees are copies, so they are
        forgotten when they take much memory.
        """
        recipe, size = self._shapes[index]
        if recipe not in self._cut_trees and self._cut_bytes > MEMORY_ALLOWANCE / 2:
            self._cut_trees, self._cut_bytes = {}, 0
        nodes = self._cut_trees.setdefault(recipe, [])
        for tree in self._forests[recipe][len(nodes) : size]:
            nodes.append(tree.nodes_under(recipe.limits))
            if nodes[-1] is not tree.nodes:
                self._cut_bytes += GrownTree(nodes[-1], recipe.limits).n_bytes()
        return nodes[:size]


def _largest(sizes: Iterable[tuple[K, int]]) -> dict[K, int]:
    """Return the largest size of each key."""
    largest: dict[K, int] = {}
    for key, size in sizes:
        largest[key] = max(size, largest.get(key, 0))
    return largest


def _builder_pays(
    sizes: Mapping[Recipe, int], exact_sizes: Mapping[Recipe, int], y_size: int
) -> bool:
    """Return whether skipping the checks saves more than one tree, grown twice."""
    by_rule = _largest((recipe.rule, size) for recipe, size in sizes.items())
    by_limits = _largest((recipe[:2], size) for recipe, size in exact_sizes.items())
    n_trees = max(sum(by_rule.values()), sum(by_limits.values()))
    n_values = y_size * max(rule.max_features for rule in by_rule)
    return n_trees >= _MANY_TREES or n_values < (n_trees - 2) * _VALUES_PER_CHECK


def checked_rows(model: Estimator, X: Data) -> Data:
    """Return X as ``tree_.apply`` takes it, or raise what ``model.predict`` would."""
    X = validate_data(
        model,
        X,
        reset=False,
        dtype=np.float32,
        accept_sparse="csr",
        ensure_all_finite=False,
    )
    if sparse.issparse(X) or not np.isfinite(X).all():
        # Let one tree say whether it takes these indices, or missing values.
        tree = copy_with(getattr(model, "estimators_", [model])[0])
        tree.__dict__.pop("feature_names_in_", None)
        tree.apply(X)
    return X


def _averages(
    forests: Mapping[Recipe, list[GrownTree]],
    shapes: Sequence[Shape],
    width: int,
    X: Data,
) -> Array:
    """Return the mean of the trees of each shape, with shapes on axis 1.

    A tree that serves several forests sends the rows down only once. The trees are
    added up in order, as a forest does, so that ties between classes fall the same way.
    """
    averages = np.empty((X.shape[0], len(shapes), width))
    totals = {recipe: np.zeros((X.shape[0], width)) for recipe in forests}
    running = [(trees, r.limits, totals[r]) for r, trees in forests.items()]
    ending = defaultdict(list)
    for column, (recipe, size) in enumerate(shapes):
        ending[size].append((column, totals[recipe]))
    for position in range(max(ending)):
        served = defaultdict(list)
        for trees, limits, total in running:
            served[trees[position]].append((limits, total))
        for tree, users in served.items():
            several, sums = zip(*users)
            for total, prediction in zip(sums, tree.predict(X, several)):
                total += prediction
        if (size := position + 1) in ending:
            for column, total in ending[size]:
                np.divide(total, size, out=averages[:, column])
            running = [each for each in running if len(each[0]) > size]
    return averages


register_shared_fit(sklearn_trees.DecisionTreeClassifier, TreeFit)
register_shared_fit(sklearn_trees.DecisionTreeRegressor, TreeFit)
register_shared_fit(sklearn_trees.ExtraTreeClassifier, TreeFit)
register_shared_fit(sklearn_trees.ExtraTreeRegressor, TreeFit)
