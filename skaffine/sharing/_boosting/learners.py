"""The trees of scikit-learn's boosters, grown without checking the same input again.

On a small table, half of a booster's time or more goes into making each tree and
checking its arguments and data. Here the booster runs its own loop, and its first tree
is fitted as usual. The others come from scikit-learn's compiled builder. That is
private API, so it is used only after it has given such a first tree, node for node.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from types import FunctionType, MethodType
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from ..._typing import Array, Data, Estimator, Key
from .._registry import sets_unknown
from .._trees.ensembles import SEED_BOUND
from .._trees.recipes import RECIPE_ARGUMENTS, Recipe

# The arguments of a tree that are honoured here. The others must be at their defaults.
_HONOURED = {*RECIPE_ARGUMENTS, "criterion", "random_state"} - {"ccp_alpha"}
_NODE_FIELDS = ("children_left", "feature", "threshold", "impurity", "value")
# The checks of one round cost about as much as growing a tree on so many values of X.
# On more than that for each round, the trial of the builder would not pay.
_VALUES_PER_ROUND = 1_000


@contextmanager
def quick_trees(booster: Estimator, cache: dict[Key, Any]) -> Iterator[None]:
    """Have a gradient boosting or AdaBoost model skip repeated checks while it fits.

    Nothing changes if this release of scikit-learn makes its trees in another way.
    """
    trees = _Trees(cache, booster.n_estimators)
    methods: dict[str, Any] = {}
    if stage := getattr(type(booster), "_fit_stage", None):
        quick = _with_global(stage, "DecisionTreeRegressor", trees.new_regressor)
        methods["_fit_stage"] = MethodType(quick, booster)
    elif hasattr(booster, "_make_estimator") and _is_tree(booster.estimator):
        methods["_make_estimator"] = _Learners(booster, trees).make
    booster.__dict__.update(methods)
    try:
        yield
    finally:
        for name in methods:
            delattr(booster, name)


class _Trees:
    """Fits the trees of one booster, which differ only in their targets and weights."""

    def __init__(self, cache: dict[Key, Any], n_rounds: int) -> None:
        self._cache, self._n_rounds = cache, n_rounds
        self._first: Estimator | None = None
        self._generator: np.random.RandomState | None = None
        self.is_quick = False

    def new_regressor(self, **arguments: Any) -> Estimator:
        return _once(DecisionTreeRegressor(**arguments), "fit", self.fit)

    def fit(
        self, tree: Estimator, X: Data, y: Array, sample_weight: Any = None, **more: Any
    ) -> Estimator:
        if self._first is None:
            random_state = copy.deepcopy(tree.random_state)
            self._first = tree.fit(X, y, sample_weight=sample_weight, **more)
            self.is_quick = self._can_build(X, y, sample_weight, random_state)
        elif self.is_quick and (sample_weight is None or sample_weight.any()):
            tree.__dict__.update({**vars(self._first), **vars(tree)})
            tree.tree_ = self._build(X, y, sample_weight, tree.random_state)
        else:
            with config_context(skip_parameter_validation=True):
                tree.fit(X, y, sample_weight=sample_weight, **more)
        return tree

    def _can_build(self, X: Data, y: Array, weights: Any, random_state: Any) -> bool:
        """Whether the builder pays here, and gives the tree that was just fitted."""
        tree: Any = self._first
        is_small = (
            type(X) is np.ndarray and X.size <= _VALUES_PER_ROUND * self._n_rounds
        )
        if not is_small or sets_unknown(tree, _HONOURED):
            return False
        if tree.criterion == "poisson":  # Its fit checks each sample of y anew.
            return False
        self._recipe = Recipe.of(vars(tree), len(X), X.shape[1])
        key = _Trees, type(tree), tree.criterion, self._recipe
        try:
            self._api = import_module("sklearn.tree._classes")
            self._tree_type, self._tree_arguments, _ = tree.tree_.__reduce__()
            if key not in self._cache:
                nodes = self._build(X, y, weights, random_state)
                self._cache[key] = all(
                    np.array_equal(getattr(nodes, name), getattr(tree.tree_, name))
                    for name in _NODE_FIELDS
                )
        except Exception:  # Private API may change in any way.
            return False
        return bool(self._cache[key])

    def _build(self, X: Array, y: Array, weights: Any, random_state: Any) -> Any:
        """Return the ``tree_`` that a tree's own ``fit`` would build."""
        first: Any = self._first
        api, (rule, limits, _) = self._api, self._recipe
        if isinstance(first, DecisionTreeClassifier):
            y = np.searchsorted(first.classes_, y)
            criterion = api.CRITERIA_CLF[first.criterion](1, first.tree_.n_classes)
        else:
            criterion = api.CRITERIA_REG[first.criterion](1, len(y))
        if not isinstance(random_state, np.random.RandomState):
            # Seeding a generator again is far quicker than making a new one.
            self._generator = self._generator or np.random.RandomState(0)
            self._generator.seed(random_state)
            random_state = self._generator
        if weights is not None:
            weights = np.ascontiguousarray(weights, dtype=np.float64)
        least_weight = rule.min_weight_fraction_leaf
        if least_weight:
            least_weight *= len(y) if weights is None else weights.sum()
        leaf = rule.min_samples_leaf, least_weight
        splitter = api.DENSE_SPLITTERS["best"](
            criterion, rule.max_features, *leaf, random_state, None
        )
        common = splitter, limits.rows, *leaf, min(limits.depth, SEED_BOUND)
        decrease = rule.min_impurity_decrease
        if rule.max_leaf_nodes is None:
            builder = api.DepthFirstTreeBuilder(*common, decrease)
        else:
            builder = api.BestFirstTreeBuilder(*common, rule.max_leaf_nodes, decrease)
        nodes = self._tree_type(*self._tree_arguments)
        column = np.ascontiguousarray(y, dtype=np.float64).reshape(-1, 1)
        builder.build(nodes, np.asarray(X, dtype=np.float32), column, weights, None)
        return nodes


