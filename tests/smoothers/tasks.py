"""Running a smoother directly, beside the real fits of its members."""

import numpy as np
from sklearn.base import clone

from skaffine.sharing import FitTask
from skaffine.sharing._registry import shared_fit_for


def family(estimator, name, values):
    return [clone(estimator).set_params(**{name: value}) for value in values]


def smoother_of(members, need="predictions"):
    kind = shared_fit_for(type(members[0]))
    return kind([member.get_params(deep=False) for member in members], need)


def task_of(members, X, y, weights=None, **terms):
    params = {} if weights is None else {"sample_weight": weights}
    exact = [True] * len(members)
    return FitTask(X, y, params, lambda j: clone(members[j]), exact, **terms)


def fitted(members, X, y, weights=None, need="predictions", **terms):
    smoother = smoother_of(members, need)
    smoother.fit_task(task_of(members, X, y, weights, **terms))
    return smoother


def own_predictions(members, X, y, X_new, weights=None):
    """Predictions of shape (n_rows, n_members, n_targets), each from its own fit."""
    params = {} if weights is None else {"sample_weight": weights}
    each = [clone(m).fit(X.copy(), y, **params).predict(X_new.copy()) for m in members]
    return np.stack([one.reshape(len(one), -1) for one in each], axis=1)
