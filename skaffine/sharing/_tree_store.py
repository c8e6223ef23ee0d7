"""Which trees a family of forests needs, and growing each of them once."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from .._typing import Estimator
from ._tree_limits import GrownTree, Limits

# Beyond this many bytes of trees, further forests are grown and dropped one at a time.
MEMORY_ALLOWANCE = 64 * 2**20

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
        self.sizes, self._exact_sizes, self._is_whole = sizes, exact_sizes, is_whole
        self.n_grown = 0
        self._held: list[list[GrownTree]] = [[] for _ in range(max(sizes.values()))]
        self._n_bytes = 0
        self._passing: dict[int, GrownTree] = {}
        self._passing_limits: Limits | None = None

    def fill(self, grow: Grower, n_at_once: int) -> None:
        """Grow the trees to cut from, then the exact ones that memory allows.

        The latter are ordered for ``n_at_once`` sets of limits at a time.
        """
        self._hold(grow, self._to_cut_from())
        order = {}
        # Loose limits go first, since their trees may serve under tighter ones.
        for limits in sorted(self._exact_sizes, key=lambda x: (-x.depth, x.rows)):
            if self._n_bytes > MEMORY_ALLOWANCE:
                break
            if not self.holds(limits):
                order[limits] = self._missing(limits)
            if len(order) == n_at_once:
                self._hold(grow, order)
                order = {}
        self._hold(grow, order)

    def holds(self, limits: Limits) -> bool:
        """Return whether :meth:`trees` needs to grow nothing for these limits."""
        return not self._missing(limits)

    def trees(self, grow: Grower, limits: Limits, size: int) -> list[GrownTree]:
        """Return a tree for each position: the same under the limits, or one to cut.

        What had to be grown for that stays only until other limits are asked for.
        """
        if limits != self._passing_limits:
            self._passing, self._passing_limits = {}, limits
        found = [self._find(limits, i) or self._passing.get(i) for i in range(size)]
        missing = [i for i, tree in enumerate(found) if tree is None]
        if missing:
            self._passing.update(self._grow(grow, {limits: missing}))
        return [tree or self._passing[i] for i, tree in enumerate(found)]

    def _to_cut_from(self) -> Order:
        """Return the positions where some tree may be cut, by the limits to grow to."""
        positions = defaultdict(list)
        for i in range(len(self._held)):
            needed = [limits for limits, size in self.sizes.items() if i < size]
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

    def _missing(self, limits: Limits) -> list[int]:
        positions = range(self._exact_sizes.get(limits, 0))
        return [i for i in positions if self._find(limits, i) is None]

    def _hold(self, grow: Grower, order: Order) -> None:
        for position, tree in self._grow(grow, order):
            self._held[position].append(tree)
            self._n_bytes += tree.n_bytes()

    def _grow(self, grow: Grower, order: Order) -> list[tuple[int, GrownTree]]:
        """Return the trees of an order, each with its position."""
        if not order:
            return []
        grown = []
        for limits, trees in zip(order, grow(order)):
            for position, tree in zip(order[limits], trees):
                grown.append((position, GrownTree(tree, limits, self._is_whole)))
        self.n_grown += len(grown)
        return grown
