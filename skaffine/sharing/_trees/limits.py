"""What ``max_depth`` and ``min_samples_split`` do to a tree that was grown beyond them.

Both only say where growth stops. So a tree under tight limits is the top of a tree
under loose ones, except that it draws its random numbers at fewer nodes. Those numbers
choose features and break ties between them. Hence the top of a deep tree has the
distribution of a shallow tree, but is not the shallow tree of the same seed.
"""

import math
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array, Estimator, Params
from ..._validation import is_integer

# scikit-learn looks for no split in a node whose impurity is at most this.
_PURE = np.finfo(np.float64).eps
# The fields of a node that describe its rows. The others describe its split.
_ROW_FIELDS = ("impurity", "n_node_samples", "weighted_n_node_samples")


class Limits(NamedTuple):
    """A node may be split if it is less deep than ``depth``, with ``rows`` or more."""

    depth: float
    rows: int

    @classmethod
    def of(cls, setting: Params, n_rows: int) -> "Limits":
        """Return the limits that a setting implies on so many training rows."""
        split = _in_rows(setting["min_samples_split"], n_rows)
        leaf = _in_rows(setting["min_samples_leaf"], n_rows)
        return cls(setting["max_depth"] or math.inf, max(2, split, 2 * leaf))

    @classmethod
    def covering(cls, several: Collection["Limits"]) -> "Limits":
        """Return the tightest limits that allow every split that any of these do."""
        return cls(max(x.depth for x in several), min(x.rows for x in several))

    def covers(self, other: "Limits") -> bool:
        """Return whether these limits allow every split that the others do."""
        return self.depth >= other.depth and self.rows <= other.rows

    def as_arguments(self) -> Params:
        """Return these limits as arguments of a tree or a forest."""
        if self.depth == math.inf:
            return {"max_depth": None, "min_samples_split": self.rows}
        return {"max_depth": self.depth, "min_samples_split": self.rows}


def _in_rows(size: Any, n_rows: int) -> int:
    """Convert a count of rows, or a fraction of them, to a count."""
    if is_integer(size):
        return int(size)
    return math.ceil(size * n_rows)


class GrownTree:
    """A fitted tree, and the limits under which it would have come out the same.

    Parameters
    ----------
    estimator : estimator
        The fitted tree.
    limits : Limits
        The limits that it was grown under.
    is_whole : bool
        False if it was pruned by cost, which hides how far it grew.
    """

    def __init__(self, estimator: Estimator, limits: Limits, is_whole: bool) -> None:
        self.estimator, self.limits = estimator, limits
        self._tightest = limits
        if is_whole:
            self._tightest = self._limits_reached()

    def is_same_under(self, limits: Limits) -> bool:
        """Return whether its seed would give this very tree under other limits."""
        return self.limits.covers(limits) and limits.covers(self._tightest)

    def n_bytes(self) -> int:
        """Return the memory that its nodes take."""
        state = self.estimator.tree_.__getstate__()
        return int(state["nodes"].nbytes + state["values"].nbytes)

    def predict(self, X: Any, several: Collection[Limits]) -> list[Array]:
        """Return its predictions or probabilities, as if cut at each of the limits.

        X is float32, and dense or CSR. Each result has a column for each target or,
        for a classifier, for each class.
        """
        tree = self.estimator.tree_
        leaves, values = tree.apply(X), tree.value.reshape(tree.node_count, -1)
        ancestry = None
        predictions = []
        for limits in several:
            stops = leaves
            if not self.is_same_under(limits):
                ancestry = ancestry or _Ancestry.of(tree)
                # Nodes are numbered depth first, so those that a cut drops come
                # straight after the node that becomes their leaf.
                kept = ancestry.within(limits)
                stops = np.flatnonzero(kept)[kept.cumsum()[leaves] - 1]
            predictions.append(values.take(stops, axis=0))
        return predictions

    def nodes_under(self, limits: Limits) -> Any:
        """Return its ``tree_``, or a copy without the nodes beyond the limits."""
        tree = self.estimator.tree_
        if self.is_same_under(limits):
            return tree
        return _cut(tree, limits)

    def _limits_reached(self) -> Limits:
        """Return the tightest limits that allow every search for a split it made.

        A search that found no split counts too, because it drew random numbers.
        """
        tree = self.estimator.tree_
        depths, rows = tree.compute_node_depths() - 1, tree.n_node_samples
        searched = (depths < self.limits.depth) & (rows >= self.limits.rows)
        searched &= ~(tree.impurity <= _PURE)
        depth = depths.max(where=searched, initial=-1) + 1
        fewest = rows.min(where=searched, initial=np.iinfo(rows.dtype).max)
        return Limits(int(depth), int(fewest))


class _Ancestry(NamedTuple):
    """For each node of a tree, its depth and the rows of its parent."""

    depths: Array
    parent_rows: Array

    @classmethod
    def of(cls, tree: Any) -> "_Ancestry":
        left, right, rows = tree.children_left, tree.children_right, tree.n_node_samples
        parents = np.flatnonzero(left >= 0)
        parent_rows = np.full(len(left), np.inf)
        parent_rows[left[parents]] = parent_rows[right[parents]] = rows[parents]
        return cls(tree.compute_node_depths() - 1, parent_rows)

    def within(self, limits: Limits) -> Array:
        """Return a mask of the nodes that exist under the limits."""
        return (self.depths <= limits.depth) & (self.parent_rows >= limits.rows)


def _cut(tree: Any, limits: Limits) -> Any:
    """Build the top of a tree that was grown depth first, from its pickled state."""
    ancestry = _Ancestry.of(tree)
    kept = ancestry.within(limits)
    kind, arguments, state = tree.__reduce__()
    nodes = state["nodes"].compress(kept)
    left, right = nodes["left_child"], nodes["right_child"]
    splits = left >= 0
    new_leaves = np.flatnonzero(splits & ~kept[left])

    numbers = kept.cumsum() - 1
    np.copyto(left, numbers[left], where=splits)
    np.copyto(right, numbers[right], where=splits)
    # The last node is always a leaf, so it shows how a leaf is marked.
    leaves = state["nodes"][-1:].repeat(len(new_leaves))
    for field in _ROW_FIELDS:
        leaves[field] = nodes[field][new_leaves]
    nodes.put(new_leaves, leaves)

    state["nodes"], state["node_count"] = nodes, len(nodes)
    state["values"] = state["values"].compress(kept, axis=0)
    state["max_depth"] = int(ancestry.depths[kept].max())
    top = kind(*arguments)
    top.__setstate__(state)
    return top
