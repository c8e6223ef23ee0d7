"""Logistic regression: the data are checked once, and no fit is repeated."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.utils.validation import validate_data

from ..._typing import Array, Data, Estimator, Key, Params
from ..._validation import (
    is_anything,
    is_bool,
    is_integer,
    is_nonnegative,
    is_positive,
    is_seed,
    none_or,
    one_of,
)
from .._base import Declined
from .._distinct_fits import DistinctFits
from .._registry import is_default, register_shared_fit

_DETERMINISTIC = one_of("lbfgs", "newton-cg", "newton-cholesky")
# The other solvers may hand over to L-BFGS, whose steps n_iter_ need not count.
_COUNTS_ALL_STEPS = one_of("lbfgs", "liblinear", "newton-cg", "sag", "saga")
# The first fit of a family checks these, which all its members have in common.
_COMMON = "class_weight dual fit_intercept multi_class n_jobs penalty solver"


def _default_or(name: str, test: Callable[[Any], bool]) -> Callable[[Any], bool]:
    """Accept the default too, which is a word where the argument is deprecated."""
    return lambda value: is_default(LogisticRegression, name, value) or test(value)


class LogisticFits(DistinctFits):
    """Run scikit-learn's own fit, on checked data, for each distinct member.

    Members are the same if they differ only in an argument that is ignored, or in a
    ``max_iter`` that is not reached. One that need not be exact starts from the
    solution for the next stronger penalty.

    A combination of solver and penalty is a family, so an invalid one fails alone.
    """

    path = ("C", "alpha", "tol", "max_iter")
    arguments = {
        **dict.fromkeys(_COMMON.split(), is_anything),
        "C": _default_or("C", lambda value: is_positive(value) or value == np.inf),
        "alpha": is_nonnegative,
        "tol": is_nonnegative,
        "max_iter": lambda value: is_integer(value) and 0 <= value < 2**31,
        "l1_ratio": none_or(lambda value: is_nonnegative(value) and value <= 1),
        "intercept_scaling": _default_or("intercept_scaling", is_positive),
        "random_state": none_or(lambda value: is_integer(value) and is_seed(value)),
        "verbose": lambda value: is_integer(value) and value == 0,
        "warm_start": is_bool,  # A clone has nothing to start from.
    }

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        free = {*cls.path, *_ignored(setting)}
        return {name: value for name, value in setting.items() if name not in free}

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        self._data = self._check(X, Y)
        self._columns = self._data[2]
        chains: dict[Key, list[int]] = {}
        keys = [_key(setting) for setting in self.settings]
        for index in sorted(range(len(keys)), key=keys.__getitem__):
            # The last two parts of a key are the penalty and max_iter.
            shared = keys[index][: -1 if self.task.exact[index] else -2]
            chains.setdefault(shared, []).append(index)
        # liblinear draws from one random generator, whatever the thread.
        is_liblinear = one_of("liblinear")(self.settings[0]["solver"])
        with config_context(assume_finite=True):
            n_jobs = 1 if is_liblinear else self.task.n_jobs
            self.solve(list(chains.values()), self._fit_one, n_jobs)

    def release(self) -> None:
        del self._data, self.task

    def predict(self, X: Data) -> Array:
        X = validate_data(self._columns, X, accept_sparse="csr", reset=False)

        def labels(model: Estimator) -> Array:
            scores = _scores(model, X)
            winners = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(1)
            return model.classes_[winners]

        return self.stack(labels)[:, :, None]

    def predict_proba(self, X: Data) -> Array:
        X = validate_data(self._columns, X, accept_sparse="csr", reset=False)
        with config_context(assume_finite=True):
            return self.stack(lambda model: model.predict_proba(X))

    def decision_function(self, X: Data) -> Array:
        X = validate_data(self._columns, X, accept_sparse="csr", reset=False)
        return self.stack(lambda model: _scores(model, X))

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        state = vars(self.models[index]).items()
        learnt = {name: value for name, value in state if name not in vars(unfitted)}
        unfitted.__dict__.update(copy.deepcopy({**learnt, **vars(self._columns)}))
        return unfitted

    def _check(self, X: Data, y: Any) -> tuple[Data, Array, Estimator]:
        """Check the data, once for all the families on these rows."""
        if LogisticFits not in self.task.cache:
            columns, floats = BaseEstimator(), [np.float64, np.float32]
            try:
                X, y = validate_data(
                    columns, X, y, accept_sparse="csr", dtype=floats, order="C"
                )
                # The fits will not look for missing values, even in the weights.
                weights = self.task.params.get("sample_weight")
                if weights is not None and not np.isfinite(np.float32(weights)).all():
                    raise ValueError("sample_weight is not finite.")
            except (TypeError, ValueError) as error:
                raise Declined("data that scikit-learn rejects") from error
            self.task.cache[LogisticFits] = X, y, columns
        return self.task.cache[LogisticFits]

    def _fit_one(self, index: int, previous: Estimator | None) -> Estimator:
        model = self.unfitted(index)
        if previous is not None:
            before, now = _key(vars(previous)), _key(vars(model))
            has_stopped = previous.n_iter_.max() < min(
                previous.max_iter, model.max_iter
            )
            counts = _COUNTS_ALL_STEPS(getattr(previous, "solver_", previous.solver))
            if before == now or (before[:-1] == now[:-1] and has_stopped and counts):
                return previous
            if has_stopped and not self.task.exact[index]:
                model.warm_start = True
                model.coef_, model.intercept_ = previous.coef_, previous.intercept_
        with config_context(skip_parameter_validation=bool(self.models or previous)):
            return model.fit(*self._data[:2], **self.task.params)


def _scores(model: Estimator, X: Data) -> Array:
    """A model's decision function, on checked X."""
    scores = X @ model.coef_.T + model.intercept_
    return scores[:, 0] if scores.shape[1] == 1 else scores


def _ignored(setting: Mapping[str, Any]) -> list[str]:
    """The arguments that have no effect on the fit, given the solver and penalty."""
    names, solver = ["warm_start"], setting["solver"]
    if not one_of("liblinear")(solver):
        names.append("intercept_scaling")
    if _DETERMINISTIC(solver) or (one_of("auto")(solver) and setting["l1_ratio"] == 0):
        names.append("random_state")
    if one_of("l1", "l2")(setting.get("penalty")):
        names.append("l1_ratio")
    if setting.get("penalty", "absent") is None:
        names.append("C")
    return names


def _key(setting: Mapping[str, Any]) -> tuple[Any, ...]:
    """A key that is equal for the same fit in a family. Strong penalties sort first."""
    ignored = _ignored(setting)
    # To set an argument that is ignored may give a warning, which a fit must show.
    warns = [
        not is_default(LogisticRegression, name, setting[name])
        for name in ("C", "intercept_scaling", "l1_ratio")
        if name in ignored
    ]
    C = 0 if "C" in ignored or isinstance(setting["C"], str) else setting["C"]
    penalty = C, -setting.get("alpha", 1)
    return *warns, setting["tol"], penalty, setting["max_iter"]


register_shared_fit(LogisticRegression, LogisticFits)
