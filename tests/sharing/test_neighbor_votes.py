"""Nearest-neighbour classifiers against scikit-learn's own fits, bit for bit."""

import os

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.neighbors import KNeighborsClassifier

from skaffine.sharing import Declined
from skaffine.sharing._neighbors.classifier import NeighborVotes
from tests.sharing.own_fits import fit_shared, members_of, reason_for

# Raise this for a longer run.
N_DRAWS = int(os.environ.get("SKAFFINE_DRAWS", "4"))
RULES = ["uniform", "distance"]


def draw(n=90, p=3, levels=None, n_classes=3, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.integers(levels, size=(n, p)) / 10 if levels else rng.normal(size=(n, p))
    y = 3 * rng.integers(n_classes, size=n) - 1
    return X[30:], y[30:], X[:30]


def check(grid, X, y, X_new, **fixed):
    members = members_of(KNeighborsClassifier(**fixed), grid)
    fit = fit_shared(members, X, y)
    labels, shares = fit.predict(X_new), fit.predict_proba(X_new)
    for j, member in enumerate(members):
        expected = member.fit(X, y).predict(X_new)
        assert labels.dtype == expected.dtype
        assert_array_equal(labels[:, j, 0], expected, err_msg=str(member))
        assert_array_equal(shares[:, j], member.predict_proba(X_new), str(member))
    return fit


@pytest.fixture
def queries(monkeypatch):
    calls, query = [], KNeighborsClassifier.kneighbors
    monkeypatch.setattr(
        KNeighborsClassifier, "kneighbors", lambda *a: calls.append(a[2]) or query(*a)
    )
    return calls


@pytest.mark.parametrize("seed", range(N_DRAWS))
@pytest.mark.parametrize("metric", ["minkowski", "manhattan", "cosine", "braycurtis"])
def test_random_families_equal_their_own_fits(metric, seed):
    rng = np.random.default_rng([seed, len(metric)])
    n, p, levels = rng.choice([70, 600]), rng.choice([2, 5, 17]), rng.choice([0, 2, 4])
    X, y, X_new = draw(n, p, levels, rng.integers(2, 5), seed)
    forms = [np.asarray, np.float32, pd.DataFrame, lambda X: X * 1e3 + 1e7]
    form = (forms + [sparse.csr_matrix] * (metric != "braycurtis"))[seed % 5 - 1]
    grid = {"n_neighbors": list(rng.integers(1, 40, size=4)), "weights": RULES}
    check(grid, form(X + 1), y, form(X_new + 1), metric=metric)


@pytest.mark.parametrize("p", [3, 16])
def test_algorithms_and_leaf_sizes_share_where_the_index_is_the_same(p):
    algorithms = ["auto", "brute", "kd_tree", "ball_tree"]
    grid = {"n_neighbors": [2, 9], "algorithm": algorithms, "leaf_size": [8, 14, 15]}
    assert check(grid, *draw(p=p, levels=3)).n_real_fits == 5


@pytest.mark.parametrize("p", [3, 16])
@pytest.mark.parametrize(("metric", "power"), [("euclidean", 2), ("manhattan", 1)])
def test_two_names_of_a_metric_share(metric, power, p):
    ks = {"n_neighbors": [1, 4, 9], "weights": RULES}
    grid = [{**ks, "metric": [metric], "p": [3]}, {**ks, "p": [power]}]
    assert check(grid, *draw(p=p, levels=3)).n_real_fits == 1


def test_an_algorithm_that_rejects_the_metric_has_its_own_family():
    pair = [KNeighborsClassifier(metric="cosine", algorithm=a) for a in ("auto", "x")]
    first, second = (NeighborVotes.shared_arguments(e.get_params()) for e in pair)
    assert first != second


def test_precomputed_distances_one_class_and_labels_in_a_series():
    X, y, X_new = draw(levels=3)
    grid = {"n_neighbors": [1, 4, 60], "weights": [None, "distance"]}
    check(grid, cdist(X, X), y, cdist(X_new, X), metric="precomputed")
    check(grid, X, np.ones(60, bool), X_new)
    y = y.astype(str)
    check(grid, X, y, X_new)
    check(grid, X.tolist(), pd.Series(y, dtype="category"), X_new.tolist())


def test_labels_are_declined_only_if_scikit_learn_rejects_them():
    X, y, X_new = draw(p=16, levels=3)
    y, grid = np.array(list("abc"))[y // 3], {"n_neighbors": [1, 4, 9]}
    try:
        KNeighborsClassifier(p=1).fit(X, y).predict(X_new)
    except ValueError:
        with pytest.raises(Declined, match="labels"):
            check(grid, X, y, X_new, p=1)
    else:
        check(grid, X, y, X_new, p=1)


def test_untied_data_take_one_query(queries):
    X, y, X_new = draw()
    grid = {"n_neighbors": range(1, 21), "weights": RULES}
    fit_shared(members_of(KNeighborsClassifier(), grid), X, y).predict(X_new)
    assert queries == [20]


@pytest.mark.parametrize("p", [3, 16])
def test_tied_data_take_no_more_queries_than_values_of_k(p, queries):
    X, y, X_new = draw(p=p, levels=2)
    grid = {"n_neighbors": [2, 5], "weights": RULES}
    fit_shared(members_of(KNeighborsClassifier(), grid), X, y).predict_proba(X_new)
    assert queries == [5, 2]


@pytest.mark.parametrize("algorithm", ["auto", "ball_tree"])
@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_many_ties_are_settled_by_a_bare_tree(algorithm, p, queries, monkeypatch):
    X, y, X_new = draw(levels=3)
    grid, fixed = {"n_neighbors": range(1, 7)}, {"algorithm": algorithm, "p": p}
    members = members_of(KNeighborsClassifier(leaf_size=3, **fixed), grid)
    shares = fit_shared(members, pd.DataFrame(X), y).predict_proba(pd.DataFrame(X_new))
    assert queries == [6, 1, 2]
    monkeypatch.undo()
    own = [each.fit(X, y).predict_proba(X_new) for each in members]
    assert_array_equal(shares, np.stack(own, axis=1))


def test_what_takes_the_ordinary_route():
    X, y, _ = draw(300)
    assert "only 270" in reason_for(KNeighborsClassifier(271), X)
    assert "weights" in reason_for(KNeighborsClassifier(weights=np.exp), X)
    assert NeighborVotes.declines(KNeighborsClassifier().get_params(), X, 2)
    with pytest.raises(Declined, match="classes"):
        fit_shared([KNeighborsClassifier()], X, np.arange(len(y)) // 2)
