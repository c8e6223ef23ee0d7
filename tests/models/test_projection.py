"""ProjectionRegressor against literal designs, real refits and exact arithmetic."""

import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import fft, sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skaffine._data.rows import Rows
from skaffine.models import ProjectionRegressor
from skaffine.sharing._registry import why_declined
from skaffine.smoothers._projection import ProjectionSmoother
from tests.reference import hat_matrix, loo_residuals

BASES = ["columns", "pca", "polynomial", "cosine", "fourier"]


def draw(n=16, p=3):
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.5, 2, n)
    weights[1] = 0
    return rng.random((n, p)), rng.normal(size=(n, 2)), weights, rng.random((5, p))


def family(sizes, X, y, weights=None, **params):
    models = [ProjectionRegressor(k, **params) for k in sizes]
    smoother = ProjectionSmoother([model.get_params() for model in models])
    return models, smoother._fit(X, y.reshape(len(y), -1), weights)


def literal_design(X, k, basis, intercept, X_fit, weights):
    """The documented functions, on the domain (-1, 2)."""
    t = (X + 1) / 3
    if basis == "columns":
        parts = [X[:, :k]]
    elif basis == "pca":
        mean = intercept * np.average(X_fit, axis=0, weights=weights)
        axes = np.linalg.svd(np.sqrt(weights)[:, None] * (X_fit - mean))[2]
        parts = [(X - mean) @ axes[:k].T]
    elif basis == "polynomial":
        parts = [X**j for j in range(1, k + 1)]
    elif basis == "cosine":
        parts = [np.cos(np.pi * j * t) for j in range(1, k + 1)]
    else:
        parts = [f(2 * np.pi * j * t) for j in (1, 2) for f in (np.cos, np.sin)][:k]
    return np.hstack([np.ones((len(X), int(intercept))), *parts])


@pytest.mark.parametrize("basis", BASES)
def test_scikit_learn_contract(basis):
    model = ProjectionRegressor(None if basis in BASES[:2] else 3, basis=basis)
    results = check_estimator(model, on_skip=None, on_fail=None)
    assert not {
        r["check_name"]: r["exception"] for r in results if r["status"] == "failed"
    }


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("intercept", [False, True])
@pytest.mark.parametrize("basis", BASES)
def test_equals_least_squares_on_the_literal_design(basis, intercept, weighted):
    X, Y, w, X_new = draw()
    weights, w = (w, w) if weighted else (None, np.ones(len(X)))
    params = {"basis": basis, "fit_intercept": intercept, "domain": (-1, 2)}
    models, smoother = family([2, 0, 3, 1], X, Y, weights, **params)
    own = smoother.in_sample(X, Y, weights)
    for j, model in enumerate(models):
        D, D_new = (
            literal_design(Z, model.n_components, basis, intercept, X, w)
            for Z in (X, X_new)
        )
        solve = np.linalg.pinv(np.sqrt(w)[:, None] * D) * np.sqrt(w)
        A, expected = D @ solve, D_new @ solve @ Y
        assert_allclose(smoother.operator(j) @ np.eye(len(X)), A, atol=1e-10)
        assert_allclose(own.residuals[:, j], Y - A @ Y, atol=1e-10)
        assert_allclose(own.leverages[:, j], np.diag(A), atol=1e-10)
        assert_allclose(smoother.predict(X_new)[:, j], expected, atol=1e-9)
        assert_allclose(model.fit(X, Y, weights).predict(X_new), expected, atol=1e-9)
        assert smoother.traces()[j] == model.rank_ == D.shape[1]
        assert smoother.norm_bounds()[j] == min(D.shape[1], 1)
        assert hasattr(model, "coef_") == (basis in ("columns", "pca"))
        if hasattr(model, "coef_"):
            assert_allclose(X_new @ model.coef_.T + model.intercept_, expected)
        adopted = clone(model)
        vars(adopted).update(smoother.fitted_attributes(j, False))
        assert_allclose(adopted.predict(X_new), expected, atol=1e-9)


