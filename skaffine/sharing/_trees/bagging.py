"""Bagged ensembles that differ in ``n_estimators``."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn import get_config
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import BaggingClassifier, BaggingRegressor
from sklearn.utils import gen_even_slices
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
    is_off,
    jobs_for,
    most_probable,
    seed_of,
    with_fitted_state,
)

# Takes one estimator of an ensemble and its columns of X. Returns what is averaged.
Response = Callable[[Estimator, Data], Array]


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
        "max_features": is_anything,
        "oob_score": is_off,
    }

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        self._task = replace(self.task, X=X)
        self._seed = seed_of(self.settings[0])
        self._sizes = [setting["n_estimators"] for setting in self.settings]
        n_jobs = jobs_for(self.settings[0]["n_jobs"], self.task.n_jobs)
        self._largest = self._fit_with(n_estimators=max(self._sizes), n_jobs=n_jobs)
        self.n_real_fits = 1

    def predict(self, X: Data) -> Array:
        if is_classifier(self._largest):
            return most_probable(self._largest.classes_, self.predict_proba(X))
        means = self._means(_predictions, X)
        return means.reshape(len(means), len(self._sizes), -1)

    def predict_proba(self, X: Data) -> Array:
        return self._means(partial(_probabilities, self._largest.n_classes_), X)

    def decision_function(self, X: Data) -> Array | None:
        if not hasattr(self._largest, "decision_function"):
            return None
        return self._means(_decisions, X)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        size, largest = self._sizes[index], self._largest
        unfitted.estimators_ = largest.estimators_[:size]
        unfitted.estimators_features_ = largest.estimators_features_[:size]
        unfitted.estimator_ = clone(largest.estimator_)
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
        means = _means_of_starts(largest, sizes, largest.n_jobs, _predictions, X)
        return [means[:, column].copy() for column in range(len(sizes))]

    def _means(self, respond: Response, X: Data) -> Array:
        n_jobs = self.settings[0]["n_jobs"]
        return _means_of_starts(self._largest, self._sizes, n_jobs, respond, X)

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


def _predictions(estimator: Estimator, X: Data) -> Array:
    return estimator.predict(X)


def _decisions(estimator: Estimator, X: Data) -> Array:
    return estimator.decision_function(X)


def _probabilities(n_classes: int, estimator: Estimator, X: Data) -> Array:
    """Return probabilities of all classes, also those that its sample did not have."""
    if not hasattr(estimator, "predict_proba"):
        return np.equal.outer(estimator.predict(X), range(n_classes)).astype(float)
    probabilities = np.zeros((X.shape[0], n_classes))
    probabilities[:, estimator.classes_] = estimator.predict_proba(X)
    return probabilities


def _means_of_starts(
    bag: Estimator, sizes: Sequence[int], n_jobs: int | None, respond: Response, X: Data
) -> Array:
    """Return the mean responses of a bag's first estimators, with sizes on axis 1.

    An ensemble adds up one batch of estimators for each of its ``n_jobs``, and then the
    batches. The same order gives the same rounding, which decides ties between classes.
    """
    X = validate_data(
        bag,
        X,
        reset=False,
        accept_sparse=["csr", "csc"],
        dtype=None,
        ensure_all_finite=False,
    )
    batches = {n: list(gen_even_slices(n, effective_n_jobs(n_jobs))) for n in sizes}
    spans = {(batch.start, batch.stop) for n in sizes for batch in batches[n]}

    def means(X: Data) -> Array:
        sums: dict[tuple[int, int], Any] = dict.fromkeys(spans, 0)
        for i, columns in enumerate(bag.estimators_features_):
            response = respond(bag.estimators_[i], X[:, columns])
            for start, stop in spans:
                if start <= i < stop:
                    sums[start, stop] += response
        totals = (sum(sums[b.start, b.stop] for b in batches[n]) / n for n in sizes)
        return np.stack(list(totals), axis=1)

    return by_blocks_of_rows(means, X, bag.n_jobs)


register_shared_fit(BaggingClassifier, BaggingFit)
register_shared_fit(BaggingRegressor, BaggingFit)
