"""When a LAPACK driver fails, another gives the same answer."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.linalg import LinAlgError, lapack
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge

from skaffine._linalg import lapack as drivers
from skaffine._linalg.shifted import ShiftedSolves
from tests.inputs.checks import ALPHAS, Regressor, Search, draw

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")


@pytest.fixture
def fail_with_info(monkeypatch):
    """Make a routine spoil its results and set ``info``. Returns a list of calls."""

    def install(name, info=1):
        real, calls = getattr(lapack, name), []

        def failing(*args, **kwargs):
            calls.append(name)
            *results, _ = real(*args, **kwargs)
            return *(result * np.nan for result in results), info

        monkeypatch.setattr(lapack, name, failing)
        return calls

    return install


@pytest.fixture
def fail_with_error(monkeypatch):
    """Make one of numpy's wrappers raise, as it does for a positive ``info``."""

    def install(name):
        calls = []

        def failing(*args, **kwargs):
            calls.append(name)
            raise LinAlgError(f"{name} did not converge")

        monkeypatch.setattr(np.linalg, name, failing)
        return calls

    return install


def gram(n=40):
    X = draw(n, 2 * n)[0]
    return X @ X.T


@pytest.mark.parametrize("info", [1, -1])
@pytest.mark.parametrize(
    ("routine", "need", "n_shifts"),
    [
        ("dsytrd_lwork", "traces", 2),
        ("dsytrd", "traces", 2),
        ("dsterf", "traces", 2),
        ("dstebz", "predictions", 5),
        ("dgtsv", "predictions", 5),
        ("dormqr", "predictions", 5),
        ("dorgqr", "leverages", 5),
        ("dpotrf", "predictions", 2),
        ("dpotrs", "predictions", 2),
    ],
)
def test_shifted_solves(fail_with_info, routine, need, n_shifts, info):
    K, right, shifts = gram(), draw(40, 2)[0], np.geomspace(0.1, 10, n_shifts)
    shifted = [K + shift * np.eye(40) for shift in shifts]
    calls = fail_with_info(routine, info)
    solves = ShiftedSolves(K.copy, shifts, right, need)
    assert calls
    expected = np.stack([np.linalg.solve(each, right) for each in shifted], axis=1)
    assert_allclose(solves.solutions, expected, atol=1e-13)
    traces = [np.linalg.solve(each, K).trace() for each in shifted]
    assert_allclose(solves.traces(), traces)


def test_eigh_starts_again_from_a_fresh_matrix(monkeypatch):
    real, tried = linalg.eigh, []

    def failing(matrix, driver, **kwargs):
        tried.append(driver)
        if driver == "evd":
            matrix[:] = np.nan
            raise LinAlgError("evd did not converge")
        return real(matrix, driver=driver, **kwargs)

    monkeypatch.setattr(drivers, "_NUMPY_UP_TO", 0)
    monkeypatch.setattr(linalg, "eigh", failing)
    values, vectors = drivers.eigh(gram)
    assert tried == ["evd", "ev"]
    assert_allclose(vectors * values @ vectors.T, gram(), atol=1e-10)


@pytest.mark.parametrize("shape", [(9, 5), (5, 9)])
@pytest.mark.parametrize("failures", [0, 1, 2])
def test_svd(fail_with_info, fail_with_error, shape, failures):
    matrix = draw(*shape)[0] * np.geomspace(1, 1e6, shape[1])
    expected = np.linalg.svd(matrix, compute_uv=False)
    installs = [(fail_with_info, "dgejsv"), (fail_with_error, "svd")][:failures]
    calls = [install(name) for install, name in installs]
    U, s, V = drivers.svd(matrix)
    assert all(calls)
    assert_allclose(s, expected, rtol=1e-8)
    assert_allclose(U * s @ V.T, matrix, atol=1e-8)


@pytest.mark.parametrize("kind", [Regressor(), Search()], ids=["regressor", "search"])
@pytest.mark.parametrize("estimator", [Ridge(), KernelRidge(kernel="rbf")], ids=str)
@pytest.mark.parametrize("p", [4, 40])
def test_fits_survive_a_failed_eigendecomposition(fail_with_error, kind, estimator, p):
    calls = fail_with_error("eigh")
    kind.check(estimator, ALPHAS, *draw(24, p))
    assert calls


@pytest.mark.parametrize("name", ["eigvalsh", "cholesky"])
def test_qr_stands_in_for_the_scaled_gram_matrix(fail_with_error, name):
    X, y = draw()
    calls = fail_with_error(name)
    Regressor().check(Ridge(solver="svd"), ALPHAS, X * [1, 1e5, 1, 1e-3], y)
    assert calls
