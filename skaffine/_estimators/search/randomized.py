"""QAggregatedRandomizedSearchCV."""

from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any

import numpy as np
from joblib import Memory

from ..._candidates.expansion import sampled_points
from ..._typing import Estimator, Params
from .base import BaseSearch


class QAggregatedRandomizedSearchCV(BaseSearch):
    """A faster RandomizedSearchCV that predicts with a weighted mean of candidates.

    It draws the same candidates (combinations of hyperparameters) that
    :class:`~sklearn.model_selection.RandomizedSearchCV` draws for the same
    ``random_state``. After that it works like :class:`QAggregatedSearchCV`, and has the
    same attributes and methods.

    Parameters
    ----------
    estimator : estimator
        Any estimator or pipeline. It is cloned, and never modified.
    param_distributions : dict or list of dicts
        Dictionary with hyperparameter names as keys, and as values either lists or
        distributions with an ``rvs`` method. Or a list of such dictionaries.
    n_iter : int, default=10
        How many candidates to draw.
    scoring, n_jobs, refit, cv, verbose, pre_dispatch : see QAggregatedSearchCV
        As in RandomizedSearchCV.
    random_state : int or RandomState, default=None
        Controls the random sampling of the candidates.
    error_score, return_train_score : see QAggregatedSearchCV
        As in RandomizedSearchCV.
    penalty, per_target, loss, exact, race, store_oof : see QAggregatedSearchCV
        How the candidates are fitted and mixed.
    max_time, memory : see QAggregatedSearchCV
        A time limit, and a folder that keeps the work for a later ``fit``.

    See Also
    --------
    QAggregatedSearchCV : The same, for every point of a grid.

    Notes
    -----
    Candidates share a fit only if they differ in just a few hyperparameters, such as
    ``alpha`` or ``n_estimators``. Random draws of several continuous hyperparameters
    seldom do, and then it is ``race=True`` that saves time.

    Examples
    --------
    >>> from scipy.stats import loguniform
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from skaffine import QAggregatedRandomizedSearchCV
    >>> X, y = load_diabetes(return_X_y=True)
    >>> alphas = {"alpha": loguniform(1e-4, 10)}
    >>> search = QAggregatedRandomizedSearchCV(Ridge(), alphas, random_state=0)
    >>> round(float(search.fit(X, y).best_score_), 2)
    0.48
    """

    def __init__(
        self,
        estimator: Estimator,
        param_distributions: Params | Sequence[Params],
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: bool | str | Callable[[Params], int] = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: int | np.random.RandomState | None = None,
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
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.scoring = scoring
        self.n_jobs = n_jobs
        self.refit = refit
        self.cv = cv
        self.verbose = verbose
        self.pre_dispatch = pre_dispatch
        self.random_state = random_state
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
        return sampled_points(self.param_distributions, self.n_iter, self.random_state)
