"""The table of a search's results: what each candidate did on each split."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._data.held_out import HeldOut
from .._engine.failures import Failure, Outcome
from .._typing import Array, Params

# The name of the metric in ``cv_results_`` when there is only one.
SINGLE = "score"
# What a lone number is filed under, since a callable may return a dict with that key.
BARE = ""


def key_of(metric: str) -> str:
    """Return what the number from a metric's scorer is filed under."""
    return BARE if metric == SINGLE else metric


@dataclass
class SplitOutcome(Outcome):
    """What the candidates of one fit did on one split. Times are for each of them."""

    split: int
    route: str
    fit_time: float
    n_real_fits: float
    score_time: float = 0.0
    # By "test" or "train", and then by metric. A score is masked if the scorer raised.
    scores: dict[str, dict[str, Array]] = field(default_factory=dict)
    held_out: HeldOut | None = None
    by_formula: bool = False  # Whether common metrics were computed from ``held_out``.
    gives_labels: bool = False  # Whether an estimator of no type acted as a classifier.
    why_no_predictions: Failure | None = None
    # For classifiers in a race: each member's loss on each test row.
    row_losses: list[Array | None] = field(default_factory=list)
    # In a blend, for classifiers without probabilities: each member's logits.
    logits: list[Array] = field(default_factory=list)
    # Whether the outcome comes from work that observers could wrap.
    was_watched: bool = False
    is_reused: bool = False  # Whether it was read from the cache.
    # Whether the deadline cut its fit where the other members' results depend on it.
    was_cut_short: bool = False
    ran_other_code: bool = False  # Whether its worker's modules differ from the user's.

    def take(self, positions: Array) -> "SplitOutcome":
        """Return the outcome of some of the members."""
        if np.array_equal(positions, np.arange(len(self.indices))):
            return self
        scores = {
            side: {name: values[positions] for name, values in by_name.items()}
            for side, by_name in self.scores.items()
        }
        # Each list, other than the notes, is empty or has an item for each member.
        lists: Params = {
            name: [items[j] for j in positions]
            for name, items in vars(self).items()
            if isinstance(items, list) and items and name != "notes"
        }
        return replace(
            self,
            indices=self.indices[positions],
            scores=scores,
            held_out=self.held_out and self.held_out.of_members(positions),
            **lists,
        )

    def scores_of(self, metric: str, side: str = "test", fill: float = np.nan) -> Array:
        """Return the members' scores by one metric, with ``fill`` for failures."""
        scores = self.scores.get(side, {})
        found = scores.get(metric, scores.get(key_of(metric)))
        if found is None:
            return np.full(len(self.indices), fill)
        return np.ma.filled(found, fill)


class Results:
    """Plain data that can be pickled. It holds no fitted estimator and no view of X.

    Attributes
    ----------
    has_run : ndarray of shape (n_candidates, n_splits)
        Which cells have a result that counts.
    dropped : ndarray of shape (n_candidates,)
        Which candidates a policy has given up.
    n_real_fits : float
        How many fits were made, with those that workers ran ahead in vain.
    """

    def __init__(
        self, n_candidates: int, n_splits: int, metrics: list[str], refit: str | None
    ) -> None:
        self.outcomes: list[SplitOutcome] = []
        self.has_run = np.zeros((n_candidates, n_splits), dtype=bool)
        self.dropped = np.zeros(n_candidates, dtype=bool)
        self.n_real_fits = 0.0
        self._metrics, self._refit = metrics, refit
        self._returned: dict[str, None] = {}

    def add(self, outcome: SplitOutcome) -> None:
        """Record one outcome."""
        self.outcomes.append(outcome)
        self.n_real_fits += outcome.n_real_fits
        self.has_run[outcome.indices, outcome.split] = True
        self._returned.update(dict.fromkeys(outcome.scores.get("test", ())))

    def drop(self, indices: Sequence[int], spared: Sequence[int]) -> None:
        """Give up candidates, and forget what workers ran ahead on some splits."""
        self.dropped[list(indices)] = True
        if not self.has_run[np.ix_(indices, spared)].any():
            return
        self.has_run[np.ix_(indices, spared)] = False
        counted = [
            np.flatnonzero(self.has_run[o.indices, o.split]) for o in self.outcomes
        ]
        self.outcomes[:] = [o.take(p) for o, p in zip(self.outcomes, counted) if len(p)]

    @property
    def returned_names(self) -> list[str]:
        """The names under which any scores were filed, other than a bare number."""
        return [name for name in self._returned if name != BARE]

    @property
    def metric_names(self) -> list[str]:
        """The metrics' names. A lone callable may have returned a dict of them."""
        is_lone = self._metrics == [SINGLE]
        return (is_lone and self.returned_names) or self._metrics

    @property
    def deciding_metric(self) -> str:
        """The name of the metric that picks the best candidate, or else the first."""
        names = self.metric_names
        return self._refit if self._refit in names else names[0]

    def scores(
        self, metric: str | None = None, side: str = "test", failed: float = np.nan
    ) -> Array:
        """Return the scores by candidate and split. None is the deciding metric."""
        table, metric = np.empty(self.has_run.shape), metric or self.deciding_metric
        for outcome in self.outcomes:
            scores = outcome.scores_of(metric, side, failed)
            table[outcome.indices, outcome.split] = scores
        return np.where(self.has_run, table, np.nan)

    def status(self) -> Array:
        """Return "complete", "failed", "dropped" or "not run" for each candidate."""
        status = np.where(self.has_run.all(axis=1), "complete", "not run").astype("O")
        status[self.dropped] = "dropped"
        n_metrics = len(self.metric_names)
        for outcome in self.outcomes:
            scores = outcome.scores.get("test", {}).values()
            if len(scores) < n_metrics:
                status[outcome.indices] = "failed"
            for masked in filter(np.ma.is_masked, scores):
                status[outcome.indices[np.ma.getmask(masked)]] = "failed"
        return status
