"""What ``max_depth`` and ``min_samples_split`` do to a tree that was grown beyond them.

Both only say where growth stops. So a tree under tight limits is the top of a tree
under loose ones, except that it draws its random numbers at fewer nodes. Those numbers
choose features and break ties between them. Hence the top of a deep tree has the
distribution of a shallow tree, but is not the shallow tree of the same seed.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._typing import Array

# scikit-learn looks for no split in a node whose impurity is at most this.
_PURE = np.finfo(np.float64).eps
# The fields of a node that describe its rows. The others describe its split.
_ROW_FIELDS = ("impurity", "n_node_samples", "weighted_n_node_samples")
# Roughly what the Python objects around a tree's nodes take.
_BYTES_AROUND = 600
# A tree is cut at as many limits at once as keep the work arrays within this length.
_MOST_CELLS = 2**16


class Limits(NamedTuple):
    """A node may be split if it is less deep than ``depth``, with ``rows`` or more."""

    depth: float
    rows: int

    def covers(self, other: "Limits") -> bool:
        """Return whether these limits allow every split that the others do."""
        return self.depth >= other.depth and self.rows <= other.rows

    def n_leaves(self, n_rows: int) -> float:
        """Return a rough count of the leaves of a tree on so many rows."""
        return float(min(2 ** min(self.depth, 62), 2 * n_rows / self.rows))


def limits_to_cut_from(several: Collection[Limits], n_rows: int) -> list[Limits]:
    """Return the limits of a few trees from which trees of all these can be cut.

    One tree will do, unless it would be far larger than any that is wanted.
    """
    covering = Limits(max(x.depth for x in several), min(x.rows for x in several))
    if covering.n_leaves(n_rows) <= 1.5 * max(x.n_leaves(n_rows) for x in several):
        return [covering]
    loosest: list[Limits] = []
    for limits in loosest_first(several):
        if not (loosest and loosest[-1].covers(limits)):
            loosest.append(limits)
    return loosest


def loosest_first(several: Collection[Limits]) -> list[Limits]:
    """Sort distinct limits so that each comes before those that it covers."""
    return sorted(set(several), key=lambda limits: (-limits.depth, limits.rows))


class GrownTree:
    """The ``tree_`` of a fitted tree, and the limits that it was grown under."""

    def __init__(self, nodes: Any, limits: Limits) -> None:
        self.nodes, self.limits = nodes, limits

    def is_same_under(self, limits: Limits) -> bool:
        """Return whether its seed would give this very tree under other limits."""
        if limits == self.limits:
            return True
        if self.nodes.max_depth > limits.depth or not self.limits.covers(limits):
            return False
        if self.nodes.max_depth < limits.depth and limits.rows == self.limits.rows:
            return True
        return limits.covers(self._limits_reached)

    def n_bytes(self) -> int:
        """Return the memory that it takes."""
        _, arguments, state = self.nodes.__reduce__()
        parts = *arguments, state["nodes"], state["values"]
        return _BYTES_AROUND + sum(getattr(part, "nbytes", 0) for part in parts)

    def predict(self, X: Any, several: Sequence[Limits]) -> Iterator[Array]:
        """Yield its predictions or probabilities, as if cut at each of the limits.

        X is float32, and dense or CSR. Each result has a column for each target or,
        for a classifier, for each class.
        """
        tree = self.nodes
        leaves, values = tree.apply(X), tree.value.reshape(tree.node_count, -1)
        whole = values.take(leaves, axis=0)
        is_whole = [self.is_same_under(limits) for limits in several]
        stops = _stops(tree, leaves, [x for x, w in zip(several, is_whole) if not w])
        for is_uncut in is_whole:
            yield whole if is_uncut else values.take(next(stops), axis=0)

    def nodes_under(self, limits: Limits) -> Any:
        """Return its ``tree_``, or a copy without the nodes beyond the limits."""
        return self.nodes if self.is_same_under(limits) else _cut(self.nodes, limits)

    @cached_property
    def _limits_reached(self) -> Limits:
        """The tightest limits that allow every search for a split that it made.

        A search that found no split counts too, because it drew random numbers.
        """
        tree = self.nodes
        levels, rows = tree.compute_node_depths(), tree.n_node_samples
        searched = (levels <= self.limits.depth) & (rows >= self.limits.rows)
        searched &= ~(tree.impurity <= _PURE)
        if not searched.any():
            return Limits(0, np.iinfo(rows.dtype).max)
        return Limits(int(levels[searched].max()), int(rows[searched].min()))


class _Ancestry(NamedTuple):
    """For each node of a tree, its depth and the rows of its parent."""

    depths: Array
    parent_rows: Array

    @classmethod
    def of(cls, tree: Any) -> "_Ancestry":
        rows = tree.n_node_samples
        parent_rows = np.empty(len(rows) + 1)  # The children of leaves, -1, go last.
        parent_rows[tree.children_left] = parent_rows[tree.children_right] = rows
        parent_rows[0] = np.inf
        return cls(tree.compute_node_depths() - 1.0, parent_rows[:-1])

    def within(self, depth: Any, rows: Any) -> Array:
        """Return a mask of the nodes that exist under these limits."""
        return (self.depths <= depth) & (self.parent_rows >= rows)


def _stops(tree: Any, leaves: Array, several: Sequence[Limits]) -> Iterator[Array]:
    """Yield, for each of the limits, the nodes at which rows stop short of ``leaves``.

    Nodes are numbered depth first, so those that a cut drops come straight after the
    node that becomes their leaf.
    """
    ancestry, numbers = _Ancestry.of(tree), np.arange(tree.node_count)
    step = max(1, _MOST_CELLS // (len(numbers) + len(leaves)))
    for start in range(0, len(several), step):
        depths, rows = np.array([*zip(*several[start : start + step])], dtype=float)
        kept = ancestry.within(depths[:, None], rows[:, None])
        yield from np.maximum.accumulate(kept * numbers, axis=1).take(leaves, axis=1)


def _cut(tree: Any, limits: Limits) -> Any:
    """Build the top of a tree that was grown depth first, from its pickled state."""
    ancestry = _Ancestry.of(tree)
    kept = ancestry.within(*limits)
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
