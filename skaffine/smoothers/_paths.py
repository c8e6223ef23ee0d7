"""For each kind of smoother, a path of its smoothing argument that suits X.

A path runs from the smoothest fit to the rank or half the rows in degrees of freedom,
whichever is less. It reads the features and the sample weights, never y. Every length
is measured in units that X itself provides, so the path rescales with X.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from sklearn.metrics import pairwise_distances
from sklearn.metrics.pairwise import additive_chi2_kernel
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import check_array

from .._data.rows import Rows, count_rows, dense, loaded
from .._linalg.design import decompose
from .._typing import Array, Data, Params
from ._bases import LINEAR
from ._kernel import InterceptKernelSmoother, KernelSmoother
from ._kernel_values import kernel_matrix
from ._linear import RidgeSmoother
from ._local import LocalSmoother, Windows
from ._neighbors import KNeighborsSmoother, RadiusNeighborsSmoother
from ._projection import ProjectionSmoother, check_rows
from ._spline import Knots, SplineSmoother, positions

# Takes the estimator's arguments, its features and any sample weights.
PathFinder = Callable[[Params, Data, Array | None], list[Params]]

# The most degrees of freedom of a spline or a local fit, and of a projection on
# polynomials or waves.
_MAX_DF, _MAX_FUNCTIONS = 1000, 200
# A kernel's spectrum, and a local fit's trace, are estimated from so many rows.
_KERNEL_ROWS, _LOCAL_ROWS = 1000, 200
# A table of neighbours has at most so many entries, or else so many for each row.
_NEIGHBOR_ENTRIES, _NEIGHBORS_EACH = 4_000_000, 100
# A path ends within so many degrees of freedom of a limit that it cannot reach.
_MARGIN = 0.02
# The kernels whose gamma is one over a distance, with that distance.
_DISTANCES: dict[str, Callable[[Data], Array]] = {
    "rbf": lambda X: pairwise_distances(X, metric="euclidean") ** 2,
    "laplacian": lambda X: pairwise_distances(X, metric="manhattan"),
    "chi2": lambda X: -additive_chi2_kernel(dense(X)),
}


def _ridge(setting: Params, X: Data, weights: Array | None) -> list[Params]:
    rows, centre = Rows.of(X), bool(setting["fit_intercept"])
    n = rows.shape[0]
    values = decompose(rows, np.zeros((n, 1)), weights, centre, 0.0).singular ** 2
    alphas = _penalties(values, centre, n / 2, 1e-24 * values.max(initial=0.0), 40)
    return [{"alpha": alpha} for alpha in alphas]


def _kernel_ridge(
    setting: Params, X: Data, weights: Array | None, centre: bool = False
) -> list[Params]:
    X = check_array(loaded(X), accept_sparse="csr", dtype=np.float64, input_name="X")
    weights = np.ones(X.shape[0]) if weights is None else weights
    rows = np.flatnonzero(weights)
    rows = rows[_sample(len(rows), _KERNEL_ROWS)]
    kernel = setting["kernel"]
    X = X[rows][:, rows] if kernel == "precomputed" else X[rows]
    root = np.sqrt(weights[rows] * weights.sum() / weights[rows].sum())
    widths: list[Params] = [{}]
    if setting["gamma"] is None and isinstance(kernel, str) and kernel in _DISTANCES:
        widths = [{"gamma": gamma} for gamma in _gammas(_DISTANCES[kernel](X))]
    points = []
    for width in widths:
        K = root[:, None] * kernel_matrix({**setting, **width}, X) * root
        rounding = 1e-10 * np.abs(K.diagonal()).sum()
        if centre:
            unit = root / np.linalg.norm(root)
            K -= np.outer(K @ unit, unit)
            K -= np.outer(unit, unit @ K)
        values = np.linalg.eigvalsh(K)
        # An indefinite kernel needs a penalty that outweighs its negative eigenvalues.
        least = max(rounding, -2 * values[0])
        values, length = values[values > 1e-3 * rounding], 15 if width else 40
        alphas = _penalties(values, centre, len(rows) / 2, least, length)
        points += [{**width, "alpha": alpha} for alpha in alphas]
    return points


def _gammas(distances: Array) -> list[float]:
    """From a kernel that is nearly flat to one that reaches a few neighbours."""
    apart = distances > 1e-10 * distances.max()
    if not apart.any():
        return [1.0]
    nearest = np.sort(np.where(apart, distances, distances.max()), axis=1)
    typical = np.median(distances[apart])
    near = min(np.median(nearest[:, min(4, len(nearest) - 1)]), typical / 4)
    return np.geomspace(0.03 / typical, 1 / near, 8).tolist()


def _penalties(
    values: Array, centre: bool, most: float, least: float, length: int
) -> list[float]:
    """Ridge penalties, none below ``least``, for a matrix with these eigenvalues."""
    if not values.any():
        return [1.0]

    def df(alpha: float) -> float:
        return centre + float((values / (values + alpha)).sum())

    return _path(df, max(1e4 * values.sum(), least), least, most, length)


def _spline(setting: Params, X: Data, weights: Array | None) -> list[Params]:
    knots = Knots(positions(check_array(loaded(X), dtype=np.float64)), weights)
    unit = knots.weights.sum() * (np.ptp(knots.x) or 1.0) ** 3
    most = min(len(knots.weights) / 2, _MAX_DF)
    alphas = _path(
        lambda a: knots.leverages(a).sum(), 10 * unit, 1e-30 * unit, most, 40
    )
    return [{"alpha": alpha} for alpha in alphas]


def _local(setting: Params, X: Data, weights: Array | None) -> list[Params]:
    X = check_array(loaded(X), dtype=np.float64)
    weights = np.ones(len(X)) if weights is None else weights
    rows = _sample(len(X), min(_LOCAL_ROWS, max(10, 2**22 // X.size)))
    windows = Windows(X[rows], X, weights)

    def df(bandwidth: float) -> float:
        hat = windows.hat({**setting, "bandwidth": bandwidth})
        return len(X) * float(hat[np.arange(len(rows)), rows].mean())

    unit = float(np.linalg.norm(np.ptp(X, axis=0))) or 1.0
    bandwidths = _path(df, 100 * unit, 1e-9 * unit, min(len(X) / 2, _MAX_DF), 25)
    return [{"bandwidth": bandwidth} for bandwidth in bandwidths]


def _projection(setting: Params, X: Data, weights: Array | None) -> list[Params]:
    X = check_rows(X)
    n, p = X.shape
    if setting["basis"] in LINEAR:
        largest = min(p, max(1, n // 2))
    else:  # Each column has its own functions.
        largest = max(1, min(n // 2, _MAX_FUNCTIONS) // p)
    if setting["basis"] == "polynomial":
        # Past this degree, a fit to evenly spread points swings wildly between them.
        largest = min(largest, int(2 * np.sqrt(n)))
    while True:
        sizes = [0, *_integers(1, largest, 40)]
        family = ProjectionSmoother([{**setting, "n_components": k} for k in sizes])
        family.fit(X, np.zeros((n, 1)), weights)
        # Its notes are of polynomials too high to be evaluated accurately.
        if not family.notes or largest == 1:
            break
        largest = max(1, 3 * largest // 4)
    distinct = np.unique(family.traces(), return_index=True)[1]
    return [{"n_components": sizes[j]} for j in distinct]


def _nearest(setting: Params, X: Data, weights: Array | None) -> list[Params]:
    most = _most_neighbors(X)
    return [{"n_neighbors": k} for k in _integers(min(2, most), most, 30)[::-1]]


def _radius(setting: Params, X: Data, weights: Array | None) -> list[Params]:
    """Down to the least radius that leaves no row without a neighbour."""
    X, most = loaded(X), _most_neighbors(X)
    names = ("algorithm", "leaf_size", "metric", "metric_params", "p")
    search = NearestNeighbors(**{name: setting[name] for name in names}).fit(X)
    distances = search.kneighbors(X, most)[0]
    low = distances[:, min(1, most - 1)].max()
    high = max(np.median(distances[:, -1]), low) or 1.0
    # The margin keeps rows off the boundary, where rounding would decide.
    radii = 1.001 * np.geomspace(high, low or high / 1000, 25 if high > low else 1)
    return [{"radius": radius} for radius in radii.tolist()]


def _most_neighbors(X: Data) -> int:
    n = count_rows(X) or 1
    return min(n, max(_NEIGHBORS_EACH, _NEIGHBOR_ENTRIES // n))


def _path(
    df: Callable[[float], float], smooth: float, rough: float, most: float, length: int
) -> list[float]:
    """Geometric steps over that part of a wide range in which the fit changes.

    ``df`` gives the degrees of freedom, which rise from ``smooth`` to ``rough``.
    """
    first, last = df(smooth) + _MARGIN, min(df(rough) - _MARGIN, most)
    if last <= first:
        return [float(smooth)]
    ends = []
    for target in (first, last):
        below, above = smooth, rough
        for _ in range(12):
            middle = np.sqrt(below) * np.sqrt(above)
            below, above = (middle, above) if df(middle) < target else (below, middle)
        ends.append(below)
    return np.geomspace(ends[0], ends[1], length if ends[0] != ends[1] else 1).tolist()


def _integers(low: int, high: int, length: int) -> list[int]:
    """Up to ``length`` whole numbers: consecutive at first, then geometric."""
    values = [low]
    while values[-1] < high:
        ratio = (high / values[-1]) ** (1 / (length - len(values)))
        values.append(max(values[-1] + 1, round(values[-1] * ratio)))
    return values


def _sample(n_rows: int, most: int) -> Array:
    """All the row numbers, or a sample of them that is the same on every call."""
    if n_rows <= most:
        return np.arange(n_rows)
    return np.sort(np.random.default_rng(0).choice(n_rows, most, replace=False))


PATHS: dict[type | None, PathFinder] = {
    RidgeSmoother: _ridge,
    KernelSmoother: _kernel_ridge,
    InterceptKernelSmoother: partial(_kernel_ridge, centre=True),
    SplineSmoother: _spline,
    LocalSmoother: _local,
    ProjectionSmoother: _projection,
    KNeighborsSmoother: _nearest,
    RadiusNeighborsSmoother: _radius,
}