@pytest.mark.parametrize("domain", [None, (0, 1)])
@pytest.mark.parametrize("basis", BASES)
def test_exact_loo_is_claimed_when_refits_agree(basis, domain):
    X, Y, w, _ = draw()
    y = Y[:, 0]
    (model,), smoother = family([2], X, y, w, basis=basis, domain=domain)
    loo = smoother.in_sample(X, y[:, None], w).loo[:, 0, 0]
    assert smoother.exact_loo == np.allclose(loo, loo_residuals(model, X, y, w))
    A, b = hat_matrix(model, X, sample_weight=w)
    assert_allclose(smoother.leverages()[:, 0], np.diag(A), atol=1e-12)
    assert not b.any()


def test_pca_is_principal_component_regression():
    X, Y, _, X_new = draw(30, 6)
    theirs = make_pipeline(PCA(3), LinearRegression()).fit(X, Y)
    ours = ProjectionRegressor(3, basis="pca").fit(X, Y)
    assert_allclose(ours.predict(X_new), theirs.predict(X_new))


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12])
def test_the_trace_is_the_rank(scale):
    X, Y, _, _ = draw(30)
    a, b, c = X.T
    one_hot = np.eye(3)[np.arange(30) % 3]
    X = scale * np.c_[a, a + 1e6, np.full(30, 0.1), 0 * a, 1e-9 * b, a - b, one_hot, c]
    _, smoother = family(range(11), X, Y)
    ranks = [1, 2, 2, 2, 2, 3, 3, 4, 5, 5, 6]
    assert smoother.traces().tolist() == ranks
    assert_allclose(smoother.leverages().sum(axis=0), ranks)
    expected = LinearRegression().fit(Z := np.c_[a, b, c, one_hot[:, 1:]], Y).predict(Z)
    assert_allclose(smoother.predict(X)[:, -1], expected, atol=1e-9)
    pca = ProjectionRegressor(basis="pca").fit(X, Y)
    assert pca.rank_ == 6
    assert_allclose(pca.predict(X), expected, atol=1e-6)


@pytest.mark.parametrize("basis", BASES)
def test_more_functions_than_rows_interpolate(basis):
    X, Y, _, _ = draw(6, 9)
    _, smoother = family([9], X, Y, basis=basis)
    assert smoother.traces().tolist() == [6]
    own = smoother.in_sample(X, Y, None)
    assert_allclose(own.residuals, 0, atol=1e-10)
    assert np.isfinite(own.loo).all()
    assert not smoother.exact_loo
    one = ProjectionRegressor(2, basis=basis).fit(X[:1], Y[:1])
    assert_allclose(one.predict(X), np.tile(Y[0], (6, 1)))


@pytest.mark.parametrize("basis", BASES[2:])
def test_few_distinct_values_limit_the_rank(basis):
    x = np.arange(20) % 4 / 10
    X, y = np.c_[x, np.full(20, 7.0), 3 * x + 100], np.arange(20.0)
    model = ProjectionRegressor(8, basis=basis).fit(X, y)
    assert model.rank_ == 4
    assert_allclose(model.predict(X[:4]), [8, 9, 10, 11])


def test_waves_on_a_grid_truncate_the_transforms():
    X, y = 5 + np.arange(32.0)[:, None] / 7, draw(32)[1][:, 0]
    cosine = ProjectionRegressor(9, basis="cosine").fit(X, y)
    assert_allclose(cosine.predict(X), fft.idct(fft.dct(y) * (np.arange(32) < 10)))
    fourier = ProjectionRegressor(8, basis="fourier").fit(X, y)
    assert_allclose(fourier.predict(X), fft.irfft(fft.rfft(y)[:5], 32))


