"""param_grid="auto": where the paths end, and what they may not depend on."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.interpolate import make_smoothing_spline
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectKBest
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler

from skaffine import QAggregatedRegressor
from skaffine.exceptions import CandidateWarning, NotAffineError
from skaffine.models import (
    InterceptKernelRidge,
    LocalRegressor,
    ProjectionRegressor,
    SmoothingSpline,
)
from skaffine.smoothers import _paths
from tests.reference import hat_matrix, name_of

N = 40
RNG = np.random.default_rng(0)
X = RNG.uniform(size=(N, 1))
y = np.sin(6 * X[:, 0]) + 0.3 * RNG.normal(size=N)
TALL, WIDE = np.hstack([X, RNG.normal(size=(N, 4))]), RNG.normal(size=(N, 60))
W = RNG.uniform(0.5, 2, N) * (np.arange(N) > 3)
# Each with its X, and the degrees of freedom at the two ends of its path.
CASES = [
    (Ridge(), TALL, 1, 6),
    (Ridge(), TALL * np.geomspace(1e-3, 1e3, 5), 1, 6),
    (Ridge(fit_intercept=False), WIDE, 0, N / 2),
    (KernelRidge(), TALL, 0, 5),
    (KernelRidge(kernel="rbf"), X, 0, N / 2),
    (KernelRidge(kernel="chi2"), X, 0, N / 2),
    (InterceptKernelRidge(kernel="laplacian"), TALL, 1, N / 2),
    (SmoothingSpline(), X, 2, N / 2),
    (SmoothingSpline(), np.floor(5 * X), 2, 5),
    (LocalRegressor(), X, 2, N / 2),
    (LocalRegressor(degree=0, kernel="tricube"), TALL, 1, N / 2),
    (ProjectionRegressor(basis="pca"), TALL, 1, 6),
    (ProjectionRegressor(basis="cosine"), X, 1, N / 2 + 1),
    (ProjectionRegressor(basis="polynomial"), np.floor(5 * X), 1, 5),
    (ProjectionRegressor(basis="polynomial"), X, 1, int(2 * N**0.5) + 1),
    (KNeighborsRegressor(), TALL, 1, N / 2),
    (make_pipeline(SplineTransformer(), Ridge()), X, 1, 7),
]


def automatic(estimators, **params):
    return QAggregatedRegressor(estimators, "auto", **params)


@pytest.mark.parametrize(
    ("estimator", "X", "low", "high"), CASES, ids=[name_of(c[0]) for c in CASES]
)
def test_the_path_spans_the_fits_whatever_the_units(estimator, X, low, high):
    model = automatic(estimator).fit(X, y)
    df = model.results_["df"]
    assert df.min() == pytest.approx(low, abs=0.1)
    assert df.max() == pytest.approx(high, rel=0.02)
    roughest = clone(estimator).set_params(**model.results_["params"][df.argmax()])
    assert hat_matrix(roughest, X)[0].trace() == pytest.approx(df.max(), rel=1e-4)
    scale = 1e-3 if X is TALL else 1e5
    scaled = clone(model).fit(scale * X, y)
    assert_allclose(scaled.predict(scale * X), model.predict(X), atol=1e-5)


def test_radii_leave_no_row_alone():
    model = automatic(RadiusNeighborsRegressor()).fit(X, y)
    gaps = np.sort(np.abs(X - X.T), axis=1)[:, 1]
    assert model.results_["param_radius"].min() == pytest.approx(gaps.max(), rel=0.01)
    assert_allclose(clone(model).fit(1e5 * X, y).predict(1e5 * X), model.predict(X))


def test_the_spline_is_as_accurate_as_scipys():
    x, ratios = np.linspace(0, 10, 100), []
    for seed in range(4):
        truth = np.sin(x * (1 + seed) / 2)
        noisy = truth + 0.3 * np.random.default_rng(seed).normal(size=len(x))
        ours = automatic(SmoothingSpline()).fit(x[:, None], noisy).predict(x[:, None])
        theirs = make_smoothing_spline(x, noisy)(x)
        ratios.append(np.sum((ours - truth) ** 2) / np.sum((theirs - truth) ** 2))
    assert np.exp(np.log(ratios).mean()) < 1.05


@pytest.mark.parametrize(
    "estimator",
    [Ridge(), KernelRidge(kernel="rbf"), SmoothingSpline(), LocalRegressor()],
    ids=name_of,
)
def test_the_path_follows_the_weights_and_not_y(estimator):
    model = automatic(estimator).fit(X, y, W)
    assert clone(model).fit(X, y**2, W).results_["params"] == model.results_["params"]
    without = clone(model).fit(X[4:], y[4:], 1000 * W[4:])
    assert_allclose(without.predict(X), model.predict(X), atol=1e-6)


def test_each_in_a_list_gets_its_own_path():
    frozen = FrozenEstimator(Ridge().fit(X + 0.1, y[::-1]))
    scaled = make_pipeline(StandardScaler(), Ridge())
    based = make_pipeline(SplineTransformer(), Ridge())
    given = [("a", scaled), ("b", based), ("c", SmoothingSpline()), ("old", frozen)]
    model = pickle.loads(pickle.dumps(automatic(given).fit(X, y)))
    alone = [automatic(each).fit(X, y).results_["df"] for _, each in given[:3]]
    assert_allclose(model.results_["df"], np.concatenate([*alone, [0]]))
    assert model.results_["name"] == [*40 * "a", *40 * "b", *40 * "c", "old"]
    listed = QAggregatedRegressor(model.candidates()).fit(X, y)
    assert_allclose(listed.predict(X), model.predict(X))
    assert scaled[-1].alpha == 1.0


def test_containers_and_several_targets():
    Y = np.column_stack([y, TALL[:, 1] + y])
    for estimator in (Ridge(), KernelRidge(kernel="rbf"), ProjectionRegressor()):
        model = automatic(estimator, per_target=True)
        expected = model.fit(TALL, Y).predict(TALL)
        for rows in (sparse.csr_matrix(TALL), pd.DataFrame(TALL, columns=[*"abcde"])):
            assert_allclose(model.fit(rows, Y).predict(rows), expected, atol=1e-6)


def test_a_width_that_is_set_is_kept():
    model = automatic(KernelRidge(kernel="rbf", gamma=30.0)).fit(X, y, W)
    assert {each.gamma for each in model.candidates()} == {30.0}
    K = rbf_kernel(X, gamma=30.0)
    given = automatic(KernelRidge(kernel="precomputed")).fit(K, y, W)
    assert_allclose(given.predict(K), model.predict(X), atol=1e-5)


def test_many_rows_meet_the_caps(monkeypatch):
    for name in ("_MAX_DF", "_MAX_FUNCTIONS", "_NEIGHBORS_EACH", "_NEIGHBOR_ENTRIES"):
        monkeypatch.setattr(_paths, name, 10)
    for estimator in (SmoothingSpline(), ProjectionRegressor(basis="fourier")):
        assert 9.8 < automatic(estimator).fit(X, y).results_["df"].max() <= 11
    assert automatic(KNeighborsRegressor()).fit(X, y).candidates()[0].n_neighbors == 10


def test_polynomials_stop_while_they_are_accurate():
    skewed = np.random.default_rng(0).lognormal(size=(200, 1))
    model = automatic(ProjectionRegressor(basis="polynomial"))
    results = model.fit(skewed, np.log(skewed[:, 0])).results_
    assert_allclose(results["df"], results["param_n_components"] + 1)


@pytest.mark.filterwarnings("ignore::skaffine.exceptions.NoiseEstimateWarning")
@pytest.mark.parametrize("rows", [X[:1], X[:3], np.ones((6, 1))], ids=len)
def test_few_rows_or_a_constant_feature(rows):
    estimators = [Ridge(), InterceptKernelRidge(kernel="rbf"), SmoothingSpline()]
    estimators += [LocalRegressor(), ProjectionRegressor(), KNeighborsRegressor()]
    model = automatic(estimators, noise_variance=1e6).fit(rows, y[: len(rows)])
    assert np.isfinite(model.results_["df"]).all()
    assert_allclose(model.predict(rows), y[: len(rows)].mean(), atol=1e-3)


def test_errors():
    frozen = FrozenEstimator(Ridge().fit(X, y))
    for estimators in (Lasso(), [Ridge(), LinearRegression()], [frozen]):
        with pytest.raises(ValueError, match="no path.*Ridge.*SmoothingSpline"):
            automatic(estimators).fit(X, y)
    with pytest.raises(NotAffineError, match="reads y"):
        automatic(make_pipeline(SelectKBest(k=1), Ridge())).fit(X, y > 0)
    with pytest.raises(ValueError, match="takes one feature"):
        automatic(SmoothingSpline()).fit(TALL, y)
    with pytest.raises(ValueError, match="param_grid must be None, 'auto'"):
        QAggregatedRegressor(Ridge(), "automatic").fit(X, y)
    with pytest.raises(ValueError, match=r"shape of prior must be \(40,\)"):
        automatic(Ridge(), prior=[1, 2]).fit(X, y)
    with pytest.raises(NotFittedError):
        automatic(Ridge()).candidates()


@pytest.mark.parametrize("kind", [KNeighborsRegressor, RadiusNeighborsRegressor])
def test_cp_cannot_choose_among_neighbours_that_interpolate(kind):
    model = QAggregatedRegressor(kind(weights="distance"), param_grid="auto")
    with pytest.warns(CandidateWarning, match="criterion='loo'"):
        model.fit(X, y)
    assert_allclose(model.results_["df"], N)
    assert model.set_params(criterion="loo").fit(X, y).weights_[0] == 0
