"""AdaBoost across ``n_estimators``."""

import copy

import numpy as np
from sklearn.ensemble import AdaBoostClassifier, AdaBoostRegressor

from ..._typing import Array, Data, Estimator
from ..._validation import is_anything, is_count
from .._registry import register_shared_fit
from .rounds import FirstRounds, same_objects

_ANY_VALUE = ("algorithm", "estimator", "learning_rate", "loss", "random_state")


class AdaBoostRounds(FirstRounds):
    """The first learners of one AdaBoost fit. Members share the learner objects."""

    path = ("n_estimators",)
    arguments = {**dict.fromkeys(_ANY_VALUE, is_anything), "n_estimators": is_count}

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return len(model.estimators_)

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator:
        part = copy.copy(model)
        part.n_estimators = asked = unfitted.n_estimators
        part.estimators_ = model.estimators_[:count]
        # These keep an entry for each round asked for, even if boosting stopped early.
        part.estimator_weights_ = model.estimator_weights_[:asked].copy()
        part.estimator_errors_ = model.estimator_errors_[:asked].copy()
        return part

    @classmethod
    def begins_with(cls, model: Estimator, part: Estimator) -> bool:
        count = len(part.estimators_)
        weights = model.estimator_weights_[:count], part.estimator_weights_[:count]
        same_learners = same_objects(model.estimators_[:count], part.estimators_)
        return same_learners and np.array_equal(*weights)

    @classmethod
    def predict_rounds(
        cls, model: Estimator, X: Data, counts: list[int]
    ) -> list[Array]:
        """Ask each learner once, where ``staged_predict`` asks it at every stage."""
        learners = [_Remembering(each) for each in model.estimators_]
        part, found = copy.copy(model), []
        for count in counts:
            part.estimators_ = learners[:count]
            found.append(part.predict(X))
        return found


class _Remembering:
    """A learner that is asked about one X only, and repeats its first answer."""

    def __init__(self, learner: Estimator) -> None:
        self.learner = learner
        self.answer: Array | None = None

    def predict(self, X: Data) -> Array:
        if self.answer is None:
            self.answer = self.learner.predict(X)
        return self.answer


register_shared_fit(AdaBoostRegressor, AdaBoostRounds)
register_shared_fit(AdaBoostClassifier, AdaBoostRounds)
