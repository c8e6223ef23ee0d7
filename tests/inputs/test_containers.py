"""The types in which X and y arrive."""

import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.feature_extraction.text import TfidfVectorizer
from sklearn.impute import SimpleImputer
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from tests.inputs.checks import ALPHAS, draw

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

RIDGE_STEP = {"ridge__alpha": ALPHAS["alpha"]}
FAMILIES = {
    "ridge": (Ridge(), ALPHAS),
    "kernel": (KernelRidge(kernel="rbf", gamma=0.1), ALPHAS),
    "neighbors": (KNeighborsRegressor(), {"n_neighbors": [2, 9]}),
    "pca": (
        make_pipeline(StandardScaler(), PCA(), Ridge()),
        {"pca__n_components": [1, 3], "ridge__alpha": [0.1, 10.0]},
    ),
}
POLARS = pytest.mark.skipif(
    not hasattr(StandardScaler().fit(pl.DataFrame({"a": [0]})), "feature_names_in_"),
    reason="This scikit-learn does not recognise the frames of this polars.",
)
families = pytest.mark.parametrize("family", FAMILIES.values(), ids=list(FAMILIES))


@pytest.mark.parametrize("name", ["ridge", "kernel"])
@pytest.mark.parametrize("dtype", ["float32", "int8", "bool"])
@pytest.mark.parametrize("p", [4, 60])
def test_narrow_types_are_computed_in_float64(kind, name, dtype, p):
    X, y = draw(p=p)
    X = X > 0 if dtype == "bool" else (np.abs(X) * 30).astype(dtype)
    kind.check(*FAMILIES[name], X, y, tol=1e-6, like=X.astype(float))


@pytest.mark.parametrize("layout", ["C", "F", "strided", "read-only", "mapped"])
@pytest.mark.parametrize(
    "family",
    [
        (Ridge(copy_X=False), {**ALPHAS, "solver": ["auto", "svd"]}),
        (make_pipeline(StandardScaler(copy=False), Ridge(copy_X=False)), RIDGE_STEP),
        FAMILIES["kernel"],
    ],
    ids=["in place", "steps in place", "kernel"],
)
def test_any_layout_is_read_and_left_alone(kind, family, layout, tmp_path):
    plain, y = draw()
    X = plain.copy(order="F" if layout == "F" else "C")
    if layout == "strided":
        X = np.repeat(X, 2, axis=1)[:, ::2]
    elif layout == "mapped":
        np.save(tmp_path / "X.npy", X)
        X = np.load(tmp_path / "X.npy", mmap_mode="r")
    elif layout == "read-only":
        X.flags.writeable = y.flags.writeable = False
    model = kind.make(*family).fit(X, y)
    predictions = model.predict(X)
    assert_array_equal(X, plain)
    assert_array_equal(y, draw()[1])
    estimator, grid = family
    copying = {name: [True] for name in estimator.get_params() if "copy" in name}
    careful = kind.check(estimator, {**grid, **copying}, plain, y)
    assert_allclose(kind.errors(model), kind.errors(careful))
    assert_allclose(predictions, careful.predict(plain), atol=1e-8)


