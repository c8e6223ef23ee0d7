"""Designs that are singular, or nearly so."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures

from skaffine import QAggregatedRegressor, QAggregatedSearchCV, affine_form
from skaffine.exceptions import CandidateWarning, NoiseEstimateWarning
from tests.differential import exact
from tests.inputs.checks import ALPHAS, SPLITS, draw, quietly
from tests.reference import loo_residuals

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")


def check_against(kind, model, X, y, predict, tol=1e-7):
    """``predict(X, y, X_new)`` gives the right answer for each candidate."""
    fitted = predict(X, y, X)
    assert_allclose(model.predict(X), model.weights_ @ fitted, atol=tol * y.std())
    expected = ((y - fitted) ** 2).sum(axis=1)
    if kind.is_search:
        folds = SPLITS["cv"].split(X)
        errors = [(y[b] - predict(X[a], y[a], X[b])) ** 2 for a, b in folds]
        expected = np.mean([each.mean(axis=1) for each in errors], axis=0)
    assert_allclose(kind.errors(model), expected, rtol=tol, atol=1e-18)


def by_pseudo_inverse(alphas, intercept):
    def predict(X, y, X_new):
        x_mean, y_mean = intercept * X.mean(axis=0), intercept * y.mean()
        U, s, Vt = np.linalg.svd(X - x_mean, full_matrices=False)
        U, Vt, s = U[:, s > 1e-10], Vt[s > 1e-10], s[s > 1e-10]
        coefs = [Vt.T @ (s / (s**2 + a) * (U.T @ (y - y_mean))) for a in alphas]
        return np.array(coefs) @ (X_new - x_mean).T + y_mean

    return predict


@pytest.mark.parametrize("degree", [7, 9])
def test_a_polynomial_of_large_values_has_the_installed_rank(kind, degree):
    x = np.linspace(100, 900, 10)[:, None]
    y = draw(10)[1]
    pipeline = make_pipeline(PolynomialFeatures(degree), LinearRegression())
    with pytest.warns(CandidateWarning, match="truncates X to rank"):
        model = kind.check(pipeline, {}, x, y, tol=1e-4)
    rank = pipeline.fit(x, y)[-1].rank_
    assert model.best_estimator_[-1].rank_ == rank < degree
    if not kind.is_search:
        assert model.results_["df"][0] == pytest.approx(rank + 1)


def test_unscaled_interactions(kind):
    X, y = draw(p=3)
    X = PolynomialFeatures(2, include_bias=False).fit_transform(X * [1e-2, 1, 1e3])
    alphas = [1e-9, 1e-3, 1.0]

    def predict(X, y, X_new):
        w = np.ones(len(y))
        each = [exact.linear(X, y[:, None], w, X_new, a, True) for a in alphas]
        return np.hstack(each).T

    model = kind.make(Ridge(), {"alpha": alphas}).fit(X, y)
    check_against(kind, model, X, y, predict)


@pytest.mark.parametrize("n", [24, 60])
def test_a_polynomial_kernel_on_rows_of_very_different_size(kind, n):
    X, y = draw(n, p=6)
    X[::8] *= 100
    grid = {"alpha": [1e-3, 1e-2, 0.1, 1.0, 10.0]}
    kind.check(KernelRidge(kernel="poly"), grid, X, y, tol=1e-5)


def dependent_designs():
    X, _ = draw(p=5)
    X = np.round(8 * X)
    one_hot = np.eye(3)[np.arange(len(X)) % 3]
    yield np.column_stack([X, X[:, 0] + 7]), 6
    yield np.column_stack([X, one_hot, one_hot[::-1]]), 8
    for at in range(6):
        for constant in (0.0, 1.0, 0.1):
            yield np.insert(X * [1, 50, 1, 9, 1], [at, 2], constant, axis=1), 6


@pytest.mark.parametrize("estimator", [LinearRegression(), Ridge(0.0)], ids=str)
def test_the_trace_is_the_rank(kind, estimator):
    y = draw()[1]
    for X, rank in dependent_designs():
        model = kind.make(estimator, {}).fit(X, y)
        check_against(kind, model, X, y, by_pseudo_inverse([0.0], True))
        if not kind.is_search:
            assert model.results_["df"][0] == pytest.approx(rank)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("centred", [True, False])
@pytest.mark.parametrize("p", [4, 20, 21, 70])
def test_no_penalty_is_the_pseudo_inverse(kind, p, centred, intercept):
    X, y = draw(21, p)
    X -= centred * X.mean(axis=0)
    alphas = [0.0, 1e-12, 1.0, 100.0]
    model = kind.make(Ridge(fit_intercept=intercept), {"alpha": alphas}).fit(X, y)
    check_against(kind, model, X, y, by_pseudo_inverse(alphas, intercept))
    if not kind.is_search:
        rank = np.linalg.matrix_rank(np.column_stack([X, np.full(21, intercept)]))
        assert model.results_["df"][0] == pytest.approx(rank)
        # The noise has variance one; an interpolating fit would say zero.
        assert 0.2 < model.noise_variance_ < 5


def test_a_category_seen_once(kind):
    X, y = draw()
    X[:, 1] = np.arange(len(X)) == 7
    alphas = [0.0, 1e-13, 1.0]
    model = kind.make(Ridge(), {"alpha": alphas}).fit(X, y)
    check_against(kind, model, X, y, by_pseudo_inverse(alphas, True))


@pytest.mark.parametrize("alpha", [0.0, 1e-13, 1e-6])
def test_leaving_out_a_category_seen_once(alpha):
    X, y = draw()
    X[:, 1] = np.arange(len(X)) == 7
    model = QAggregatedRegressor(Ridge(alpha), criterion="loo").fit(X, y)
    with quietly():
        residuals = loo_residuals(Ridge(max(alpha, 1e-9)), X, y)
    assert model.results_["criterion"][0] == pytest.approx(residuals @ residuals)


def test_leaving_out_a_row_may_change_the_rank_of_least_squares():
    X, y = draw(12, 3)
    if "tol" not in LinearRegression().get_params():
        pytest.skip("This LinearRegression has no cut-off to set.")
    X[:, 0] *= np.where(np.arange(12) == 0, 1, 1e-3)
    arguments = {**SPLITS, "cv": LeaveOneOut()}
    with quietly():
        ours, theirs = (
            search(LinearRegression(tol=0.01), {}, **arguments).fit(X, y).best_score_
            for search in (QAggregatedSearchCV, GridSearchCV)
        )
    assert ours == pytest.approx(theirs)


@pytest.mark.parametrize("estimator", [Ridge(), KernelRidge(kernel="rbf")], ids=str)
def test_repeated_rows(kind, estimator):
    X, y = draw(20)
    X = np.tile(X, (2, 1))
    kind.check(estimator, ALPHAS, X, np.append(y, y + draw(20, seed=1)[1]))
    if kind.is_search:
        kind.check(estimator, ALPHAS, X, np.tile(y, 2))
    else:
        with pytest.warns(NoiseEstimateWarning, match="exact repeats"):
            kind.check(estimator, ALPHAS, X, np.tile(y, 2))


def test_wide_data_reproduce_a_constant_exactly():
    X, _ = draw(15, 60)
    A = affine_form(Ridge(1e-14), X - X.mean(axis=0), sample_weight=X[:, 0] ** 2)
    assert_allclose(A.operator @ np.ones(15), 1, atol=1e-12)


def test_the_coefficient_of_a_tiny_column(kind):
    X, y = draw()
    X[:, 0] *= 1e-8
    model = kind.make(Ridge(1e-4), {}).fit(X, y)
    assert_allclose(model.coef_, Ridge(1e-4).fit(X, y).coef_, rtol=1e-5)
