"""Candidates that fail, are not affine, or are set up in unusual ways."""

import pickle
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.compose import TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.feature_selection import SelectKBest, f_regression
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import (
    RBF,
    DotProduct,
    ExpSineSquared,
    WhiteKernel,
)
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler, TargetEncoder
from sklearn.utils import get_tags

from skaffine.exceptions import NotAffineError
from tests.inputs.checks import ALPHAS, draw, standalone

pytestmark = pytest.mark.filterwarnings(
    "ignore::skaffine.exceptions.GridEdgeWarning",
    "ignore:One or more of the test scores are non-finite",
)


def blank(X):
    return X * np.nan


def process(kernel):
    return GaussianProcessRegressor(kernel, optimizer=None)


# The first value in each grid fails.
FAILING = {
    "negative": (Ridge(), "alpha", [-1.0, 1.0, 30.0]),
    "not a number": (KernelRidge(), "alpha", [np.nan, 1.0, 30.0]),
    "unknown name": (KernelRidge(), "kernel", ["rfb", "rbf", "linear"]),
    "zero": (KNeighborsRegressor(), "n_neighbors", [0, 3, 8]),
    "rank": (make_pipeline(PCA(), Ridge()), "pca__n_components", [9, 1, 3]),
    "step emits NaN": (
        make_pipeline(FunctionTransformer(), Ridge()),
        "functiontransformer__func",
        [blank, np.sin, np.tanh],
    ),
    "indefinite": (process(ExpSineSquared()), "alpha", [1e-3, 20.0, 30.0, 40.0, 50.0]),
}


@pytest.mark.parametrize("case", FAILING.values(), ids=list(FAILING))
def test_a_failure_costs_only_that_candidate(kind, case):
    estimator, name, values = case
    X, y = draw(60)
    with pytest.warns(FitFailedWarning):
        model = kind.make(estimator, {name: values}).fit(X, y)
    rest = kind.check(estimator, {name: values[1:]}, X, y)
    assert np.isnan(kind.errors(model)[0])
    assert_allclose(model.weights_, [0, *rest.weights_], atol=1e-6)
    with pytest.raises(ValueError, match="All the . fits failed"):
        kind.make(estimator, {name: values[:1]}).fit(X, y)
    with pytest.raises((ValueError, np.linalg.LinAlgError)):
        kind.make(estimator, {name: values}, error_score="raise").fit(X, y)


@pytest.mark.parametrize("n", [30, 120])
def test_a_gaussian_process_fits_wherever_its_own_fit_does(kind, n):
    X, _ = draw(n, 1)
    y, alpha = np.sin(X[:, 0]), 1e-15 * n
    model = kind.make(process(RBF(3.0)), {"alpha": [alpha]}).fit(X, y)
    expected = standalone(process(RBF(3.0)), {"alpha": [alpha]}, X, y)[0]
    assert_allclose(model.predict(X), expected)
    assert kind.errors(model)[0] < 1e-3


@pytest.mark.parametrize("dtype", [bool, int, float])
def test_a_gaussian_process_gets_the_values_that_its_own_fit_gets(kind, dtype):
    X, y = draw()
    X = (X > 0).astype(dtype) * (1e4 + X if dtype is float else True)
    estimator = process(DotProduct() + WhiteKernel(0.1))
    kind.check(estimator, {"alpha": [30.0, 99.0]}, X, y, tol=1e-6)


@pytest.mark.filterwarnings("ignore::skaffine.exceptions.NoiseEstimateWarning")
@pytest.mark.parametrize("weights", ["uniform", "distance"])
@pytest.mark.parametrize("algorithm", ["brute", "kd_tree"])
def test_tied_and_identical_neighbours(kind, weights, algorithm):
    X, y = draw(p=2)
    X = np.round(X)
    estimator = KNeighborsRegressor(weights=weights, algorithm=algorithm)
    grid = {"n_neighbors": [1, 2, 6]}
    model = kind.check(estimator, grid, X, y)
    if not kind.is_search:
        traces = standalone(estimator, grid, X, np.eye(45)).trace(axis1=1, axis2=2)
        assert_allclose(model.results_["df"], traces)
        assert traces[0] < 45 / 2


