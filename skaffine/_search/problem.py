"""What stays fixed while a search runs: its candidates, data, splits and metrics."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from .._candidates.candidate import Candidate
from .._data.splits import Split
from .._data.target import Target
from .._engine.dataset import Dataset
from .._typing import Array
from .evaluation import Evaluation
from .results import Results
from .scoring.scorers import Metric, ScoredRows


@dataclass(frozen=True)
class Problem:
    """Candidates, and how they are to be evaluated."""

    candidates: list[Candidate]
    evaluation: Evaluation
    sample_weight: Array | None  # The weights that reach the final estimators.
    groups: Any
    penalty: float | None  # That of the mix, or None if the search only selects.

    @property
    def data(self) -> Dataset:
        return self.evaluation.data

    @property
    def target(self) -> Target:
        return self.data.target

    @property
    def splits(self) -> list[Split]:
        return self.data.splits

    @cached_property
    def test_rows(self) -> list[ScoredRows]:
        return [ScoredRows(self.data, split.test) for split in self.splits]

    def deciding_metric(self, results: Results) -> Metric | None:
        """Return the metric that picks the best; None for one key of a callable's."""
        return self.evaluation.metrics.get(results.deciding_metric)
