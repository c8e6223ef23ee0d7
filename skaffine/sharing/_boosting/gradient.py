"""Gradient boosting across ``n_estimators``."""

import copy
from typing import Any

import numpy as np
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor

from ..._typing import Data, Estimator, Params
from ..._validation import is_anything, is_count
from .._registry import register_shared_fit
from .rounds import FirstRounds, same_objects

# No round looks at how many follow it, whatever the values of these. Early stopping
# only ends the rounds sooner, and a warm start has nothing to start from in a clone.
_ANY_VALUE = """
    alpha ccp_alpha criterion init learning_rate loss max_depth max_features
    max_leaf_nodes min_impurity_decrease min_samples_leaf min_samples_split
    min_weight_fraction_leaf n_iter_no_change random_state subsample tol
    validation_fraction verbose warm_start
"""
_ONE_FOR_EACH_ROUND = ("estimators_", "train_score_", "oob_improvement_", "oob_scores_")


class GradientBoostingRounds(FirstRounds):
    """The first trees of one gradient boosting fit. Members share the tree objects."""

    path = ("n_estimators",)
    arguments = {
        **dict.fromkeys(_ANY_VALUE.split(), is_anything),
        "n_estimators": is_count,
    }

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        # A warm start goes on drawing where the fit stopped. So note the state of the
        # generator after each member's last round.
        asked = [self.rounds_asked(index) for index in range(len(self.settings))]
        self._generators: dict[int, Params] = {}

        def note(position: int, model: Estimator, variables: Params) -> bool:
            if position + 1 in asked:
                self._generators[position + 1] = _copy_generators(model)
            return False

        longest = self.fit_with(int(np.argmax(asked)), X, monitor=note)
        self._generators[self.rounds_kept(longest)] = _copy_generators(longest)
        self.counts = [min(count, self.rounds_kept(longest)) for count in asked]
        self.sources = [longest] * len(asked)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        count = self.counts[index]
        member = self.cut(self.sources[index], count, unfitted)
        for name, generator in copy.deepcopy(self._generators[count]).items():
            setattr(member, name, generator)
        return member

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return len(model.estimators_)

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator:
        part = copy.copy(model)
        part.n_estimators, part.n_estimators_ = unfitted.n_estimators, count
        for name in _ONE_FOR_EACH_ROUND:
            if hasattr(model, name):
                setattr(part, name, getattr(model, name)[:count].copy())
        if hasattr(part, "oob_scores_"):
            part.oob_score_ = part.oob_scores_[-1]
        return part

    @classmethod
    def begins_with(cls, model: Estimator, part: Estimator) -> bool:
        start = model.estimators_[: len(part.estimators_)]
        return (
            part.init_ is model.init_
            and part.learning_rate == model.learning_rate
            and same_objects(start.ravel(), part.estimators_.ravel())
        )


def _copy_generators(model: Estimator) -> Params:
    """Copy the attributes that are generators, unless they are numpy's global one."""
    if model.random_state is None:
        return {}
    held = vars(model).items()
    return copy.deepcopy({n: v for n, v in held if type(v) is np.random.RandomState})


register_shared_fit(GradientBoostingRegressor, GradientBoostingRounds)
register_shared_fit(GradientBoostingClassifier, GradientBoostingRounds)
