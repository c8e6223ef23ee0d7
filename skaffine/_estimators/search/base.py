"""The fit of a search, whichever way its candidates are listed."""

from typing import Any, TypeVar

from numpy.typing import ArrayLike
from sklearn.base import clone

from ..._candidates.expansion import from_points
from ..._data.isolation import snapshot
from ..._persistence import atomic
from ..._search.grid_edge import edge_remarks
from ..._search.observers.base import Observer
from ..._search.observers.callbacks import (
    CallbackSupportMixin,
    callbacks_of,
    with_callbacks,
)
from ..._search.scoring.scorers import scorers_for
from ..._search.settings import Settings
from ..._typing import Data, Estimator, Params
from ..._validation import require
from ..base import FittedWith
from .interface import SearchInterface

S = TypeVar("S", bound="BaseSearch")


class BaseSearch(SearchInterface, CallbackSupportMixin):
    """A cross-validated search that predicts with a mix of its candidates."""

    def _list_points(self) -> list[Params]:
        """Return the parameters of each candidate."""
        raise NotImplementedError

    @with_callbacks
    def fit(self: S, X: Data, y: ArrayLike | None = None, **params: Any) -> S:
        """Cross-validate the candidates, weigh them, and refit those that are needed.

        Parameters
        ----------
        X : {array-like, sparse matrix, dataframe} of length n_samples
            Training data, in any form that the estimator accepts.
        y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
            Target values.
        **params : dict
            Parameters passed to the estimator's ``fit``, the splitter and the scorers,
            as in GridSearchCV. Sample weights that reach the final step also weigh the
            residuals.

        Returns
        -------
        self : object
            The fitted estimator.
        """
        settings = self._check_arguments()
        callbacks = callbacks_of(self, X, y, params)
        self._fit(X, y, params, settings, callbacks)
        callbacks.end()
        return self

    @atomic
    def _fit(
        self, X: Data, y: Any, params: Params, settings: Settings, callbacks: Observer
    ) -> None:
        # One clone first, as in GridSearchCV. XGBoost then draws its seed just once.
        candidates = from_points(clone(self.estimator), self._list_points())
        runner = self._fit_candidates(candidates, settings, X, y, params, callbacks)
        self._fitted_with["estimator"] = snapshot(self.estimator)
        if hasattr(self, "best_score_"):
            scores = runner.results.scores()
            self._remarks.update(edge_remarks(candidates, scores, self.best_index_))

    def _check_arguments(self) -> Settings:
        self._check_shared_arguments()
        estimator = self.estimator
        sound = hasattr(estimator, "fit") and not isinstance(estimator, type)
        require("estimator", estimator, sound, "an object with a fit method")
        return Settings.of(self, scorers=scorers_for(estimator, self.scoring))

    def _upgrade(self, state: Params, version: int) -> None:
        """Format 2 had no ``max_time`` and no ``memory``."""
        super()._upgrade(state, version)
        if version == 2:
            state.update(max_time=None, memory=None)


def settings_of(estimator: Estimator, refit: Any, scoring: Any) -> FittedWith:
    """Return the settings that a search of format 1 did not record."""
    return {
        "estimator": snapshot(estimator),
        "refit": refit if isinstance(refit, str) else None,
        "scoring": scoring if isinstance(scoring, str) else None,
        "is_regression": True,
        "own_score": None,
    }