@pytest.mark.parametrize(("n", "p"), [(50_000, 10), (600, 200_000)])
def test_large_sparse_data_stay_sparse(kind, n, p):
    rng = np.random.default_rng(0)
    used = min(p, 900)
    at = rng.integers(n, size=6 * n), rng.integers(used, size=6 * n)
    X = sparse.csr_matrix((rng.random(6 * n), (at[0], at[1] * (p // used))), (n, p))
    compact = X[:, np.arange(used) * (p // used)].toarray()
    y = compact[:, :10].sum(axis=1) + rng.normal(size=n) + 5
    grid = {"alpha": [0.1, 100.0]}
    tracemalloc.start()
    try:
        model = kind.make(Ridge(tol=1e-12), grid).fit(X, y)  # A search may iterate.
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 8 * n * max(n, p) / 10
    expected = kind.check(Ridge(), grid, compact, y)
    assert_allclose(kind.errors(model), kind.errors(expected), rtol=1e-8)
    assert_allclose(model.predict(X), expected.predict(compact), atol=1e-7)


@pytest.mark.parametrize("form", ["csr", "csc", "coo", "lil", "repeated entries"])
@pytest.mark.parametrize("container", [sparse.csr_matrix, sparse.csr_array])
@pytest.mark.parametrize("p", [4, 60])
def test_sparse_formats(kind, form, container, p):
    dense, y = draw(p=p)
    dense[dense < 0.3] = 0.0
    X = container(dense)
    if form == "repeated entries":
        X = container(
            (X.data.repeat(2) / 2, X.indices.repeat(2), 2 * X.indptr), X.shape
        )
    else:
        X = X.asformat(form)
    stored = X.nnz
    kind.check(Ridge(), ALPHAS, X, y, like=dense)
    assert X.nnz == stored
    assert_array_equal(X.toarray(), dense)


@pytest.mark.parametrize("library", ["pandas", pytest.param("polars", marks=POLARS)])
def test_frames_with_text_categories_and_gaps(kind, library):
    X, y = draw()
    columns = {
        "size": [None if i % 7 == 0 else value for i, value in enumerate(X[:, 0])],
        "count": [None if i % 5 == 0 else i % 4 for i in range(len(y))],
        "colour": [("red", "green", "blue")[i % 3] for i in range(len(y))],
        "note": [f"word{i % 4} word{i % 6}" for i in range(len(y))],
    }
    encoders = [
        (SimpleImputer(), ["size", "count"]),
        (OneHotEncoder(handle_unknown="ignore"), ["colour"]),
        (TfidfVectorizer(), "note"),
    ]
    if library == "pandas":
        types = {"size": "Float64", "count": "Int64", "colour": "category"}
        frame = pd.DataFrame(columns, index=np.arange(len(y))[::-1]).astype(types)
    else:
        frame = pl.DataFrame(columns).cast({"colour": pl.Categorical})
    encoder = make_column_transformer(*encoders, sparse_threshold=0)
    model = kind.check(make_pipeline(encoder, Ridge()), RIDGE_STEP, frame, y)
    assert list(model.feature_names_in_) == list(columns)


def test_a_list_of_strings(kind):
    y = draw()[1]
    texts = [f"word{i % 4} word{i % 7} word{int(v > 0) + 10}" for i, v in enumerate(y)]
    pipeline = make_pipeline(TfidfVectorizer(), Ridge(tol=1e-12))
    kind.check(pipeline, RIDGE_STEP, texts, y)


@families
@pytest.mark.parametrize(
    ("output", "memory"), [("pandas", 1024), ("pandas", 1e-3), ("polars", 1e-3)]
)
def test_transformers_that_return_frames(kind, family, output, memory):
    X, y = draw()
    estimator, grid = family
    if not hasattr(estimator, "steps"):
        estimator = make_pipeline(StandardScaler(), estimator)
        grid = {f"{estimator.steps[-1][0]}__{k}": v for k, v in grid.items()}
    with config_context(transform_output=output, working_memory=memory):
        kind.check(estimator, grid, X, y)
        kind.check(estimator, grid, pd.DataFrame(X, columns=list("abcd")), y)


@families
@pytest.mark.parametrize(
    "frame", [pd.DataFrame, pytest.param(pl.DataFrame, marks=POLARS)]
)
def test_columns_must_match_those_of_fit(kind, family, frame):
    X, y = draw()

    def named(names):
        return frame(dict(zip(names, X.T)))

    model = kind.check(*family, named("abcd"), y)
    for names in ("bacd", "abcz", "abc"):
        with pytest.raises(ValueError, match="feature names should match"):
            model.predict(named(names))
    with pytest.raises(ValueError, match="3 features"):
        kind.make(*family).fit(X, y).predict(X[:, :3])


@pytest.mark.parametrize(
    "family", [*FAMILIES.values(), (LinearRegression(), {})], ids=[*FAMILIES, "ols"]
)
def test_the_target_is_positional(kind, family):
    X, y = draw()
    shuffled = np.random.default_rng(0).permutation(len(y))
    expected = kind.make(*family).fit(X, y).weights_
    for target in (y.tolist(), pd.Series(y, shuffled), pl.Series(y), y[:, None]):
        model = kind.check(*family, X, target)
        assert_allclose(model.weights_, expected, atol=1e-6)
