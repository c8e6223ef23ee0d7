"""The hooks by which observers follow a search. By default they do nothing."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from ..._candidates.candidate import Candidate
from ..._engine.schedule import Work
from ..._typing import Params
from ..problem import Problem
from ..results import SplitOutcome


class Observer:
    """Follows a search. The hooks are listed in the order of their calls."""

    def prepare(self, candidates: Sequence[Candidate], params: Params) -> None:
        """See the candidates and their fit parameters, before they are grouped."""

    def searching(self, problem: Problem) -> AbstractContextManager[Any]:
        """Return a context that lasts as long as the cross-validation."""
        return nullcontext()

    def around_evaluation(self, work: Work[SplitOutcome]) -> Work[SplitOutcome]:
        """Wrap what a worker does for a family on a split."""
        return work

    def update(self, outcome: SplitOutcome) -> None:
        """See an outcome, in the user's process."""

    def around_refit(
        self, work: Work[Any], members: Sequence[Candidate], best: int
    ) -> Work[Any]:
        """Wrap what a worker does to refit a family."""
        return work

    def end(self) -> None:
        """See the end of ``fit``. The search has its fitted attributes by now."""
