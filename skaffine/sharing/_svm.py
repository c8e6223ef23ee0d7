"""Support vector machines that differ only in arguments that their kernel ignores."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.svm import SVC, SVR, NuSVC, NuSVR

from .._data.isolation import input_for
from .._typing import Array, Data, Estimator, Params
from .._validation import is_anything, is_integer, is_nonnegative, is_real, one_of
from ._real_fits import RealFits
from ._registry import register_shared_fit

_IGNORED = {
    "linear": ("gamma", "degree", "coef0"),
    "precomputed": ("gamma", "degree", "coef0"),
    "rbf": ("degree", "coef0"),
    "sigmoid": ("degree",),
    "poly": (),
}
_ANY_VALUE = """
    C break_ties cache_size class_weight decision_function_shape epsilon max_iter nu
    probability random_state shrinking tol verbose
"""


class SameKernel(RealFits):
    """One fit for candidates that are the same model under different arguments."""

    arguments = {
        **dict.fromkeys(_ANY_VALUE.split(), is_anything),
        "kernel": lambda value: callable(value) or one_of(*_IGNORED)(value),
        # A value that is invalid must fail its candidate, even if it is ignored.
        "gamma": lambda value: is_nonnegative(value) or one_of("scale", "auto")(value),
        "degree": lambda value: is_integer(value) and 0 <= value < 2**31,
        "coef0": is_real,
    }

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        ignored = _ignored_by(setting["kernel"])
        return {name: v for name, v in setting.items() if name not in ignored}

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        self._model = self.fit_member(0, X)

    def predict(self, X: Data) -> Array:
        return self._respond("predict", X)[:, :, None]

    def predict_proba(self, X: Data) -> Array | None:
        if not hasattr(self._model, "predict_proba"):
            return None
        return self._respond("predict_proba", X)

    def decision_function(self, X: Data) -> Array:
        return self._respond("decision_function", X)

    def _respond(self, method: str, X: Data) -> Array:
        values = getattr(self._model, method)(input_for(self._model, X))
        return np.stack([values] * len(self.settings), axis=1)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        member = copy.copy(self._model)
        for name in _ignored_by(member.kernel):
            setattr(member, name, getattr(unfitted, name))
        return member

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        first = estimators[0]
        if not all(_is_copy(each, first) for each in estimators[1:]):
            return super().predict_together(estimators, X)
        return [first.predict(input_for(first, X))] * len(estimators)


def _ignored_by(kernel: Any) -> tuple[str, ...]:
    if callable(kernel):
        return _IGNORED["precomputed"]
    return _IGNORED.get(str(kernel), ())


def _is_copy(model: Estimator, other: Estimator) -> bool:
    """Whether two fitted models hold the very same arrays, so are one fit."""
    return model.support_ is other.support_ and model.dual_coef_ is other.dual_coef_


for _kind in (SVR, NuSVR, SVC, NuSVC):
    register_shared_fit(_kind, SameKernel)
