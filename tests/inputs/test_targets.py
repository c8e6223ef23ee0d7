"""Targets and sample weights that are extreme, degenerate or invalid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaffine.exceptions import CandidateWarning
from skaffine.models import InterceptKernelRidge
from tests.inputs.checks import ALPHAS, SPLITS, draw, standalone
from tests.reference import qp_weights

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

FAMILIES = {
    "ridge": (Ridge(), ALPHAS),
    "kernel": (InterceptKernelRidge(kernel="rbf"), ALPHAS),
    "neighbors": (KNeighborsRegressor(), {"n_neighbors": [2, 5, 20]}),
}
families = pytest.mark.parametrize("family", FAMILIES.values(), ids=list(FAMILIES))


@families
@pytest.mark.parametrize("p", [4, 60])
@pytest.mark.parametrize(("scale", "shift"), [(1, 1e9), (1e-12, 0), (1e12, 0)])
def test_weights_ignore_the_units_of_the_target(kind, family, p, scale, shift):
    X, y = draw(p=p)
    plain = kind.make(*family, penalty=0.1).fit(X, y)
    moved = kind.make(*family, penalty=0.1).fit(X, scale * y + shift)
    assert_allclose(moved.weights_, plain.weights_, atol=1e-4)
    assert_allclose((moved.predict(X) - shift) / scale, plain.predict(X), atol=1e-4)


def test_kernel_ridge_far_from_zero_names_the_cure(kind):
    X, y = draw()
    with pytest.warns(CandidateWarning, match="no intercept.*InterceptKernelRidge"):
        kind.check(KernelRidge(kernel="rbf"), ALPHAS, X, y + 1e4)


@families
@pytest.mark.parametrize("constant", [0.0, 0.1, -3e8])
def test_a_constant_target(kind, family, constant):
    X, y = draw()
    model = kind.make(*family).fit(X, np.full_like(y, constant))
    assert_allclose(model.predict(X + 1), constant, rtol=1e-12)


def test_a_noiseless_target(kind):
    X, _ = draw()
    model = kind.make(Ridge(), {"alpha": [0.0, 0.1, 10.0]}).fit(X, X.sum(axis=1) + 2)
    assert_allclose(model.weights_, [1, 0, 0], atol=1e-6)
    assert_allclose(model.predict(2 * X), 2 * X.sum(axis=1) + 2, atol=1e-7)


@pytest.mark.parametrize("estimator", [Ridge(), KernelRidge()], ids=str)
@pytest.mark.parametrize("p", [1, 4])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_very_few_rows(kind, estimator, n, p):
    X, y = draw(n, p)
    if n < (3 if kind.is_search else 2):
        with pytest.raises(ValueError, match=f"n_samples={n}|{n} sample"):
            kind.make(estimator, ALPHAS).fit(X, y)
    else:
        kind.check(estimator, ALPHAS, X, y - y.mean() + 0.01)


@pytest.mark.parametrize("copies", [1, 5])
def test_one_candidate_or_copies_of_it(kind, copies):
    kind.check(Ridge(), {"alpha": [2.0] * copies}, *draw())


@families
@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["X", "y", "sample_weight"])
@pytest.mark.parametrize("p", [4, 60])
def test_values_that_are_not_finite_are_named(kind, family, name, bad, p):
    X, y = draw(p=p)
    data = {"X": X, "y": y, "sample_weight": np.ones(len(y))}
    # Every training fold has one.
    data[name][[0, -1]] = bad
    if name != "sample_weight":
        del data["sample_weight"]
    with pytest.raises(ValueError, match=f"Input {name} contains"):
        kind.make(*family).fit(**data)


@pytest.mark.parametrize("weights", [np.zeros(45), np.arange(45) - 1.0, np.ones(44)])
def test_invalid_weights_are_named(kind, weights):
    with pytest.raises(ValueError, match="sample_weight"):
        kind.make(Ridge(), ALPHAS).fit(*draw(), sample_weight=weights)


@pytest.mark.parametrize("routing", [False, True])
def test_weights_reach_the_final_step_and_the_criterion(kind, routing):
    X, y = draw()
    w = np.random.default_rng(1).uniform(0.1, 5, len(y))
    alphas = [0.1, 30.0, 300.0]
    grid, pipeline = {"ridge__alpha": alphas}, make_pipeline(StandardScaler(), Ridge())
    fitted = standalone(pipeline, grid, X, y, w)
    root, Z = np.sqrt(w), StandardScaler().fit_transform(X)
    if kind.is_search:
        arguments, traces = {"scoring": None}, np.zeros(3)
        seen = [
            cross_val_predict(
                make_pipeline(StandardScaler(), Ridge(alpha)),
                X,
                y,
                cv=SPLITS["cv"],
                params={"ridge__sample_weight": w},
            )
            for alpha in alphas
        ]
    else:
        arguments, seen = {"noise_variance": 4.0}, fitted
        hats = standalone(Ridge(), {"alpha": alphas}, Z, np.eye(len(y)), w)
        traces = hats.trace(axis1=1, axis2=2)
    with config_context(enable_metadata_routing=routing):
        if routing:
            pipeline[0].set_fit_request(sample_weight=False)
            pipeline[1].set_fit_request(sample_weight=True)
            pipeline[1].set_score_request(sample_weight=True)
            pipeline.set_score_request(sample_weight=True)
        model = kind.make(pipeline, grid, penalty=0.0, **arguments)
        model.fit(X, y, sample_weight=w)
    expected = qp_weights((root * seen).T, root * y, traces, 4.0, penalty=0.0)
    assert_allclose(model.weights_, expected, atol=1e-4)
    assert_allclose(model.predict(X), model.weights_ @ fitted, atol=1e-9)


def test_weights_with_a_candidate_that_takes_none(kind):
    with pytest.raises(ValueError, match="KNeighborsRegressor") as caught:
        kind.make(*FAMILIES["neighbors"]).fit(*draw(), sample_weight=np.ones(45))
    assert "sample_weight" in str(caught.value)


def test_a_missing_duration_is_named(kind):
    durations = np.array([*range(9), "NaT"], dtype="timedelta64[D]")
    with pytest.raises(ValueError, match="missing date or duration"):
        kind.make(Ridge(), ALPHAS).fit(np.arange(10.0)[:, None], durations)


def test_a_row_of_weight_zero_is_absent(kind):
    X, y = draw()
    w = np.arange(len(y)) % 5 > 0
    y[~w] = 1e6
    model = kind.make(LinearRegression(), {}).fit(X, y, sample_weight=w)
    assert_allclose(model.predict(X), LinearRegression().fit(X[w], y[w]).predict(X))
