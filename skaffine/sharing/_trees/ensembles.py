"""What the shared fits of forests and of bagging have in common."""

import copy
import math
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
_BLOCK_BYTES = 2**23
# An ensemble draws the seed of each of its estimators below this, and so does a tree.
SEED_BOUND = np.iinfo(np.int32).max


def is_off(value: Any) -> bool:
    return is_bool(value) and not value


# An argument that passes ``is_anything`` goes to the estimator's own fit, unread.
ENSEMBLE_ARGUMENTS: Mapping[str, Callable[[Any], bool]] = {
    "n_estimators": is_count,
    "bootstrap": is_anything,
    "max_samples": is_anything,
    "n_jobs": none_or(lambda value: is_integer(value) and value != 0),
    "random_state": none_or(is_seed),
    "verbose": lambda value: is_bool(value) or (is_integer(value) and value >= 0),
    "warm_start": is_bool,  # A new clone has nothing to start from.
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
        return np.random.randint(SEED_BOUND)
    return copy.deepcopy(setting["random_state"])


def fit_on(estimator: Estimator, X: Data, y: Any, params: Params) -> Estimator:
    """Fit an estimator by its own ``fit``, on copies if it might write to its input."""
    X, y = input_for(estimator, X), input_for(estimator, y)
    return estimator.fit(X, y, **params_for(estimator, params))


def with_fitted_state(unfitted: Estimator, fitted: Estimator) -> Estimator:
    """Give ``unfitted``, a new clone, all that a fit added to another estimator."""
    for name, value in vars(fitted).items():
        if name not in vars(unfitted):
            setattr(unfitted, name, value)
    if getattr(unfitted, "estimator", None) is not None:
        unfitted.estimator_ = unfitted.estimator
    if isinstance(unfitted.random_state, np.random.RandomState):
        # Its own fit would have drawn these, so a second fit goes on from there.
        n_seeds = getattr(unfitted, "n_estimators", 1)
        unfitted.random_state.randint(SEED_BOUND, size=n_seeds)
    return unfitted


def copy_with(estimator: Estimator, **attributes: Any) -> Estimator:
    """Return a shallow copy of an estimator, with some attributes replaced."""
    twin: Estimator = object.__new__(type(estimator))
    twin.__dict__.update(vars(estimator), **attributes)
    return twin


def most_probable(classes: Array, probabilities: Array) -> Array:
    """Return labels of shape (n_rows, n_members, 1). The first class wins a tie."""
    return classes.take(probabilities.argmax(axis=2))[:, :, None]


def by_blocks_of_rows(
    predict: Callable[[Data], Array], X: Data, n_jobs: int | None, width: int = 1
) -> Array:
    """Return ``predict(X)``, which holds ``width`` numbers for each row as it works.

    The rows are divided into blocks to bound that memory, and among threads if it pays.
    """
    n_rows = X.shape[0]
    n_threads = max(1, min(effective_n_jobs(n_jobs), n_rows // ROWS_PER_THREAD))
    n_blocks = n_threads * math.ceil(8 * n_rows * width / _BLOCK_BYTES)
    if n_blocks < 2:
        return predict(X)
    sample = predict(X[:1])
    result = np.empty((n_rows, *sample.shape[1:]), sample.dtype)

    def fill(rows: slice) -> None:
        result[rows] = predict(X[rows])

    parallel = Parallel(n_jobs=n_threads, require="sharedmem")
    parallel(map(delayed(fill), gen_even_slices(n_rows, n_blocks)))
    return result
