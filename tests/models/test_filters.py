"""The filters and their smoothers, against explicit bases and brute force."""

import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from scipy.interpolate import RegularGridInterpolator

from skaffine.models import DiagonalFilter, PinskerFilter
from skaffine.smoothers._filters import DiagonalSmoother, PinskerSmoother
from tests.reference import hat_matrix

BASES = ["cosine", "sine", "fourier"]


def pixels(*shape):
    return np.indices(shape).reshape(len(shape), -1).T.astype(float)


def waves(basis, n):
    """Orthonormal waves as columns, and their numbers of half periods."""
    t = (np.arange(n)[:, None] + 0.5) / n
    if basis == "fourier":
        k = 2 * np.round(n * fft.fftfreq(n))
        columns = np.exp(1j * np.pi * k * t)
    else:
        k = np.arange(n) + (basis == "sine")
        columns = (np.sin if basis == "sine" else np.cos)(np.pi * k * t)
    return columns / np.linalg.norm(columns, axis=0), np.abs(k)


@pytest.mark.parametrize("basis", BASES)
@pytest.mark.parametrize("shape", [(8,), (9,), (4, 5)])
def test_pinsker_family_equals_its_definition_in_any_row_order(basis, shape):
    U, k = waves(basis, shape[-1])
    if len(shape) == 2:
        down, k_down = waves(basis, shape[0])
        U, k = np.kron(down, U), np.hypot(k_down[:, None] * 5 / 4, k).ravel()
    rng = np.random.default_rng(0)
    order = rng.permutation(len(k))
    X, U, Y = 3 + 0.1 * pixels(*shape)[order], U[order], rng.normal(size=(len(k), 2))
    pairs = [(0.5, 4.0), (2, 30), (3, 0.5)]
    models = [PinskerFilter(a, w, basis=basis) for a, w in pairs]
    smoother = PinskerSmoother([model.get_params() for model in models])
    traces = smoother._fit(X, Y, None).traces()
    fit = smoother.in_sample(X, Y, None)
    assert_allclose(smoother.traces(), traces, atol=1e-12)
    for j, (a, w) in enumerate(pairs):
        A = ((U * np.maximum(1 - k**a / w, 0)) @ U.conj().T).real
        assert_allclose(hat_matrix(models[j], X)[0], A, atol=1e-12)
        assert_allclose(smoother.operator(j) @ np.eye(len(k)), A, atol=1e-12)
        assert_allclose(smoother.predict(X)[:, j], A @ Y, atol=1e-12)
        assert_allclose(fit.residuals[:, j], Y - A @ Y, atol=1e-12)
        assert_allclose(fit.leverages[:, j], A.diagonal(), atol=1e-12)
        assert_allclose(traces[j], A.trace(), atol=1e-12)
        assert_allclose(smoother.norm_bounds()[j], np.linalg.norm(A, 2), atol=1e-12)
        assert smoother.projectors()[j] == np.allclose(A @ A, A)
        # A row set to its leave-one-out prediction is reproduced by the filter.
        filled = Y.copy()
        filled[0] -= fit.loo[0, j]
        assert_allclose(A[0] @ filled, filled[0], atol=1e-12)
    assert not smoother.exact_loo


@pytest.mark.parametrize(
    ("basis", "forward", "inverse"),
    [
        ("cosine", fft.dctn, fft.idctn),
        ("sine", fft.dstn, fft.idstn),
        ("fourier", fft.fftn, fft.ifftn),
    ],
)
def test_gains_are_in_the_order_of_scipy(basis, forward, inverse):
    image, other = np.random.default_rng(0).normal(size=(2, 4, 5))
    gains = fft.fftn(other).real if basis == "fourier" else other
    X, model = pixels(4, 5), DiagonalFilter(gains, basis=basis)
    expected = inverse(gains * forward(image)).real
    assert_allclose(model.fit(X, image.ravel()).filtered_, expected, atol=1e-12)
    A, _ = hat_matrix(model, X)
    smoother = DiagonalSmoother([model.get_params(), {"gains": 0.5, "basis": basis}])
    smoother._fit(X, image.reshape(-1, 1), None)
    assert_allclose(smoother.leverages().T, [A.diagonal(), [0.5] * 20], atol=1e-12)
    assert_allclose(smoother.norm_bounds(), [np.linalg.norm(A, 2), 0.5])


def test_a_huge_smoothness_is_a_sharp_cut_and_does_not_overflow():
    model = PinskerFilter(1e300, 4).fit(pixels(2048), np.ones(2048))
    assert_allclose(model.gains_, [1, 0.75] + [0] * 2046)


def test_off_the_grid_it_interpolates_and_holds_the_edges():
    rng = np.random.default_rng(0)
    model = PinskerFilter().fit(pixels(4, 5), rng.normal(size=20))
    points = rng.uniform(-2, 6, size=(100, 2))
    read = RegularGridInterpolator([np.arange(4), np.arange(5)], model.filtered_)
    assert_allclose(model.predict(points), read(points.clip(0, [3, 4])), atol=1e-12)


def test_rounded_positions_and_a_constant_column_still_make_a_grid():
    y, x = np.random.default_rng(0).normal(size=70), np.linspace(0, 1, 70).round(4)
    X, model = np.column_stack([x, 0 * x]), PinskerFilter(basis="sine")
    expected = model.fit(pixels(70), y).predict(pixels(70))
    assert_allclose(model.fit(X, y).predict(X), expected, atol=1e-12)


def test_an_image_needs_memory_in_proportion_to_its_pixels():
    X, Y = pixels(128, 128), np.ones((128 * 128, 1))
    smoother = PinskerSmoother([PinskerFilter().get_params()])
    tracemalloc.start()
    try:
        smoother._fit(X, Y, None).in_sample(X, Y, None)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 40 * Y.nbytes


@pytest.mark.parametrize(
    ("X", "cause"),
    [
        ([[0], [1], [3]], "steps in column 0 range from 1 to 2"),
        ([[0], [1], [1]], "3 rows, but its distinct values span 2 points"),
        (pixels(2, 3)[1:], "5 rows, but its distinct values span 2 x 3 points"),
        ([[0, 0], [0, 0], [1, 1], [1, 0]], "rows repeat"),
    ],
)
def test_anything_but_a_full_grid_is_refused(X, cause):
    with pytest.raises(ValueError, match=f"not a full regular grid.*{cause}"):
        PinskerFilter().fit(X, np.zeros(len(X)))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (PinskerFilter(smoothness=0), "smoothness must be"),
        (PinskerFilter(width=np.inf), "width must be"),
        (PinskerFilter(basis="haar"), "basis must be"),
        (DiagonalFilter([1, 0]), r"shape of gains must be \(3,\)"),
        (DiagonalFilter([1, np.nan, 0]), "gains must hold finite numbers"),
        (DiagonalFilter([1, 1, 0], basis="fourier"), "equal at opposite frequencies"),
    ],
)
def test_errors_name_the_argument(model, message):
    with pytest.raises(ValueError, match=message):
        model.fit(pixels(3), [0, 1, 2])
