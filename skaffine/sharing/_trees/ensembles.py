"""What the shared fits of forests and of bagging have in common."""

import copy
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils import gen_even_slices
from sklearn.utils.parallel import Parallel, delayed

from ..._data.isolation import input_for, params_for
from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_anything, is_bool, is_count, is_integer, is_seed, none_or

# On fewer rows than this for each, threads would only wait for one another.
ROWS_PER_THREAD = 1000


def _is_off(value: Any) -> bool:
    return is_bool(value) and not value


# An argument that passes ``is_anything`` goes to the estimator's own fit, unread.
ENSEMBLE_ARGUMENTS: Mapping[str, Callable[[Any], bool]] = {
    "n_estimators": is_count,
    "bootstrap": is_anything,
    "max_features": is_anything,
    "max_samples": is_anything,
    "n_jobs": none_or(lambda value: is_integer(value) and value != 0),
    "oob_score": _is_off,
    "random_state": none_or(is_seed),
    "verbose": is_anything,
    "warm_start": _is_off,
}


def jobs_for(own_jobs: int | None, spare_jobs: int) -> int | None:
    """Return an ensemble's own ``n_jobs``, raised if more cores would be idle."""
    if spare_jobs > 1 and spare_jobs > effective_n_jobs(own_jobs):
        return spare_jobs
    return own_jobs


def seed_of(setting: Params) -> Any:
    """Return a setting's seed or, if it has none, one from numpy's global generator.

    A generator is copied, so that the user's does not advance.
    """
    if setting["random_state"] is None:
        return np.random.randint(np.iinfo(np.int32).max)
    return copy.deepcopy(setting["random_state"])


def fit_on(estimator: Estimator, X: Data, y: Any, params: Params) -> Estimator:
    """Fit an estimator by its own ``fit``, on copies if it might write to its input."""
    X, y = input_for(estimator, X), input_for(estimator, y)
    return estimator.fit(X, y, **params_for(estimator, params))


def with_fitted_state(unfitted: Estimator, fitted: Estimator) -> Estimator:
    """Give ``unfitted`` all that a fit added to another, and leave its arguments."""
    for name, value in vars(fitted).items():
        if name not in vars(unfitted):
            setattr(unfitted, name, value)
    return unfitted


def most_probable(classes: Array, probabilities: Array) -> Array:
    """Return labels of shape (n_rows, n_members, 1). The first class wins a tie."""
    return classes.take(probabilities.argmax(axis=2))[:, :, None]


def by_blocks_of_rows(
    predict: Callable[[Data], Array], X: Data, n_jobs: int | None
) -> Array:
    """Return ``predict(X)``, with the rows divided among threads if that pays."""
    n_rows = X.shape[0]
    n_threads = min(effective_n_jobs(n_jobs), n_rows // ROWS_PER_THREAD)
    if n_threads < 2:
        return predict(X)
    blocks = gen_even_slices(n_rows, n_threads)
    parallel = Parallel(n_jobs=n_threads, require="sharedmem")
    return np.concatenate(parallel(delayed(predict)(X[rows]) for rows in blocks))
