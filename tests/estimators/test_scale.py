"""Blocks, memory maps, Dask arrays and workers all give the in-memory result."""

import os
import tracemalloc

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, KFold, TimeSeriesSplit
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

RNG = np.random.default_rng(0)
X = RNG.normal(size=(3000, 12)) + 5
y = X[:, 0] / 10 + RNG.normal(size=len(X))
W = RNG.uniform(0, 2, len(X)) * (np.arange(len(X)) % 50 > 0)
ALPHAS = np.logspace(0, 6, 13)
SCALED = make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": ALPHAS}
STREAMED = [
    QAggregatedRegressor(),
    QAggregatedRegressor(Ridge(), {"alpha": ALPHAS}, criterion="loo"),
    QAggregatedRegressor([LinearRegression(), Ridge(1e4)], noise_variance=1.0),
    QAggregatedSearchCV(Ridge(), {"alpha": ALPHAS}, return_train_score=True),
    QAggregatedSearchCV(
        Ridge(), {"alpha": ALPHAS}, cv=KFold(3, shuffle=True, random_state=0)
    ),
    QAggregatedSearchCV(
        *SCALED, cv=TimeSeriesSplit(2), scoring="neg_mean_absolute_error"
    ),
]
TWO_LOCAL_WORKERS = {
    "n_workers": 2,
    "threads_per_worker": 1,
    "host": "127.0.0.1",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
}
STEPS = Pipeline([("scale", StandardScaler()), ("pca", PCA()), ("model", Ridge())])
AFFINE = {
    "pca__n_components": [2, 12],
    "model": [Ridge(), KernelRidge(kernel="rbf")],
    "model__alpha": [0.1, 30],
}
PARALLEL = [
    QAggregatedRegressor(STEPS, AFFINE, penalty=0),
    QAggregatedSearchCV(STEPS, [AFFINE, {"model": [Lasso(0.01)]}], cv=2, penalty=0),
]


def assert_same_fit(found, expected):
    assert_allclose(found.weights_, expected.weights_, atol=1e-6)
    assert_allclose(found.predict(X[:50]), expected.predict(X[:50]), atol=1e-7)
    key = "criterion" if hasattr(found, "results_") else "mean_test_score"
    one, other = (
        getattr(m, "results_", None) or m.cv_results_ for m in (found, expected)
    )
    assert_allclose(one[key], other[key], rtol=1e-8)


@pytest.fixture(params=["array", "memory map", "dask"])
def stored(request, tmp_path):
    if request.param == "dask":
        return pytest.importorskip("dask.array").from_array(X, chunks=(700, 5))
    np.save(tmp_path / "X.npy", X)
    return np.load(
        tmp_path / "X.npy", mmap_mode="r" if request.param != "array" else None
    )


@pytest.mark.parametrize(
    "params", [{}, {"sample_weight": W}], ids=["plain", "weighted"]
)
@pytest.mark.parametrize("model", STREAMED, ids=range(len(STREAMED)))
def test_row_blocks(model, stored, params):
    expected = clone(model).fit(X, y, **params)
    with config_context(working_memory=0.05):
        found = clone(model).fit(stored, y, **params)
        assert_allclose(found.predict(stored), expected.predict(X), atol=1e-7)
    assert_same_fit(found, expected)


@pytest.mark.parametrize("model", STREAMED, ids=range(len(STREAMED)))
def test_tall_data_is_never_copied_whole(model):
    tall = np.random.default_rng(0).normal(size=(20_000, 100))
    with config_context(working_memory=0.5):
        tracemalloc.start()
        try:
            clone(model).fit(
                tall, tall[:, 0] / 10 + np.resize(RNG.normal(size=19_999), 20_000)
            )
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < tall.nbytes / 2


@pytest.mark.parametrize(("model", "passes"), [(STREAMED[1], 2), (STREAMED[3], 8)])
def test_a_dask_array_is_read_in_a_few_passes(model, passes):
    reads = []

    def read(block):
        reads.append(len(block))
        return block

    lazy = pytest.importorskip("dask.array").from_array(X, chunks=(100, -1))
    clone(model).fit(lazy.map_blocks(read, meta=X[:0]), y)
    assert len(X) <= sum(reads) <= passes * len(X)


@pytest.mark.parametrize("backend", ["loky", "threading"])
@pytest.mark.parametrize("model", PARALLEL, ids=["regressor", "search"])
def test_any_number_of_jobs(model, backend):
    with joblib.parallel_config(backend):
        found = clone(model).set_params(n_jobs=2).fit(X[:200], y[:200])
    assert_same_fit(found, clone(model).fit(X[:200], y[:200]))


def test_on_a_cluster_that_loses_workers(tmp_path):
    distributed = pytest.importorskip("distributed")
    from dask import array

    def dying_once(name):
        marker, parent = tmp_path / name, os.getpid()

        def passing_through(block):
            if os.getpid() != parent and not marker.exists():
                marker.touch()
                os._exit(1)
            return block

        return passing_through

    cluster = distributed.LocalCluster(
        local_directory=tmp_path, silence_logs=50, **TWO_LOCAL_WORKERS
    )
    with cluster, distributed.Client(cluster) as client:
        for number, model in enumerate(PARALLEL):
            found = clone(model).set_params(n_jobs=2)
            steps = found.estimators if number == 0 else found.estimator
            steps.steps.insert(
                0, ("risky", FunctionTransformer(dying_once(f"job{number}")))
            )
            client.wait_for_workers(2)
            with joblib.parallel_config("dask"):
                found.fit(X[:200], y[:200])
            assert_same_fit(found, clone(model).fit(X[:200], y[:200]))

        lazy = array.from_array(X, chunks=(1000, -1)).map_blocks(
            dying_once("chunk"), meta=X[:0]
        )
        for model in STREAMED[1], STREAMED[4]:
            assert_same_fit(clone(model).fit(lazy, y), clone(model).fit(X, y))
    assert all((tmp_path / name).exists() for name in ("job0", "job1", "chunk"))


def test_a_step_that_looks_across_rows_is_not_cut_into_blocks(stored):
    running = make_pipeline(
        FunctionTransformer(lambda A: np.cumsum(A, axis=0)), Ridge()
    )
    with config_context(working_memory=0.05):
        found = QAggregatedRegressor(running).fit(stored, y).predict(stored)
    assert_allclose(found, running.fit(X, y).predict(X), atol=1e-6)


@pytest.mark.parametrize("model", [RandomForestRegressor, GradientBoostingRegressor])
def test_one_family_of_trees_on_a_cluster(tmp_path, model):
    distributed = pytest.importorskip("distributed")
    arguments = model(random_state=0), {"n_estimators": [2, 4, 7]}
    search = QAggregatedSearchCV(*arguments, cv=3, n_jobs=2)
    client = distributed.Client(
        processes=False,
        protocol="tcp://",
        local_directory=tmp_path,
        **TWO_LOCAL_WORKERS,
    )
    with client, distributed.get_task_stream() as tasks, joblib.parallel_config("dask"):
        search.fit(X[:100], y[:100])
    assert len(tasks.data) >= 3
    assert all(route.startswith("shared") for route in search.cv_results_["route"])
    peer = GridSearchCV(*arguments, cv=3).fit(X[:100], y[:100])
    assert_allclose(*(each.cv_results_["mean_test_score"] for each in (search, peer)))
    assert_allclose(search.best_estimator_.predict(X), peer.predict(X))