def quadratic(a, b, offset=1.0):
    return (a @ b + offset) ** 2


@pytest.mark.parametrize("n", [24, 60])
@pytest.mark.parametrize("kernel", ["sigmoid", "precomputed", "rounded", quadratic])
def test_unusual_kernels(kind, kernel, n):
    X, y = draw(n)
    if pairwise := kernel in ("precomputed", "rounded"):
        X = rbf_kernel(X, gamma=0.02).round(2 if kernel == "rounded" else 16)
        assert kernel == "precomputed" or np.linalg.eigvalsh(X)[0] < -0.01
    estimator = KernelRidge(kernel="precomputed" if pairwise else kernel)
    model = kind.check(estimator, ALPHAS, X, y)
    assert get_tags(model).input_tags.pairwise == pairwise


LOGGED = TransformedTargetRegressor(Ridge(), func=np.log, inverse_func=np.exp)
NOT_AFFINE = {
    "TargetEncoder": make_pipeline(TargetEncoder(target_type="continuous"), Ridge()),
    "SelectKBest": make_pipeline(SelectKBest(f_regression, k=2), Ridge()),
    "PLSRegression": PLSRegression(2),
    "TransformedTargetRegressor": LOGGED,
    "Lasso": Lasso(0.1),
    "RandomForestRegressor": RandomForestRegressor(3, random_state=0),
}


@pytest.mark.parametrize("name", NOT_AFFINE)
def test_candidates_that_are_not_affine(kind, name):
    X, y = draw()
    X, y, estimator = np.round(X), y + 10, NOT_AFFINE[name]
    if not kind.is_search:
        advice = f"{name}.*QAggregatedSearchCV.*FrozenEstimator"
        with pytest.raises(NotAffineError, match=advice):
            kind.make(estimator, {}).fit(X, y)
    elif name == "TargetEncoder":  # It shuffles, so no two fits agree.
        assert kind.make(estimator, {}).fit(X, y).score(X, y) > -y.var()
    else:
        kind.check(estimator, {}, X, y)


def test_grid_values_that_are_arrays_dicts_or_estimators(kind):
    pipeline = Pipeline([("step", "passthrough"), ("final", Ridge())])
    grid = [
        {"final__alpha": [np.array([0.5]), np.array([50.0])]},
        {
            "step": [StandardScaler(), PCA(2)],
            "final": [KernelRidge(kernel=quadratic)],
            "final__kernel_params": [{"offset": 1.0}, {"offset": 3.0}],
        },
    ]
    before = pickle.dumps((pipeline, grid))
    model = kind.check(pipeline, grid, *draw(21))
    assert pickle.dumps((pipeline, grid)) == before
    table = model.cv_results_ if kind.is_search else model.results_
    assert table["param_final__kernel_params"][-1] == {"offset": 3.0}
    assert {len(column) for column in table.values()} == {6}


@pytest.mark.parametrize("estimator", [KernelRidge(), process(RBF())], ids=str)
def test_a_kernel_too_large_for_memory_is_refused_at_once(kind, estimator):
    X, y = draw(1_200_000, 1)
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=r"\d GB.*Nystroem"):
            kind.make(estimator, ALPHAS).fit(X, y)
        assert tracemalloc.get_traced_memory()[1] < 50 * X.nbytes
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_an_interrupted_fit_leaves_the_old_state(kind, error):
    def halt_at_full_size(X):
        if X.shape == (45, 3):  # For the search this is the very last stage.
            raise error
        return X

    X, y = draw()
    pipeline = make_pipeline(FunctionTransformer(halt_at_full_size), Ridge())
    model = kind.make(pipeline, {"ridge__alpha": [0.1, 30.0]}, error_score="raise")
    before, predictions = dict(vars(model.fit(X, y))), model.predict(X)
    with pytest.raises(error):
        model.fit(X[:, :3], -y)
    assert vars(model).keys() == before.keys()
    assert all(value is before[name] for name, value in vars(model).items())
    assert_array_equal(model.predict(X), predictions)
