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
    """A faster GridSearchCV that predicts with a weighted mean of its candidates.

    The parameters, ``cv_results_`` and ``best_*`` are those of
    :class:`~sklearn.model_selection.GridSearchCV`. Each combination of hyperparameters
    is a *candidate*. Several candidates share one fit on each training fold where that
    gives the same scores, and the others are fitted one by one. For a regressor,
    ``predict`` and ``score`` use a weighted mean of the candidates' predictions, called
    the *mix*. For any other estimator they use the best candidate.

    Parameters
    ----------
    estimator : estimator
        Any estimator or pipeline. It is cloned, and never modified.
    param_grid : dict or list of dicts
        Dictionary with hyperparameter names as keys and lists of values to try, or a
        list of such dictionaries.
    scoring : str, callable, list, tuple or dict, default=None
        The metric or metrics that evaluate the candidates on the validation folds. They
        are reported in ``cv_results_``, and decide ``best_*`` and the weights. If None,
        the estimator's ``score`` method is used.
    n_jobs : int, default=None
        Number of jobs to run in parallel, through joblib.
    refit : bool, str or callable, default=True
        Whether to refit the best candidate, and those with positive weight, on the
        whole dataset. With several metrics, give the name of the one that selects the
        best candidate. A callable gets ``cv_results_`` and returns ``best_index_``.
    cv : int, splitter or iterable, default=None
        The cross-validation splitting strategy. None means five folds. If the
        validation folds overlap or leave samples out, the weights are chosen on the
        concatenation of those folds.
    verbose : int, default=0
        If greater than zero, show the progress of the fit. From 3 on, print each
        candidate's scores on each split instead.
    pre_dispatch : int or str, default="2*n_jobs"
        Number of jobs that joblib dispatches ahead of their execution.
    error_score : "raise" or float, default=nan
        Value to assign to the score if a fit fails. If "raise", the error is raised. A
        candidate that fails on a split gets weight zero.
    return_train_score : bool, default=False
        If True, ``cv_results_`` also includes the scores on the training folds.
    penalty : float, default=0.5
        Strength of the penalty on combining candidates, in [0, 1]. With 1, the
        candidate with the lowest validation loss is selected. With 0, this is stacking
        with convex weights.
    per_target : bool, default=False
        Whether each target gets its own weights.
    loss : {"auto", "squared_error"}, default="auto"
        The loss that the weights minimise on the validation folds. "auto" follows
        ``scoring``. It puts all the weight on the best candidate if a mix cannot be
        scored, or if the mix scores worse than that candidate (for a squared error, by
        more than 5% of the loss). "squared_error" is the squared error in the units of
        y, whatever ``scoring`` is.
    exact : bool, default=True
        If True, estimators with a fixed ``random_state`` get the same scores as in
        GridSearchCV. If False, more work is shared, and their scores are those that
        another ``random_state`` would give, the same on every run. In both cases,
        ``best_estimator_`` is the model that its own ``fit`` gives.
    race : bool or "halving", default=False
        Whether to stop cross-validating candidates that score poorly on the first
        splits. "halving" keeps the best third after each split, and works with any
        scorer. True drops only those that are clearly worse than the best so far. A
        dropped candidate has NaN for the splits that it missed, and no weight. Both are
        heuristics, and may drop the candidate that would have been best.
    store_oof : bool, default=False
        If True, store the out-of-fold predictions in ``oof_predictions_``.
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
        The weight of each candidate. The weights are non-negative and sum to one. With
        ``per_target=True``, there is one row for each target.
    support_ : ndarray of shape (n_support,)
        The indices of the candidates with positive weight.
    estimators_ : list of regressors
        Those candidates, refitted on the whole dataset. They may share fitted steps.
    cv_results_ : dict
        GridSearchCV's columns, then ``route``, ``weight`` and ``status``. ``route``
        says how the candidate was fitted: it names the shared fit, or gives the reason
        why the candidate was fitted on its own. ``status`` is "complete", "failed",
        "dropped" or "not run". The time of a shared fit is divided among its
        candidates.
    oof_predictions_ : ndarray, shaped as y, or (n_samples, n_classes)
        With ``store_oof``, the mix's out-of-fold prediction for each training sample:
        the mean if the sample is in several validation folds, and NaN if it is in none.
        The weights were chosen on these samples, so their error is a little optimistic.
        For a classifier, these are the best candidate's probabilities, in the order of
        ``classes_``.
    best_index_ : int
        The candidate that GridSearchCV would pick.
    best_params_ : dict
        Its hyperparameters.
    best_score_ : float
        Its mean cross-validated score. Not available if ``refit`` is a callable.
    best_estimator_ : regressor
        That candidate, refitted on the whole dataset.
    scorer_ : callable or dict
        The scorer, or one for each metric.
    multimetric_ : bool
        Whether there are several metrics.
    n_splits_ : int
        The number of cross-validation splits.
    refit_time_ : float
        Seconds spent refitting the candidates with positive weight and the best one.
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
    QAggregatedRegressor : Weights without cross-validation, for affine estimators.

    Notes
    -----
    With L for the loss on the validation folds and ``p_j`` for candidate j's
    predictions, the weights minimise ``(1 - penalty) L(sum_j w_j p_j) + penalty sum_j
    w_j L(p_j)``. For squared error that is objective (2.2) of [1]_, with out-of-fold
    residuals in place of Mallows' Cp. The theorems there do not cover weights from
    cross-validation.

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
