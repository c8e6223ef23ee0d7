"""Lasso and elastic net: the Gram matrix, convergence warnings and warm starts."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, Lasso, enet_path

from skaffine.sharing._linear import coordinate_descent as _coordinate_descent
from tests.sharing.own_fits import (
    check_family,
    fit_alone,
    fit_shared,
    members_of,
    reason_for,
)
from tests.sharing.random_families import table

GRID = {"alpha": [0.003, 1.0, 0.03, 0.01]}


def correlated():
    X, y = table()
    return X + 3 * X[:, :1], y


@pytest.mark.parametrize(
    "X, options, reads_gram",
    [
        (table()[0], {}, True),
        (table()[0], {"tol": 1e-12}, False),
        (table()[0].astype(np.float32), {}, False),
        (table(n_columns=100)[0], {"tol": 0.01}, False),
        (sparse.csr_matrix(table()[0]), {}, False),
    ],
)
def test_one_gram_matrix_serves_tall_data(X, options, reads_gram, monkeypatch):
    given = []

    def spy(*args, precompute, **kwargs):
        given.append(precompute)
        return enet_path(*args, precompute=precompute, **kwargs)

    monkeypatch.setattr(_coordinate_descent, "enet_path", spy)
    check_family(Lasso(**options), GRID, X, table()[1])
    assert len(given) == 4 and all(each is given[0] for each in given)
    assert (given[0] is not False) == reads_gram


@pytest.mark.parametrize("max_iter", [30, 1000])
def test_the_same_members_warn_that_they_did_not_converge(max_iter):
    members = members_of(Lasso(max_iter=max_iter), {"alpha": np.logspace(-17, 2, 20)})
    X, y = correlated()
    with warnings.catch_warnings(record=True) as expected:
        warnings.simplefilter("always")
        own = [fit_alone(each, X, y) for each in members]
    with pytest.warns(ConvergenceWarning) as found:
        fit = fit_shared(members, X, y)
    assert 0 < len(found) == len(expected) < len(members)
    for index, each in enumerate(own):
        assert fit.fitted_estimator(index, clone(each)).n_iter_ == each.n_iter_


def test_warm_starts_take_fewer_sweeps_to_nearly_the_same_place():
    members = members_of(Lasso(), {"alpha": np.logspace(-2, -1, 10)})
    X, y = correlated()
    cold, warm = (fit_shared(members, X, y, exact=exact) for exact in (True, False))

    def sweeps(fit):
        return sum(fit.fitted_attributes(j, True)["n_iter_"] for j in range(10))

    assert sweeps(warm) < sweeps(cold)
    assert_allclose(warm.predict(X), cold.predict(X), atol=0.01)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_sample_weights(form):
    X, y = table()
    check_family(ElasticNet(), GRID, form(X), y, sample_weight=np.arange(len(y)))


@pytest.mark.parametrize("intercept", [True, False])
def test_a_target_with_one_column(intercept):
    X, y = table()
    check_family(Lasso(fit_intercept=intercept), GRID, X, y[:, None])


def test_each_member_draws_from_its_own_copy_of_a_random_state():
    estimator = Lasso(selection="random", random_state=np.random.RandomState(0))
    check_family(estimator, GRID, *table())


def test_the_data_are_left_alone():
    X, y = map(np.asfortranarray, table())
    fit_shared(members_of(Lasso(), GRID), X, y, sample_weight=np.arange(len(y)))
    assert np.array_equal(X, table()[0]) and np.array_equal(y, table()[1])


@pytest.mark.parametrize(
    "options", [{"alpha": 0}, {"l1_ratio": 1.5}, {"precompute": np.eye(5)}]
)
def test_the_ordinary_route_names_its_reason(options):
    assert reason_for(ElasticNet(**options), table()[0]).startswith(*options)
