"""``to_sklearn``: the same predictions, from scikit-learn's own classes."""

import pickle
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.ensemble import (
    BaggingRegressor,
    GradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
    StackingRegressor,
    VotingRegressor,
)
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    OneHotEncoder,
    PolynomialFeatures,
    StandardScaler,
)
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

rng = np.random.default_rng(0)
X = rng.uniform(size=(80, 2))
y = np.sin(7 * X[:, 0]) + 2 * X[:, 1] + 0.3 * rng.normal(size=80)
Y = np.column_stack([y, X[:, 1] + 0.5 * rng.normal(size=80)])
FRAME = pd.DataFrame({"a": X[:, 0], "b": X[:, 1], "c": rng.choice(["u", "v"], 80)})
NEIGHBORS = KNeighborsRegressor(), {"n_neighbors": [1, 4, 30]}
ENCODE = make_column_transformer((OneHotEncoder(), ["c"]), remainder="passthrough")
FROZEN = FrozenEstimator(LinearRegression().fit(X[::-1] + 0.01, y[::-1, None]))


def search(estimator, grid, **options):
    return QAggregatedSearchCV(estimator, grid, cv=3, penalty=0, **options)


def among(*models, steps=()):
    return search(Pipeline([*steps, ("model", Ridge())]), {"model": models})


TWO = Ridge(0.1), KNeighborsRegressor(3)
TREES = DecisionTreeRegressor(random_state=0), {"max_depth": [1, 3, None]}
FOREST = {"n_estimators": [2, 5], "max_depth": [2, None]}
BOOSTING = GradientBoostingRegressor(learning_rate=1, random_state=0)
MIXES = {
    "search": (search(*NEIGHBORS), X, y),
    "regressor": (QAggregatedRegressor(*NEIGHBORS, penalty=0), X, y),
    "two targets": (search(*NEIGHBORS), X, Y),
    "per target": (search(*NEIGHBORS, per_target=True), X, Y),
    "per target, one": (search(*NEIGHBORS, per_target=True), X, y),
    "regressor per target": (QAggregatedRegressor(*NEIGHBORS, per_target=True), X, Y),
    "column": (search(*NEIGHBORS), X, y[:, None]),
    "regressor column": (QAggregatedRegressor(*NEIGHBORS, penalty=0), X, y[:, None]),
    "column made flat": (search(*TREES), X, y[:, None]),
    "flat and column": (among(TREES[0], TWO[1]), X, y[:, None]),
    "frozen column": (among(FROZEN, TWO[1]), X, y),
    "frame": (search(*NEIGHBORS), FRAME[["a", "b"]], pd.Series(y)),
    "frame, two targets": (search(*NEIGHBORS), FRAME[["a", "b"]], pd.DataFrame(Y)),
    "text": (among(*TWO, steps=[("encode", ENCODE)]), FRAME, y),
    "text column": (among(*TWO, steps=[("encode", ENCODE)]), FRAME, y[:, None]),
    "scaled": (among(Lasso(1e-3), TWO[1], steps=[("s", StandardScaler())]), X, y),
    "different steps": (
        search(
            make_pipeline(PolynomialFeatures(), Ridge(1e-6)),
            {"polynomialfeatures__degree": [1, 5]},
        ),
        X,
        y,
    ),
    "kernel": (search(KernelRidge(0.01, kernel="rbf"), {"gamma": [0.1, 20]}), X, y),
    "forest": (search(RandomForestRegressor(random_state=0), FOREST), X, y),
    "bagging": (among(BaggingRegressor(random_state=0), Ridge(0.1)), X, y),
    "boosting": (search(BOOSTING, {"n_estimators": [1, 9], "max_depth": [1, 4]}), X, y),
    "target transform": (
        search(
            TransformedTargetRegressor(NEIGHBORS[0], transformer=StandardScaler()),
            {"regressor__n_neighbors": [1, 4, 30]},
        ),
        X,
        y,
    ),
}


@pytest.fixture(scope="module")
def fitted():
    return {name: clone(m).fit(rows, t) for name, (m, rows, t) in MIXES.items()}