@pytest.mark.parametrize(
    ("low", "high", "degree", "intercept"),
    [(-9, -3, 10, True), (1e6, 1e6 + 1, 12, True), (100, 900, 18, False)],
)
def test_ill_conditioned_polynomials_against_mpmath(low, high, degree, intercept):
    rng = np.random.default_rng(1)
    x, y = rng.uniform(low, high, 44), rng.normal(size=40)
    with mpmath.workdps(400):
        powers = range(1 - intercept, degree + 1)
        D = mpmath.matrix([[mpmath.mpf(v) ** j for j in powers] for v in x])
        seen = D[:40, :]
        exact = D * mpmath.lu_solve(seen.T * seen, seen.T * mpmath.matrix(y.tolist()))
    model = ProjectionRegressor(degree, basis="polynomial", fit_intercept=intercept)
    predictions = model.fit(x[:40, None], y).predict(x[:, None])
    assert_allclose(predictions, [float(v) for v in exact], rtol=1e-9, atol=1e-10)


@pytest.mark.parametrize("basis", BASES[2:])
def test_large_bases_on_skewed_values_are_still_projections(basis):
    rng = np.random.default_rng(2)
    X, y = rng.lognormal(size=(120, 1)), rng.normal(size=120)
    _, smoother = family(range(100), X, y, basis=basis)
    own = smoother.in_sample(X, y[:, None], None)
    assert_allclose(own.leverages.sum(axis=0), smoother.traces(), atol=1e-3)
    assert np.diff((own.residuals**2).sum(axis=(0, 2))).max() < 1e-3


def test_warns_of_degrees_that_rounding_swamps():
    X, y = np.r_[np.linspace(0, 1, 50), 100][:, None], np.arange(51.0)
    with pytest.warns(UserWarning, match="in column 0 of X cannot be evaluated"):
        model = ProjectionRegressor(30, basis="polynomial").fit(X, y)
    assert model.rank_ < 31


@pytest.mark.parametrize("basis", BASES)
def test_containers_blocks_and_pickles_change_nothing(basis):
    X, Y, w, X_new = draw(60)
    X = X.astype(np.float32)
    X.flags.writeable = False
    model = ProjectionRegressor(2, basis=basis)
    expected = clone(model).fit(X.astype(float), Y, w).predict(X_new)
    with config_context(working_memory=1e-4):
        for convert in np.asfortranarray, sparse.coo_matrix, pd.DataFrame:
            model.fit(convert(X), Y, w)
            assert_allclose(model.predict(convert(X_new)), expected, atol=1e-10)
    copy = pickle.loads(pickle.dumps(model))
    assert_array_equal(copy.predict(X_new), model.predict(X_new))


def test_blocks_of_rows_and_a_large_mean():
    X, Y, w, _ = draw()
    Y = np.round(Y * 1024) / 1024
    plain = family([0, 3], X, Y, w)[1].in_sample(X, Y, w)
    Y = Y + 2.0**32
    block = family([0, 3], Rows(X), Y, w)[1].in_sample(X[4:9], Y[4:9], w[4:9])
    assert_allclose(block.loo, plain.loo[4:9], atol=1e-13)


@pytest.mark.parametrize(
    "params",
    [
        {"n_components": -1},
        {"n_components": 1.0},
        {"n_components": 4},
        {"n_components": None, "basis": "cosine"},
        {"basis": "wavelet"},
        {"fit_intercept": "yes"},
        {"domain": (1, 0)},
        {"domain": "wide"},
        {"domain": [(0, 1)] * 2, "basis": "fourier", "n_components": 1},
    ],
)
def test_invalid_arguments_are_named_and_declined(params):
    X, Y, _, _ = draw()
    model = ProjectionRegressor(**params)
    with pytest.raises(ValueError, match=f"{next(iter(params))} must be"):
        model.fit(X, Y)
    assert why_declined(ProjectionSmoother, type(model), model.get_params(), X, 2)
