"""AdaBoost across ``n_estimators``."""

import copy

import numpy as np
from scipy.special import softmax
from sklearn.base import clone
from sklearn.ensemble import AdaBoostClassifier, AdaBoostRegressor
from sklearn.utils.validation import validate_data

from ..._data.isolation import input_for
from ..._typing import Array, Data, Estimator
from ..._validation import is_anything, is_count
from .._registry import register_shared_fit
from .learners import quick_trees
from .rounds import FirstRounds, same_objects, with_fitted_state

_ANY_VALUE = ("algorithm", "estimator", "learning_rate", "loss", "random_state")


class AdaBoostRounds(FirstRounds):
    """The first learners of one AdaBoost fit. Members share the learner objects."""

    path = ("n_estimators",)
    arguments = {**dict.fromkeys(_ANY_VALUE, is_anything), "n_estimators": is_count}

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return True

    def fit_longest(self, index: int, X: Data, unfitted: Estimator) -> Estimator:
        with quick_trees(unfitted, self.task.cache):
            return self.fit_own(index, X, unfitted)

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return len(model.estimators_)

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator | None:
        if isinstance(model.random_state, np.random.RandomState):
            return None  # Its own fit would leave the generator in another state.
        part, asked = with_fitted_state(unfitted, model), unfitted.n_estimators
        given = part.estimator
        part.estimator_ = clone(model.estimator_) if given is None else given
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
        cls, model: Estimator, X: Data, counts: list[int], method: str
    ) -> list[Array]:
        """Ask each learner once, where ``staged_predict`` asks it at every stage."""
        learners = [_Remembering(each) for each in model.estimators_]
        part, found = copy.copy(model), []
        for count in counts:
            part.estimators_ = learners[:count]
            found.append(part.predict(X))
        return found


class AdaBoostClassifierRounds(AdaBoostRounds):
    """The same for classifiers, whose learners vote.

    ``staged_decision_function`` sums the learners' weights in another order than
    ``decision_function`` does. That can break a tie, so the votes are counted here.
    """

    def responses(self, method: str, X: Data) -> list[Array]:
        model = self.sources[0]
        classes = model.classes_
        if len(classes) == 1:  # The first learner is perfect, and the only one.
            return super().responses(method, X)
        votes, found = self._votes(input_for(model, X)), []
        for index, count in enumerate(self.counts):
            total = model.estimator_weights_[: self.rounds_asked(index)].sum()
            found.append(_response(method, votes[count] / total, classes))
        return found

    def _votes(self, X: Data) -> dict[int, Array]:
        """The weighted votes for each class, after each member's last round."""
        model = self.sources[0]
        accepted = {"accept_sparse": ["csr", "csc"], "allow_nd": True, "dtype": None}
        X = validate_data(model, X, reset=False, **accepted)
        against, wanted = -1 / (len(model.classes_) - 1), set(self.counts)
        votes, found = np.zeros(()), {}
        for position, learner in enumerate(model.estimators_):
            weight = model.estimator_weights_[position]
            is_chosen = (learner.predict(X) == model.classes_[:, None]).T
            votes = votes + np.where(is_chosen, weight, against * weight)
            if position + 1 in wanted:
                found[position + 1] = votes
        return found


def _response(method: str, shares: Array, classes: Array) -> Array:
    """Turn each class's share of the votes into what the named method returns."""
    if len(classes) == 2:
        margin = shares[:, 1] - shares[:, 0]
        if method == "predict_proba":
            return softmax(np.column_stack([-margin, margin]) / 2, axis=1)
        return classes.take(margin > 0) if method == "predict" else margin
    if method == "predict_proba":
        return softmax(shares / (len(classes) - 1), axis=1)
    return classes.take(shares.argmax(axis=1)) if method == "predict" else shares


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
register_shared_fit(AdaBoostClassifier, AdaBoostClassifierRounds)
