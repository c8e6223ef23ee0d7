"""Random estimators, each with a grid that one shared fit should serve, and data."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import ensemble, linear_model, svm
from sklearn.cross_decomposition import PLSRegression
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor


@dataclass
class Family:
    estimator: object
    grid: dict
    X: object
    y: object
    params: dict


def pick(rng, *values):
    return values[rng.integers(len(values))]


def some(rng, **choices):
    """About half of the arguments, each at one of its values."""
    return {
        n: pick(rng, *values) for n, values in choices.items() if rng.random() < 0.5
    }


def table(n_rows=90, n_columns=5, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    return X, 10 + X[:, 0] + np.sin(2 * X[:, 1]) + rng.normal(size=n_rows) / 2


def with_data(rng, estimator, grid, forms, classes=0, targets=1, weights=True):
    form = pick(rng, "array", "frame", *forms)
    X, y = table(n_columns=120 if form == "wide" else 5, seed=rng.integers(1000))
    if classes:
        y = np.argsort(np.argsort(y)) * classes // len(y)
    if targets > 1:
        y = np.column_stack([y, X[:, 2] + y / 3])
    if form == "gaps":
        X[rng.random(X.shape) < 0.1] = np.nan
    if form == "sparse":
        X = sparse.csr_matrix(np.where(np.abs(X) > 0.5, X, 0))
    if form == "float32":
        X = X.astype(np.float32)
    if form == "unscaled":
        X = (X + X[:, :1] + 30) * np.logspace(-3, 3, 5)
        X = np.column_stack([X, np.full(len(X), 2.0)])
    if form in ("frame", "categories"):
        X = pd.DataFrame(X, columns=list("abcde"))
    if form == "categories":
        X["a"] = pd.cut(X["a"], 5, labels=list("vxwzy"), ordered=False)
    params = {}
    if weights and rng.random() < 0.5:
        least = 0.1 if classes else 0  # Some classifiers warn of zero weights.
        params["sample_weight"] = rng.choice([least, 0.5, 1, 1, 3], size=len(y))
    return Family(estimator, grid, X, y, params)


def counts(rng, most=14):
    return [int(count) for count in rng.choice(range(1, most), 3, replace=False)]


def gradient_boosting(rng, classes):
    options = some(
        rng,
        learning_rate=[0.3, 1.0],
        subsample=[0.6],
        max_features=[2, "sqrt"],
        max_depth=[1, None],
        max_leaf_nodes=[4],
        min_samples_leaf=[4],
        ccp_alpha=[0.01],
        init=["zero"],
        n_iter_no_change=[1, 2],
        warm_start=[True],
    )
    kind = ensemble.GradientBoostingClassifier
    if not classes:
        kind = ensemble.GradientBoostingRegressor
        options |= some(rng, loss=["huber", "quantile", "absolute_error"], alpha=[0.6])
    estimator = kind(random_state=1, validation_fraction=0.3, **options)
    grid = {"n_estimators": counts(rng)}
    return with_data(rng, estimator, grid, ["sparse"], classes)


def hist_gradient_boosting(rng, classes):
    options = some(
        rng,
        learning_rate=[0.5, 1.0],
        max_features=[0.5],
        max_bins=[8],
        l2_regularization=[1.0],
        early_stopping=[True],
        validation_fraction=[None, 0.3],
        tol=[0.02],
        warm_start=[True],
    )
    if classes:
        kind = ensemble.HistGradientBoostingClassifier
        options |= some(rng, class_weight=["balanced"], scoring=["accuracy"])
    else:
        kind = ensemble.HistGradientBoostingRegressor
        options |= some(rng, loss=["absolute_error", "poisson"], scoring=["r2", None])
    estimator = kind(random_state=1, max_leaf_nodes=4, min_samples_leaf=5, **options)
    estimator.set_params(n_iter_no_change=2)
    grid = {"max_iter": counts(rng)}
    return with_data(rng, estimator, grid, ["gaps", "categories"], classes)


def adaboost(rng, classes):
    options = some(rng, learning_rate=[0.2, 2.0])
    if classes:
        kind = ensemble.AdaBoostClassifier
        trees = [DecisionTreeClassifier(max_depth=d, max_features=2) for d in (2, 5)]
        options |= some(rng, estimator=trees)
    else:
        kind = ensemble.AdaBoostRegressor
        learners = [DecisionTreeRegressor(max_depth=1), linear_model.Ridge()]
        options |= some(rng, estimator=learners, loss=["square", "exponential"])
    grid = {"n_estimators": counts(rng)}
    return with_data(rng, kind(random_state=1, **options), grid, ["sparse"], classes)


def squared_error(y, predicted, sample_weight=None):
    """A custom objective: its gradient and curvature."""
    return predicted - y, np.ones_like(predicted)


def xgboost(rng, classes):
    library = pytest.importorskip("xgboost")
    options = some(
        rng,
        learning_rate=[0.1, 0.8],
        subsample=[0.6],
        colsample_bytree=[0.5],
        colsample_bynode=[0.5],
        num_parallel_tree=[2],
        grow_policy=["lossguide"],
        tree_method=["approx", "hist"],
        gamma=[1.0],
        random_state=[3],
        importance_type=["cover"],
    )
    kind, targets = library.XGBClassifier, 1
    if not classes:
        kind = library.XGBRegressor
        links = ["reg:absoluteerror", "count:poisson", "reg:pseudohubererror"]
        options |= some(rng, objective=[*links, squared_error])
        if "objective" not in options:
            targets = pick(rng, 1, 2)
    estimator = kind(n_jobs=1, max_depth=3, enable_categorical=True, **options)
    forms = ["gaps", "sparse", "categories"]
    grid = {"n_estimators": counts(rng)}
    return with_data(rng, estimator, grid, forms, classes, targets)


def lightgbm(rng, classes):
    library = pytest.importorskip("lightgbm")
    options = some(
        rng,
        learning_rate=[0.3, 0.8],
        colsample_bytree=[0.3],
        min_split_gain=[2.0],
        extra_trees=[True],
        random_state=[3],
        importance_type=["gain"],
    )
    bagging = {"subsample": 0.6, "subsample_freq": 2}
    options |= pick(rng, {}, bagging, {"boosting_type": "goss"}, {"linear_tree": True})
    kind = library.LGBMClassifier
    if not classes:
        kind = library.LGBMRegressor
        objectives = ["poisson", "huber", "quantile", squared_error]
        options |= some(rng, objective=objectives)
    estimator = kind(n_jobs=1, min_child_samples=5, verbose=-1, **options)
    name = pick(rng, "n_estimators", "n_estimators", "num_iterations", "num_round")
    forms = ["gaps", "sparse", "categories"]
    return with_data(rng, estimator, {name: counts(rng)}, forms, classes)


def catboost(rng, classes):
    library = pytest.importorskip("catboost")
    options = some(
        rng,
        rsm=[0.5],
        bootstrap_type=["Bayesian", "Bernoulli"],
        random_seed=[3],
        boosting_type=["Ordered"],
    )
    options |= pick(rng, {"learning_rate": 0.3}, {"eta": 0.1}, {"l2_leaf_reg": 2})
    kind, targets = library.CatBoostClassifier, 1
    if not classes:
        kind = library.CatBoostRegressor
        options |= some(rng, loss_function=["MAE", "Poisson", "MultiRMSE"])
        if "boosting_type" not in options:
            options |= some(rng, grow_policy=["Depthwise"])
        if options.get("loss_function") == "MultiRMSE":
            targets = 2
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    estimator = kind(depth=2, border_count=16, **quiet, **options)
    grid = {pick(rng, "iterations", "n_estimators", "num_trees"): counts(rng)}
    forms = ["gaps", "sparse", "categories"]
    family = with_data(rng, estimator, grid, forms, classes, targets)
    if hasattr(family.X, "columns") and family.X["a"].dtype == "category":
        family.params["cat_features"] = ["a"]
    return family


def coordinate_descent(rng, classes):
    options = some(
        rng,
        fit_intercept=[False],
        positive=[True],
        selection=["random"],
        tol=[1e-2, 1e-7],
        max_iter=[3, 50],
        copy_X=[False],
        warm_start=[True],
        precompute=[False, False, True],
    )
    grid = {"alpha": list(10 ** rng.uniform(-4, 1, size=4))}
    kind = pick(rng, linear_model.Lasso, linear_model.ElasticNet)
    if kind is linear_model.ElasticNet:
        grid["l1_ratio"] = [pick(rng, 0, 0.2), pick(rng, 0.7, 1)]
    forms = ["sparse", "wide", "unscaled", "float32"]
    estimator = kind(random_state=1, **options)
    return with_data(rng, estimator, grid, forms, targets=pick(rng, 1, 1, 2))


def pls(rng, classes):
    estimator = PLSRegression(**some(rng, scale=[False], tol=[1e-2], copy=[False]))
    grid, forms = {"n_components": counts(rng, 6)}, ["wide", "unscaled", "float32"]
    return with_data(rng, estimator, grid, forms, 0, pick(rng, 1, 2), weights=False)


def support_vectors(rng, classes):
    kernel = pick(rng, "linear", "rbf", "sigmoid")
    grid = {"degree": [2, 3]}
    if kernel != "sigmoid":
        grid["coef0"] = [0.0, 1.0]
    if kernel == "linear":
        grid["gamma"] = ["scale", 0.3]
    kind = svm.SVC if classes else pick(rng, svm.SVR, svm.NuSVR)
    estimator = kind(kernel=kernel, **some(rng, C=[0.1, 3], shrinking=[False]))
    family = with_data(rng, estimator, grid, ["sparse"], classes)
    if family.params:
        family.params["sample_weight"] += 0.5
    return family


BOOSTING = [
    gradient_boosting,
    hist_gradient_boosting,
    adaboost,
    xgboost,
    lightgbm,
    catboost,
]
REGRESSORS = [*BOOSTING, coordinate_descent, pls, support_vectors]
CLASSIFIERS = [*BOOSTING, support_vectors]


def draw(maker, seed, classifier=False):
    rng = np.random.default_rng(seed)
    return maker(rng, pick(rng, 2, 3) if classifier else 0)
