"""QAggregatedSearchCV."""

import warnings
from collections.abc import Callable, Sequence
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin
from sklearn.exceptions import FitFailedWarning
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import check_cv
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..._candidates import failures
from ..._candidates.candidate import Candidate, describe, distinct_templates, from_grid
from ..._candidates.chain import routing_enabled
from ..._candidates.data import indexable
from ..._candidates.frozen import has_seen
from ..._candidates.tasks import progress
from ..._linalg.rows import describe_columns, is_dask
from ..._persistence import atomic
from ..._risk.totals import Totals
from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_bool, is_integer, require
from ..base import BaseAggregate, check_data, check_regressors, emit, inherit_tags
from ..tables import cv_results
from . import routing
from .as_estimator import score_aggregate
from .evaluation import Outcome
from .folds import Folds, list_splits
from .schedule import Schedule, add_up, score_tables, time_tables
from .scoring import BARE, SINGLE, Scoring, is_multimetric, scorers_for


def _refits(search: "QAggregatedSearchCV") -> bool:
    if not search.refit:
        raise AttributeError(
            "With refit=False no candidate is fitted to all the rows, so there is "
            "nothing to predict with. Set refit=True."
        )
    return True


def _best_has(method: str) -> Callable[["QAggregatedSearchCV"], bool]:
    return lambda search: (
        _refits(search)
        and hasattr(getattr(search, "best_estimator_", search.estimator), method)
    )


