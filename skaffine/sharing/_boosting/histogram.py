"""Histogram gradient boosting across ``max_iter``."""

import copy
from typing import Any

import numpy as np
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)

from ..._data.isolation import input_for, params_for
from ..._typing import Data, Estimator
from ..._validation import is_anything, is_bool, is_count, none_or
from .._registry import register_shared_fit
from .rounds import FirstRounds

_ANY_VALUE = """
    categorical_features class_weight early_stopping interaction_cst l2_regularization
    learning_rate loss max_bins max_depth max_features max_leaf_nodes min_samples_leaf
    monotonic_cst n_iter_no_change quantile random_state tol validation_fraction verbose
"""


class HistGradientBoostingRounds(FirstRounds):
    """One model, grown by warm starts and copied at each member's count of rounds.

    Its trees are private, so it cannot be cut down afterwards as other models are.
    For the same reason, the members that a search keeps predict one by one.
    """

    path = ("max_iter",)
    arguments = {
        **dict.fromkeys(_ANY_VALUE.split(), is_anything),
        "max_iter": is_count,
        # A callable is handed the model, and might read its max_iter.
        "scoring": none_or(lambda value: isinstance(value, str)),
        "warm_start": is_bool,
    }

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        asked = [self.rounds_asked(index) for index in range(len(self.settings))]
        first, *later = sorted(set(asked))
        model = self.fit_member(0, X, max_iter=first, warm_start=True)
        copies = {first: _snapshot(model)}
        for count in later:
            if not _has_stopped(model):
                model.set_params(max_iter=count)
                params = params_for(model, self.task.params)
                model.fit(input_for(model, X), input_for(model, Y), **params)
            copies[count] = _snapshot(model)
        self._members = [copies[count] for count in asked]
        self.counts = [each.n_iter_ for each in self._members]
        self.sources = [model] * len(asked)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        member = _snapshot(self._members[index])
        member.max_iter, member.warm_start = unfitted.max_iter, unfitted.warm_start
        return member

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return model.n_iter_


def _snapshot(model: Estimator) -> Estimator:
    """A deep copy, except that the items of its lists, the trees, are shared."""
    shared = {}
    for value in vars(model).values():
        if isinstance(value, list):
            shared.update({id(item): item for item in value})
    return copy.deepcopy(model, shared)


def _has_stopped(model: Estimator) -> bool:
    """Whether early stopping has ended the fit, perhaps in its very last round."""
    if not model.do_early_stopping_:
        return False
    scores = model.validation_score_
    if not len(scores):
        scores = model.train_score_
    patience = model.n_iter_no_change
    if len(scores) <= patience:
        return False
    return not np.any(scores[-patience:] > scores[-patience - 1] + model.tol)


register_shared_fit(HistGradientBoostingRegressor, HistGradientBoostingRounds)
register_shared_fit(HistGradientBoostingClassifier, HistGradientBoostingRounds)
