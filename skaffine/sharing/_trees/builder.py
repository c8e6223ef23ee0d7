"""Growing trees with scikit-learn's compiled builder, on data that is checked once.

On a small table, most of a forest's time goes into cloning each tree, checking its
arguments and y again, and making its random generators. The builder is private API. So
a shared fit uses it only after it has given, node for node, a tree that the estimator's
own ``fit`` grew on the same data.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib import import_module
from threading import local
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.base import is_classifier
from sklearn.utils import check_array, compute_sample_weight

from ..._typing import Array, Data, Estimator
from .._base import Declined
from .ensembles import SEED_BOUND
from .store import Job

# Bootstrap samples are kept for the next recipe, up to this many bytes.
_BOOTSTRAP_BYTES = 2**21
# The fields of a node that must agree. Others may be left unset in a leaf.
_FIELDS = (
    "children_left",
    "children_right",
    "feature",
    "threshold",
    "impurity",
    "n_node_samples",
    "weighted_n_node_samples",
    "value",
)


class TreeBuilder:
    """Grows trees as a fitted tree or forest did, under other rules and limits.

    Parameters
    ----------
    model : estimator
        The tree or forest, after its own fit on this data, which checked the data.
    X, y, weights : array-like
        The arguments of that fit.
    seeds : sequence
        The ``random_state`` of the tree at each position.
    """

    def __init__(
        self, model: Estimator, X: Data, y: Any, weights: Any, seeds: Sequence[Any]
    ) -> None:
        tree = getattr(model, "estimators_", [model])[0]
        self._seeds, self._threads = seeds, local()
        self._X, self._y = training_arrays(model, X, y)
        self._missing = tree._compute_missing_values_in_feature_mask(self._X)
        self._sampler = _Sampler(model, y, self._y, weights)
        self._bootstraps: dict[int, Array] = {}

        self._api = api = import_module("sklearn.tree._classes")
        self._tree_type, self._tree_arguments, _ = tree.tree_.__reduce__()
        n_rows, n_targets = self._y.shape
        if is_classifier(tree):
            self._criterion = api.CRITERIA_CLF[tree.criterion]
            self._criterion_arguments = n_targets, tree.tree_.n_classes
        else:
            self._criterion = api.CRITERIA_REG[tree.criterion]
            self._criterion_arguments = n_targets, n_rows
        splitters = api.SPARSE_SPLITTERS if sparse.issparse(X) else api.DENSE_SPLITTERS
        self._splitter = splitters[tree.splitter]

    def reproduces(self, job: Job, nodes: Any) -> bool:
        """Return whether it grows exactly this ``tree_`` for the job."""
        ours = self._grow_one(job)
        return all(np.array_equal(getattr(ours, f), getattr(nodes, f)) for f in _FIELDS)

    def grow(self, jobs: Sequence[Job], n_threads: int) -> list[Any]:
        """Return the ``tree_`` of each job."""
        if min(n_threads, len(jobs)) < 2:
            return list(map(self._grow_one, jobs))
        with ThreadPoolExecutor(n_threads) as pool:
            return list(pool.map(self._grow_one, jobs))

    def _grow_one(self, job: Job) -> Any:
        rule, limits, position = job
        weights = self._weights(position)
        min_weight = rule.min_weight_fraction_leaf
        if min_weight:
            min_weight = min_weight * (
                len(self._y) if weights is None else weights.sum()
            )
        splitter = self._splitter(
            self._criterion(*self._criterion_arguments),
            rule.max_features,
            rule.min_samples_leaf,
            min_weight,
            self._generator(position),
            None,
        )
        depth = min(limits.depth, SEED_BOUND)
        common = splitter, limits.rows, rule.min_samples_leaf, min_weight, depth
        if rule.max_leaf_nodes is None:
            builder = self._api.DepthFirstTreeBuilder(
                *common, rule.min_impurity_decrease
            )
        else:
            builder = self._api.BestFirstTreeBuilder(
                *common, rule.max_leaf_nodes, rule.min_impurity_decrease
            )
        nodes = self._tree_type(*self._tree_arguments)
        builder.build(nodes, self._X, self._y, weights, self._missing)
        return nodes

    def _weights(self, position: int) -> Any:
        """Return the weights of the samples in all trees at this position, or None."""
        if self._sampler.n_draws is None:
            return self._sampler.weights
        weights = self._bootstraps.get(position)
        if weights is None:
            weights = self._sampler.bootstrap(self._generator(position))
            if position * weights.nbytes < _BOOTSTRAP_BYTES:
                self._bootstraps[position] = weights
        return weights

    def _generator(self, position: int) -> np.random.RandomState:
        """Return this thread's generator, seeded. A new one costs forty times more."""
        if not hasattr(self._threads, "generator"):
            self._threads.generator = np.random.RandomState(0)
        generator: np.random.RandomState = self._threads.generator
        seed = self._seeds[position]
        if isinstance(seed, np.random.RandomState):
            generator.set_state(seed.get_state())
        else:
            generator.seed(seed)
        return generator


