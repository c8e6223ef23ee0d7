"""QAggregatedRegressor against the paper's objective, written out literally."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.exceptions import ConvergenceWarning, FitFailedWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    MaxAbsScaler,
    MinMaxScaler,
    RobustScaler,
    StandardScaler,
)

from skaffine import QAggregatedRegressor, noise
from skaffine.exceptions import GridEdgeWarning
from skaffine.sharing._registry import SHARED_FITS
from skaffine.smoothers._kernel import KernelSmoother
from skaffine.smoothers._linear import RidgeSmoother
from tests.reference import hat_matrix, literal_objective, loo_residuals, qp_weights

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

WEIGHTED = [
    *(Ridge(alpha) for alpha in (0.1, 5, 50)),
    LinearRegression(),
    *(
        KernelRidge(alpha=a, kernel="rbf", gamma=g)
        for a in (0.1, 1)
        for g in (0.05, 0.5)
    ),
]
MIXED = [*WEIGHTED, KNeighborsRegressor(2), KNeighborsRegressor(6)]


def draw(seed=0, n=30, p=3):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    signal = X[:, 0] + np.sin(2 * X[:, 1])
    return X, signal + 0.5 * rng.normal(size=n), signal


def brute_force(estimators, X, y, **params):
    matrices = [hat_matrix(estimator, X, **params)[0] for estimator in estimators]
    return np.column_stack([A @ y for A in matrices]), matrices


@pytest.fixture(scope="module")
def problem():
    X, y, signal = draw()
    fitted, matrices = brute_force(MIXED, X, y)
    return X, y, signal, fitted, matrices, np.array([A.trace() for A in matrices])


@pytest.mark.parametrize("penalty", [0, 0.5, 1])
def test_reaches_the_optimum_of_the_literal_objective(problem, penalty):
    X, y, _, fitted, _, traces = problem
    model = QAggregatedRegressor(MIXED, noise_variance=0.25, penalty=penalty).fit(X, y)
    expected = qp_weights(fitted, y, traces, 0.25, penalty)
    value, optimum = (
        literal_objective(w, fitted, y, traces, 0.25, penalty)
        for w in (model.weights_, expected)
    )
    assert value <= optimum + model.dual_gap_ + 1e-9
    assert_allclose(model.predict(X), fitted @ expected, atol=1e-4)
    assert_allclose(model.results_["df"], traces)
    cp = ((y[:, None] - fitted) ** 2).sum(axis=0) + 0.5 * traces
    assert_allclose(model.results_["criterion"], cp)
    assert model.best_index_ == cp.argmin()
    assert model.degrees_of_freedom_ == pytest.approx(model.weights_ @ traces)


def test_fitted_attributes(problem):
    X, y, *_ = problem
    model = QAggregatedRegressor(MIXED).fit(X, y)
    assert_array_equal(model.support_, np.flatnonzero(model.weights_))
    each = [clone(MIXED[j]).fit(X, y).predict(X + 1) for j in model.support_]
    assert_allclose([e.predict(X + 1) for e in model.estimators_], each, atol=1e-10)
    assert_allclose(model.predict(X + 1), model.weights_[model.support_] @ each)
    assert repr(model.best_estimator_) == repr(MIXED[model.best_index_])
    assert model.results_["params"][4] == {"alpha": 0.1, "gamma": 0.05}
    assert len(pd.DataFrame(model.results_)) == len(model.candidates()) == len(MIXED)


def test_leave_one_out_criterion(problem):
    X, y, *_ = problem
    held_out = y[:, None] - np.column_stack([loo_residuals(e, X, y) for e in MIXED])
    expected = qp_weights(held_out, y, np.zeros(len(MIXED)), 0.0)
    model = QAggregatedRegressor(MIXED, criterion="loo").fit(X, y)
    assert_allclose(model.weights_, expected, atol=1e-5)


def test_prior(problem):
    X, y, _, fitted, matrices, traces = problem
    prior = np.linspace(1, 1.1, len(MIXED))
    model = QAggregatedRegressor(MIXED, noise_variance=0.25, prior=prior).fit(X, y)
    phi = max(np.linalg.norm(A - B, 2) / 2 for A in matrices for B in matrices)
    assert model.phi_ >= max(1, phi)
    cost = -30 * model.phi_**2 * 0.25 * np.log(prior / prior.sum())
    assert_allclose(
        model.weights_, qp_weights(fitted, y, traces, 0.25, 0.5, cost), atol=1e-4
    )
    prior[model.support_] = 0
    assert not model.set_params(prior=prior).fit(X, y).weights_[prior == 0].any()
    assert QAggregatedRegressor(WEIGHTED, prior=prior[:8] + 1).fit(X, y).phi_ == 1


def test_a_variance_for_each_row(problem):
    X, y, _, fitted, matrices, _ = problem
    variances = np.linspace(0.05, 0.6, len(y))
    model = QAggregatedRegressor(MIXED, noise_variance=variances).fit(X, y)
    charges = [A.diagonal() @ variances for A in matrices]
    assert_allclose(model.weights_, qp_weights(fitted, y, charges, 1.0), atol=1e-4)


@pytest.mark.parametrize("seed", range(10))
def test_properties(problem, seed):
    X, _, signal, _, matrices, traces = problem
    rng = np.random.default_rng(seed)
    errors = 0.5 * rng.normal(size=len(X))
    y = signal + errors
    model = QAggregatedRegressor(MIXED, noise_variance=0.25, tol=1e-12).fit(X, y)
    assert model.weights_.min() >= 0
    assert model.weights_.sum() == pytest.approx(1)

    # Inequality (3.8), against each candidate k.
    fitted = np.column_stack([A @ y for A in matrices])
    loss = np.sum((model.predict(X) - signal) ** 2)
    for k, own in enumerate(fitted.T):
        apart = fitted - own[:, None]
        terms = (
            2 * errors @ apart - 0.5 * (traces - traces[k]) - (apart**2).sum(axis=0) / 2
        )
        assert loss - np.sum((own - signal) ** 2) <= terms.max() + 1e-8

    order = rng.permutation(np.arange(len(MIXED) + 4) % len(MIXED))
    shuffled = clone(model).set_params(estimators=[MIXED[j] for j in order]).fit(X, y)
    assert_allclose(shuffled.predict(X + 0.3), model.predict(X + 0.3), atol=1e-6)


@pytest.mark.parametrize("estimators", [None, WEIGHTED])
def test_weights_are_repeated_rows_when_the_noise_is_given(estimators):
    X, y, _ = draw()
    counts = np.arange(len(y)) % 4
    model = QAggregatedRegressor(estimators, noise_variance=0.5)
    weighted = clone(model).fit(X, y, counts)
    repeated = model.fit(X.repeat(counts, axis=0), y.repeat(counts))
    assert_allclose(weighted.weights_, repeated.weights_, atol=1e-6)
    assert_allclose(weighted.predict(X), repeated.predict(X), atol=1e-7)


def test_a_row_of_weight_zero_is_absent():
    X, y, _ = draw()
    weights = np.arange(len(y)) % 3 * 1.0
    X[weights == 0] *= 100
    model = QAggregatedRegressor(
        make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [1, 9, 99]}
    )
    kept = weights > 0
    expected = clone(model).fit(X[kept], y[kept], weights[kept])
    assert model.fit(X, y, weights).noise_variance_ == expected.noise_variance_
    assert_allclose(model.predict(X), expected.predict(X))


def test_several_targets(problem):
    X, y, _, fitted, matrices, traces = problem
    Y = np.column_stack([y, np.cos(3 * X[:, 2]) + y[::-1] / 5])
    other = np.column_stack([A @ Y[:, 1] for A in matrices])
    model = QAggregatedRegressor(MIXED, noise_variance=[0.25, 0.1]).fit(X, Y)
    expected = qp_weights(np.vstack([fitted, other]), Y.T.ravel(), traces, 0.35)
    assert_allclose(model.weights_, expected, atol=1e-4)

    apart = QAggregatedRegressor(MIXED, per_target=True).fit(X, Y)
    for t, target in enumerate(Y.T):
        alone = QAggregatedRegressor(MIXED).fit(X, target)
        assert_allclose(apart.weights_[t], alone.weights_, atol=1e-6)
        assert_allclose(apart.predict(X)[:, t], alone.predict(X), atol=1e-6)
        assert apart.noise_variance_[t] == pytest.approx(alone.noise_variance_)


def test_the_default_does_not_depend_on_units():
    X, y, _ = draw(n=60)
    units = np.array([1e-9, 1.0, 1e9])
    plain = QAggregatedRegressor().fit(X, y)
    moved = QAggregatedRegressor().fit((X + 5) * units, y)
    assert_allclose(moved.predict((X + 5) * units), plain.predict(X), atol=1e-7)
    thin = QAggregatedRegressor().fit(sparse.csr_matrix(X), y)
    assert_allclose(thin.predict(sparse.csr_matrix(X)), plain.predict(X), atol=1e-7)
    df = plain.results_["df"]
    assert df.max() > 3.99
    assert df.min() < 1.01
    assert [c[-1].alpha for c in plain.candidates()] == list(
        plain.results_["param_ridge__alpha"]
    )


@pytest.mark.parametrize(("n", "p"), [(400, 5), (400, 100), (300, 600)])
def test_the_automatic_variance_is_near_the_truth(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p)) / np.arange(1, p + 1)
    y = X.sum(axis=1) + 2 * rng.normal(size=n)
    model = QAggregatedRegressor(Ridge(), {"alpha": np.logspace(-6, 3, 20)}).fit(X, y)
    assert model.noise_variance_ == pytest.approx(4, rel=0.25)


def test_noise_from_a_callable():
    X, y, _ = draw()
    model = QAggregatedRegressor(noise_variance=lambda X, y: y.var() / X.shape[1])
    assert model.fit(X, y).noise_variance_ == y.var() / 3


@pytest.mark.parametrize("targets", [1, 2])
@pytest.mark.parametrize(
    "steps",
    [
        [StandardScaler(), PCA(2, whiten=True)],
        [MinMaxScaler(), TruncatedSVD(2, random_state=0)],
        [RobustScaler(), MaxAbsScaler(), StandardScaler(with_mean=False)],
    ],
)
def test_coefficients(steps, targets):
    X, y, _ = draw()
    y = y if targets == 1 else np.column_stack([y, -y])
    finals = [Ridge(0.1), Ridge(9), KernelRidge()]
    model = QAggregatedRegressor(
        [make_pipeline(*steps, f) for f in finals], penalty=0
    ).fit(X + 3, y)
    assert_allclose(X @ model.coef_.T + model.intercept_, model.predict(X))
    curved = QAggregatedRegressor(KernelRidge(kernel="rbf")).fit(X, y)
    assert not hasattr(curved, "coef_")


def test_a_list_shares_decompositions_as_a_grid_does(monkeypatch):
    sizes = []
    for kind in (RidgeSmoother, KernelSmoother):

        def fit(self, *data, original=kind.fit):
            sizes.append(len(self.settings))
            original(self, *data)

        monkeypatch.setattr(kind, "fit", fit)
    QAggregatedRegressor([make_pipeline(StandardScaler(), e) for e in WEIGHTED]).fit(
        *draw()[:2]
    )
    assert sizes == [3, 1, 2, 2]


def test_named_candidates_can_be_tuned():
    X, y, _ = draw(n=60)
    model = QAggregatedRegressor(
        [("line", Ridge()), ("curve", KernelRidge(kernel="rbf"))]
    )
    assert model.get_params()["curve__kernel"] == "rbf"
    grid = {"curve__gamma": [1e-4, 0.3], "line": [Ridge(2.0)], "penalty": [0.5]}
    search = GridSearchCV(model, grid, cv=3).fit(X, y)
    assert search.best_params_["curve__gamma"] == 0.3
    assert search.best_estimator_.estimators[0][1].alpha == 2.0
    assert search.best_estimator_.results_["name"] == ["line", "curve"]


def test_inside_a_pipeline_and_a_target_transform():
    X, y, _ = draw()
    inner = make_pipeline(StandardScaler(), QAggregatedRegressor(MIXED))
    model = TransformedTargetRegressor(inner, func=np.log, inverse_func=np.exp).fit(
        X, np.exp(y)
    )
    Z = StandardScaler().fit_transform(X)
    assert_allclose(
        np.log(model.predict(X)),
        QAggregatedRegressor(MIXED).fit(Z, y).predict(Z),
        atol=1e-6,
    )


def test_fitted_candidates_are_refitted_and_left_untouched():
    X, y, _ = draw()
    old = Ridge().fit(X, -y)
    before = old.coef_.copy()
    model = QAggregatedRegressor([old]).fit(X, y)
    assert_array_equal(old.coef_, before)
    assert_allclose(model.coef_, -before)


def test_stopping_short_warns():
    X, y, _ = draw()
    with pytest.warns(ConvergenceWarning, match="max_iter"):
        QAggregatedRegressor(MIXED, criterion="loo", penalty=0, max_iter=1).fit(X, y)


@pytest.mark.filterwarnings("error::skaffine.exceptions.GridEdgeWarning")
@pytest.mark.parametrize("criterion", ["cp", "loo"])
def test_grid_edge_warning(criterion):
    X, y, _ = draw(n=60, p=40)

    def fit(alphas, X=X, y=y):
        model = QAggregatedRegressor(
            Ridge(), {"alpha": alphas}, criterion=criterion, noise_variance=0.7
        )
        return model.fit(X, y)

    with pytest.warns(GridEdgeWarning, match="to smaller values"):
        fit([3e2, 1e3, 3e3])
    with pytest.warns(GridEdgeWarning, match="to larger values"):
        fit([0.1, 0.3, 1.0])
    assert fit(np.logspace(-2, 4, 13)).best_index_ not in (0, 12)
    # The weight is at an end here too, but the criterion has levelled off.
    assert fit([1e-4, 1e-3, 1e-2], X[:, :1], y + 99 * X[:, 0]).best_index_ == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"noise_variance": -1}, "noise_variance must be a number >= 0"),
        ({"noise_variance": "guess"}, "noise_variance must be .* 'replicates'"),
        ({"noise_variance": [1, 2]}, "shape of noise_variance"),
        ({"noise_variance": None}, "noise_variance must be"),
        ({"penalty": 1.5}, r"penalty must be a number in \[0, 1\]"),
        ({"prior": [1, 1]}, r"shape of prior must be \(1,\)"),
        ({"criterion": "gcv"}, "criterion must be one of 'cp', 'loo'"),
        ({"param_grid": []}, "param_grid is empty"),
        ({"param_grid": {"alpha": []}}, "param_grid is not valid"),
        ({"param_grid": {"alpah": [1]}}, "Invalid parameter 'alpah'"),
        ({"estimators": []}, "estimators must be"),
        ({"estimators": Ridge}, "estimators must be"),
        ({"estimators": [Ridge()], "param_grid": {}}, "param_grid must be None"),
        ({"estimators": None, "param_grid": {}}, "param_grid must be None"),
        ({"estimators": [("a", Ridge())] * 2}, "must be distinct"),
        ({"estimators": [("tol", Ridge())]}, "name in estimators"),
        ({"tol": -1}, "tol must be"),
        ({"max_iter": 0}, "max_iter must be"),
        ({"n_jobs": 0}, "n_jobs must be"),
        ({"per_target": "yes"}, "per_target must be"),
        ({"error_score": "ignore"}, "error_score must be"),
    ],
)
def test_invalid_arguments_fail_before_any_fit(arguments, message, monkeypatch):
    monkeypatch.setattr(RidgeSmoother, "fit", lambda *a: pytest.fail("fitted"))
    with pytest.raises(ValueError, match=message):
        QAggregatedRegressor(**{"estimators": Ridge(), **arguments}).fit(*draw()[:2])


def test_a_candidate_whose_own_fit_fails_is_dropped(monkeypatch):
    X, y, _ = draw()
    model = QAggregatedRegressor([KNeighborsRegressor(3), Ridge(1e3)])
    assert model.fit(X, y).best_index_ == 0
    monkeypatch.setattr(
        "skaffine._engine.fitting.fit_ordinarily", lambda *arguments: 1 / 0
    )
    monkeypatch.setattr(
        SHARED_FITS[KNeighborsRegressor], "fitted_attributes", lambda *a: None
    )
    with pytest.warns(FitFailedWarning, match="ZeroDivisionError"):
        model.fit(X, y)
    assert_array_equal(model.weights_, [0, 1])


def test_a_long_list_of_named_candidates_can_be_set():
    model = QAggregatedRegressor([(f"r{j}", Ridge()) for j in range(50)])
    model.set_params(r40=KernelRidge(), r40__gamma=2, penalty=1)
    assert (model.estimators[40][1].gamma, model.penalty) == (2, 1)
    with pytest.raises(ValueError, match="Invalid parameter 'r50'"):
        model.set_params(r50__alpha=1)


def test_zero_weights_mean_the_same_beside_a_candidate_tied_to_all_rows():
    X, y, _ = draw()
    X[:3] *= 100
    weights = 1.0 * (np.arange(30) > 2)
    scaled = make_pipeline(StandardScaler(), Ridge(10))
    kernel = make_pipeline(
        FunctionTransformer(lambda A: A @ X.T), KernelRidge(kernel="precomputed")
    )
    found = QAggregatedRegressor([scaled, kernel]).fit(X, y, weights).results_
    expected = QAggregatedRegressor([scaled, KernelRidge()]).fit(X[3:], y[3:]).results_
    for key in ("df", "rss", "weight"):
        assert_allclose(found[key], expected[key], atol=1e-6)


def test_a_noise_function_gets_the_weights():
    X, y, _ = draw()
    model = QAggregatedRegressor(noise_variance=noise.projection)
    plain = model.fit(X, y).noise_variance_
    assert model.fit(X, y, np.full(30, 100)).noise_variance_ == pytest.approx(
        100 * plain
    )


def test_a_final_step_that_declines_routed_weights_is_named():
    with config_context(enable_metadata_routing=True):
        model = QAggregatedRegressor(
            [("mine", Ridge().set_fit_request(sample_weight=False))]
        )
        with pytest.raises(ValueError, match="'mine', takes none"):
            model.fit(*draw()[:2], np.ones(30))
