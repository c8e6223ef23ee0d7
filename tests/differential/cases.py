"""Random problems: a family of candidates, and data chosen to be awkward for it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.dummy import DummyRegressor
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    Matern,
    WhiteKernel,
)
from sklearn.kernel_approximation import Nystroem
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import (
    MaxAbsScaler,
    PolynomialFeatures,
    SplineTransformer,
    StandardScaler,
)
from sklearn.utils.validation import has_fit_parameter

from skaffine import models

NEW_ROWS = 4
DESIGNS = ("plain", "graded", "correlated", "dependent", "offset", "repeats", "rare")


@dataclass
class Case:
    estimator: Any
    grid: dict
    X: Any
    X_new: Any
    y: np.ndarray
    weights: np.ndarray | None
    working_memory: float
    label: str


def pick(rng, *options):
    return options[rng.integers(len(options))]


def alphas(rng, zero=False):
    """Few enough for Cholesky factorisations, or too many; tiny or moderate."""
    low = pick(rng, -2, -2, -5, -9)
    values = (10 ** rng.uniform(low, 2, pick(rng, 1, 2, 3, 4))).tolist()
    return [0.0, *values] if zero and rng.random() < 0.25 else values


def ridge(rng):
    solver = pick(rng, "auto", "auto", "svd", "cholesky")
    model = Ridge(fit_intercept=rng.random() < 0.7, solver=solver)
    return model, {"alpha": alphas(rng, zero=True)}


def least_squares(rng):
    model = LinearRegression()
    if "tol" in model.get_params():
        model.set_params(tol=pick(rng, 1e-6, 1e-6, 1e-10, 1e-2))
    return model, {"fit_intercept": [True, False]}


def kernel_ridge(rng):
    names = "linear", "rbf", "rbf", "poly", "laplacian", "sigmoid", "cosine"
    model = pick(rng, KernelRidge, KernelRidge, models.InterceptKernelRidge)(
        kernel=pick(rng, *names, "precomputed"),
        gamma=pick(rng, None, 10 ** rng.uniform(-3, 1)),
        degree=pick(rng, 2, 3),
        coef0=pick(rng, 1, 0, -0.5),
    )
    return model, {"alpha": alphas(rng)}


def gaussian_process(rng):
    scale = 10 ** rng.uniform(-0.5, 1)
    kernel = pick(
        rng,
        None,
        RBF(scale),
        3 * Matern(scale),
        RBF(scale) + DotProduct(),
        ExpSineSquared(scale, 5.0),  # Indefinite in more than one dimension.
    )
    if kernel is not None and rng.random() < 0.4:
        kernel += WhiteKernel(10 ** rng.uniform(-4, 0))
    normalize = rng.random() < 0.5
    model = GaussianProcessRegressor(kernel, optimizer=None, normalize_y=normalize)
    return model, {"alpha": alphas(rng)}


def neighbors(rng):
    settings = {"weights": pick(rng, "uniform", "distance"), "p": pick(rng, 1, 2)}
    if rng.random() < 0.3:
        return RadiusNeighborsRegressor(**settings), {"radius": [3.1, 7.3, 1e12]}
    return KNeighborsRegressor(**settings), {"n_neighbors": [1, 2, 3]}


def projection(rng):
    basis = pick(rng, "columns", "pca", "polynomial", "cosine", "fourier")
    model = models.ProjectionRegressor(basis=basis, fit_intercept=rng.random() < 0.7)
    return model, {"n_components": [0, 1, 2]}


def dummy(rng):
    return DummyRegressor(), {}


def curve(rng):
    basis = pick(rng, "cosine", "sine")
    return pick(
        rng,
        (models.SmoothingSpline(), {"alpha": [1e-4, 0.1, 30.0]}),
        (models.LocalRegressor(), {"bandwidth": [0.5, 2.0], "degree": [0, 1]}),
        (models.PinskerFilter(basis=basis), {"width": [3.0, 9.0, 100.0]}),
        (models.DiagonalFilter(basis=basis), {"gains": [0.2, 0.9]}),
    )


KINDS = (
    *[ridge] * 6,
    *[least_squares] * 3,
    *[kernel_ridge] * 5,
    *[gaussian_process] * 2,
    neighbors,
    projection,
    curve,
    dummy,
)


def design(rng, kind, n, p):
    X = rng.normal(size=(n, p))
    if kind == "graded":
        X *= 10 ** (rng.uniform(-0.5, 0.5, p) * pick(rng, 3, 4, 5, 10))
    elif kind == "correlated":
        spectrum = np.geomspace(1, 10 ** -rng.uniform(2, 9), p)
        X = (X * spectrum) @ np.linalg.qr(rng.normal(size=(p, p)))[0]
    elif kind == "dependent":
        X = np.round(X * 64) / 64
        X[:, -1] = pick(rng, X[:, 0] + 3, 2 * X[:, 0], 0.1, 0.0)
    elif kind == "offset":
        X += 10 ** rng.uniform(0, 6, p)
    elif kind == "repeats":
        X = X[rng.integers(max(2, n // 2), size=n)]
    elif kind == "rare":
        X[:, -1] = np.arange(n) == 1
    return X


def solves_sparse(estimator):
    """Whether its fit takes sparse X, and then iterates to convergence."""
    loose = getattr(estimator, "tol", 0) > 1e-4
    direct = getattr(estimator, "solver", "auto") != "auto"
    return not (loose or direct or isinstance(estimator, GaussianProcessRegressor))


def stored(rng, X, may_be_sparse):
    """X in one of the types and layouts that users have."""
    form = pick(rng, *["float64"] * 5, "float32", "int64", "bool", "F", "csr", "csc")
    if form in ("csr", "csc") and may_be_sparse:
        X = X * ((rng.random(X.shape) < 0.5) | (rng.random(X.shape[1]) < 0.3))
        return form, sparse.csr_matrix(X).asformat(form)
    if form == "int64":
        return form, np.round(3 * X).astype(form)
    if form == "bool":
        return form, np.median(X, axis=0) < X
    if form == "float32":
        return form, X.astype(form)
    return ("F", np.asfortranarray(X)) if form == "F" else ("float64", X)


def steps(rng, X, full_rank):
    """Some preprocessing, and its part of the grid."""
    if sparse.issparse(X):
        return [("scale", MaxAbsScaler())], {}
    options = [([("scale", StandardScaler())], {})]
    if X.shape[1] <= 3 and X.dtype != bool:
        options.append(([("poly", PolynomialFeatures())], {"poly__degree": [1, 2]}))
    if full_rank and X.shape[1] <= 3:
        options.append(([("spline", SplineTransformer(n_knots=3, degree=2))], {}))
    if full_rank and X.shape[1] >= 3:
        pca = PCA(whiten=rng.random() < 0.3)
        options.append(([("pca", pca)], {"pca__n_components": [1, 3]}))
        options.append(([("map", Nystroem(n_components=4, random_state=0))], {}))
    return pick(rng, *options)


def draw(seed):
    rng = np.random.default_rng(seed)
    kind = pick(rng, *KINDS)
    estimator, grid = kind(rng)
    if kind in (kernel_ridge, gaussian_process):
        # Eigenvectors are used up to 32 rows, and cheaper routes above.
        n, p = pick(rng, 8, 20, 32, 33, 40, 52), pick(rng, 1, 3, 6)
    else:
        n = pick(rng, 8, 12, 12, 16, 45, 130)
        p = pick(rng, 2, 3, 8, *([n - 2, n - 1, n, 3 * n] if n <= 16 else []))
    shape = "plain" if kind is curve else pick(rng, *DESIGNS)
    X = design(rng, shape, n + NEW_ROWS, 1 if kind is curve else p)
    if hasattr(estimator, "basis") and kind is curve:
        X[:n, 0] = rng.permutation(n)  # A filter needs a full grid.
    y = np.sin(X[:n, 0] / (np.abs(X[:, 0]).mean() or 1.0))[:, None]
    y = y + pick(rng, 0.01, 1.0) * rng.normal(size=(n, pick(rng, 1, 1, 2)))
    y = (y + pick(rng, 0, 0, 30)) * pick(rng, 1, 1, 1e-8, 1e8)
    y = y[:, 0] if y.shape[1] == 1 and rng.random() < 0.9 else y

    weights = None
    if has_fit_parameter(estimator, "sample_weight") and rng.random() < 0.4:
        weights = 10 ** (rng.uniform(-1, 1, n) * pick(rng, 0.3, 1, 3))
        weights[rng.integers(n, size=pick(rng, 0, 0, 2))] = 0.0

    form = "float64"
    if getattr(estimator, "kernel", None) == "precomputed":
        X = rbf_kernel(X, X[:n], gamma=1 / (p * X.var(axis=0).max() or 1.0))
    elif kind is not curve:
        form, X = stored(rng, X, solves_sparse(estimator))
        if rng.random() < 0.3:
            full_rank = shape == "plain" and form not in ("bool", "int64")
            first, more = steps(rng, X, full_rank)
            estimator = Pipeline([*first, ("final", estimator)])
            grid = {**more, **{f"final__{name}": v for name, v in grid.items()}}
    # So little working memory sends even these few rows through in blocks.
    memory = 0.002 if rng.random() < 0.15 and not sparse.issparse(X) else 1024
    label = f"{n} x {p}, {shape}, {form}, weighted={weights is not None}, {memory} MB"
    return Case(estimator, grid, X[:n], X[n:], y, weights, memory, label)
