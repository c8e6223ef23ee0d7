"""Random settings of boosting, coordinate descent, PLS and support vector machines."""

import os

import pytest

from tests.sharing.own_fits import check_family
from tests.sharing.random_families import CLASSIFIERS, REGRESSORS, draw

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:Coordinate descent without L1",
)

# Raise this for a longer run.
N_DRAWS = int(os.environ.get("SKAFFINE_DRAWS", "4"))


@pytest.mark.parametrize("seed", range(N_DRAWS))
@pytest.mark.parametrize("maker", REGRESSORS)
def test_regressors_equal_their_own_fits(maker, seed):
    family = draw(maker, seed)
    fit = check_family(
        family.estimator, family.grid, family.X, family.y, **family.params
    )
    assert fit.n_real_fits == 1


@pytest.mark.parametrize("seed", range(N_DRAWS // 2))
@pytest.mark.parametrize("maker", CLASSIFIERS)
def test_classifiers_equal_their_own_fits(maker, seed):
    family = draw(maker, seed, classifier=True)
    fit = check_family(
        family.estimator, family.grid, family.X, family.y, **family.params
    )
    assert fit.n_real_fits == 1
