"""The ordered basis functions on which ProjectionRegressor does least squares.

A fitted basis is a dict of plain values, so that it can be saved. Under ``"noise"``
it has, for each function, a bound on the root mean square of its rounding error.
Functions of one variable are ordered by degree or frequency, then by column of X.
"""

from typing import Any

import numpy as np

from .._data.memory import row_blocks
from .._data.rows import dense
from .._linalg.lapack import EPS, svd
from .._linalg.nested import triangular_factor
from .._typing import Array, Data, Params

LINEAR = ("columns", "pca")
WAVES = ("cosine", "fourier")
BASES = (*LINEAR, "polynomial", *WAVES)
# The relative error allowed for in the entries of X and in sums of them.
_ROUNDING = 16 * EPS


def fit_basis(setting: Params, size: int, X: Data, shares: Array) -> Params:
    """The first ``size`` components, for rows with positive shares that sum to one."""
    kind, centre = setting["basis"], setting["fit_intercept"]
    if kind == "columns":
        basis = _columns(X[:, :size], shares, centre)
    elif kind == "pca":
        basis = _principal_axes(X, shares, centre, size)
    elif kind == "polynomial":
        basis = _polynomials(_dense(X), shares, centre, size)
    else:
        basis = _waves(_dense(X), kind, setting["domain"], size)
    return {"kind": kind, **basis}


def evaluate(basis: Params, X: Data, count: int) -> Array:
    """The first ``count`` functions at the rows of X."""
    kind = basis["kind"]
    if kind == "columns":
        return _dense(X[:, :count]) - basis["mean"][:count]
    if kind == "pca":
        return (_dense(X) - basis["mean"]) @ basis["axes"][:, :count]
    n, p = X.shape
    order, X = -(-count // p), _dense(X)
    t = (X - basis["origin"]) / basis["unit"]
    if kind == "polynomial":
        values = _recur(basis, X, t, order)
    else:
        angles = t[:, None] * _frequencies(kind, order)[:, None]
        if kind == "fourier":
            angles[:, 1::2] -= np.pi / 2  # Every other wave is a sine.
        values = np.cos(angles)
    return values.reshape(n, order * p)[:, :count]


def n_functions(basis: Params, size: int) -> int:
    """How many functions the first ``size`` components have."""
    each = 1 if basis["kind"] in LINEAR else len(basis["origin"])
    return min(size * each, len(basis["noise"]))


def _dense(X: Data) -> Array:
    return np.asarray(dense(X), dtype=np.float64)


def _columns(X: Data, shares: Array, centre: bool) -> Params:
    mean, size = np.zeros((2, X.shape[1]))
    for rows in row_blocks(*X.shape):
        block = _dense(X[rows])
        mean += shares[rows] @ block
        size += shares[rows] @ block**2
    return {"mean": mean * centre, "noise": _ROUNDING * np.sqrt(size)}


def _principal_axes(X: Data, shares: Array, centre: bool, size: int) -> Params:
    columns = _columns(X, shares, centre)
    R = triangular_factor(
        np.sqrt(shares[rows, None]) * (_dense(X[rows]) - columns["mean"])
        for rows in row_blocks(*X.shape)
    )
    _, spread, axes = svd(R)
    axes = axes[:, np.argsort(-spread, kind="stable")[:size]]
    return {**columns, "axes": axes, "noise": columns["noise"] @ np.abs(axes)}


def _polynomials(X: Array, shares: Array, centre: bool, degree: int) -> Params:
    """Polynomials that are orthonormal over each column's own values.

    They are multiples of a seed. With an intercept the seed is 1 and is not itself
    used; without one it is x, so that every function vanishes at zero.
    """
    low, high, reach = X.min(axis=0), X.max(axis=0), np.abs(X).max(axis=0)
    origin, unit = (low + high) / 2, np.where(high > low, (high - low) / 2, 1.0)
    count = min(degree + centre, len(X))
    shifts, norms = np.zeros((count, X.shape[1])), np.full((count, X.shape[1]), np.inf)
    for c, x in enumerate(X.T):
        values, where = np.unique(x, return_inverse=True)
        seed = np.sqrt(np.bincount(where, shares)) * (1 if centre else values)
        _lanczos((values - origin[c]) / unit[c], seed, shifts[:, c], norms[:, c])
    degrees = np.arange(1, count - centre + 1)
    noise = _ROUNDING * np.outer(degrees, 1 + (high > low) * reach / unit).ravel()
    recurrence = {"shifts": shifts, "norms": norms, "centre": bool(centre)}
    return {"origin": origin, "unit": unit, "noise": noise, **recurrence}


def _lanczos(t: Array, seed: Array, shifts: Array, norms: Array) -> None:
    """Fill in the three-term recurrence, for as long as the values support it."""
    vectors = np.zeros((min(len(norms), int(np.count_nonzero(seed))), len(t)))
    vector = seed
    for j in range(len(vectors)):
        for _ in range(2):
            vector = vector - (vectors[:j] @ vector) @ vectors[:j]
        if (norm := np.linalg.norm(vector)) <= (_ROUNDING if j else 0):
            return
        vectors[j] = vector / norm
        vector = t * vectors[j]
        norms[j], shifts[j] = norm, vector @ vectors[j]


def _recur(basis: Params, X: Array, t: Array, degree: int) -> Array:
    """Run the recurrence. An infinite norm ends a column's polynomials with zeros."""
    shifts, norms, centre = basis["shifts"], basis["norms"], basis["centre"]
    couplings = np.where(np.isinf(norms), 0, norms)
    values = np.empty((degree + centre, *X.shape))
    step, previous = np.ones(X.shape) if centre else X, np.zeros(X.shape)
    for j, current in enumerate(values):
        np.divide(step, norms[j], out=current)
        step, previous = (t - shifts[j]) * current - couplings[j] * previous, current
    return values[int(centre) :].transpose(1, 0, 2)


def _waves(X: Array, kind: str, domain: Any, count: int) -> Params:
    if domain is None:
        low, high = np.transpose([_enclose(x) for x in X.T])
    else:
        low, high = np.broadcast_to(np.asarray(domain, float), (X.shape[1], 2)).T.copy()
    reach = (np.abs(X).max(axis=0) + np.abs(low)) / (high - low)
    noise = _ROUNDING * (1 + np.outer(_frequencies(kind, count), reach).ravel())
    return {"origin": low, "unit": high - low, "noise": noise}


def _enclose(x: Array) -> tuple[float, float]:
    """The range and half a mean step each side: waves are then orthogonal on a grid."""
    values = np.unique(x)
    if len(values) == 1:
        margin = max(abs(values[0]), 1.0)
    else:
        margin = (values[-1] - values[0]) / (2 * len(values) - 2)
    return values[0] - margin, values[-1] + margin


def _frequencies(kind: str, count: int) -> Array:
    """In radians across the domain."""
    steps = np.arange(count)
    return np.pi * (steps + 1) if kind == "cosine" else 2 * np.pi * (steps // 2 + 1)