def assert_same(found, expected):
    assert found.shape == expected.shape
    assert_allclose(found, expected, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("name", MIXES)
@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_mix_predicts_the_same(fitted, name, is_recorded):
    model, rows = pickle.loads(pickle.dumps(fitted[name])), MIXES[name][1]
    assert len(model.support_) > 1
    if not is_recorded:  # As in a pickle of the first release.
        del model._fitted_with["row_shape"]
    exported, expected = model.to_sklearn(), model.predict(rows)
    mix = exported[-1] if isinstance(exported, Pipeline) else exported
    assert type(mix) is (VotingRegressor, StackingRegressor)[expected.ndim - 1]
    assert_same(exported.predict(rows), expected)
    assert exported.n_features_in_ == rows.shape[1]
    assert type(mix).__name__ in exported._repr_html_()


def test_it_loads_where_skaffine_cannot_be_imported(fitted, tmp_path):
    cases = [
        (model.to_sklearn(), MIXES[name][1], model.predict(MIXES[name][1]))
        for name, model in fitted.items()
    ]
    (tmp_path / "saved").write_bytes(pickle.dumps(cases))
    program = (
        "import pickle, sys, numpy\n"
        "sys.modules['skaffine'] = None\n"
        "for model, X, expected in pickle.load(open('saved', 'rb')):\n"
        "    numpy.testing.assert_allclose(model.predict(X), expected, atol=1e-12)"
    )
    subprocess.run([sys.executable, "-c", program], cwd=tmp_path, check=True)


def test_changing_it_leaves_ours_alone():
    model = among(Lasso(1e-3), TWO[1], steps=[("s", StandardScaler())]).fit(X, y)
    before, exported = model.predict(X), model.to_sklearn()
    exported["s"].mean_[:] = 0
    exported["model"].weights[0] = 9
    exported["model"].estimators_[0].coef_[:] = 0
    exported.set_params(model__member1__n_neighbors=1).fit(X, -y)
    assert_array_equal(model.predict(X), before)


def test_it_can_be_fitted_again_with_the_same_weights(fitted):
    again = clone(fitted["scaled"].to_sklearn()).fit(X, y)
    assert_allclose(again.predict(X), fitted["scaled"].predict(X), atol=1e-8)


@config_context(transform_output="pandas")
def test_the_output_of_transformers_does_not_matter(fitted):
    model = fitted["two targets"]
    assert_same(model.to_sklearn().predict(X), model.predict(X))


def test_it_checks_the_names_of_columns(fitted):
    exported = fitted["frame"].to_sklearn()
    assert exported.feature_names_in_.tolist() == ["a", "b"]
    with pytest.raises(ValueError, match="feature names should match"):
        exported.predict(FRAME[["b", "a"]])


@pytest.mark.parametrize(
    ("estimator", "grid", "target", "method"),
    [
        (Ridge(), {"alpha": [1]}, Y, "predict"),
        (RandomForestClassifier(random_state=0), FOREST, y > 1, "predict_proba"),
        (KMeans(random_state=0), {"n_clusters": [2, 3]}, None, "transform"),
    ],
)
def test_one_member_is_exported_as_itself(estimator, grid, target, method):
    model = search(estimator, grid).fit(X, target)
    exported = model.to_sklearn()
    assert type(exported) is type(estimator)
    assert exported is not model.best_estimator_
    assert b"skaffine" not in pickle.dumps(exported)
    assert_same(getattr(exported, method)(X), getattr(model, method)(X))


def test_it_needs_a_fit_and_a_refit():
    model = search(*NEIGHBORS, refit=False)
    with pytest.raises(NotFittedError, match="not fitted yet"):
        model.to_sklearn()
    with pytest.raises(NotFittedError, match="refit=True"):
        model.fit(X, y).to_sklearn()


def test_a_member_that_cannot_be_copied_is_refused():
    model = search(*NEIGHBORS).fit(X, y)
    model.estimators_[0].lock_ = threading.Lock()
    with pytest.raises(TypeError, match="cannot be copied"):
        model.to_sklearn()


def test_an_old_fit_of_unknown_shape_is_refused():
    models = [make_pipeline(ENCODE, model) for model in TWO]
    model = search(TransformedTargetRegressor(Ridge()), {"regressor": models})
    model.fit(FRAME, y)
    assert_same(model.to_sklearn().predict(FRAME), model.predict(FRAME))
    del model._fitted_with["row_shape"]
    with pytest.raises(ValueError, match="fit the estimator again"):
        model.to_sklearn()


def log_in_place(frame):
    frame["a"] = np.log1p(frame["a"])
    return frame


@pytest.mark.parametrize("target", [y, Y])
@pytest.mark.parametrize(
    "writer", [FunctionTransformer(log_in_place), StandardScaler(copy=False)]
)
def test_members_that_write_to_their_input_each_get_a_copy(writer, target):
    rows = FRAME[["a", "b"]] if hasattr(writer, "func") else X
    pipeline = make_pipeline(writer, PolynomialFeatures(), Ridge(1e-6))
    model = search(pipeline, {"polynomialfeatures__degree": [1, 5]})
    expected = model.fit(rows.copy(), target).predict(rows.copy())
    assert len(model.support_) == 2
    exported, given = model.to_sklearn(), rows.copy()
    assert_same(exported.predict(given), expected)
    assert_same(given, rows)
    assert exported.n_features_in_ == 2
    assert exported.fit(given, y).predict(given).shape == y.shape


def test_catboost_members_that_hold_a_list_keep_their_attributes():
    quiet = {"verbose": 0, "thread_count": 1, "allow_writing_files": False}
    library = pytest.importorskip("catboost")
    booster = library.CatBoostRegressor(iterations=8, depth=2, eta=0.6, **quiet)
    model = search(booster, {"cat_features": [[2]], "random_seed": [0, 1, 2]})
    assert len(model.fit(FRAME, y).support_) > 1
    exported = model.to_sklearn()
    assert_same(exported.predict(FRAME), model.predict(FRAME))
    assert {each.n_features_in_ for each in exported.estimators_} == {3}
