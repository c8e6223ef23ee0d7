"""Which rule sets a search's weights, and applying it."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from sklearn.exceptions import FitFailedWarning

from ..._data.splits import Split
from ..._data.target import Labels, Numbers
from ..._risk.sums import ResidualSums
from ..._typing import Array
from ..._validation import check_weights
from ..._warn import warn
from ...procedures._aggregate import solve_each
from ..problem import Problem
from ..results import Results
from ..scoring.recognition import metric_of_predictions
from ..scoring.row_losses import inverse_variances
from ..scoring.scorers import Metric
from .by_metric import metric_weights
from .log_loss import log_loss_weights
from .stacked import StackedPredictions

_SQUARED = ("r2", "neg_mean_squared_error")
# The root of one target's squared error has the same minimum. A mean of roots has not.
_ROOT = "neg_root_mean_squared_error"
# Squared errors are minimised over the pooled rows, and scores are means over splits.
# The two may disagree by this share of the best candidate's loss before that counts.
_POOLING_SLACK = 0.05


class Weights(NamedTuple):
    """Weights with a row for each target or one for all, and how they were found."""

    values: Array
    remark: str
    dual_gap: float = np.nan  # There is none for a metric that is a black box.
    n_iter: int = 1


class Weighing:
    """Chooses the weights from the out-of-fold predictions and the metric.

    With ``loss="squared_error"`` the metric is None, whatever the scoring is.
    """

    def __init__(
        self, problem: Problem, results: Results, loss: str, per_target: bool
    ) -> None:
        self._problem, self._results, self._per_target = problem, results, per_target
        self._follows_metric = loss == "auto"
        self._scores = results.scores()
        gives_labels = any(outcome.gives_labels for outcome in results.outcomes)
        self.is_regression = isinstance(problem.target, Numbers) and not gives_labels
        self._mixes_probabilities = (
            isinstance(problem.target, Labels) and problem.penalty is not None
        )
        # A split on which no candidate has a score says nothing against any.
        self._scored = ~np.isnan(self._scores).all(axis=0)

    def weigh(self, best: int, penalty: float, is_chosen_by_rule: bool) -> Weights:
        """Return the weights: by the solver, by the metric, or all on the best."""
        reason = self._why_only_the_best(best, is_chosen_by_rule)
        if reason is None and self._mixes_probabilities:
            return self._by_probabilities(penalty)
        if reason is None:
            weights = (
                self._solve(penalty) if self._is_squared else self._by_metric(penalty)
            )
            if not self._scores_below_best(weights.values):
                return weights
            reason = "no mix scored as well on the held-out rows"
        by_target = self._per_target and self.is_regression
        values = np.zeros(
            (self._problem.target.width if by_target else 1, len(self._scores))
        )
        values[:, best] = 1.0
        return Weights(values, f"all on the best candidate, since {reason}")

    @cached_property
    def stacked(self) -> StackedPredictions:
        """The held-out predictions."""
        return StackedPredictions(self._problem, self._results)

    @cached_property
    def usable(self) -> Array:
        """Which candidates may have weight. A failed refit excludes its candidate."""
        usable = self.stacked.complete & self._results.has_run.all(axis=1)
        if self._follows_metric:
            usable &= np.isfinite(self._scores[:, self._scored]).all(axis=1)
        if self._is_squared and usable.any():
            usable &= np.isfinite(self._sums.rss).all(axis=1)
        if self._mixes_probabilities:
            self._warn_without_probabilities(usable)
        return usable

    def _warn_without_probabilities(self, usable: Array) -> None:
        """Warn of classifiers that cannot be mixed, though they have scores."""
        is_complete = self._results.status() == "complete"
        has_scores = np.isfinite(self._scores).all(axis=1)
        if lacking := np.flatnonzero(is_complete & has_scores & ~usable).tolist():
            own = (o for o in self._results.outcomes if lacking[0] in o.indices)
            failure = next(filter(None, (o.why_no_predictions for o in own)), None)
            warn(
                f"{len(lacking)} of {len(usable)} candidates cannot be mixed, since "
                "they gave no probabilities on some validation fold. The first is "
                f"{self._problem.candidates[lacking[0]]}. "
                f"{failure.message if failure else 'They are not all finite.'}",
                FitFailedWarning,
            )

    @property
    def best_index(self) -> int:
        """The candidate of best mean score, for a search that picks none itself."""
        return int(np.nan_to_num(self._scores.mean(axis=1), nan=-np.inf).argmax())

    @property
    def own_score(self) -> str | None:
        """The name of the metric that the estimator's own ``score`` was seen to be."""
        given = self._problem.deciding_metric(self._results)
        is_own = given is not None and given.spec is None
        return self._metric.spec if is_own and self._metric else None

    def _why_only_the_best(self, best: int, is_chosen_by_rule: bool) -> str | None:
        """Return why no mix can be judged, or None if one can."""
        if not (self.is_regression or self._mixes_probabilities):
            return "only regressors are mixed"
        if self._follows_metric:
            if is_chosen_by_rule:
                return "a callable refit chose it"
            if any(split.tests_on_training_rows for split in self._problem.splits):
                return "the test rows are also training rows"
            if self._metric is None and self.is_regression:
                return "the scorer reads the estimator, and so cannot judge a mix"
            if self.stacked.complete.any() and not self.usable.any():
                return "no candidate has a score on every split"
            is_misshapen = (
                np.isfinite(self._scores[best]).all() and not self.usable[best]
            )
            if is_misshapen and self.is_regression:
                return "its predictions do not have the shape of y"
        if self.usable.any():
            return None
        failures = (o.why_no_predictions or o.failure for o in self._results.outcomes)
        failure = next(filter(None, failures), None)
        cause = failure.message if failure else "They are not all finite."
        warn(
            "No candidate has usable predictions on every split, so there is nothing "
            f"to weigh. Candidate {best} gets all the weight. {cause}",
            FitFailedWarning,
        )
        return "no candidate has predictions on every split"

    @property
    def _is_squared(self) -> bool:
        """Whether the objective is the paper's, which the solver minimises exactly."""
        if self._metric is None or not self._counted_splits:
            return True
        spec, is_alone = self._metric.spec, self.stacked.Y.shape[1] == 1
        if not isinstance(spec, str):
            return False
        return spec in _SQUARED or (spec == _ROOT and (is_alone or self._per_target))

    def _solve(self, penalty: float) -> Weights:
        """Minimise the squared-error objective: once, or once for each target."""
        cost = np.where(self.usable[:, None], np.zeros(self._sums.rss.shape), np.inf)
        weights, dual_gap, n_iter = solve_each(self._sums.objectives(cost, penalty))
        metric = self._metric if self._counted_splits else None
        remark = f"by held-out {metric.spec if metric else 'squared error'}"
        return Weights(weights, remark, dual_gap, n_iter)

    def _by_probabilities(self, penalty: float) -> Weights:
        """Weigh classifiers by log loss if that is the metric, else by Brier score."""
        metric = self._problem.deciding_metric(self._results)
        if metric is None or metric.spec != "neg_log_loss":
            return self._solve(penalty)._replace(remark="by held-out Brier score")
        usable, given = np.flatnonzero(self.usable), self._problem.sample_weight
        shares = None if given is None else given[self.stacked.rows]
        found = log_loss_weights(self.stacked.likelihoods(usable), shares, penalty)
        values = np.zeros((1, len(self.usable)))
        values[0, usable] = found.weights
        return Weights(values, "by held-out log loss", found.dual_gap, found.n_iter)

    def _by_metric(self, penalty: float) -> Weights:
        """Find the weights that follow a metric other than a squared error."""
        assert self._metric is not None
        usable = np.flatnonzero(self.usable)
        ranked = usable[np.argsort(-self._mean_scores[usable], kind="stable")]
        arguments = self.stacked, self._problem.data, ranked, penalty, self._per_target
        name = self._metric.spec if isinstance(self._metric.spec, str) else "score"
        return Weights(metric_weights(self._metric, *arguments), f"by held-out {name}")

    def _scores_below_best(self, weights: Array) -> bool:
        """Return whether a mix's mean score over the splits is below a candidate's."""
        if self._metric is None or not self._counted_splits:
            return False
        means = np.where(self.usable, self._mean_scores, -np.inf)
        support, bar = np.flatnonzero(weights.any(axis=0)), means.max()
        if len(support) == 1 and means[support[0]] == bar:
            return False
        if self._is_squared:
            perfect = 1.0 if self._metric.spec == "r2" else 0.0
            bar -= _POOLING_SLACK * (perfect - bar)
            # A convex loss of a mix is at most the mean of its members' losses.
            if len(weights) == 1 and weights[0, support] @ means[support] >= bar:
                return False
        scores = [
            self._metric.of_predictions(
                self.stacked.of_mix(split, weights),
                self._problem.test_rows[split.number],
            )
            for split in self._counted_splits
        ]
        return not np.mean(scores) >= bar

    @cached_property
    def _metric(self) -> Metric | None:
        problem = self._problem
        if not (self._follows_metric and self.is_regression):
            return None
        return metric_of_predictions(problem, self._results, len(problem.splits))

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
        stacked, weights, scales = self.stacked, self._problem.sample_weight, None
        if self._metric is not None and "sample_weight" in self._metric.params:
            given = self._metric.params["sample_weight"]
            weights = check_weights(given, len(stacked.Y))
        is_r2 = self._metric is not None and self._metric.spec == "r2"
        if is_r2 and stacked.Y.shape[1] > 1 and not self._per_target:
            rows = stacked.rows
            own_weights = None if weights is None else weights[rows]
            scales = np.sqrt(inverse_variances(stacked.Y[rows], own_weights))
        return stacked.sums(weights, self._per_target, scales)
