"""Each route through a kernel search equals the real fits, and runs when it should."""

import gc
import tracemalloc
from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.kernel_ridge import KernelRidge
from sklearn.metrics.pairwise import kernel_metrics
from sklearn.model_selection import GridSearchCV, KFold, ShuffleSplit, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedSearchCV
from skaffine._data import memory
from skaffine._linalg import lanczos, shifted
from skaffine.models import InterceptKernelRidge
from skaffine.smoothers import _dual, _kernel_splits, _kernel_values
from skaffine.smoothers._kernel import KernelSmoother
from tests.inputs.checks import draw, quietly
from tests.smoothers.tasks import (
    family,
    fitted,
    own_predictions,
    smoother_of,
    task_of,
)

ALPHAS = [3.0, 0.05, 0.5, 3.0]
models = pytest.mark.parametrize("model", [KernelRidge, InterceptKernelRidge])


@pytest.fixture
def calls(monkeypatch):
    """Count the distance matrices, Lanczos runs, factors and reductions."""
    counts = Counter()

    def watch(label, owner, name):
        real = getattr(owner, name)

        def counted(*args):
            counts[label] += 1
            return real(*args)

        monkeypatch.setattr(owner, name, counted)

    watch("distances", _kernel_values, "_squared_distances")
    watch("distances", _kernel_values, "manhattan_distances")
    watch("runs", lanczos._Lanczos, "__init__")
    watch("direct", shifted, "cholesky")
    watch("direct", shifted, "Tridiagonal")
    watch("direct", shifted, "eigh")
    return counts


@pytest.fixture
def cheap_steps(monkeypatch):
    """Make iteration look free, so that a small problem takes it."""
    for module in (_dual, _kernel_splits):
        monkeypatch.setattr(module, "ITERATE_FROM", 0)
    monkeypatch.setattr(lanczos._Budget, "_cost", lambda self, n_steps: 0.0)


def splits_of(pairs):
    return [SimpleNamespace(train=a, test=b, trains_on_rest=False) for a, b in pairs]


def cross_validated(members, X, y, splits, weights=None, **terms):
    task = task_of(members, X, y, weights, **terms)
    return smoother_of(members).predict_splits(task, splits)


def assert_as_real_fits(found, members, X, y, splits, weights=None):
    assert len(found) == len(splits)
    for table, split in zip(found, splits):
        train = split.train
        own = None if weights is None else weights[train]
        with quietly():
            expected = own_predictions(members, X[train], y[train], X[split.test], own)
        assert_allclose(table, expected, atol=1e-8, rtol=1e-12)


def bootstrap(n):
    draws = np.random.default_rng(0).integers(n, size=(3, n))
    return [(rows, rows[:50:2]) for rows in draws]


SPLITTERS = {
    "folds": lambda n: KFold(3, shuffle=True, random_state=0).split(range(n)),
    "shuffled": lambda n: ShuffleSplit(3, test_size=20, random_state=0).split(range(n)),
    "time": lambda n: TimeSeriesSplit(3, test_size=20).split(range(n)),
    "repeats": bootstrap,
}


@models
@pytest.mark.parametrize("route", ["runs", "direct"])
@pytest.mark.parametrize("splitter", SPLITTERS)
@pytest.mark.parametrize("plain", [True, False], ids=["plain", "weights and targets"])
def test_any_splits_from_one_kernel(request, calls, model, route, splitter, plain):
    if route == "runs":
        request.getfixturevalue("cheap_steps")
    X, y = draw(450 if route == "runs" else 100)  # The basis needs room to converge.
    weights = None
    if not plain:
        y = np.column_stack([y + 100, np.full(len(y), 2.0)])
        weights = np.random.default_rng(1).integers(4, size=len(y)) / 2
    members = family(model(kernel="rbf", gamma=0.05), "alpha", ALPHAS)
    splits = splits_of(SPLITTERS[splitter](len(y)))
    found = cross_validated(members, X, y, splits, weights)
    # Three distinct alphas take three factors on each of three splits.
    assert calls == {"distances": 1, route: 1 if route == "runs" else 9}
    assert_as_real_fits(found, members, X, y, splits, weights)


