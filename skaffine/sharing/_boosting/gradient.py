"""Gradient boosting across ``n_estimators``."""

import copy

import numpy as np
from sklearn.ensemble import GradientBoostingClassifier, GradientBoostingRegressor

from ..._data.isolation import unshared
from ..._typing import Data, Estimator, Params
from ..._validation import is_anything, is_count, is_integer, is_nonnegative
from .._registry import register_shared_fit
from .learners import quick_trees
from .rounds import FirstRounds, same_objects, with_fitted_state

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

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        """Leave out the arguments that have no effect, if their values are valid."""
        shared = super().shared_arguments(setting)
        uses_alpha = str(setting["loss"]) in ("huber", "quantile")
        if not uses_alpha and _is_fraction(setting.get("alpha")):
            del shared["alpha"]
        if setting["n_iter_no_change"] is None:
            if _is_fraction(setting["validation_fraction"]):
                del shared["validation_fraction"]
            if _is_plain_number(setting["tol"]):
                del shared["tol"]
        # A node is split only if it has enough samples for two leaves.
        split, leaf = setting["min_samples_split"], setting["min_samples_leaf"]
        if is_integer(split) and is_integer(leaf) and 2 <= split <= 2 * leaf:
            del shared["min_samples_split"]
        return shared

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return True

    def fit_longest(self, index: int, X: Data, unfitted: Estimator) -> Estimator:
        asked = set(map(self.rounds_asked, range(len(self.settings))))
        self._generators: dict[int, Params] = {}

        def after_round(position: int, model: Estimator, variables: Params) -> bool:
            if position + 1 in asked:  # A warm start goes on drawing from here.
                self._generators[position + 1] = _copy_generators(model)
            return False

        with quick_trees(unfitted, self.task.cache):
            longest = self.fit_own(index, X, unfitted, monitor=after_round)
        self._generators[self.rounds_kept(longest)] = _copy_generators(longest)
        return longest

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator | None:
        member = super().fitted_estimator(index, unfitted)
        if member is unfitted:
            member.__dict__.update(copy.deepcopy(self._generators[self.counts[index]]))
        return member

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return len(model.estimators_)

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator | None:
        if unfitted.min_samples_split != model.min_samples_split:
            return None  # Each tree records it.
        part = with_fitted_state(unfitted, model)
        part.n_estimators_ = count
        if hasattr(model.init, "fit"):  # Boosting fits this argument in place.
            part.init = part.init_ = unshared(model.init)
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


def _is_plain_number(value: object) -> bool:
    return isinstance(value, int | float) and is_nonnegative(value)


def _is_fraction(value: object) -> bool:
    return isinstance(value, float) and 0 < value < 1


def _copy_generators(model: Estimator) -> Params:
    """Copy the attributes that are generators, unless they are numpy's global one."""
    if model.random_state is None:
        return {}
    held = vars(model).items()
    return copy.deepcopy({n: v for n, v in held if type(v) is np.random.RandomState})


register_shared_fit(GradientBoostingRegressor, GradientBoostingRounds)
register_shared_fit(GradientBoostingClassifier, GradientBoostingRounds)
