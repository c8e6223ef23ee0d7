"""What ``verbose`` prints: a progress bar, or a line for each candidate and split."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..._candidates.candidate import describe
from ..._engine.parallel import progress
from ..problem import Problem
from ..results import SINGLE, Results, SplitOutcome
from .base import Observer

# From this value of ``verbose`` on, the lines replace the progress bar.
_LINES_FROM = 3


class Verbose(Observer):
    """Shows how far a search has come."""

    def __init__(self, level: int, results: Results) -> None:
        self._prints_lines, self._results = level >= _LINES_FROM, results
        self._totals, self._counts = np.zeros((2, len(results.dropped)))

    @contextmanager
    def searching(self, problem: Problem) -> Iterator[None]:
        self._problem, n_candidates = problem, len(problem.candidates)
        self._n_left = n_candidates * len(problem.splits)
        print(
            f"Fitting {len(problem.splits)} folds for each of {n_candidates} "
            f"candidates, totalling {self._n_left} fits"
        )
        with progress(self._n_left, not self._prints_lines) as self._advance:
            yield
            # The fits that a race spared count as done. Those that time cut off do not.
            is_cut = self._results.status() == "not run"
            n_cut = np.count_nonzero(~self._results.has_run[is_cut])
            self._advance(max(self._n_left - n_cut, 0), self._best_so_far())

    def update(self, outcome: SplitOutcome) -> None:
        self._n_left -= len(outcome.indices)
        with np.errstate(invalid="ignore"):
            scores = outcome.scores_of(self._results.deciding_metric)
            self._totals[outcome.indices] += scores
        self._counts[outcome.indices] += 1
        self._advance(len(outcome.indices), self._best_so_far())
        for position in range(len(outcome.indices)) if self._prints_lines else ():
            print(self._line(outcome, position), flush=True)

    def _best_so_far(self) -> str:
        """The best mean score, among the candidates that have run the most splits."""
        counts = np.where(np.isnan(self._totals), 0, self._counts)
        if not (most := counts.max()):
            return ""
        return f"best score {self._totals[counts == most].max() / most:.4g}"

    def _line(self, outcome: SplitOutcome, position: int) -> str:
        scores = []
        for name in outcome.scores.get("test", ()):
            text = f"{outcome.scores_of(name)[position]:.3f}"
            if "train" in outcome.scores:
                train = outcome.scores_of(name, "train")[position]
                text = f"(train={train:.3f}, test={text})"
            scores.append(f"{name or SINGLE}={text}")
        params = self._problem.candidates[outcome.indices[position]].params
        return (
            f"[CV {outcome.split + 1}/{len(self._problem.splits)}] {describe(params)}; "
            f"{', '.join(scores) or 'failed'}; "
            f"{outcome.fit_time + outcome.score_time:.2f} s"
        )