@pytest.mark.parametrize("kernel", ["chi2", "cosine", "laplacian", "linear", "poly"])
@pytest.mark.parametrize("container", [np.asarray, sparse.csr_matrix])
def test_each_semidefinite_kernel_iterates(calls, cheap_steps, kernel, container):
    X, y = draw(300)
    X = np.abs(X) if kernel == "chi2" else container(X)
    members = family(KernelRidge(kernel=kernel, gamma=0.05), "alpha", [0.5, 5])
    splits = splits_of(KFold(3).split(y))
    found = cross_validated(members, X, y, splits)
    assert (calls["runs"], calls["direct"]) == (1, 0)
    assert_as_real_fits(found, members, X, y, splits)


@models
def test_the_smallest_alphas_go_to_a_direct_solve(calls, model):
    X, y = draw(900, 8)
    members = family(model(kernel="rbf", gamma=0.1), "alpha", [1e-4, 10, 30, 100])
    splits = splits_of(KFold(3).split(y))
    found = cross_validated(members, X, y, splits)
    assert calls == {"distances": 1, "runs": 1, "direct": 3}
    assert_as_real_fits(found, members, X, y, splits)


def test_workers_get_the_splits_if_iteration_would_lose(calls):
    X, y = draw(900, 8)
    members = family(KernelRidge(kernel="rbf"), "alpha", np.logspace(-4, -3, 6))
    assert cross_validated(members, X, y, splits_of(KFold().split(y)), n_jobs=2) is None
    assert (calls["runs"], calls["direct"]) == (1, 0)


@models
@pytest.mark.parametrize("smallest", [0.1, 1e-9])
def test_a_single_fit_iterates_too(calls, cheap_steps, model, smallest):
    X, y = draw(260)
    Y, weights = np.column_stack([y, 5 - X[:, 1]]), np.arange(240) % 3
    members = family(model(kernel="laplacian"), "alpha", [2.0, smallest])
    smoother = fitted(members, X[:240], Y[:240], weights)
    assert (calls["runs"], calls["direct"]) == (1, smallest < 0.1)
    expected = own_predictions(members, X[:240], Y[:240], X[240:], weights)
    assert_allclose(smoother.predict(X[240:]), expected, atol=1e-8)


@pytest.mark.parametrize("at_once", [True, False], ids=["all splits", "one split"])
def test_gammas_share_one_distance_matrix(calls, at_once):
    X, y = draw(60)
    splits, cache = splits_of(KFold(3).split(y)), {}
    for kernel in ("rbf", "laplacian"):
        counted = 0
        for gamma in (0.1, None, 2.0):
            members = family(KernelRidge(kernel=kernel, gamma=gamma), "alpha", ALPHAS)
            calls.clear()
            if at_once:
                found = cross_validated(members, X, y, splits, cache=cache)
                counted += calls["distances"]
                assert_as_real_fits(found, members, X, y, splits)
            else:
                smoother = fitted(members, X, y, cache=cache)
                counted += calls["distances"]
                expected = own_predictions(members, X, y, X + 0.1)
                assert_allclose(smoother.predict(X + 0.1), expected)
        assert counted == len(cache) == 1


@pytest.mark.parametrize(
    "change",
    [
        {"kernel": "sigmoid"},
        {"kernel": "poly", "coef0": -1},
        {"kernel": "poly", "degree": 2.5, "coef0": 50},
        {"kernel": "chi2"},  # X has negative values.
        {"kernel": np.dot},
    ],
    ids=str,
)
def test_other_kernels_are_left_to_each_split(change):
    X, y = draw(60)
    splits = splits_of(KFold(3).split(y))
    assert cross_validated([KernelRidge(**change)], X, y, splits) is None


