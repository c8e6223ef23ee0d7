"""What a policy is. The base class is the policy that runs everything."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..._candidates.families import Family
from ..._data.splits import Split
from ..problem import Problem
from ..results import Results


class Cells(NamedTuple):
    """Some families, each of which is to run on each of some splits."""

    families: Sequence[Family]
    splits: Sequence[Split]


class Policy:
    """Names every candidate on every split."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        # Lines for ``summary()``, by their headings.
        self.remarks: dict[str, str] = {}

    def cells(self, results: Results, families: Sequence[Family]) -> Iterator[Cells]:
        """Yield the cells to run next. Each is in ``results`` when this resumes."""
        yield Cells(families, self.problem.splits)
