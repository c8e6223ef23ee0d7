"""The fit that the searches, the blend and TabularRegressor have in common."""

from functools import partial
from time import perf_counter, time
from typing import Any

import numpy as np

from .._candidates.candidate import Candidate
from .._data.rows import describe_columns
from .._engine.failures import Failed, report
from .._search.account import account_of_fits
from .._search.cross_validation import cross_validate
from .._search.cv_results import choose_again, cv_results
from .._search.observers.base import Observer
from .._search.preparation import leaks, prepare
from .._search.problem import Problem
from .._search.results import SINGLE, Results
from .._search.runner import Runner
from .._search.scoring.scorers import is_multimetric
from .._search.settings import Settings
from .._search.weighing.calibration import calibrate
from .._search.weighing.rule import Weighing
from .._typing import Data, Params
from .._validation import is_integer
from .base import BaseAggregate
from .export import row_shape
from .intervals import (
    HAS_SEEN_THE_ROWS,
    ErrorQuantiles,
    error_quantiles,
    runs_of_rows,
)
from .summary import Report, label


class CrossValidatedAggregate(BaseAggregate):
    """An aggregate whose weights come from its candidates' held-out predictions."""

    def _fit_candidates(
        self,
        candidates: list[Candidate],
        settings: Settings,
        X: Data,
        y: Any,
        params: Params,
        callbacks: Observer | None = None,
    ) -> Runner:
        """Cross-validate the candidates, weigh them, and refit those with weight."""
        started, callbacks = time(), callbacks or Observer()
        problem = prepare(self, settings, candidates, X, y, params, callbacks)
        runner = cross_validate(settings, problem, callbacks, started)
        self._remarks = runner.remarks
        if settings.mixes_classifiers:
            self.temperatures_ = calibrate(problem, runner.results)
        self._tabulate(problem, runner.results, settings)
        self._select(settings.refit)
        weighing = Weighing(problem, runner.results, settings.loss, settings.per_target)
        self._weigh(weighing, settings)
        if settings.refit:
            self._refit(runner, weighing, settings)
        self._record(runner, weighing, settings)
        return runner

    def _tabulate(self, problem: Problem, results: Results, settings: Settings) -> None:
        """Set ``cv_results_``, and the attributes that describe its metrics."""
        evaluation, self.n_splits_ = problem.evaluation, len(problem.splits)
        self.multimetric_ = is_multimetric(settings.scoring)
        scorers = {name: each.scorer for name, each in evaluation.metrics.items()}
        self.scorer_: Any = scorers if self.multimetric_ else scorers[SINGLE]
        if callable(settings.scoring) and results.returned_names:
            self.multimetric_ = True
            settings.check_refit(results.metric_names)
        failed = settings.error_score
        failed = np.nan if isinstance(failed, str) else failed
        table = cv_results(results, problem.candidates, evaluation.sides, failed)
        if problem.candidates[0].name is not None:
            first = {key: table[key] for key in table if key.startswith("param")}
            table = {"name": [c.name for c in problem.candidates], **first, **table}
        self.cv_results_ = table

    def _select(self, refit: Any) -> None:
        """Find the best candidate, as GridSearchCV does."""
        table = self.cv_results_
        metric = refit if self.multimetric_ else SINGLE
        if not metric:
            return
        if callable(refit):
            best = refit(table)
            if not is_integer(best):
                raise TypeError(
                    f"best_index_ returned is not an integer; got {best!r}."
                )
            if not 0 <= best < len(table["params"]):
                raise IndexError(f"best_index_ index out of range; got {best}.")
            if table["status"][best] == "not run":  # As argmax does, if it meets NaN.
                best = choose_again(refit, table)
        else:
            best = table[f"rank_test_{metric}"].argmin()
            self.best_score_ = table[f"mean_test_{metric}"][best]
        self.best_index_, self.best_params_ = best, table["params"][best]

    def _weigh(self, weighing: Weighing, settings: Settings) -> None:
        """Set the weights."""
        best = int(getattr(self, "best_index_", weighing.best_index))
        found = weighing.weigh(best, settings.penalty, callable(settings.refit))
        self._set_weights(found.values, found.dual_gap, found.n_iter)
        self._remarks["weights"] = found.remark
        self.cv_results_["weight"] = found.values.mean(axis=0)

    def _refit(self, runner: Runner, weighing: Weighing, settings: Settings) -> None:
        """Fit the support and the best candidate to all the rows."""

        def weigh_without(failed: Failed) -> None:
            n_refits = len({*self.support_.tolist(), int(self.best_index_)})
            effect = (
                "They were refits on the whole dataset. Those candidates get no weight."
            )
            report(failed, n_refits, effect)
            weighing.usable[[candidate.index for candidate, _ in failed]] = False
            self._weigh(weighing, settings)

        start = perf_counter()
        fit_members = partial(runner.refit, int(self.best_index_))
        self._keep_members(runner.problem.candidates, fit_members, weigh_without)
        self.refit_time_ = perf_counter() - start
        self.__dict__.update(describe_columns(runner.problem.data.X))

    def _record(self, runner: Runner, weighing: Weighing, settings: Settings) -> None:
        """Keep what the methods and the plots need to know of this fit."""
        X, target = runner.problem.data.X, runner.problem.target
        refit, scoring = settings.refit, settings.scoring
        if settings.store_oof:
            predictions = weighing.stacked.out_of_fold(np.atleast_2d(self.weights_))
            is_flat = target.response == "predict" and np.ndim(target.y) == 1
            self.oof_predictions_ = predictions[:, 0] if is_flat else predictions
        routes = self.cv_results_["route"]
        self._remarks.update(account_of_fits(runner, routes, bool(refit)))
        self._fitted_with = {
            "refit": refit if isinstance(refit, str) else None,
            "scoring": scoring if isinstance(scoring, str) else None,
            "is_regression": weighing.is_regression,
            "own_score": weighing.own_score,
        }
        self._errors = "it is not a regressor of numbers that was refitted"
        if refit and not settings.mixes_classifiers:
            self._fitted_with["row_shape"] = row_shape(self.estimators_, X, target.y)
        if refit and weighing.is_regression:
            self._errors = self._held_out_errors(runner.problem, weighing)

    def _held_out_errors(
        self, problem: Problem, weighing: Weighing
    ) -> ErrorQuantiles | str:
        if not problem.evaluation.keeps_predictions:
            return "a callable refit keeps no held-out predictions. Set store_oof=True"
        stacked, members = weighing.stacked, self.support_.tolist()
        if not stacked.complete[members].all():
            return (
                "its candidates lack predictions on some validation folds. Check them"
            )
        if leaks([problem.candidates[j] for j in members], problem.data.X, stacked.Y):
            return HAS_SEEN_THE_ROWS
        wanted = np.zeros(len(stacked.Y), dtype=bool)
        for run in runs_of_rows(*stacked.Y.shape):
            wanted[run] = True
        rows, mix = stacked.held_out_mix(np.atleast_2d(self.weights_), wanted)
        return error_quantiles(mix, stacked.Y, rows, problem.sample_weight)

    def _report(self) -> Report:
        means = [key for key in self.cv_results_ if key.startswith("mean_test_")]
        columns = {"weight": "weight", **{key: key for key in means}}
        figures: Params = {}
        if hasattr(self, "best_index_"):
            best = f"{self.best_index_} ({label(self.cv_results_, self.best_index_)})"
            figures["best single candidate"] = best
        if np.isfinite(getattr(self, "dual_gap_", np.nan)):
            figures["dual gap"] = self.dual_gap_
        return Report(self.cv_results_, columns, {**figures, **self._remarks})