def test_no_whole_kernel_for_small_splits_or_little_memory(calls, monkeypatch):
    X, y = draw(3000)
    few = splits_of(ShuffleSplit(3, train_size=50, test_size=20).split(y))
    members = [KernelRidge(kernel="rbf")]
    assert cross_validated(members, X, y, few) is None
    monkeypatch.setattr(memory, "total_memory", lambda: 2e8)
    assert cross_validated(members, X, y, splits_of(KFold().split(y))) is None
    assert not calls


def test_the_work_space_is_two_training_kernels(calls):
    X, y = draw(1000, 8)
    splits, cache = splits_of(KFold().split(y)), {}
    tracemalloc.start()
    gc.disable()  # A kernel must be freed at once, not at some later collection.
    try:
        for gamma in (0.1, 0.2):
            estimator = KernelRidge(kernel="rbf", gamma=gamma)
            members = family(estimator, "alpha", [1e-4, 1e-3, 1, 10])
            cross_validated(members, X, y, splits, cache=cache)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        gc.enable()
        tracemalloc.stop()
    assert (calls["runs"], calls["direct"]) == (2, 20)
    assert peak < 8 * (2 * 1000**2 + 2.2 * 800**2)


@pytest.mark.parametrize("kernel", [*kernel_metrics(), "precomputed", np.dot], ids=str)
@pytest.mark.parametrize("name", ["gamma", "degree", "coef0"])
def test_an_argument_splits_a_family_only_if_the_kernel_reads_it(kernel, name):
    X, y = draw(8)
    X = X @ X.T if kernel == "precomputed" else np.abs(X)
    members = family(KernelRidge(50.0, kernel=kernel, gamma=1), name, [1, 2])
    with quietly():
        each = own_predictions(members, X, y, X)
    first, second = (KernelSmoother.shared_arguments(m.get_params()) for m in members)
    assert (first == second) == np.array_equal(each[:, 0], each[:, 1])


def test_kernel_params_split_a_family_only_for_a_function():
    for kernel, reads in (("rbf", False), (np.dot, True)):
        shared = KernelSmoother.shared_arguments(
            KernelRidge(kernel=kernel).get_params()
        )
        assert ("kernel_params" in shared) == reads


SEARCH_GRID = {"alpha": [0.3, 1, 3, 10], "gamma": [1e-3, 1e-2], "degree": [2, 3]}


def assert_same_scores(search, X, y):
    peer = GridSearchCV(search.estimator, search.param_grid, cv=search.cv).fit(X, y)
    for key in (f"split{k}_test_score" for k in range(peer.n_splits_)):
        assert_allclose(search.cv_results_[key], peer.cv_results_[key], atol=1e-9)
    assert_allclose(search.best_estimator_.predict(X), peer.predict(X), atol=1e-8)


@pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")
@pytest.mark.parametrize("n_jobs", [None, 2])
def test_a_search_makes_one_run_for_each_gamma(calls, cheap_steps, n_jobs):
    X, y = draw(300)
    search = QAggregatedSearchCV(KernelRidge(kernel="rbf"), SEARCH_GRID, cv=3)
    with parallel_config("threading"):
        search.set_params(n_jobs=n_jobs, refit=False).fit(X, y)
    # Workers take a gamma each, and each needs distances of its own.
    assert calls == {"distances": n_jobs or 1, "runs": 2}
    assert_same_scores(search.set_params(n_jobs=None, refit=True).fit(X, y), X, y)


@pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")
def test_after_a_step_each_split_has_one_distance_matrix(calls, cheap_steps):
    X, y = draw(300)
    pipeline = make_pipeline(StandardScaler(), KernelRidge(kernel="rbf"))
    grid = {f"kernelridge__{name}": values for name, values in SEARCH_GRID.items()}
    search = QAggregatedSearchCV(pipeline, grid, cv=3, refit=False).fit(X, y)
    # On each split: the training rows once, and the test rows for each gamma.
    assert calls == {"distances": 3 * (1 + 2), "runs": 3 * 2}
    assert_same_scores(search.set_params(refit=True).fit(X, y), X, y)
