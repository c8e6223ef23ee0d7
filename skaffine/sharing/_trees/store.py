"""Which trees a family of forests needs, and growing each of them once."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from typing import cast

from ..._typing import Estimator
from .limits import GrownTree, Limits

# Trees are held up to this many bytes, plus this multiple of the first that are grown.
MEMORY_ALLOWANCE = 64 * 2**20
MEMORY_FACTOR = 1.5

# For each set of limits, the positions in the forest at which to grow a tree.
Order = Mapping[Limits, Sequence[int]]
# Returns the fitted trees of an order, in a list for each set of limits.
Grower = Callable[[Order], list[list[Estimator]]]


class TreeStore:
    """The trees of several forests that differ in their limits and their sizes.

    All trees at one position have one seed, and so one bootstrap sample.

    Parameters
    ----------
    sizes : dict
        For each set of limits, how many trees are needed.
    exact_sizes : dict
        How many of those, from the first, may not be cut from a deeper tree.
    is_whole : bool
        False if the trees are pruned by cost.

    Attributes
    ----------
    n_grown : int
        How many trees have been grown.
    """

    def __init__(
        self,
        sizes: Mapping[Limits, int],
        exact_sizes: Mapping[Limits, int],
        is_whole: bool,
    ) -> None:
        self._sizes, self._exact_sizes, self._is_whole = sizes, exact_sizes, is_whole
        self.n_grown = 0
        self._held: list[list[GrownTree]] = [[] for _ in range(max(sizes.values()))]
        self._n_bytes = 0

    def fill(self, grow: Grower, n_at_once: int) -> None:
        """Grow the trees to cut from, then the exact ones that memory allows.

        The latter are ordered for ``n_at_once`` sets of limits at a time. The first
        such order is always grown, so that some forest is complete.
        """
        self._hold(grow, self._to_cut_from())
        # Loose limits go first, since their trees may serve under tighter ones.
        waiting = deque(sorted(self._exact_sizes, key=lambda x: (-x.depth, x.rows)))
        self._hold(grow, self._next_order(waiting, n_at_once))
        budget = MEMORY_ALLOWANCE + MEMORY_FACTOR * self._n_bytes
        bytes_per_tree = self._n_bytes / self.n_grown
        while waiting:
            order = self._next_order(waiting, n_at_once)
            n_trees = sum(map(len, order.values()))
            if self._n_bytes + n_trees * bytes_per_tree <= budget:
                self._hold(grow, order)

    def holds(self, limits: Limits, size: int) -> bool:
        """Return whether there are trees for a forest of these limits and this size."""
        return all(self._find(limits, position) for position in range(size))

    def trees(self, limits: Limits, size: int) -> list[GrownTree]:
        """Return the trees of a forest that is held. Some may still have to be cut."""
        found = [self._find(limits, position) for position in range(size)]
        return cast(list[GrownTree], found)

    def _next_order(self, waiting: deque[Limits], n_limits: int) -> Order:
        """Take limits off the queue, until so many have been found that lack trees."""
        order: dict[Limits, list[int]] = {}
        while waiting and len(order) < n_limits:
            limits = waiting.popleft()
            positions = range(self._exact_sizes[limits])
            missing = [i for i in positions if self._find(limits, i) is None]
            if missing:
                order[limits] = missing
        return order

    def _to_cut_from(self) -> Order:
        """Return the positions where some tree may be cut, by the limits to grow to."""
        positions = defaultdict(list)
        for i in range(len(self._held)):
            needed = [limits for limits, size in self._sizes.items() if i < size]
            if not all(self._must_be_exact(limits, i) for limits in needed):
                positions[Limits.covering(needed)].append(i)
        return positions

    def _must_be_exact(self, limits: Limits, position: int) -> bool:
        return position < self._exact_sizes.get(limits, 0)

    def _find(self, limits: Limits, position: int) -> GrownTree | None:
        """Return the held tree that serves at this position, if there is one."""
        held = self._held[position]
        if not self._must_be_exact(limits, position):
            return held[0]
        for tree in held:
            if tree.is_same_under(limits):
                return tree
        return None

    def _hold(self, grow: Grower, order: Order) -> None:
        if not order:
            return
        for limits, estimators in zip(order, grow(order)):
            for position, estimator in zip(order[limits], estimators):
                tree = GrownTree(estimator, limits, self._is_whole)
                self._held[position].append(tree)
                self._n_bytes += tree.n_bytes()
                self.n_grown += 1
