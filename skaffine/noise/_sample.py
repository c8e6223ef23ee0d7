"""The checked rows that a noise estimator works on."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils import check_array
from sklearn.utils.sparsefuncs import mean_variance_axis

from .._data.rows import dense
from .._linalg.spectral import reciprocal
from .._typing import Array, Data
from .._validation import check_target, check_weights


class Sample(NamedTuple):
    """The rows of positive weight."""

    X: Data  # float64, dense or CSR; may be the user's own array
    Y: Array  # (n_rows, n_targets), shifted so that a large mean costs no digits
    weights: Array
    present: Array  # which of the user's rows these are
    flat: bool  # whether y had one axis

    def result(self, variances: Array) -> float | Array:
        """One variance for each target, shaped to match the user's y."""
        return float(variances[0]) if self.flat else variances


def read_sample(
    name: str, X: Data, y: ArrayLike, sample_weight: ArrayLike | None
) -> Sample:
    """Check the arguments of the estimator called ``name``."""
    target = check_target(y)
    weights = check_weights(sample_weight, len(target))
    if weights is None:
        weights = np.ones(len(target))
    inputs = _numeric(name, X)
    if inputs.shape[0] != len(target):
        raise ValueError(
            f"X has {inputs.shape[0]} rows and y has {len(target)}; the noise "
            f"estimator {name!r} needs one row of X for each row of y."
        )
    Y, present = target.reshape(len(target), -1), weights > 0
    if not present.all():
        inputs, Y, weights = inputs[present], Y[present], weights[present]
    require_rows(name, len(Y), 2)
    return Sample(inputs, Y - Y[weights.argmax()], weights, present, target.ndim == 1)


def require_rows(name: str, n_rows: int, needed: int) -> None:
    if n_rows < needed:
        raise ValueError(
            f"The noise estimator {name!r} needs at least {needed} rows of positive "
            f"weight; got n_samples={n_rows}. Give the noise variance as a number."
        )


def standardise(X: Data, weights: Array) -> Data:
    """A copy of X whose columns have weighted variance one, or are zero.

    Dense columns are also centred; sparse ones stay sparse.
    """
    share = weights / weights.sum()
    if not sparse.issparse(X):
        centred = X - X[0]  # A constant column becomes exactly zero.
        centred -= share @ centred
        spread = np.sqrt(np.einsum("i,ij,ij->j", share, centred, centred))
        centred *= reciprocal(spread, spread > 0)
        return centred
    spread = np.sqrt(mean_variance_axis(X, axis=0, weights=share)[1].clip(min=0))
    spread[dense(X.max(axis=0) - X.min(axis=0)).ravel() == 0] = 0.0
    return sparse.csr_matrix(X @ sparse.diags(reciprocal(spread, spread > 0)))


def _numeric(name: str, X: Data) -> Data:
    """X as a float64 matrix; one axis is read as one column."""
    try:
        if X is None:
            raise TypeError("X is None.")
        values = check_array(
            X, accept_sparse="csr", dtype=np.float64, ensure_2d=False, input_name="X"
        )
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"The noise estimator {name!r} needs an X of finite numbers. Encode or "
            f"impute X, call skaffine.noise.{name} on the result, and pass that "
            f"number as noise_variance. The cause: {error}"
        ) from error
    if values.ndim == 1:
        values = values.reshape((-1, 1))
    if sparse.issparse(values):
        values = sparse.csr_matrix(values, copy=True)
        values.sum_duplicates()
        values.eliminate_zeros()
    return values
