"""Which rule sets a search's weights, and applying it."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from sklearn.exceptions import FitFailedWarning

from ..._candidates.candidate import Candidate
from ..._risk.sums import ResidualSums
from ..._solver import Objective
from ..._typing import Array
from ..._warn import warn
from .cross_validation import CrossValidation
from .evaluation import SplitOutcome
from .metric_weights import metric_weights, split_scores
from .recognition import metric_of_predictions
from .results import score_table
from .row_losses import inverse_variances
from .scorers import Metric
from .stacked import StackedPredictions

_SQUARED = ("r2", "neg_mean_squared_error")
# The root of one target's squared error has the same minimum. A mean of roots has not.
_ROOT = "neg_root_mean_squared_error"


class Weighing:
    """The held-out predictions, the metric to weigh them by, and who may have weight.

    With ``loss="squared_error"`` the metric is None, whatever the scoring is.
    """

    def __init__(
        self,
        run: CrossValidation,
        candidates: Sequence[Candidate],
        loss: str,
        per_target: bool,
    ) -> None:
        self._run, self._per_target = run, per_target
        self._follows_metric = loss == "auto"
        self._scores = score_table(run, run.evaluation.deciding_metric)
        # A split on which no candidate has a score says nothing against any.
        self._scored = ~np.isnan(self._scores).all(axis=0)
        self._metric: Metric | None = None
        if run.data.Y is None:
            return
        self.stacked = StackedPredictions(run, run.data.Y)
        self.usable = self.stacked.complete & run.has_run.all(axis=1)
        if self._follows_metric:
            self._metric = metric_of_predictions(run, candidates)
            self.usable &= np.isfinite(self._scores[:, self._scored]).all(axis=1)

    @property
    def best_index(self) -> int:
        """The candidate of best mean score, for a search that picks none itself."""
        return int(np.nan_to_num(self._scores.mean(axis=1), nan=-np.inf).argmax())

    @property
    def own_score(self) -> str | None:
        """The name of the metric that the estimator's own ``score`` was seen to be."""
        given = self._run.metrics[self._run.evaluation.deciding_metric]
        return self._metric.spec if self._metric and given.spec is None else None

    @property
    def rule(self) -> str:
        """In words, what the weights of a mix minimise."""
        if self._metric is None:
            return "by held-out squared error"
        spec = self._metric.spec
        return f"by held-out {spec if isinstance(spec, str) else 'score'}"

    def why_only_the_best(self, best: int, is_chosen_by_rule: bool) -> str | None:
        """Return why no mix can be judged, or None if one can."""
        if self._run.data.Y is None:
            return "only regressors are mixed"
        if self._follows_metric:
            if is_chosen_by_rule:
                return "a callable refit chose it"
            if any(split.tests_on_training_rows for split in self._run.splits):
                return "the test rows are also training rows"
            if self._metric is None and self._scored.any():
                return "the scorer reads the estimator, and so cannot judge a mix"
            if self.stacked.complete.any() and not self.usable.any():
                return "no candidate has a score on every split"
            if np.isfinite(self._scores[best]).all() and not self.usable[best]:
                return "its predictions do not have the shape of y"
        if self.is_squared and self.usable.any():
            self.usable &= np.isfinite(self._sums.rss).all(axis=1)
        if self.usable.any():
            return None
        _warn_of_nothing_to_weigh(self._run.outcomes, best)
        return "no candidate has predictions on every split"

    def all_on(self, index: int) -> Array:
        """Return weights that select one candidate."""
        Y = self._run.data.Y
        n_rows = Y.shape[1] if self._per_target and Y is not None else 1
        weights = np.zeros((n_rows, len(self._scores)))
        weights[:, index] = 1.0
        return weights

    @property
    def is_squared(self) -> bool:
        """Whether the objective is the paper's, which the solver minimises exactly."""
        if self._metric is None:
            return True
        spec, is_alone = self._metric.spec, self.stacked.Y.shape[1] == 1
        if not isinstance(spec, str):
            return False
        return spec in _SQUARED or (spec == _ROOT and (is_alone or self._per_target))

    def objectives(self, penalty: float) -> list[Objective]:
        """Return the squared-error objective: one, or one for each target."""
        cost = np.where(self.usable[:, None], np.zeros(self._sums.rss.shape), np.inf)
        return self._sums.objectives(cost, penalty)

    def by_metric(self, penalty: float) -> Array | None:
        """Return the metric's weights, or None if their mix scores below the best."""
        assert self._metric is not None
        stacked, data = self.stacked, self._run.data
        numbers = [split.number for split in stacked.splits]
        counted = self._scored[numbers]
        if not counted.any():
            return None
        means = self._scores[:, numbers][:, counted].mean(axis=1)
        usable = np.flatnonzero(self.usable)
        ranked = usable[np.argsort(-means[usable], kind="stable")]
        arguments = stacked, data, ranked, penalty, self._per_target
        weights = metric_weights(self._metric, *arguments)
        if weights[:, ranked[0]].min() == 1:
            return weights
        mixed = split_scores(self._metric, stacked, data, weights)[counted].mean()
        return weights if mixed >= means[ranked[0]] else None

    @cached_property
    def _sums(self) -> ResidualSums:
        stacked, weights, scales = self.stacked, self._run.sample_weight, None
        is_r2 = self._metric is not None and self._metric.spec == "r2"
        if is_r2 and stacked.Y.shape[1] > 1 and not self._per_target:
            rows = stacked.rows
            own_weights = None if weights is None else weights[rows]
            scales = np.sqrt(inverse_variances(stacked.Y[rows], own_weights))
        return stacked.sums(weights, self._per_target, scales)


def _warn_of_nothing_to_weigh(outcomes: Sequence[SplitOutcome], best: int) -> None:
    """Say that no candidate has predictions for every split, and why."""
    failures = (o.why_no_predictions or o.failure for o in outcomes)
    failure = next(filter(None, failures), None)
    cause = failure.message if failure else "They are not all finite."
    warn(
        "No candidate has usable predictions on every split, so there is nothing to "
        f"weigh. Candidate {best} gets all the weight. {cause}",
        FitFailedWarning,
    )