class _Sampler:
    """The weight of each sample in a tree, as the model's own ``fit`` computes it.

    Before scikit-learn 1.9, a forest draws samples uniformly and multiplies their
    counts by the weights. Since then it draws in proportion to the weights.
    """

    def __init__(self, model: Estimator, y: Any, codes: Array, weights: Any) -> None:
        self.n_draws = getattr(model, "_n_samples_bootstrap", None)
        self._n_rows, self._chances, self._labels = len(codes), None, []
        class_weight = getattr(model, "class_weight", None)
        if class_weight == "balanced_subsample":
            class_weight = "balanced"
            if self.n_draws is not None:
                class_weight, self._labels = None, list(codes.T.astype(np.intp))

        if hasattr(model, "_sample_weight"):
            weights = model._sample_weight
            if weights is not None and self.n_draws is not None:
                weights, self._chances = None, weights / np.sum(weights)
        elif class_weight is not None:
            by_class = compute_sample_weight(class_weight, np.asarray(y))
            weights = by_class if weights is None else np.asarray(weights) * by_class
        if weights is not None:
            weights = np.broadcast_to(weights, self._n_rows).astype(np.float64)
        self.weights = weights

    def bootstrap(self, generator: np.random.RandomState) -> Array:
        """Draw a bootstrap sample, and return the weights that stand for it."""
        rows: Any
        if self._chances is None:
            rows = generator.randint(0, self._n_rows, self.n_draws)
        else:
            rows = generator.choice(self._n_rows, self.n_draws, p=self._chances)
        weights = np.bincount(rows, minlength=self._n_rows).astype(np.float64)
        if self.weights is not None:
            weights *= self.weights
            if not weights.any():
                raise Declined("a bootstrap sample has only weights of zero")
        if self._labels:
            weights *= math.prod(_balanced(each, rows) for each in self._labels)
        return weights


def _balanced(labels: Array, rows: Array) -> Array:
    """Return sample weights that give each class among ``rows`` the same total."""
    counts = np.bincount(labels[rows], minlength=labels.max() + 1)
    # The samples of a class that was not drawn have a weight of zero in any case.
    by_class = len(rows) / (np.count_nonzero(counts) * np.maximum(counts, 1))
    return by_class[labels]


def training_arrays(model: Estimator, X: Data, y: Any) -> tuple[Data, Array]:
    """Convert data that the model was fitted on as its ``fit`` did.

    X becomes float32, and y a float64 column for each target, with classes numbered.
    """
    X = check_array(X, accept_sparse="csc", dtype=np.float32, ensure_all_finite=False)
    if sparse.issparse(X) and not X.has_sorted_indices:
        X = X.sorted_indices()
    Y = np.asarray(y).reshape(X.shape[0], -1)
    if is_classifier(model):
        Y = np.column_stack([np.unique(each, return_inverse=True)[1] for each in Y.T])
    return X, np.ascontiguousarray(Y, dtype=np.float64)
