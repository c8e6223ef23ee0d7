"""QAggregatedSearchCV."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

import numpy as np
from joblib import Memory

from ..._candidates.expansion import grid_points
from ..._typing import Estimator, Params
from .base import BaseSearch, settings_of


class QAggregatedSearchCV(BaseSearch):
    """GridSearchCV, with shared fits, predicting with a mix of the candidates.

    The arguments, ``cv_results_`` and ``best_*`` are those of
    :class:`~sklearn.model_selection.GridSearchCV`. Candidates share one fit for each
    fold where that gives the same scores, and the others are fitted in the ordinary
    way. For a regressor, ``predict`` and ``score`` use a convex combination of the
    candidates. For any other estimator they use the best one.

    Parameters
    ----------
    estimator : estimator
        Any estimator or pipeline. It is cloned, never changed.
    param_grid : dict or list of dicts
        Lists of values, by parameter name.
    scoring : str, callable, list, tuple or dict, default=None
        What ``cv_results_`` reports, and ``best_*`` and the weights follow. None is
        the estimator's own ``score``.
    n_jobs : int, default=None
        Number of jobs to run in parallel, through joblib.
    refit : bool, str or callable, default=True
        Whether to fit the support and the best candidate to all the rows. With
        several metrics, the name of the one that picks the best. A callable gets
        ``cv_results_`` and returns ``best_index_``.
    cv : int, splitter or iterable, default=None
        The splits; None is five folds. If they are not a partition, their held-out
        rows are stacked.
    verbose : int, default=0
        If greater than zero, show the progress of the fit. From 3 on, print each
        candidate's scores on each split instead.
    pre_dispatch : int or str, default="2*n_jobs"
        How many tasks joblib queues ahead.
    error_score : "raise" or float, default=nan
        The score of a failed fit. A candidate that fails on a split gets weight zero.
    return_train_score : bool, default=False
        Whether to score the training rows too.
    penalty : float, default=0.5
        In [0, 1]. With 1, the candidate of least held-out loss is selected.
        With 0, this is stacking with convex weights.
    per_target : bool, default=False
        Whether each target gets its own weights.
    loss : {"auto", "squared_error"}, default="auto"
        What the weights minimise on the held-out rows. "auto" follows ``scoring``,
        and puts all the weight on the best candidate where a mix cannot be judged or
        scores below it: for a squared error, by over 5% of the loss. "squared_error" is
        in the units of y, whatever ``scoring`` is.
    exact : bool, default=True
        Whether a seeded candidate must score exactly as its own fit does. With False,
        more work is shared, and its scores are those of another seed, the same on
        every run. ``best_estimator_`` equals its own fit either way.
    race : bool or "halving", default=False
        Whether to stop fitting candidates that are behind. "halving" keeps the best
        third after each split, and works with any scorer. True drops only those that
        are clearly worse than the leader. A dropped candidate has NaN for the splits
        that it missed, and no weight. Both are heuristics, and may drop the candidate
        that would have been best.
    store_oof : bool, default=False
        Whether to keep ``oof_predictions_``.
    max_time : float, default=None
        A limit in seconds. No new fit starts after it, except those that one candidate
        needs to be complete, and the refit. The candidates that were cut short have
        status "not run" and no weight.
    memory : str, path or joblib.Memory, default=None
        A folder that keeps each result as it arrives, so that a later ``fit`` does only
        the work that is missing. It holds pickles, and must be trusted.

    Attributes
    ----------
    weights_ : ndarray of shape (n_candidates,) or (n_targets, n_candidates)
        Non-negative, with sum one. There are two axes with ``per_target``.
    support_ : ndarray of shape (n_support,)
        The indices of the candidates with positive weight.
    estimators_ : list of regressors
        Those candidates, fitted to all the rows. They may share fitted steps.
    cv_results_ : dict
        GridSearchCV's columns, then ``route``, ``weight`` and ``status``. A route names
        the shared fit, or the reason for an ordinary one. A status is "complete",
        "failed", "dropped" or "not run". Time that candidates share is divided among
        them.
    oof_predictions_ : ndarray, shaped as y, or (n_samples, n_classes)
        With ``store_oof``, the mix's held-out prediction for each training row: the
        mean if it was held out several times, and NaN if never. The weights were
        chosen on these rows, so their error is a little optimistic. For a classifier,
        these are the best candidate's probabilities, in the order of ``classes_``.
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
        The duality gap: the objective at ``weights_`` exceeds its minimum by at most
        this much. NaN unless the weights minimise a squared error.
    n_iter_ : int
        Number of iterations run by the solver.
    n_features_in_ : int
        Number of features seen during ``fit``. Defined only when X has features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    See Also
    --------
    QAggregatedRandomizedSearchCV : The same, for candidates drawn at random.
    QAggregatedRegressor : Weights with no data held out, for affine estimators.

    Notes
    -----
    With L for the loss on the held-out rows and ``p_j`` for candidate j's predictions,
    the weights minimise ``(1 - penalty) L(sum_j w_j p_j) + penalty sum_j w_j L(p_j)``.
    For squared error that is objective (2.2) of [1]_, with held-out residuals in place
    of Mallows' Cp. The theorems there do not cover weights from cross-validation.

    References
    ----------
    .. [1] P. C. Bellec, "Optimal bounds for aggregation of affine estimators", Annals
       of Statistics, 2018.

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
        loss: str = "auto",
        exact: bool = True,
        race: bool | str = False,
        store_oof: bool = False,
        max_time: float | None = None,
        memory: str | PathLike[str] | Memory | None = None,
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
        self.loss = loss
        self.exact = exact
        self.race = race
        self.store_oof = store_oof
        self.max_time = max_time
        self.memory = memory

    def _list_points(self) -> list[Params]:
        return grid_points(self.param_grid)

    def _upgrade(self, state: Params, version: int) -> None:
        """Format 1 had no ``loss``, and always weighed regressors by squared error."""
        if version != 1:
            return super()._upgrade(state, version)
        state.update(loss="squared_error", exact=True, race=False, store_oof=False)
        if "cv_results_" in state:
            settings = settings_of(state["estimator"], state["refit"], state["scoring"])
            state["_fitted_with"], state["_remarks"] = settings, {}
