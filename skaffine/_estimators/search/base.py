"""The fit of a search, whichever way its candidates are listed."""

from functools import partial
from time import perf_counter
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone

from ..._candidates.candidate import describe
from ..._candidates.expansion import from_points
from ..._data.isolation import snapshot
from ..._data.rows import describe_columns
from ..._engine.failures import Failed, report
from ..._persistence import atomic
from ..._search.account import account_of_fits
from ..._search.cross_validation import cross_validate
from ..._search.cv_results import cv_results
from ..._search.grid_edge import edge_remarks
from ..._search.observers import Observer
from ..._search.observers.callbacks import (
    CallbackSupportMixin,
    callbacks_of,
    with_callbacks,
)
from ..._search.preparation import prepare
from ..._search.problem import Problem
from ..._search.results import SINGLE, Results
from ..._search.runner import Runner
from ..._search.scoring.scorers import is_multimetric, scorers_for
from ..._search.weighing.rule import Weighing
from ..._typing import Data, Estimator, Params
from ..._validation import (
    check_max_time,
    check_memory,
    is_bool,
    is_integer,
    require,
    require_option,
)
from ..base import FittedWith
from ..export import row_shape
from ..summary import Report
from .interface import SearchInterface

S = TypeVar("S", bound="BaseSearch")


