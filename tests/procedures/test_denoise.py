"""The one-call denoiser, against its filters fitted one by one."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skaffine.models import PinskerFilter
from skaffine.procedures import denoise
from tests.reference import literal_objective, qp_weights


def noisy(*shape, sigma=0.3):
    points = np.meshgrid(*[np.linspace(0, 1, n) for n in shape], indexing="ij")
    truth = np.sin(6 * sum(points) ** 2 / len(shape))
    return truth, truth + sigma * np.random.default_rng(0).normal(size=shape)


@pytest.mark.parametrize("basis", ["cosine", "sine", "fourier"])
@pytest.mark.parametrize("shape", [(50,), (9, 12)])
@pytest.mark.parametrize("penalty", [0, 0.5, 1])
def test_minimises_the_literal_objective(basis, shape, penalty):
    y = noisy(*shape)[1]
    grid = {"smoothness": [4, 0.5, 1.5], "width": [0.5, 1, 6, 20, 300, 1e4, 1e9]}
    result = denoise(y, 0.09, basis=basis, penalty=penalty, **grid)
    X, y = np.indices(shape).reshape(len(shape), -1).T, y.ravel()
    pairs = zip(result.smoothness, result.width)
    models = [PinskerFilter(a, w, basis=basis).fit(X, y) for a, w in pairs]
    fitted = np.column_stack([model.predict(X) for model in models])
    traces = np.array([model.gains_.sum() for model in models])
    problem = fitted, y, traces, 0.09, penalty
    best = literal_objective(qp_weights(*problem), *problem)
    assert len(models) == 21
    assert literal_objective(result.weights, *problem) <= best + result.dual_gap + 1e-9
    assert result.dual_gap < 1e-6
    assert_allclose(result.estimate, (fitted @ result.weights).reshape(shape))
    assert_allclose(result.degrees_of_freedom, traces @ result.weights)


@pytest.mark.parametrize("shape", [(2000,), (60, 70), (2000, 1)])
def test_estimates_the_noise_and_removes_most_of_it(shape):
    truth, y = noisy(*shape)
    y.flags.writeable = False
    result = denoise(y)
    assert_allclose(result.noise_variance, 0.09, rtol=0.1)
    assert np.mean((result.estimate - truth) ** 2) < 0.09 / 10


@pytest.mark.parametrize("decay", [1.0, 1.5, 3.5])
def test_adapts_to_the_smoothness(decay):
    rng, n, sigma = np.random.default_rng(0), 1024, 0.1
    k = np.arange(1, n)
    waves = np.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(n) + 0.5, k) / n)
    coefficients = 50 * rng.choice([-1, 1], n - 1) / k**decay
    truth = waves @ coefficients
    draws = truth + sigma * rng.normal(size=(5, n))
    risk = np.mean([np.sum((denoise(y, 0.01).estimate - truth) ** 2) for y in draws])
    # No diagonal filter beats Wiener's, which knows each coefficient.
    wiener = np.sum(1 / (1 / coefficients**2 + 1 / sigma**2))
    assert risk < 1.1 * wiener + 10 * sigma**2


@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e12, 0), (1, 1e9)])
def test_units_and_offsets_do_not_matter(scale, shift):
    y = noisy(200)[1]
    moved = denoise(scale * y + shift).estimate
    assert_allclose((moved - shift) / scale, denoise(y).estimate, atol=1e-4)


@pytest.mark.parametrize("y", [np.zeros(9), np.full((4, 4), 7.0), [3.0], noisy(64)[1]])
def test_without_noise_nothing_is_removed(y):
    assert_allclose(denoise(y, 0).estimate, y, atol=1e-10)


def test_memory_is_far_below_a_table_of_residuals():
    y = noisy(128, 128)[1]
    tracemalloc.start()
    try:
        result = denoise(y, 0.09)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(result.weights) > 10_000
    assert peak < 60 * y.nbytes


@pytest.mark.parametrize(
    ("y", "arguments", "message"),
    [
        (np.ones((4, 4, 3)), {}, "colour channels one by one"),
        ([], {}, "shape of y"),
        ([1, np.nan, 2], {}, "y must hold finite numbers"),
        ([1, 2], {}, "Give noise_variance as a number"),
        (np.ones((2, 9)), {}, "Give noise_variance as a number"),
        ([1, 2, 3], {"noise_variance": -1}, "noise_variance must be"),
        ([1, 2, 3], {"basis": "haar"}, "basis must be"),
        ([1, 2, 3], {"smoothness": [0, 1]}, "smoothness must be"),
        ([1, 2, 3], {"width": []}, "width must be"),
    ],
)
def test_errors_name_the_cause(y, arguments, message):
    with pytest.raises(ValueError, match=message):
        denoise(y, **arguments)