class QAggregatedSearchCV(MetaEstimatorMixin, BaseAggregate):
    """GridSearchCV for regression, but predicting with a Q-aggregate of the grid.

    The arguments, ``cv_results_`` and ``best_*`` are those of
    :class:`~sklearn.model_selection.GridSearchCV`. Linear smoothers share one
    decomposition for each fold, and any other regressor is fitted in the ordinary
    way. ``predict`` and ``score`` use a convex combination of the candidates. Its
    weights always minimise squared error on the held-out rows, whatever ``scoring``
    is. The theorems do not cover weights from cross-validation.

    Parameters
    ----------
    estimator : regressor
        Any regressor or pipeline. It is cloned, never changed.
    param_grid : dict or list of dicts
        Lists of values, by parameter name.
    scoring : str, callable, list, tuple or dict, default=None
        What ``cv_results_`` reports and ``best_*`` follow. None is the estimator's
        own ``score``.
    n_jobs : int, default=None
        The number of tasks run at once, through joblib.
    refit : bool, str or callable, default=True
        Whether to fit the support and the best candidate to all the rows. With
        several metrics, the name of the one that picks the best. A callable gets
        ``cv_results_`` and returns ``best_index_``.
    cv : int, splitter or iterable, default=None
        The splits; None is five folds. If they are not a partition, their held-out
        rows are stacked.
    verbose : int, default=0
        Above zero, show progress.
    pre_dispatch : int or str, default="2*n_jobs"
        How many tasks joblib queues ahead.
    error_score : "raise" or float, default=nan
        The score of a failed fit. A candidate that fails on a split gets weight zero.
    return_train_score : bool, default=False
        Whether to score the training rows too.
    penalty : float, default=0.5
        In [0, 1]. With 1, the candidate of least held-out squared error is selected.
        With 0, this is stacking with convex weights.
    per_target : bool, default=False
        Whether each target gets its own weights.

    Attributes
    ----------
    weights_ : ndarray of shape (n_candidates,) or (n_targets, n_candidates)
        Non-negative, with sum one. There are two axes with ``per_target``.
    support_ : ndarray of shape (n_support,)
        The indices of the candidates with positive weight.
    estimators_ : list of regressors
        Those candidates, fitted to all the rows. They may share fitted steps.
    cv_results_ : dict
        GridSearchCV's columns, and ``weight``. Time that candidates share is divided
        among them.
    best_index_ : int
        The candidate that GridSearchCV would pick.
    best_params_ : dict
        Its parameters.
    best_score_ : float
        Its mean held-out score. Absent if ``refit`` is a callable.
    best_estimator_ : regressor
        That candidate, fitted to all the rows.
    scorer_ : callable or dict
        The scorer, or one for each metric.
    multimetric_ : bool
        Whether there are several metrics.
    n_splits_ : int
        The number of splits.
    refit_time_ : float
        Seconds spent fitting the support and the best candidate.
    dual_gap_ : float
        The objective at ``weights_`` is within this much of its minimum.
    n_iter_ : int
        Iterations of the solver.
    n_features_in_ : int
        The number of columns of X, if it has columns.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if they are all strings.

    See Also
    --------
    QAggregatedRegressor : Weights with no data held out, for affine estimators.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from skaffine import QAggregatedSearchCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> search = QAggregatedSearchCV(Ridge(), {"alpha": [0.001, 0.1, 10]}).fit(X, y)
    >>> search.best_params_
    {'alpha': 0.001}
    """

    def __init__(
        self,
        estimator: Estimator,
        param_grid: Params | Sequence[Params],
        *,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[Params], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        penalty: float = 0.5,
        per_target: bool = False,
    ) -> None:
        self.estimator = estimator
        self.param_grid = param_grid
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.refit = refit
        self.cv = cv
        self.verbose = verbose
        self.pre_dispatch = pre_dispatch
        self.error_score = error_score
        self.return_train_score = return_train_score
        self.penalty = penalty
        self.per_target = per_target

    @atomic
    def fit(
        self, X: Data, y: ArrayLike | None = None, **params: Any
    ) -> "QAggregatedSearchCV":
        """Cross-validate the grid, weigh the candidates, and refit those needed.

        Parameters
        ----------
        X : array-like, sparse matrix or frame, with n_samples rows
            Whatever the estimator accepts.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The targets.
        **params : dict
            For the estimator, the splitter and the scorers, as in GridSearchCV.
            Sample weights that reach the final step also weigh the residuals.

        Returns
        -------
        self : QAggregatedSearchCV
            The fitted estimator.
        """
        candidates, scorers = self._check_arguments()
        X, y = indexable(X), np.asarray(y) if is_dask(y) else indexable(y)
        Y = check_data(X, y)
        Y = Y.reshape(len(Y), -1)
        routed = routing.route_fit(self, scorers, params)
        weights = routing.deliver(candidates, routed.fit, len(Y))
        splits = list_splits(check_cv(self.cv).split(X, y, **routed.split), len(Y))
        _warn_of_leaks(candidates, X, Y)

        folds = Folds(X, y, Y, self.return_train_score, self.error_score == "raise")
        schedule = Schedule(folds, splits, self.n_jobs, self.pre_dispatch)
        scoring = Scoring(routed.metrics, self.error_score)
        outcomes = self._evaluate(schedule, candidates, len(splits), scoring)
        self._tabulate(outcomes, candidates, len(splits), scorers)
        self._select()
        shape = len(candidates), Y.shape[1]
        totals, usable = add_up(outcomes, splits, shape, weights, self.per_target)
        self._weigh(totals, usable)

        notes = [note for outcome in outcomes for note in outcome.notes]
        del outcomes
        if self.refit:
            notes += self._refit(schedule, candidates, totals, usable)
            self.__dict__.update(describe_columns(X))
        emit(notes)
        return self

    @available_if(_refits)
    def predict(self, X: Data) -> Array:
        """Return the weighted sum of the predictions of ``estimators_``."""
        return self._predict(X)

    def score(self, X: Data, y: ArrayLike | None = None, **params: Any) -> float:
        """Score the aggregate's predictions, by the metric that picks ``best_index_``.

        Keyword arguments reach the scorer when metadata routing is on.
        """
        _refits(self)
        check_is_fitted(self, "estimators_")
        name = self.refit if isinstance(self.scorer_, dict) else SINGLE
        if not isinstance(name, str):
            raise ValueError("With several metrics, score needs refit to name one.")
        if routing_enabled():
            params = process_routing(self, "score", **params)[f"scorer_{name}"]["score"]
        elif params.keys() - {"sample_weight"}:
            raise ValueError(
                f"Passing {sorted(params)} to score needs metadata routing."
            )
        scorer = self.scorer_[name] if isinstance(self.scorer_, dict) else self.scorer_
        score = score_aggregate(self, scorer, X, y, params)
        return score[self.refit] if isinstance(score, dict) else score

    @available_if(_best_has("transform"))
    def transform(self, X: Data) -> Data:
        """Call ``transform`` on ``best_estimator_``."""
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_.transform(X)

    @available_if(_best_has("inverse_transform"))
    def inverse_transform(self, X: Data) -> Data:
        """Call ``inverse_transform`` on ``best_estimator_``."""
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_.inverse_transform(X)

    def _check_arguments(self) -> tuple[list[Candidate], Params]:
        self._check_shared_arguments()
        estimator, refit, ahead = self.estimator, self.refit, self.pre_dispatch
        sound = hasattr(estimator, "fit") and not isinstance(estimator, type)
        require("estimator", estimator, sound, "a regressor")
        ok = is_bool(refit) or isinstance(refit, str) or callable(refit)
        require("refit", refit, ok, "a bool, the name of a metric, or a callable")
        ok = is_integer(ahead) or isinstance(ahead, str)
        require("pre_dispatch", ahead, ok, "an integer or a string such as '2*n_jobs'")
        wanted = self.return_train_score
        require("return_train_score", wanted, is_bool(wanted), "a bool")
        candidates = from_grid(estimator, self.param_grid)
        check_regressors(candidates)
        scorers = scorers_for(estimator, self.scoring)
        if is_multimetric(self.scoring):
            self._check_refit(scorers)
        return candidates, scorers

    def _check_refit(self, metrics: Params) -> None:
        refit = self.refit
        ok = (
            refit in metrics if isinstance(refit, str) else callable(refit) or not refit
        )
        allowed = f"set to one of {list(metrics)}, to a callable, or to False"
        require("For multi-metric scoring, the parameter refit", refit, ok, allowed)

    def _evaluate(
        self,
        schedule: Schedule,
        candidates: list[Candidate],
        n_splits: int,
        scoring: Scoring,
    ) -> list[Outcome]:
        n_fits, outcomes = n_splits * len(candidates), []
        if self.verbose:
            print(
                f"Fitting {n_splits} folds for each of {len(candidates)} candidates, "
                f"totalling {n_fits} fits"
            )
        with progress(n_fits, self.verbose) as advance:
            for outcome in schedule.evaluate(candidates, scoring):
                outcomes.append(outcome)
                advance(len(outcome.columns))
        failed = [
            (candidates[j], o.failure) for o in outcomes if o.failure for j in o.columns
        ]
        effect = (
            f"They score {self.error_score}. A candidate gets weight zero if it fails "
            "on a split where another succeeds."
        )
        failures.report(failed, n_fits, effect)
        return outcomes

    def _tabulate(
        self,
        outcomes: list[Outcome],
        candidates: list[Candidate],
        n_splits: int,
        scorers: Params,
    ) -> None:
        shape = len(candidates), n_splits
        fill = np.nan if isinstance(self.error_score, str) else self.error_score
        scores = partial(
            score_tables, outcomes, shape=shape, names=list(scorers), fill=fill
        )
        test = scores(0)
        named = callable(self.scoring) and any(
            name != BARE for o in outcomes for side in o.scores for name in side
        )
        self.multimetric_ = is_multimetric(self.scoring) or named
        if named:
            self._check_refit(test)
        self.scorer_ = scorers if is_multimetric(self.scoring) else scorers[SINGLE]
        self.n_splits_ = n_splits
        self.cv_results_ = cv_results(
            [candidate.params for candidate in candidates],
            time_tables(outcomes, shape),
            test,
            scores(1) if self.return_train_score else None,
        )

    def _weigh(self, totals: Totals, usable: Array) -> None:
        if not usable.any():
            best = getattr(self, "best_index_", 0)
            warnings.warn(
                "No candidate gave finite predictions on every split, so there is "
                f"nothing to weigh. Candidate {best} gets all the weight.",
                FitFailedWarning,
                stacklevel=4,
            )
            usable = np.arange(len(usable)) == best
            totals = Totals(1, *totals.rss.shape, per_target=self.per_target)
            totals.add([], 1, None)
        cost = np.where(usable[:, None], np.zeros(totals.rss.shape), np.inf)
        self._solve(totals.objectives(cost, self.penalty))
        self.cv_results_["weight"] = np.atleast_2d(self.weights_).mean(axis=0)

    def _select(self) -> None:
        results = self.cv_results_
        metric = self.refit if self.multimetric_ else SINGLE
        if callable(self.refit):
            best = self.refit(results)
            if not is_integer(best):
                raise TypeError(
                    f"best_index_ returned is not an integer; got {best!r}."
                )
            if not 0 <= best < len(results["params"]):
                raise IndexError(f"best_index_ index out of range; got {best}.")
        elif metric:
            best = results[f"rank_test_{metric}"].argmin()
            self.best_score_ = results[f"mean_test_{metric}"][best]
        if metric:
            self.best_index_, self.best_params_ = best, results["params"][best]

    def _refit(
        self,
        schedule: Schedule,
        candidates: list[Candidate],
        totals: Totals,
        usable: Array,
    ) -> list[str]:
        """Only the best candidate must fit. The weights can do without any other."""
        start, best = perf_counter(), int(self.best_index_)
        while True:
            wanted = [candidates[j] for j in sorted({*self.support_.tolist(), best})]
            results = list(schedule.refit(wanted, self.error_score == "raise"))
            fitted = {index: estimator for index, estimator, _ in results}
            if isinstance(fitted[best], failures.Failure):
                [(_, fitted[best], _)] = schedule.refit([candidates[best]], True)
            if not (failed := failures.among(fitted, candidates)):
                break
            effect = "They were refits on all the rows. Those candidates get no weight."
            failures.report(failed, len(wanted), effect)
            usable[[candidate.index for candidate, _ in failed]] = False
            self._weigh(totals, usable)
        self._keep(fitted, best)
        self.refit_time_ = perf_counter() - start
        return [note for *_, notes in results for note in notes]

    def _report(self) -> tuple[str, Params, dict[str, str], Params]:
        means = [key for key in self.cv_results_ if key.startswith("mean_test_")]
        columns = {"weight": "weight", **{key: key for key in means}}
        figures: Params = {"dual gap": self.dual_gap_}
        if hasattr(self, "best_index_"):
            best = f"{self.best_index_} ({describe(self.best_params_)})"
            figures = {"best single candidate": best, **figures}
        return type(self).__name__, self.cv_results_, columns, figures

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how ``fit`` and ``score`` pass on metadata, when routing is on."""
        return routing.router_of(self)

    def __sklearn_tags__(self) -> Tags:
        return inherit_tags(super().__sklearn_tags__(), [self.estimator])


def _warn_of_leaks(candidates: list[Candidate], X: Data, Y: Array) -> None:
    """A frozen model that has seen these rows has no held-out error on them."""
    templates = [t for t in distinct_templates(candidates) if not t.steps]
    frozen = [t.final for t in templates if isinstance(t.final, FrozenEstimator)]
    emit(note for model in frozen if (note := has_seen(model, X, Y)))
