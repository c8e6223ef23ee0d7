"""What ``verbose=3`` prints: a line with the scores of each candidate on each split."""

from collections.abc import Sequence

import numpy as np

from ..._candidates.candidate import Candidate, describe
from ..._typing import Array
from ..evaluation import SplitOutcome
from ..scoring.scorers import SINGLE

# From this value of ``verbose`` on, the lines replace the progress bar.
LINES_FROM = 3


def print_scores(
    candidates: Sequence[Candidate], n_splits: int, outcome: SplitOutcome
) -> None:
    """Print a line for each candidate of an outcome."""
    seconds = outcome.fit_time + outcome.score_time
    for position, index in enumerate(outcome.columns.tolist()):
        scores = []
        for name, test_scores in outcome.test_scores.items():
            text = _figure(test_scores, position)
            if name in outcome.train_scores:
                train = _figure(outcome.train_scores[name], position)
                text = f"(train={train}, test={text})"
            scores.append(f"{name or SINGLE}={text}")
        print(
            f"[CV {outcome.split + 1}/{n_splits}] {describe(candidates[index].params)}"
            f"; {', '.join(scores) or 'failed'}; {seconds:.2f} s",
            flush=True,
        )


def _figure(scores: Array, position: int) -> str:
    return f"{np.ma.filled(scores, np.nan)[position]:.3f}"
