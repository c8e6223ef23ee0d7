"""AffineRegressor against the matrices that it is given."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from skaffine.models import AffineRegressor
from skaffine.smoothers._explicit import ExplicitSmoother
from tests.reference import hat_matrix

N = 8
RNG = np.random.default_rng(0)
A, B, Y = RNG.normal(size=(N, N)) / 4, RNG.normal(size=N), RNG.normal(size=(N, 2))
X = np.arange(N)[:, None]


def smoother_of(model, need="leverages"):
    return ExplicitSmoother([model.get_params()], need)._fit(X, Y, None)


@pytest.mark.parametrize(
    "kind", [np.asarray, np.ndarray.tolist, sparse.coo_matrix, aslinearoperator]
)
def test_equals_the_given_map(kind):
    model = AffineRegressor(kind(A), B)
    found, offset = hat_matrix(model, X)
    assert_allclose(found, A)
    assert_allclose(offset, B)
    smoother, fitted = smoother_of(model), A @ Y + B[:, None]
    own = smoother.in_sample(X, Y, None)
    assert_allclose(smoother.predict(X)[:, 0], fitted)
    assert_allclose(own.loo[:, 0], (Y - fitted) / (1 - np.diag(A))[:, None])
    assert_allclose(smoother.traces(), np.trace(A))
    assert_allclose(smoother.operator(0) @ np.eye(N), A)
    assert_allclose(smoother.norm_bounds(), np.linalg.norm(A, 2))
    assert not smoother.exact_loo
    assert_allclose(pickle.loads(pickle.dumps(model.fit(X, Y))).predict(X), fitted)


@pytest.mark.parametrize("b", [None, 2, Y])
def test_offsets(b):
    expected = A @ Y + (0 if b is None else b)
    assert_allclose(AffineRegressor(A, b).fit(X, Y).predict(X), expected)


@pytest.mark.parametrize(
    ("stated", "extra"),
    [({}, N), ({"trace": np.trace(A)}, 0), ({"diagonal": np.diag(A)}, 3)],
)
def test_a_stated_trace_spares_products(stated, extra):
    calls = []
    operator = LinearOperator((N, N), lambda v: calls.append(1) or A @ v, dtype=float)
    smoother = smoother_of(AffineRegressor(operator, **stated), "traces")
    assert_allclose(smoother.traces(), np.trace(A))
    assert len(calls) == Y.shape[1] + extra


def test_a_wrong_trace_is_caught_once_the_diagonal_is_known():
    smoother = smoother_of(AffineRegressor(aslinearoperator(A), trace=5))
    with pytest.raises(ValueError, match="trace is 5"):
        smoother.leverages()


def test_an_operator_that_works_in_place_leaves_y_alone():
    halve, y = LinearOperator((N, N), lambda v: v.__imul__(0.5), dtype=float), B.copy()
    assert_array_equal(AffineRegressor(halve).fit(X, y).predict(X), B / 2)
    assert_array_equal(y, B)


@pytest.mark.parametrize(
    "rows",
    [
        X,
        np.where(X == 2, np.nan, X),
        sparse.csr_matrix(X),
        list("abcdefgh"),
        pd.DataFrame({"name": list("abcdefgh"), "size": B}),
    ],
)
def test_predicts_only_the_training_rows(rows):
    model = AffineRegressor(A).fit(rows, B)
    assert_allclose(model.predict(pickle.loads(pickle.dumps(rows))), A @ B)
    for others in rows[::-1], rows[:3]:
        with pytest.raises(ValueError, match="only the X that it was fitted on"):
            model.predict(others)


def test_recognises_the_rows_in_another_container():
    model = AffineRegressor(A).fit(X, B)
    for rows in X.tolist(), X.astype(np.float32), pd.DataFrame(X):
        assert_allclose(model.predict(rows), A @ B)


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"A": A[:3]}, "shape of A"),
        ({"A": None}, "A must be an array"),
        ({"A": A * np.nan}, "A must hold finite"),
        ({"A": aslinearoperator(A * 1j)}, "must be real"),
        ({"b": B[:3]}, "shape of b"),
        ({"trace": "n"}, "trace must be"),
        ({"trace": 5}, "trace is 5"),
        ({"diagonal": B[:3]}, "shape of diagonal"),
        ({"diagonal": B}, "Correct diagonal"),
        ({"A": aslinearoperator(A), "diagonal": B}, "Correct diagonal"),
    ],
)
def test_invalid_arguments_are_named_and_declined(params, message):
    model = AffineRegressor(**{"A": A, **params})
    with pytest.raises(ValueError, match=message):
        model.fit(X, Y)
    assert message in ExplicitSmoother.declines(model.get_params(), X, 2)
