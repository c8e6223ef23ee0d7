"""MetricKernelRidge against plain formulas, and its shared fit against its own."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.utils.estimator_checks import check_estimator

from skaffine import QAggregatedSearchCV
from skaffine.models import MetricKernelRidge
from skaffine.sharing import FitTask
from skaffine.sharing._metric_kernel.shared_fit import MetricKernelFit

KERNELS = {
    "exponential": lambda A, B, width: np.exp(-cdist(A, B) / width),
    "laplacian": lambda A, B, width: np.exp(-cdist(A, B, "cityblock") / width),
    "rbf": lambda A, B, width: np.exp(-((cdist(A, B) / width) ** 2)),
}


def sample(n_rows=60, n_columns=4, seed=0):
    """Evenly spread columns, so that none counts as heavy-tailed by chance."""
    rng = np.random.default_rng(seed)
    X = np.linspace(np.full(n_columns, -2), 2, n_rows)
    X = rng.permuted(X, axis=0) + 0.01 * rng.normal(size=X.shape)
    return X, np.sin(X[:, 0] + X[:, 1]) + 0.1 * rng.normal(size=n_rows)


def clipped(X, training):
    Z = (X - training.mean(axis=0)) / training.std(axis=0)
    return Z / np.sqrt(1 + (Z / 3) ** 2)


def typical(rows, kernel):
    norm = "cityblock" if kernel == "laplacian" else "euclidean"
    radii = cdist(rows, rows.mean(axis=0, keepdims=True), norm)
    return 2**0.5 * (
        radii.mean() if kernel == "laplacian" else np.mean(radii**2) ** 0.5
    )


def kernel_fit(rows, y, kernel, width, alpha):
    """The fitted function, from the bordered system of equations."""
    n = len(y)
    system = np.ones((n + 1, n + 1))
    system[:n, :n] = KERNELS[kernel](rows, rows, width) + alpha * np.eye(n)
    system[n, n] = 0
    *dual, intercept = np.linalg.solve(system, [*y, 0])
    return lambda new: KERNELS[kernel](new, rows, width) @ dual + intercept


def metric_by_differences(Z, y, kernel, metric, n_rounds):
    """The iteration, with central differences in place of derivatives."""
    pilot = "laplacian" if kernel == "laplacian" else "exponential"
    root = np.eye(Z.shape[1])
    for _ in range(n_rounds):
        root = root / typical(Z @ root, kernel)
        f = kernel_fit(Z @ root, y, pilot, 3, 0.1)
        steps = 1e-7 * np.eye(Z.shape[1])
        slopes = np.array([f((Z + h) @ root) - f((Z - h) @ root) for h in steps])
        if metric == "diagonal":
            root = np.diag(np.linalg.norm(slopes, axis=1))
        else:
            vectors, sizes, _ = np.linalg.svd(slopes, full_matrices=False)
            root = vectors * sizes
    return root / typical(Z @ root, kernel)


@pytest.mark.parametrize("shape", [(60, 4), (12, 30)], ids=["tall", "wide"])
@pytest.mark.parametrize(
    ("kernel", "metric"),
    [
        ("rbf", "identity"),
        ("laplacian", "identity"),
        ("exponential", "diagonal"),
        ("laplacian", "diagonal"),
        ("rbf", "full"),
    ],
)
def test_predictions_follow_the_formulas(kernel, metric, shape):
    X, y = sample(*shape)
    new = (X[:-1] + X[1:]) / 2
    Z = clipped(X, X)
    root = metric_by_differences(Z, y, kernel, metric, 2 * (metric != "identity"))
    expected = kernel_fit(Z @ root, y, kernel, 1.5, 0.03)(clipped(new, X) @ root)
    model = MetricKernelRidge(0.03, kernel=kernel, width=1.5, metric=metric, n_rounds=2)
    assert_allclose(model.fit(X, y).predict(new), expected, atol=1e-5)


@pytest.mark.parametrize("shape", [(60, 4), (12, 30)], ids=["tall", "wide"])
def test_the_linear_kernel_is_ridge(shape):
    X, y = sample(*shape)
    weights = np.linspace(0.2, 1.8, len(y))
    center = np.average(X, axis=0, weights=weights)
    Z = (X - center) / np.average((X - center) ** 2, axis=0, weights=weights) ** 0.5
    ridge = Ridge(0.5 * 2 * shape[1]).fit(Z, y, weights)
    model = MetricKernelRidge(
        0.5, kernel="linear", width=1, metric="identity", clip=None
    )
    assert_allclose(model.fit(X, y, weights).predict(X), ridge.predict(Z), atol=1e-10)


@pytest.mark.parametrize("kernel", KERNELS)
def test_few_centers_give_the_least_penalised_squares_among_them(kernel):
    X, y = sample(2500)
    model = MetricKernelRidge(kernel=kernel, width=1, metric="identity", max_centers=15)
    model.fit(X, y)
    assert model.centers_.shape == (15, 4)
    rows = clipped(X, X) / typical(clipped(X, X), kernel)
    design = np.column_stack([KERNELS[kernel](rows, model.centers_, 1), np.ones(2500)])
    normal = design.T @ design
    normal[:15, :15] += 0.1 * KERNELS[kernel](model.centers_, model.centers_, 1)
    expected = design @ np.linalg.solve(normal, design.T @ y)
    assert_allclose(model.predict(X), expected, atol=1e-8)


def test_redundant_centers_lose_nothing():
    X, y = sample(300, 2)
    model = MetricKernelRidge(1e-3, kernel="rbf", metric="identity")
    exact = model.fit(X, y).predict(X)
    model.set_params(max_centers=200).fit(X, y)
    assert np.count_nonzero(model.dual_coef_) < 100
    assert_allclose(model.predict(X), exact, atol=1e-4)


@pytest.mark.parametrize("max_centers", [20, 100])
def test_members_of_a_shared_fit_equal_their_own_fits(max_centers):
    X, y = sample()
    new, weights = sample(seed=1)[0], np.arange(60) % 3
    grid = {"kernel": ["rbf", "exponential"], "width": [1, 2], "alpha": [0.01, 1]}
    members = [
        MetricKernelRidge(max_centers=max_centers, max_metric_rows=30, **point)
        for point in ParameterGrid(grid)
    ]
    family = MetricKernelFit([member.get_params() for member in members])
    family.fit_task(FitTask(X, y, {"sample_weight": weights}, None, [True] * 8))
    for j, member in enumerate(members):
        expected = clone(member).fit(X, y, weights).predict(new)
        assert_allclose(family.predict(new)[:, j, 0], expected, atol=1e-12)
        handed_out = family.fitted_estimator(j, clone(member))
        assert_allclose(handed_out.predict(new), expected, atol=1e-12)


def test_a_search_shares_fits_and_scores_as_grid_search_does():
    X, y = sample()
    grid = {"kernel": [*KERNELS, "linear"], "width": [1, 3], "alpha": [0.01, 1]}
    ours = QAggregatedSearchCV(MetricKernelRidge(), grid, cv=2).fit(X, y)
    theirs = GridSearchCV(MetricKernelRidge(), grid, cv=2).fit(X, y)
    assert all(route.startswith("shared") for route in ours.cv_results_["route"])
    key = "mean_test_score"
    assert_allclose(ours.cv_results_[key], theirs.cv_results_[key], atol=1e-12)
    assert_allclose(ours.best_estimator_.predict(X), theirs.predict(X), atol=1e-12)


@pytest.mark.parametrize("max_centers", [20, 100])
def test_weights_are_repeats_and_only_their_ratios_count(max_centers):
    X, y = sample()
    counts = np.arange(60) % 4
    model = MetricKernelRidge(max_centers=max_centers, max_metric_rows=30)
    repeated = model.fit(X.repeat(counts, axis=0), y.repeat(counts)).predict(X)
    assert_allclose(model.fit(X, y, 1e-6 * counts).predict(X), repeated, atol=1e-9)
    assert np.abs(model.fit(X, y, counts > 0).predict(X) - repeated).max() > 1e-3


def test_the_full_metric_finds_an_oblique_direction():
    X, y = sample(300, 8)
    metric = MetricKernelRidge(metric="full").fit(X, y).metric_
    direction = np.linalg.svd(metric)[0][:, 0]
    assert abs(direction[:2].sum()) / 2**0.5 > 0.99


@pytest.mark.parametrize(("scale", "shift"), [(1e-150, 0), (1e150, 0), (1, 1e6)])
def test_units_do_not_matter(scale, shift):
    X, y = sample()
    expected = MetricKernelRidge().fit(X, y).predict(X)
    model = MetricKernelRidge().fit(X * scale + shift, y * scale + shift)
    found = (model.predict(X * scale + shift) - shift) / scale
    assert_allclose(found, expected, atol=1e-6)


def test_one_wild_value_does_not_flatten_its_column():
    X, y = sample(200)
    X[0, 0] = 1e9
    assert MetricKernelRidge().fit(X, y).score(*sample(seed=1)) > 0.9


def test_predictions_stay_near_the_range_of_the_target():
    X, _ = sample()
    X[:, 1] = X[:, 0] + 1e-3 * X[:, 1]
    y = 1e3 * (X[:, 1] - X[:, 0])
    model = MetricKernelRidge(1e-9, kernel="linear", metric="identity", clip=None)
    found = model.fit(X, y).predict([[1e300, 0, 0, 0], [0, 1e300, 0, 0]])
    assert_allclose(found, [y.min() - np.ptp(y) / 2, y.max() + np.ptp(y) / 2])
    positive = y - y.min() + 0.2
    assert_allclose(model.fit(X, positive).predict([[1e300, 0, 0, 0]]), 0.1)


@pytest.mark.parametrize("metric", ["diagonal", "full"])
@pytest.mark.parametrize("kernel", [*KERNELS, "linear"])
def test_constant_columns_or_targets_give_the_mean(kernel, metric):
    X, y = sample(10)
    model = MetricKernelRidge(kernel=kernel, metric=metric)
    assert_allclose(model.fit(np.ones_like(X), y).predict(X), y.mean())
    assert_allclose(model.fit(X, np.full(10, 7.0)).predict(X), 7)


@pytest.mark.parametrize("name", MetricKernelRidge().get_params())
def test_a_bad_argument_is_named(name):
    with pytest.raises(ValueError, match=f"{name} must be"):
        MetricKernelRidge(**{name: "wrong"}).fit(*sample())


def test_an_alpha_below_rounding_is_refused():
    with pytest.raises(ValueError, match="alpha=1e-30 .* raise it"):
        MetricKernelRidge(1e-30, kernel="rbf", width=100).fit(*sample())


def test_a_pickle_holds_no_shared_fit():
    X, y = sample()
    model = MetricKernelRidge().fit(X, y)
    saved = pickle.dumps(model)
    assert b"sharing" not in saved
    assert_array_equal(pickle.loads(saved).predict(X), model.predict(X))


def test_estimator_checks():
    check_estimator(MetricKernelRidge(), on_skip=None)
