"""``aggregate`` on out-of-fold predictions."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.model_selection import cross_val_predict
from sklearn.neighbors import KNeighborsRegressor

from skaffine import QAggregatedSearchCV, aggregate

X, y = load_diabetes(return_X_y=True)


@pytest.mark.parametrize("penalty", [0.0, 0.1, 0.5])
def test_two_columns_get_the_weights_of_the_closed_form(penalty):
    columns = y[:, None] + np.random.default_rng(0).normal(size=(len(y), 2)) * [1, 1.2]
    a, b = (y[:, None] - columns).T
    share = b @ (b - a) - penalty / (1 - penalty) * (a @ a - b @ b) / 2
    share /= (a - b) @ (a - b)
    assert_allclose(aggregate(columns, y, penalty=penalty).weights, [share, 1 - share])


def test_out_of_fold_columns_get_the_weights_of_a_search():
    sizes = [2, 10, 60]
    columns = [cross_val_predict(KNeighborsRegressor(k), X, y) for k in sizes]
    grid = {"n_neighbors": sizes}
    search = QAggregatedSearchCV(KNeighborsRegressor(), grid, penalty=0.1).fit(X, y)
    found = aggregate(np.transpose(columns), y, penalty=0.1)
    assert len(search.support_) > 1
    assert_allclose(found.weights, search.weights_, atol=1e-9)


@pytest.mark.parametrize("name", ["traces", "prior"])
def test_traces_or_a_prior_need_the_noise_variance(name):
    with pytest.raises(ValueError, match=f"{name} needs noise_variance"):
        aggregate(X[:, :2], y, **{name: [1, 1]})


def test_a_prior_needs_no_traces():
    found = aggregate(X[:, :2], y, noise_variance=1.0, prior=[0, 1])
    assert found.weights.tolist() == [0, 1]
