"""Bagged ensembles that differ in ``n_estimators``."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from sklearn import get_config
from sklearn.base import is_classifier, is_regressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import BaggingClassifier, BaggingRegressor
from sklearn.utils.validation import validate_data

from ..._data.isolation import is_stock
from ..._typing import Array, Data, Estimator
from ..._validation import is_anything
from .._real_fits import RealFits
from .._registry import register_shared_fit
from .ensembles import (
    ENSEMBLE_ARGUMENTS,
    by_blocks_of_rows,
    fit_on,
    jobs_for,
    seed_of,
    with_fitted_state,
)


class BaggingFit(RealFits):
    """Bagged ensembles of several sizes: each is the start of the largest.

    An ensemble draws one seed for each of its estimators in turn, and that seed alone
    decides the estimator's rows, its columns and its own ``random_state``.
    """

    path = ("n_estimators",)
    arguments = {
        **ENSEMBLE_ARGUMENTS,
        "bootstrap_features": is_anything,
        "estimator": is_stock,
    }

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        self._task = replace(self.task, X=X)
        self._seed = seed_of(self.settings[0])
        self._sizes = [setting["n_estimators"] for setting in self.settings]
        n_jobs = jobs_for(self.settings[0]["n_jobs"], self.task.n_jobs)
        self._largest = self._fit_with(n_estimators=max(self._sizes), n_jobs=n_jobs)
        self.n_real_fits = 1

    def predict(self, X: Data) -> Array:
        means = _means_of_starts(self._largest, self._sizes, X)
        return means.reshape(len(means), len(self._sizes), -1)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        size, largest = self._sizes[index], self._largest
        unfitted.estimators_ = largest.estimators_[:size]
        unfitted.estimators_features_ = largest.estimators_features_[:size]
        unfitted.estimator_ = largest.estimator_
        if size == largest.n_estimators:
            return with_fitted_state(unfitted, largest)
        return with_fitted_state(unfitted, self._bag_of_dummies(size))

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        """Return several ensembles' predictions, from the largest if it has theirs."""
        largest = max(estimators, key=lambda bag: len(bag.estimators_))
        sizes = [len(bag.estimators_) for bag in estimators]
        starts = [largest.estimators_[:size] for size in sizes]
        are_nested = starts == [bag.estimators_ for bag in estimators]
        if not (are_nested and is_regressor(largest) and is_stock(largest)):
            return super().predict_together(estimators, X)
        means = _means_of_starts(largest, sizes, X)
        return [means[:, column].copy() for column in range(len(sizes))]

    def _fit_with(self, **changes: Any) -> Estimator:
        """Fit a member with some arguments changed. All such fits have one seed."""
        task, seed = self._task, copy.deepcopy(self._seed)
        bag = task.unfitted(0).set_params(random_state=seed, **changes)
        return fit_on(bag, task.X, task.y, task.params)

    def _bag_of_dummies(self, size: int) -> Estimator:
        """Fit a member around an estimator that costs nothing.

        That makes the private record from which ``estimators_samples_`` is computed.
        """
        dummy = DummyRegressor()
        if is_classifier(self._largest):
            dummy = DummyClassifier()
        if get_config()["enable_metadata_routing"]:
            dummy.set_fit_request(sample_weight=True)
        return self._fit_with(estimator=dummy, n_estimators=size, n_jobs=1, verbose=0)


def _means_of_starts(bag: Estimator, sizes: Sequence[int], X: Data) -> Array:
    """Return the mean predictions of a bag's first estimators, with sizes on axis 1."""
    X = validate_data(
        bag,
        X,
        reset=False,
        accept_sparse=["csr", "csc"],
        dtype=None,
        ensure_all_finite=False,
    )
    return by_blocks_of_rows(partial(_running_means, bag, sizes), X, bag.n_jobs)


def _running_means(bag: Estimator, sizes: Sequence[int], X: Data) -> Array:
    total, means = 0, {}
    parts = zip(bag.estimators_, bag.estimators_features_)
    for size, (estimator, columns) in enumerate(parts, start=1):
        total = total + estimator.predict(X[:, columns])
        if size in sizes:
            means[size] = total / size
    return np.stack([means[size] for size in sizes], axis=1)


register_shared_fit(BaggingClassifier, BaggingFit)
register_shared_fit(BaggingRegressor, BaggingFit)
