"""The base of shared fits that work through the estimator's own ``fit``."""

from typing import Any

import numpy as np

from .._data.isolation import input_for, params_for
from .._data.rows import loaded
from .._typing import Array, Data, Estimator
from ._base import FitTask, SharedFit


class RealFits(SharedFit):
    """A shared fit that really fits a few members, and derives the rest from them.

    Its ``fit`` gets y and the weights as the user gave them, to pass them on.
    """

    task: FitTask  # Set only while ``fit`` runs.

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return n_members > 1

    def prepare(self, X: Data) -> Data:
        """Load X. It is copied later, for each estimator that needs a copy."""
        return loaded(X)

    def fit_task(self, task: FitTask) -> None:
        self.task, self.n_real_fits = task, 0
        try:
            self.fit(self.prepare(task.X), task.y, task.params.get("sample_weight"))
        finally:
            del self.task

    def fit_member(self, index: int, X: Data, **changes: Any) -> Estimator:
        """Fit a clone of one member, with some arguments changed, by its own code."""
        estimator = self.task.unfitted(index)
        if changes:
            estimator.set_params(**changes)
        return self.fit_with(X, estimator)

    def fit_with(self, X: Data, estimator: Estimator, **params: Any) -> Estimator:
        """Fit an estimator, with more arguments for its ``fit``, such as a callback."""
        X, y = input_for(estimator, X), input_for(estimator, self.task.y)
        params = params_for(estimator, {**self.task.params, **params})
        if y is None:
            estimator.fit(X, **params)
        else:
            estimator.fit(X, y, **params)
        self.n_real_fits += 1
        return estimator


class OrdinaryFit(RealFits):
    """A family of one, fitted by its own ``fit``."""

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        self.estimator = self.fit_member(0, X)

    def predict(self, X: Data) -> Array:
        """Predict, and keep what the estimator returned, for metrics of the user's."""
        self.returned = self.estimator.predict(input_for(self.estimator, X))
        values = np.asarray(self.returned)
        return values.reshape(len(values), 1, -1)
