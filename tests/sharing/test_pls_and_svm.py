"""The first components of PLS, and arguments that a kernel ignores."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.cross_decomposition import PLSRegression
from sklearn.svm import SVC, SVR

from skaffine.sharing._registry import shared_fit_for
from tests.sharing.own_fits import (
    assert_same_responses,
    check_family,
    fit_shared,
    members_of,
    reason_for,
)
from tests.sharing.random_families import table


def test_more_components_than_the_rank_leave_the_first_ones_alone():
    X, y = table()
    X = np.column_stack([X, X[:, 0] + X[:, 1], np.ones(len(y))])
    fit = check_family(PLSRegression(), {"n_components": range(1, 8)}, X, y)
    assert fit.n_real_fits == 2


def test_too_many_components_take_the_ordinary_route():
    assert "more components" in reason_for(PLSRegression(6), table()[0])


@pytest.mark.parametrize("kernel", ["linear", "rbf", "sigmoid", "poly"])
@pytest.mark.parametrize("change", [{"gamma": 0.01}, {"degree": 2}, {"coef0": 1.0}])
def test_an_argument_is_ignored_if_and_only_if_it_changes_nothing(kernel, change):
    X, y = table()
    pair = SVR(kernel=kernel), SVR(kernel=kernel, **change)
    first, second = (shared_fit_for(SVR).shared_arguments(e.get_params()) for e in pair)
    same_model = np.array_equal(*(each.fit(X, y).predict(X) for each in pair))
    assert (first == second) == same_model


def test_kernels_that_the_user_computes():
    X, y = table()
    grid = {"gamma": [0.1, "auto"], "degree": [1, 2]}
    check_family(SVR(kernel="precomputed"), grid, X @ X.T, y)
    check_family(SVR(kernel=np.inner), grid, X, y)


@pytest.mark.parametrize("options", [{"gamma": -1}, {"degree": 1.5}, {"coef0": None}])
def test_an_invalid_value_is_not_ignored(options):
    assert reason_for(SVR(kernel="linear", **options), table()[0]).startswith(*options)


def test_machines_of_other_rows_are_not_taken_for_copies():
    X, y = table()
    pair = [SVR().fit(X, y), SVR(degree=2).fit(X[:60], y[:60])]
    together = shared_fit_for(SVR).predict_together(pair, X)
    assert_array_equal(together, [each.predict(X) for each in pair])


def test_classifiers_answer_with_their_labels():
    X, y = table()
    labels = np.array(["a", "b", "c"])[np.argsort(y) % 3]
    grid = {"degree": [1, 2]}
    fit = fit_shared(members_of(SVC(), grid), X, labels)
    own = [each.fit(X, labels) for each in members_of(SVC(), grid)]
    assert assert_same_responses(fit, own, X) == {"predict", "decision_function"}
