"""The first components of PLS."""

import numpy as np
from sklearn.cross_decomposition import PLSRegression

from tests.sharing.own_fits import check_family, reason_for
from tests.sharing.random_families import table


def test_more_components_than_the_rank_leave_the_first_ones_alone():
    X, y = table()
    X = np.column_stack([X, X[:, 0] + X[:, 1], np.ones(len(y))])
    fit = check_family(PLSRegression(), {"n_components": range(1, 8)}, X, y)
    assert fit.n_real_fits == 2


def test_too_many_components_take_the_ordinary_route():
    assert "more components" in reason_for(PLSRegression(6), table()[0])