class _Learners:
    """Makes the trees of one AdaBoost fit by copying the first, and not by cloning."""

    def __init__(self, booster: Estimator, trees: _Trees) -> None:
        self._booster, self._trees = booster, trees
        self._make_as_usual = booster._make_estimator
        self._blank: Estimator | None = None

    def make(self, random_state: np.random.RandomState) -> Estimator:
        if self._blank is None:
            expected = copy.deepcopy(random_state).randint(SEED_BOUND)
            tree = self._make_as_usual(random_state=random_state)
            if tree.random_state == expected:
                self._blank = copy.copy(tree)
        else:
            tree = copy.copy(self._blank)
            tree.random_state = random_state.randint(SEED_BOUND)
            self._booster.estimators_.append(tree)
        if self._trees.is_quick:
            _once(tree, "predict", _predict_unchecked)
        return _once(tree, "fit", self._trees.fit)


def _predict_unchecked(tree: Estimator, X: Array) -> Array:
    return tree.predict(np.asarray(X, dtype=np.float32), check_input=False)


def _once(tree: Estimator, name: str, function: Callable[..., Any]) -> Estimator:
    """Send the next call of a tree's method to a function. It leaves no trace."""

    def call(*arguments: Any, **keywords: Any) -> Any:
        delattr(tree, name)
        return function(tree, *arguments, **keywords)

    setattr(tree, name, call)
    return tree


def _with_global(function: Any, name: str, value: Any) -> FunctionType:
    """Return a copy of a function, for which one global name has another value."""
    names = {**function.__globals__, name: value}
    code, defaults = function.__code__, function.__defaults__
    twin = FunctionType(code, names, None, defaults, function.__closure__)
    twin.__kwdefaults__ = function.__kwdefaults__
    return twin


def _is_tree(learner: Estimator | None) -> bool:
    kinds = DecisionTreeClassifier, DecisionTreeRegressor
    return learner is None or type(learner) in kinds
