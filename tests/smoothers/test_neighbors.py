"""The nearest-neighbour smoothers against scikit-learn's own fits."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.neighbors import (
    KNeighborsRegressor,
    KNeighborsTransformer,
    RadiusNeighborsRegressor,
)

from skaffine.sharing._neighbors.search import Search
from skaffine.sharing._registry import SHARED_FITS, why_declined
from skaffine.smoothers._neighbors import (
    KNeighborsSmoother,
    RadiusNeighborsSmoother,
    _radius,
)
from tests.reference import hat_matrix, loo_residuals

RULES = ("uniform", "distance")


def bell(distances):
    return 1 / (1 + distances**2)


def squared(a, b):
    """Breaks the triangle inequality, so a tree misses some neighbours."""
    return ((a - b) ** 2).sum()


def by_k(ks, rules=RULES, **params):
    return [KNeighborsRegressor(k, weights=w, **params) for k in ks for w in rules]


def by_radius(radii, rules=RULES, **params):
    kind = RadiusNeighborsRegressor
    return [kind(r, weights=w, **params) for r in radii for w in rules]


def fit(estimators, X, y, need="leverages"):
    smoother = SHARED_FITS[type(estimators[0])]
    settings = [estimator.get_params() for estimator in estimators]
    return smoother(settings, need)._fit(X, y.reshape(len(y), -1), None)


def draw(n, p=2, tied=False, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.integers(3, size=(n + 7, p)) / 10 if tied else rng.random((n + 7, p))
    return X[:n], rng.normal(size=(n, 2)), X[n:]


def assert_matches(estimators, X, Y, X_new):
    smoother = fit(estimators, X, Y)
    own, new = smoother.in_sample(X, Y, None), smoother.predict(X_new)
    bounds, unit = smoother.norm_bounds(), np.eye(len(Y))
    for j, estimator in enumerate(estimators):
        alone = clone(estimator).fit(X, unit)
        A = alone.predict(X)
        assert_allclose(smoother.operator(j) @ unit, A, atol=1e-7)
        assert_allclose(own.residuals[:, j], Y - A @ Y, atol=1e-6)
        assert_allclose(own.leverages[:, j], np.diag(A), atol=1e-7)
        assert_allclose(new[:, j], alone.predict(X_new) @ Y, atol=1e-6)
        assert bounds[j] >= np.linalg.norm(A, 2) - 1e-7
    return smoother


SEARCHES = [
    {},
    {"algorithm": "brute"},
    {"algorithm": "ball_tree", "leaf_size": 2, "p": 3},
    {"algorithm": "kd_tree", "leaf_size": 2, "metric": "chebyshev"},
    {"metric": "sqeuclidean"},
    {"metric": "seuclidean", "metric_params": {"V": np.array([1.0, 2.0])}},
    {"metric": squared, "leaf_size": 2},
]


@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("params", SEARCHES)
def test_every_k_equals_its_own_fit(params, tied):
    assert_matches(by_k([3, 1, 24, 11, 12], **params), *draw(24, tied=tied))


@pytest.mark.filterwarnings("ignore:.*no neighbors within")
@pytest.mark.parametrize("tied", [False, True])
@pytest.mark.parametrize("params", SEARCHES)
def test_every_radius_equals_its_own_fit(params, tied):
    radii = [0.2, 0.1, 0.15, np.hypot(0.1, 0.1), np.inf]
    assert_matches(by_radius(radii, **params), *draw(24, tied=tied))


@pytest.mark.parametrize(
    "convert", [sparse.csr_matrix, sparse.coo_matrix, pd.DataFrame, np.float32, list]
)
def test_kinds_of_x(convert):
    X, Y, X_new = draw(20, tied=True)
    for family in by_k([2, 5], ["distance", None]), by_radius([0.15, 0.2]):
        assert_matches(family, convert(X), Y, convert(X_new))


def test_ties_across_the_chunks_of_brute_force():
    X, Y, _ = draw(1100, p=16, tied=True)
    smoother = fit(family := by_k([2, 7], ["uniform"]), X, Y, "predictions")
    for j, estimator in enumerate(family):
        assert_allclose(smoother.predict(X)[:, j], estimator.fit(X, Y).predict(X))


@pytest.mark.parametrize("tied", [False, True])
def test_precomputed_distances_and_graphs(tied):
    X, Y, X_new = draw(20, tied=tied)
    family = by_k([1, 4, 6], metric="precomputed")
    assert_matches(family, cdist(X, X), Y, cdist(X_new, X))
    graph = KNeighborsTransformer(n_neighbors=5).fit(X)
    assert_matches(family, graph.transform(X), Y, graph.transform(X_new))
    setting = KNeighborsRegressor(7, metric="precomputed").get_params()
    assert "only 6" in KNeighborsSmoother.declines(setting, graph.transform(X), 1)
    family = by_radius([0.5, 0.7], metric="precomputed")
    assert_matches(family, cdist(X, X), Y, cdist(X_new, X))


def test_weight_functions():
    for family in by_k([2, 5], [bell]), by_radius([0.5, 0.7], [bell, "uniform"]):
        assert_matches(family, *draw(20))


@pytest.mark.parametrize("family", [by_k([1, 3, 6, 13]), by_radius([0.6, 0.9])])
def test_leave_one_out_equals_real_refits(family):
    X, Y, _ = draw(14)
    y = Y[:, 0]
    smoother = fit(family, X, y)
    assert smoother.exact_loo
    loo = smoother.in_sample(X, y[:, None], None).loo
    for j, estimator in enumerate(family):
        assert_allclose(loo[:, j, 0], loo_residuals(estimator, X, y), atol=1e-10)
    A, b = hat_matrix(family[2], X)
    assert_allclose(smoother.traces()[2], np.trace(A))
    assert not b.any()


def test_leave_one_out_never_uses_the_row_itself():
    X, unit = np.zeros((9, 1)), np.eye(9)
    smoother = fit(by_k([1, 3, 9]), X, unit)
    loo = smoother.in_sample(X, unit, None).loo
    assert_allclose(np.einsum("iji->ij", loo), 1)
    assert not smoother.exact_loo


def test_one_row():
    smoother = fit(by_k([1]), np.zeros((1, 1)), np.ones(1))
    assert smoother.traces().tolist() == [1, 1]
    assert not smoother.exact_loo


def test_rows_with_no_neighbour():
    X, y = np.array([[0.0], [0.5], [9.0]]), np.array([1.0, 2.0, 6.0])
    smoother = fit(by_radius([1, 20], ["uniform"]), X, y)
    assert not smoother.exact_loo
    assert "radius=1 or less" in smoother.notes[0]
    assert_allclose(smoother.in_sample(X, y[:, None], None).loo[:, 0, 0], [-1, 1, 3])
    with pytest.warns(UserWarning, match="no neighbors"):
        assert_allclose(smoother.predict([[5.0]]).ravel(), [np.nan, 3])


def test_a_large_mean_costs_no_digits():
    X, Y, _ = draw(30)
    Y = np.round(Y * 1024) / 1024
    plain, shifted = (
        fit(by_k([3, 10]), X, T).in_sample(X, T, None).loo for T in (Y, Y + 2.0**32)
    )
    assert_allclose(shifted, plain, atol=1e-13)


@pytest.mark.filterwarnings("ignore:.*no neighbors within")
@pytest.mark.parametrize("tied", [False, True])
def test_radii_in_many_blocks_of_rows(tied, monkeypatch):
    monkeypatch.setattr(_radius, "_BLOCK_PAIRS", 10)
    assert_matches(by_radius([0.1, 0.2, 0.3], [*RULES, bell]), *draw(24, tied=tied))


def test_large_neighbourhoods_are_held_a_block_at_a_time():
    X, Y, _ = draw(1000)
    smoother = fit(by_radius([0.1, 2]), X, np.tile(Y, 10), "predictions")
    tracemalloc.start()
    smoother.predict(X)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 24 * len(X) ** 2  # scikit-learn's own query takes 16 for a pair.


@pytest.mark.parametrize(
    ("family", "method"),
    [(by_k([2, 5]), "kneighbors"), (by_radius([0.1, 0.2]), "radius_neighbors")],
)
def test_ties_take_no_more_queries_than_ordinary_fits(family, method, monkeypatch):
    kind, calls = type(family[0]), []
    query = getattr(kind, method)
    monkeypatch.setattr(kind, method, lambda *a: calls.append(a[2]) or query(*a))
    X, Y, X_new = draw(40, tied=True)
    fit(family, X, Y, "predictions").predict(X_new)
    assert len(calls) == 2


def test_untied_data_take_one_query(monkeypatch):
    calls, query = [], KNeighborsRegressor.kneighbors
    monkeypatch.setattr(
        KNeighborsRegressor, "kneighbors", lambda *a: calls.append(a[2]) or query(*a)
    )
    X, Y, _ = draw(100)
    smoother = fit(by_k(range(1, 31)), X, Y)
    smoother.in_sample(X, Y, None)
    assert_allclose(smoother.traces()[::2], 100 / np.arange(1, 31))
    assert calls == [32]


@pytest.mark.parametrize("p", [15, 16])
@pytest.mark.parametrize("k", [9, 10])
@pytest.mark.parametrize("metric", ["minkowski", "cosine", "canberra", squared])
def test_knows_when_scikit_learn_builds_a_tree(p, k, metric):
    X, Y, _ = draw(20, p)
    search = Search.fit(KNeighborsRegressor(k, metric=metric), X, Y)
    assert search.rowwise == (search.estimator._fit_method != "brute")


@pytest.mark.parametrize(
    "estimator",
    [
        KNeighborsRegressor(11),
        KNeighborsRegressor(0),
        KNeighborsRegressor(2.0),
        KNeighborsRegressor(weights="far"),
        KNeighborsRegressor(metric="far"),
        KNeighborsRegressor(p=0),
        RadiusNeighborsRegressor(-1),
        RadiusNeighborsRegressor(np.nan),
        RadiusNeighborsRegressor(leaf_size=0),
    ],
)
def test_declines_what_scikit_learn_rejects(estimator):
    X, Y, _ = draw(10)
    kind = type(estimator)
    assert why_declined(SHARED_FITS[kind], kind, estimator.get_params(), X, 2)
    with pytest.raises(ValueError):
        estimator.fit(X, Y).predict(X)


@pytest.mark.parametrize(
    ("smoother", "kind"),
    [
        (KNeighborsSmoother, KNeighborsRegressor),
        (RadiusNeighborsSmoother, RadiusNeighborsRegressor),
    ],
)
def test_arguments_are_classified_and_x_is_checked(smoother, kind):
    assert set(smoother.arguments) == set(kind().get_params())
    with pytest.raises(ValueError, match="NaN"):
        fit([kind()], np.full((6, 1), np.nan), np.zeros(6), "predictions")
