"""Policies choose which candidates run on which splits. The base class runs all."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..._candidates.families import Family
from ..._data.splits import Split
from ..._engine.clock import Clock
from ..._typing import Array
from ..problem import Problem
from ..results import Results

# A search of so many costly candidates, which took so many seconds, gets a hint.
_MANY, _SLOW = 4, 1.0


class Cells(NamedTuple):
    """Some families, each of which is to run on each of some splits."""

    families: Sequence[Family]
    splits: Sequence[Split]
    clock: Clock = Clock()  # If it stops, some of the cells are left out.
    wanted: Array | None = None  # A mask of the candidates to run now. None is all.


class Policy:
    """Names every candidate on every split."""

    # Whether the results so far decide which cells are run.
    selects_cells = False
    # The limits of the fits that take all splits at once, before any cell is named.
    clock = Clock()

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # Lines for ``summary()``, by their headings.
        self.remarks: dict[str, str] = {}

    def in_order(self, families: Sequence[Family]) -> list[Family]:
        """Return the families in the order in which they should run."""
        return list(families)

    def cells(self, results: Results, families: Sequence[Family]) -> Iterator[Cells]:
        """Yield the cells to run next. Each is in ``results`` when this resumes."""
        yield Cells(families, self.problem.splits)
        costly = {m.index for f in families if not f.is_cheap for m in f.members}
        outcomes = (o for o in results.outcomes if o.indices[0] in costly)
        seconds = sum((o.fit_time + o.score_time) * len(o.indices) for o in outcomes)
        if seconds > _SLOW and len(costly) >= _MANY and len(self.problem.splits) > 2:
            self.remarks["to save time"] = (
                'race="halving" keeps only the best third of the candidates after '
                "each split"
            )
