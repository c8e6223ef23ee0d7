"""The singular value decomposition of a weighted, centred design matrix.

It comes from the smaller Gram matrix where the smallest penalty covers the rounding
of that matrix, and from orthogonal factorisations where it does not.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular

from .._data.memory import require_memory, row_blocks, working_bytes
from .._data.rows import Rows, dense
from .._typing import Array, Data
from .lapack import EPS, eigh, svd
from .moments import Moments, centred, moments, weighted_mean
from .reflection import Reflection
from .spectral import reciprocal

# A Gram matrix of at most this condition number leaves nine digits.
_MAX_CONDITION = 1e7


@dataclass
class Design:
    """``sqrt(w) (X - x_mean) = U diag(singular) V'``."""

    total: float  # the sum of the weights
    x_mean: Array
    y_mean: Array
    singular: Array  # zero where a direction is only rounding
    coordinates: Array  # U' sqrt(w) (Y - y_mean)
    times_v: Callable[[Array], Array]
    U: Array | None = None  # kept if it spans all but the intercept
    accurate: bool = True
    far: bool = True  # whether some column's mean is large beside its spread


def decompose(
    X: Rows, Y: Array, weights: Array | None, centre: bool, alpha: float
) -> Design:
    """Decompose X accurately enough for penalties of ``alpha`` and above."""
    n, p = X.shape
    require_memory(min(n, p), 4, "Gram matrix")
    w = np.ones(n) if weights is None else weights
    if p >= n - centre:
        return _wide(X, Y, w, centre, alpha)
    sums = moments(X, Y, weights, centre)
    X.require_finite(sums.xx.diagonal())
    values, V = eigh(sums.xx.copy)
    norms = np.sqrt(np.maximum(sums.xx.diagonal(), 0.0))
    if _covers(values, alpha):
        # An eigenvalue lost to rounding is nothing beside alpha, but its direction
        # may still have a coefficient, as that of a column in tiny units does.
        singular = np.sqrt(np.maximum(values, EPS * abs(values[-1])))
        coordinates = reciprocal(singular)[:, None] * (V.T @ sums.xy)
    else:
        R, right = _from_cholesky(sums, norms) or _from_qr(X, Y, w, sums, centre)
        U, singular, V = svd(R)
        coordinates = U.T @ right
    singular[singular <= _rounding(V, norms, sums.x_mean, sums.total, n)] = 0.0
    means = sums.total, sums.x_mean, sums.y_mean
    far = bool((sums.total * sums.x_mean**2 > 100 * norms**2).any())
    return Design(*means, singular, coordinates, partial(np.matmul, V), far=far)


def stays_sparse(shape: tuple[int, int]) -> bool:
    """Return whether a sparse X of this shape is wide, and too large to make dense."""
    n, p = shape
    return p >= n - 1 and 32 * n * p > working_bytes()


def _covers(values: Array, alpha: float, condition: float = _MAX_CONDITION) -> bool:
    return not len(values) or values[-1] <= condition * (values[0] + alpha)


def _rounding(V: Array, norms: Array, mean: Array, total: float, n: int) -> Array:
    """The singular value that rounding alone would give each direction."""
    squares = V.T**2
    in_data = np.sqrt(squares @ (total * mean**2))
    return EPS * (4 * in_data + max(30, n**0.5) * np.sqrt(squares @ norms**2))


def _from_cholesky(sums: Moments, norms: Array) -> tuple[Array, Array] | None:
    """R and Q'Y from the Gram matrix, if it is well conditioned once scaled."""
    if not norms.all():
        return None
    correlation = sums.xx / norms / norms[:, None]
    try:
        if not _covers(np.linalg.eigvalsh(correlation), 0.0):
            return None
        lower = np.linalg.cholesky(correlation)
    except np.linalg.LinAlgError:
        return None
    right = solve_triangular(lower, sums.xy / norms[:, None], lower=True)
    return lower.T * norms, right


def _from_qr(
    X: Rows, Y: Array, w: Array, sums: Moments, centre: bool
) -> tuple[Array, Array]:
    """R and Q'Y by Householder QR, a block of rows at a time."""
    first, p = int(centre), X.shape[1]
    R: Any = np.empty((0, first + p + Y.shape[1]))
    for rows, block in X.blocks(extra=p * X.is_sparse):
        block = dense(block)
        ones = np.ones((len(block), first))
        new = np.hstack([ones, block - sums.x_mean, Y[rows] - sums.y_mean])
        new *= np.sqrt(w[rows])[:, None]
        R = np.linalg.qr(np.vstack([R, new]), mode="r")[: first + p]
    return R[first:, first : first + p], R[first:, first + p :]


def _wide(rows: Rows, Y: Array, w: Array, centre: bool, alpha: float) -> Design:
    X, root, total = rows.read(), np.sqrt(w), float(w.sum())
    x_mean, y_mean = np.zeros(X.shape[1]), np.zeros(Y.shape[1])
    with np.errstate(invalid="ignore", over="ignore"):
        if centre:
            x_mean, y_mean = weighted_mean(X, w), weighted_mean(Y, w)
        Z, gram = _row_gram(X, x_mean)
    rows.require_finite(gram.diagonal())
    gram *= root[:, None] * root
    reflection = Reflection(root) if centre else None
    if reflection:
        gram = reflection.apply_both_sides(gram)[1:, 1:]
    values, U = eigh(gram.copy)
    too_large = sparse.issparse(X) and stays_sparse(X.shape)
    if from_gram := _covers(values, alpha) or too_large:
        values[values <= len(w) * EPS * values.max(initial=0.0)] = 0.0
        singular = np.sqrt(values)
    else:
        U, singular, V = _wide_svd(X, x_mean, root, reflection)
    U = reflection.restore(U) if reflection else U
    if from_gram:
        times_v = partial(_through_rows, Z, root[:, None] * U * reciprocal(singular))
    else:
        times_v = partial(np.matmul, V)
    coordinates = U.T @ (root[:, None] * (Y - y_mean))
    used = values if alpha else values[values > 0]
    accurate = not from_gram or _covers(used, alpha, 1e3 * _MAX_CONDITION)
    return Design(total, x_mean, y_mean, singular, coordinates, times_v, U, accurate)


def _row_gram(X: Data, mean: Array) -> tuple[Data, Array]:
    """``Z`` and ``Z Z'``, where Z is X less any means that would cancel its spread."""
    n, p = X.shape
    if sparse.issparse(X):
        Z = centred(X, mean)[0]
        return Z, np.vstack([(Z[r] @ Z.T).toarray() for r in row_blocks(n, 3 * n)])
    sample = X[:: max(1, n // 8)] - mean
    Z = X if mean @ mean <= 4 * p * np.mean(sample**2) else X - mean
    return Z, Z @ Z.T


def _through_rows(Z: Data, left: Array, right: Array) -> Array:
    """``V @ right``. The columns of ``left`` sum to zero if X was to be centred."""
    return ((left @ right).T @ Z).T


def _wide_svd(
    X: Data, mean: Array, root: Array, reflection: Reflection | None
) -> tuple[Array, Array, Array]:
    Z = root[:, None] * (dense(X) - mean)
    Z = reflection.apply(Z)[1:] if reflection else Z
    U, singular, V = svd(Z)
    floor = _rounding(
        V, np.linalg.norm(Z, axis=0), mean, float(root @ root), Z.shape[1]
    )
    return U, np.where(singular > floor, singular, 0.0), V
