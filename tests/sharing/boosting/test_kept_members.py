"""A member that a shared fit hands out is its own fit, and changes no other."""

import numpy as np
import pytest
from sklearn import ensemble
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

from skaffine._data.isolation import unshared
from tests.sharing.boosting.states import N_DRAWS, assert_same_state
from tests.sharing.own_fits import fit_alone, fit_shared, members_of
from tests.sharing.random_families import BOOSTING, draw, table


def kept_and_own(estimator, grid, X, y, **params):
    members = members_of(estimator, grid)
    fit = fit_shared(members, X, y, **params)
    kept = [fit.fitted_estimator(j, clone(each)) for j, each in enumerate(members)]
    assert any(each is not None for each in kept)
    pairs = [(k, m) for k, m in zip(kept, members) if k is not None]
    return [(found, fit_alone(member, X, y, **params)) for found, member in pairs]


@pytest.mark.parametrize("seed", range(200, 200 + N_DRAWS // 2))
@pytest.mark.parametrize("maker", BOOSTING)
def test_all_attributes_are_those_of_its_own_fit(maker, seed):
    family = draw(maker, seed, classifier=seed % 2)
    arguments = family.estimator, family.grid, family.X, family.y
    for found, own in kept_and_own(*arguments, **family.params):
        assert_same_state(found, own)
        assert_same_state(unshared(found), own)


@pytest.mark.parametrize(
    "estimator",
    [
        ensemble.GradientBoostingRegressor(init=Ridge(), random_state=0),
        ensemble.AdaBoostRegressor(DecisionTreeRegressor(max_depth=2), random_state=0),
        ensemble.AdaBoostRegressor(random_state=np.random.RandomState(0)),
    ],
)
def test_changing_one_member_changes_no_other(estimator):
    X, y = table()
    pairs = kept_and_own(estimator, {"n_estimators": [2, 6, 4]}, X, y)
    changes = {"init__alpha": 50, "estimator__max_depth": 1}
    changes = {n: v for n, v in changes.items() if n in estimator.get_params()}
    for found, own in pairs:
        assert_same_state(found, own)
        for model in found, own:
            model.set_params(**changes).fit(X, -y)
        assert_same_state(found, own)