class BaseSearch(SearchInterface, CallbackSupportMixin):
    """A cross-validated search that predicts with a mix of its candidates."""

    scoring: Any
    cv: Any
    pre_dispatch: int | str
    return_train_score: bool
    loss: str
    exact: bool
    race: bool | str
    store_oof: bool
    max_time: float | None
    memory: Any

    def _list_points(self) -> list[Params]:
        """Return the parameters of each candidate."""
        raise NotImplementedError

    @with_callbacks
    def fit(self: S, X: Data, y: ArrayLike | None = None, **params: Any) -> S:
        """Cross-validate the candidates, weigh them, and refit those that are needed.

        Parameters
        ----------
        X : array-like, sparse matrix or frame, with n_samples rows
            Whatever the estimator accepts.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            The targets.
        **params : dict
            For the estimator, the splitter and the scorers, as in GridSearchCV.
            Sample weights that reach the final step also weigh the residuals.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        scorers = self._check_arguments()
        callbacks = callbacks_of(self, X, y, params)
        self._fit(X, y, params, scorers, callbacks)
        callbacks.end()
        return self

    @atomic
    def _fit(
        self, X: Data, y: Any, params: Params, scorers: Params, callbacks: Observer
    ) -> None:
        # One clone first, as in GridSearchCV. XGBoost then draws its seed just once.
        candidates = from_points(clone(self.estimator), self._list_points())
        problem = prepare(self, candidates, scorers, X, y, params, callbacks)
        runner = cross_validate(self, problem, callbacks)
        self._remarks = runner.remarks
        self._tabulate(problem, runner.results)
        self._select()
        weighing = Weighing(problem, runner.results, self.loss, self.per_target)
        self._weigh(weighing)
        if self.refit:
            self._refit(runner, weighing)
        self._record(runner, weighing)

    def _check_arguments(self) -> Params:
        """Check the arguments, and return the scorers by name."""
        self._check_shared_arguments()
        estimator, refit, ahead = self.estimator, self.refit, self.pre_dispatch
        sound = hasattr(estimator, "fit") and not isinstance(estimator, type)
        require("estimator", estimator, sound, "an object with a fit method")
        ok = is_bool(refit) or isinstance(refit, str) or callable(refit)
        require("refit", refit, ok, "a bool, the name of a metric, or a callable")
        ok = is_integer(ahead) or isinstance(ahead, str)
        require("pre_dispatch", ahead, ok, "an integer or a string such as '2*n_jobs'")
        require_option("loss", self.loss, ("auto", "squared_error"))
        for name in ("return_train_score", "exact", "store_oof"):
            value = getattr(self, name)
            require(name, value, is_bool(value), "a bool, True or False")
        ok = is_bool(self.race) or (
            isinstance(self.race, str) and self.race == "halving"
        )
        require("race", self.race, ok, "a bool, True or False, or 'halving'")
        check_max_time(self.max_time)
        check_memory(self.memory)
        scorers = scorers_for(estimator, self.scoring)
        if is_multimetric(self.scoring):
            self._check_refit(list(scorers))
        return scorers

    def _check_refit(self, metrics: list[str]) -> None:
        refit = self.refit
        if callable(refit) or not refit:
            return
        allowed = (
            "set to a scorer key or a callable to refit the best candidate, or else "
            f"to False. The keys are {metrics}"
        )
        name = "For multi-metric scoring, the parameter refit"
        require(name, refit, refit in metrics, allowed)

    def _tabulate(self, problem: Problem, results: Results) -> None:
        """Set ``cv_results_``, and the attributes that describe its metrics."""
        evaluation, self.n_splits_ = problem.evaluation, len(problem.splits)
        self.multimetric_ = is_multimetric(self.scoring)
        self.scorer_ = {name: each.scorer for name, each in evaluation.metrics.items()}
        if not self.multimetric_:
            self.scorer_ = self.scorer_[SINGLE]
        if callable(self.scoring) and results.returned_names:
            self.multimetric_ = True
            self._check_refit(results.metric_names)
        arguments = problem.candidates, evaluation.sides, self._failed_score
        self.cv_results_ = cv_results(results, *arguments)

    def _select(self) -> None:
        """Find the best candidate, as GridSearchCV does."""
        table = self.cv_results_
        metric = self.refit if self.multimetric_ else SINGLE
        if not metric:
            return
        if callable(self.refit):
            best = self.refit(table)
            if not is_integer(best):
                raise TypeError(
                    f"best_index_ returned is not an integer; got {best!r}."
                )
            if not 0 <= best < len(table["params"]):
                raise IndexError(f"best_index_ index out of range; got {best}.")
        else:
            best = table[f"rank_test_{metric}"].argmin()
            self.best_score_ = table[f"mean_test_{metric}"][best]
        self.best_index_, self.best_params_ = best, table["params"][best]

    def _weigh(self, weighing: Weighing) -> None:
        """Set the weights."""
        best = int(getattr(self, "best_index_", weighing.best_index))
        found = weighing.weigh(best, self.penalty, callable(self.refit))
        self._set_weights(found.values, found.dual_gap, found.n_iter)
        self._remarks["weights"] = found.remark
        self.cv_results_["weight"] = found.values.mean(axis=0)

    def _refit(self, runner: Runner, weighing: Weighing) -> None:
        """Fit the support and the best candidate to all the rows."""

        def weigh_without(failed: Failed) -> None:
            n_refits = len({*self.support_.tolist(), int(self.best_index_)})
            effect = "They were refits on all the rows. Those candidates get no weight."
            report(failed, n_refits, effect)
            weighing.usable[[candidate.index for candidate, _ in failed]] = False
            self._weigh(weighing)

        start = perf_counter()
        fit_members = partial(runner.refit, int(self.best_index_))
        self._keep_members(runner.problem.candidates, fit_members, weigh_without)
        self.refit_time_ = perf_counter() - start
        self.__dict__.update(describe_columns(runner.problem.data.X))

    def _record(self, runner: Runner, weighing: Weighing) -> None:
        """Keep what ``score``, ``summary`` and the plots need to know of this fit."""
        X, target = runner.problem.data.X, runner.problem.target
        if self.store_oof:
            predictions = weighing.stacked.out_of_fold(np.atleast_2d(self.weights_))
            self.oof_predictions_ = predictions.reshape(target.shape)
        if hasattr(self, "best_score_"):
            scores, candidates = runner.results.scores(), runner.problem.candidates
            self._remarks.update(edge_remarks(candidates, scores, self.best_index_))
        routes = self.cv_results_["route"]
        self._remarks.update(account_of_fits(runner, routes, bool(self.refit)))
        self._fitted_with = settings_of(self.estimator, self.refit, self.scoring)
        self._fitted_with["is_regression"] = weighing.is_regression
        self._fitted_with["own_score"] = weighing.own_score
        if self.refit:
            self._fitted_with["row_shape"] = row_shape(self.estimators_, X, target.y)

    def _upgrade(self, state: Params, version: int) -> None:
        """Format 2 had no ``max_time`` and no ``memory``."""
        super()._upgrade(state, version)
        if version == 2:
            state.update(max_time=None, memory=None)

    def _report(self) -> Report:
        means = [key for key in self.cv_results_ if key.startswith("mean_test_")]
        columns = {"weight": "weight", **{key: key for key in means}}
        figures: Params = {}
        if hasattr(self, "best_index_"):
            best = f"{self.best_index_} ({describe(self.best_params_)})"
            figures["best single candidate"] = best
        if np.isfinite(self.dual_gap_):
            figures["dual gap"] = self.dual_gap_
        return Report(self.cv_results_, columns, {**figures, **self._remarks})


def settings_of(estimator: Estimator, refit: Any, scoring: Any) -> FittedWith:
    """Return what a fitted search remembers of its settings."""
    return {
        "estimator": snapshot(estimator),
        "refit": refit if isinstance(refit, str) else None,
        "scoring": scoring if isinstance(scoring, str) else None,
        "is_regression": True,
        "own_score": None,
    }
