"""Each noise estimator against a literal computation or a known truth."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, sparse
from scipy.spatial.distance import cdist
from sklearn import config_context

from skaffine import noise
from skaffine.exceptions import NoiseEstimateWarning


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def weighted_mean_square(design, y, w):
    root = np.sqrt(w)
    coef, _, rank, _ = np.linalg.lstsq(root[:, None] * design, root * y, rcond=1e-10)
    return w @ (y - design @ coef) ** 2 / (len(y) - rank)


@pytest.mark.parametrize(
    ("estimator", "options", "n_columns"),
    [
        (noise.replicates, {}, 2),
        (noise.differences, {"order": 1}, 1),
        (noise.differences, {"order": 3}, 1),
        (noise.differences, {"order": 9}, 1),
        (noise.neighbors, {}, 2),
        (noise.image, {}, 2),
        (noise.projection, {}, 2),
        (noise.per_row, {"n_neighbors": 4}, 1),
        (noise.per_row, {"n_neighbors": 4}, 2),
    ],
)
def test_exactly_unbiased_on_pure_noise(rng, estimator, options, n_columns):
    # The mean of a quadratic form is its sum over the columns of a covariance root.
    X = rng.integers(5, size=(90, n_columns)) ** 2
    w = rng.uniform(0.1, 9, size=90)
    root = w[:, None] ** -0.5 * np.linalg.qr(rng.normal(size=(90, 90)))[0]
    values = estimator(X, root, sample_weight=w, **options)
    assert_allclose(values.sum(axis=-1), 1 / w if estimator is noise.per_row else 1)


def test_replicates_is_the_residual_of_a_fit_on_indicators(rng):
    group, w = rng.integers(9, size=30), rng.uniform(1, 3, size=30)
    y = rng.normal(size=30) + group**2
    expected = weighted_mean_square(np.eye(9)[group], y, w)
    assert noise.replicates(group, y, sample_weight=w) == pytest.approx(expected)


def test_replicates_edge_cases():
    assert noise.replicates([[0.0, 1], [-0.0, 1]], [0, 2]) == 2
    with pytest.raises(ValueError, match="no two equal rows"):
        noise.replicates([1, 2, 3], [1, 2, 3])
    with pytest.warns(NoiseEstimateWarning, match="copies"):
        assert noise.replicates([1, 1, 1, 2, 2], [0.1, 0.1, 0.1, 0.7, 0.7]) == 0


@pytest.mark.parametrize(("order", "norm"), [(1, 2), (2, 6), (3, 20)])
def test_differences_on_an_even_grid(rng, order, norm):
    y = rng.normal(size=40)
    expected = np.mean(np.diff(y, order) ** 2) / norm
    assert noise.differences(None, y, order=order) == pytest.approx(expected)


def test_second_differences_measure_the_distance_from_a_chord(rng):
    x, y = np.sort(rng.uniform(size=40)), rng.normal(size=40)
    a = (x[2:] - x[1:-1]) / (x[2:] - x[:-2])
    squares = (a * y[:-2] + (1 - a) * y[2:] - y[1:-1]) ** 2 / (a**2 + (1 - a) ** 2 + 1)
    assert noise.differences(x, y, order=2) == pytest.approx(squares.mean())


@pytest.mark.parametrize("order", [2, 3, 5])
def test_differences_cancel_polynomials_of_lower_degree(rng, order):
    x = rng.uniform(size=60).round(2)
    assert noise.differences(x, (1 + x) ** (order - 1), order=order) < 1e-25


def test_differences_refusals():
    with pytest.raises(ValueError, match="one column; got 2"):
        noise.differences(np.eye(2), [1, 2])
    with pytest.raises(ValueError, match="at least 3 rows"):
        noise.differences([1, 2], [1, 2], order=2)
    with pytest.raises(ValueError, match="order must be"):
        noise.differences([1, 2], [1, 2], order=0)


def test_neighbors_against_all_distances(rng):
    X, y = rng.normal(size=(50, 3)) * [1, 10, 100], rng.normal(size=50)
    distances = cdist(X, X, "seuclidean") + np.diag(np.full(50, np.inf))
    expected = np.mean((y - y[distances.argmin(axis=1)]) ** 2) / 2
    assert noise.neighbors(X, y) == pytest.approx(expected)


@pytest.mark.parametrize(
    "estimator", [noise.differences, noise.neighbors, noise.per_row, noise.projection]
)
def test_a_constant_x_gives_the_sample_variance(rng, estimator):
    y = rng.normal(size=7)
    assert_allclose(estimator(np.full(7, 0.1), y), y.var(ddof=1))


@pytest.mark.parametrize("n_features", [1, 2])
def test_per_row_follows_a_changing_variance(rng, n_features):
    X = rng.uniform(size=(3000, n_features))
    truth = np.exp(4 * X[:, 0])
    y = np.sin(5 * X[:, 0]) + np.sqrt(truth) * rng.normal(size=3000)
    assert np.abs(np.log(noise.per_row(X, y) / truth)).mean() < 0.2


def test_image_is_a_convolution(rng):
    picture = rng.normal(size=(9, 13, 2))
    mask = np.outer([1, -2, 1], [1, -2, 1]) / 6
    expected = [
        np.mean(signal.convolve2d(picture[:, :, k], mask, "valid") ** 2) for k in (0, 1)
    ]
    assert_allclose(noise.image(None, picture), expected)
    assert noise.image(None, picture[:, :, 0]) == pytest.approx(expected[0])


def test_image_ignores_a_masked_row_of_a_sloping_picture():
    down, across = np.indices((8, 9))
    picture, mask = down * across**2 + 0.0, np.ones((8, 9))
    picture[3], mask[3] = 1e6, 0
    assert noise.image(None, picture, sample_weight=mask) < 1e-20


def test_robust_image_overlooks_a_slanted_edge(rng):
    picture = 1000 * np.tri(200) + 2 * rng.normal(size=(200, 200))
    assert noise.image(None, picture) > 400
    assert noise.image(None, picture, robust=True) == pytest.approx(4, rel=0.1)


def test_image_refusals(rng):
    with pytest.raises(ValueError, match="scattered points"):
        noise.image(rng.uniform(size=(500, 2)), np.zeros(500))
    with pytest.raises(ValueError, match="whole 3 x 3 patch"):
        noise.image(None, np.ones((3, 3)), sample_weight=1 - np.eye(3))
    with pytest.raises(ValueError, match="two columns"):
        noise.image(np.eye(3), np.ones(3))
    with pytest.raises(ValueError, match="when X is None"):
        noise.image(None, np.ones(9))


@pytest.mark.parametrize("container", [np.array, sparse.csc_matrix])
@pytest.mark.parametrize("n_features", [12, 150])
def test_projection_counts_the_rank(rng, container, n_features):
    base = rng.normal(size=(60, 5))
    X = base @ rng.normal(size=(5, n_features))
    X[:, 0], X[:, 1] = 0.1, 0
    y, w = rng.normal(size=60), rng.uniform(1, 3, size=60)
    expected = weighted_mean_square(np.column_stack([np.ones(60), base]), y, w)
    with config_context(working_memory=0.003):  # several blocks of rows
        estimate = noise.projection(container(X), y, sample_weight=w)
    assert estimate == pytest.approx(expected)


def test_projection_near_interpolation(rng):
    X, y = rng.normal(size=(40, 90)), rng.normal(size=40)
    for n_features in (39, 90):
        with pytest.raises(ValueError, match="rank 40 on 40 rows.*scaled_lasso"):
            noise.projection(X[:, :n_features], y)
    with pytest.warns(NoiseEstimateWarning, match="rank 38 on 40 rows"):
        noise.projection(X[:, :37], y)


def test_scaled_lasso_minimises_the_square_root_objective(rng):
    X, w = rng.normal(size=(40, 60)), rng.uniform(1, 3, size=40)
    y = X[:, :2] @ [3, -2] + rng.normal(size=40)
    Z = X - np.average(X, axis=0, weights=w)
    Z /= np.sqrt(np.average(Z**2, axis=0, weights=w))
    Z, centred = np.hstack([Z, -Z]), y - np.average(y, weights=w)

    def objective(b):
        r = centred - Z @ b
        root = np.sqrt(np.average(r**2, weights=w))
        return root + 0.4 * b.sum(), 0.4 - (w * r) @ Z / (w.sum() * root)

    b = optimize.minimize(
        objective, np.zeros(120), jac=True, bounds=[(0, None)] * 120, tol=1e-13
    ).x
    estimate = noise.scaled_lasso(X, y, sample_weight=w, alpha=0.4, refit=False)
    assert estimate == pytest.approx(np.mean(w * (centred - Z @ b) ** 2), rel=2e-3)


@pytest.mark.parametrize("size", [3, 1e8])
def test_scaled_lasso_is_close_to_knowing_the_support(rng, size):
    X = rng.normal(size=(150, 400))
    y = size * X[:, :3].sum(axis=1) + rng.normal(size=150)
    design = np.column_stack([np.ones(150), X[:, :3]])
    expected = weighted_mean_square(design, y, np.ones(150))
    assert noise.scaled_lasso(X, y) == pytest.approx(expected, rel=0.1)


def test_scaled_lasso_refuses_to_interpolate(rng):
    with pytest.raises(ValueError, match="interpolates. Raise alpha"):
        noise.scaled_lasso(rng.normal(size=(10, 80)), rng.normal(size=10), alpha=0.01)
