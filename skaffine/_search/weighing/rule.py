"""Which rule sets a search's weights, and applying it."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning

from ..._candidates.candidate import Candidate
from ..._data.splits import Split
from ..._risk.sums import ResidualSums
from ..._solver import Objective
from ..._typing import Array
from ..._validation import check_weights
from ..._warn import warn
from ..cv_results import metric_names, score_table
from ..evaluation import SplitOutcome
from ..preparation import deciding_metric
from ..runner import CrossValidation
from ..scoring.recognition import metric_of_predictions
from ..scoring.row_losses import inverse_variances
from ..scoring.scorers import Metric
from .by_metric import metric_weights
from .stacked import StackedPredictions

_SQUARED = ("r2", "neg_mean_squared_error")
# The root of one target's squared error has the same minimum. A mean of roots has not.
_ROOT = "neg_root_mean_squared_error"
# Squared errors are minimised over the pooled rows, and scores are means over splits.
# The two may disagree by this share of the best candidate's loss before that counts.
_POOLING_SLACK = 0.05

NOTHING_TO_WEIGH = "no candidate has predictions on every split"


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
        refit: Any,
    ) -> None:
        self._run, self._candidates, self._per_target = run, candidates, per_target
        self._follows_metric = loss == "auto"
        # A lone callable may have returned several scores, under names of its own.
        name = deciding_metric(refit, metric_names(run))
        self._scores = score_table(run, name)
        # A split on which no candidate has a score says nothing against any.
        self._scored = ~np.isnan(self._scores).all(axis=0)

    @cached_property
    def stacked(self) -> StackedPredictions:
        """The held-out predictions. Only regressors have them."""
        assert self._run.data.Y is not None
        return StackedPredictions(self._run, self._run.data.Y)

    @cached_property
    def usable(self) -> Array:
        """Which candidates may have weight. A failed refit strikes one off."""
        usable = self.stacked.complete & self._run.has_run.all(axis=1)
        if self._follows_metric:
            usable &= np.isfinite(self._scores[:, self._scored]).all(axis=1)
        if self.is_squared and usable.any():
            usable &= np.isfinite(self._sums.rss).all(axis=1)
        return usable

    @property
    def best_index(self) -> int:
        """The candidate of best mean score, for a search that picks none itself."""
        return int(np.nan_to_num(self._scores.mean(axis=1), nan=-np.inf).argmax())

    @property
    def own_score(self) -> str | None:
        """The name of the metric that the estimator's own ``score`` was seen to be."""
        given = self._run.metrics[self._run.evaluation.deciding_metric]
        return self._metric.spec if given.spec is None and self._metric else None

    @property
    def rule(self) -> str:
        """In words, what the weights of a mix minimise."""
        if self._metric is None or not self._counted_splits:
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
            if self._metric is None:
                return "the scorer reads the estimator, and so cannot judge a mix"
            if self.stacked.complete.any() and not self.usable.any():
                return "no candidate has a score on every split"
            if np.isfinite(self._scores[best]).all() and not self.usable[best]:
                return "its predictions do not have the shape of y"
        return None if self.usable.any() else NOTHING_TO_WEIGH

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
        if self._metric is None or not self._counted_splits:
            return True
        spec, is_alone = self._metric.spec, self.stacked.Y.shape[1] == 1
        if not isinstance(spec, str):
            return False
        return spec in _SQUARED or (spec == _ROOT and (is_alone or self._per_target))

    def objectives(self, penalty: float) -> list[Objective]:
        """Return the squared-error objective: one, or one for each target."""
        cost = np.where(self.usable[:, None], np.zeros(self._sums.rss.shape), np.inf)
        return self._sums.objectives(cost, penalty)

    def by_metric(self, penalty: float) -> Array:
        """Return the weights that follow a metric other than a squared error."""
        assert self._metric is not None
        usable = np.flatnonzero(self.usable)
        ranked = usable[np.argsort(-self._mean_scores[usable], kind="stable")]
        arguments = self.stacked, self._run.data, ranked, penalty, self._per_target
        return metric_weights(self._metric, *arguments)

    def scores_below_best(self, weights: Array) -> bool:
        """Return whether a mix's mean score over the splits is below a candidate's."""
        if self._metric is None or not self._counted_splits:
            return False
        means = np.where(self.usable, self._mean_scores, -np.inf)
        support, bar = np.flatnonzero(weights.any(axis=0)), means.max()
        if len(support) == 1 and means[support[0]] == bar:
            return False
        if self.is_squared:
            perfect = 1.0 if self._metric.spec == "r2" else 0.0
            bar -= _POOLING_SLACK * (perfect - bar)
            # A convex loss of a mix is at most the mean of its members' losses.
            if len(weights) == 1 and weights[0, support] @ means[support] >= bar:
                return False
        scores = [
            self._metric.of_predictions(
                self.stacked.of_mix(split, weights), self._run.test_rows[split.number]
            )
            for split in self._counted_splits
        ]
        return not np.mean(scores) >= bar

    @cached_property
    def _metric(self) -> Metric | None:
        run = self._run
        if run.data.Y is None or not self._follows_metric:
            return None
        return metric_of_predictions(run, self._candidates, len(run.splits))

    @cached_property
    def _counted_splits(self) -> list[Split]:
        """The splits on which some candidate has both predictions and a score."""
        return [split for split in self.stacked.splits if self._scored[split.number]]

    @cached_property
    def _mean_scores(self) -> Array:
        numbers = [split.number for split in self._counted_splits]
        return self._scores[:, numbers].mean(axis=1)

    @cached_property
    def _sums(self) -> ResidualSums:
        """Residuals are weighed as the scorer weighs them, or else as the fits do."""
        stacked, weights, scales = self.stacked, self._run.sample_weight, None
        if self._metric is not None and "sample_weight" in self._metric.params:
            given = self._metric.params["sample_weight"]
            weights = check_weights(given, len(stacked.Y))
        is_r2 = self._metric is not None and self._metric.spec == "r2"
        if is_r2 and stacked.Y.shape[1] > 1 and not self._per_target:
            rows = stacked.rows
            own_weights = None if weights is None else weights[rows]
            scales = np.sqrt(inverse_variances(stacked.Y[rows], own_weights))
        return stacked.sums(weights, self._per_target, scales)


def warn_of_nothing_to_weigh(outcomes: Sequence[SplitOutcome], best: int) -> None:
    """Say that no candidate has predictions for every split, and why."""
    failures = (o.why_no_predictions or o.failure for o in outcomes)
    failure = next(filter(None, failures), None)
    cause = failure.message if failure else "They are not all finite."
    warn(
        "No candidate has usable predictions on every split, so there is nothing to "
        f"weigh. Candidate {best} gets all the weight. {cause}",
        FitFailedWarning,
    )
