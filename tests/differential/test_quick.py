"""A short run of the differential test, and checks that its judge is a fair one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge

from skaffine.sharing._registry import SHARED_FITS
from skaffine.smoothers._registry import smoother_for
from tests.differential.cases import draw
from tests.differential.judge import WRONG, Standalone
from tests.differential.run import judge

# Beyond the first seeds, those that are sensitive to a choice of rank or of route.
SEEDS = [*range(150), 771, 957, 1183, 1186, 1226, 1604, 1666, 1788, 1928, 6594, 9831]


@pytest.mark.parametrize("seed", SEEDS)
def test_agrees_with_standalone_fits(seed):
    verdict, report = judge(seed)
    assert verdict != WRONG, report


def test_every_fast_path_is_drawn():
    estimators = [draw(seed).estimator for seed in range(400)]
    smoothed = filter(smoother_for, SHARED_FITS)
    ours = {k for k in smoothed if k.__module__.startswith(("sklearn.", "skaffine."))}
    missing = {kind.__name__ for kind in ours - set(map(type, estimators))}
    # AffineRegressor is given its matrix, so there is no fit to compare with.
    assert missing <= {"AffineRegressor"}


@pytest.mark.parametrize("p", [3, 14])
@pytest.mark.parametrize(
    "estimator",
    [
        Ridge(0.3),
        LinearRegression(),
        KernelRidge(kernel="rbf"),
        GaussianProcessRegressor(alpha=0.1, optimizer=None, normalize_y=True),
    ],
    ids=str,
)
def test_the_judge_is_right_on_easy_data_and_sees_a_small_error(estimator, p):
    rng = np.random.default_rng(0)
    X, X_new = rng.normal(size=(2, 9, p))
    is_process = isinstance(estimator, GaussianProcessRegressor)
    weights = None if is_process else rng.uniform(0.5, 2, 9)
    fit = Standalone(estimator, X, rng.normal(size=9), weights, X_new)
    assert_allclose(fit.truth, fit.as_given, atol=1e-11)
    assert fit.verdict(fit.truth + 1e-5, lambda values: values)[0] == WRONG
    assert fit.verdict(np.nan, np.mean)[0] == WRONG
