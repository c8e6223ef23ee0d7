"""Checks that are made once, and fits that are not repeated, change no result."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import ensemble
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

from skaffine import QAggregatedSearchCV
from skaffine.sharing import FitTask
from skaffine.sharing._boosting import lightgbm as lightgbm_module
from skaffine.sharing._boosting import xgboost as xgboost_module
from skaffine.sharing._registry import shared_fit_for
from tests.sharing.boosting.states import N_DRAWS, assert_same_state
from tests.sharing.own_fits import check_family, fit_alone, fit_shared, members_of
from tests.sharing.random_families import draw, lightgbm, pick, some, table, xgboost

Boosting = ensemble.GradientBoostingRegressor


def fit_in_turn(families, X, y, **params):
    """Fit families with one cache, and compare each member with its own fit."""
    cache, fits = {}, []
    for members in families:
        settings = [each.get_params(deep=False) for each in members]
        fit = shared_fit_for(type(members[0]))(settings)
        terms = [True] * len(members), 1, cache, is_classifier(members[0])
        fit.fit_task(FitTask(X, y, params, lambda j, m=members: clone(m[j]), *terms))
        method = "predict_proba" if is_classifier(members[0]) else "predict"
        found = getattr(fit, method)(X)
        for index, member in enumerate(members):
            own = fit_alone(member, X, y, **params)
            expected = getattr(own, method)(X).reshape(len(y), -1)
            if type(own).__name__ == "LGBMRegressor":  # It adds up blocks of rounds.
                assert found[:, index] == pytest.approx(expected, rel=1e-12)
            else:
                assert_array_equal(found[:, index], expected, strict=True)
            if (kept := fit.fitted_estimator(index, clone(member))) is not None:
                assert_same_state(kept, own)
        fits.append(fit)
    return fits


def families_of(family, changes):
    return [
        members_of(clone(family.estimator).set_params(**change), family.grid)
        for change in changes
    ]


def test_gradient_boosting_fits_once_for_arguments_that_do_nothing():
    estimator = Boosting(min_samples_leaf=3, subsample=0.7, random_state=0)
    grid = {"alpha": [0.3, 0.9], "min_samples_split": [2, 6], "n_estimators": [2, 4]}
    grid["tol"], grid["validation_fraction"] = [0.5], [0.5]
    assert check_family(estimator, grid, *table()).n_real_fits == 1


def library(package, name, **options):
    return lambda: getattr(pytest.importorskip(package), name)(n_jobs=1, **options)


XGBOOST = library("xgboost", "XGBClassifier", n_estimators=3)
LIGHTGBM = library("lightgbm", "LGBMClassifier", n_estimators=3, verbose=-1)


def boosting(**options):
    return lambda: Boosting(n_estimators=4, random_state=0, **options)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "make, grid",
    [
        (boosting(), {"alpha": [0.5, 1.5], "tol": [0.1, -1]}),
        (boosting(), {"validation_fraction": [0.5, 1.0], "max_depth": [2, 0]}),
        (boosting(min_samples_leaf=3), {"min_samples_split": [1, 2, 6, 40, 0.5]}),
        (boosting(loss="quantile"), {"alpha": [0.2, 0.8]}),
        (boosting(n_iter_no_change=1), {"tol": [0, 9], "validation_fraction": [0.2]}),
        (
            lambda: ensemble.AdaBoostClassifier(
                DecisionTreeClassifier(), random_state=0
            ),
            {"learning_rate": [1, -1], "estimator__min_samples_split": [2, 1]},
        ),
        (XGBOOST, {"subsample": [1, 0.5, 2], "max_depth": [2, -1]}),
        (XGBOOST, {"eval_metric": ["logloss", "none such"], "max_bin": [4, 1, 16]}),
        (LIGHTGBM, {"subsample": [1, 0.5, 0, 2], "subsample_freq": [0, 1]}),
        (LIGHTGBM, {"num_leaves": [31, 1, 2, 10**6, 9.5]}),
    ],
)
def test_values_that_matter_or_are_invalid_score_as_in_grid_search(make, grid):
    X, y = table()
    y = (y > 10).astype(int) if is_classifier(make()) else y
    scoring = "neg_log_loss" if is_classifier(make()) else None
    ours, theirs = (
        kind(make(), grid, cv=2, scoring=scoring, refit=False).fit(X, y).cv_results_
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    expected = pytest.approx(theirs["mean_test_score"], rel=1e-12, nan_ok=True)
    assert ours["mean_test_score"] == expected


@pytest.mark.parametrize("seed", range(N_DRAWS))
def test_xgboost_trains_later_families_on_one_matrix(seed):
    family, rng = draw(xgboost, seed, classifier=seed % 2), np.random.default_rng(seed)
    family.estimator.set_params(
        tree_method=pick(rng, None, "hist"),
        **some(rng, eval_metric=["mae"], max_bin=[8], missing=[0.0]),
    )
    changes = [{"eta": 0.2}, {"max_depth": 3, "subsample": 0.7}, {"reg_alpha": 1}]
    fits = fit_in_turn(
        families_of(family, changes), family.X, family.y, **family.params
    )
    is_custom = callable(family.estimator.objective)
    assert [bool(fit.own_fits) for fit in fits] == [True, is_custom, is_custom]


def test_xgboost_is_fitted_as_usual_if_the_matrix_gives_another_model(monkeypatch):
    original = xgboost_module._Trainer._quantise
    monkeypatch.setattr(
        xgboost_module._Trainer,
        "_quantise",
        lambda trainer, X, task: original(trainer, X + 1, task),
    )
    X, y = table()
    families = [[XGBOOST().set_params(max_depth=depth)] for depth in (1, 2, 3)]
    assert all(fit.own_fits for fit in fit_in_turn(families, X, (y > 10).astype(int)))


@pytest.mark.parametrize("seed", range(N_DRAWS))
def test_lightgbm_fits_once_for_limits_that_are_not_reached(seed):
    family, rng = draw(lightgbm, seed, classifier=seed % 2), np.random.default_rng(seed)
    family.estimator.set_params(feature_fraction_bynode=pick(rng, 0.5, 1.0))
    leaves, depths = [50, 40, *rng.integers(2, 16, 3)], [-1, 30, *rng.integers(1, 8, 3)]
    changes = [{"num_leaves": n, "max_depth": d} for n, d in zip(leaves, depths)]
    fits = fit_in_turn(
        families_of(family, changes), family.X, family.y, **family.params
    )
    assert [fit.n_real_fits for fit in fits[:2]] == [1, 0]


def test_lightgbm_fits_again_from_the_first_limit_that_is_reached():
    X, y = table()
    estimator = LIGHTGBM().set_params(min_child_samples=5)
    trees = fit_alone(estimator, X, y > 10).booster_.trees_to_dataframe()
    leaves = trees[trees["left_child"].isna()]
    most, deepest = (
        leaves["tree_index"].value_counts().max(),
        leaves["node_depth"].max(),
    )
    # The root has depth 1 in this table.
    changes = [{}, {"num_leaves": most + 1, "max_depth": deepest}]
    changes += [{"num_leaves": most}, {"max_depth": deepest - 1}]
    families = [[clone(estimator).set_params(**change)] for change in changes]
    assert [fit.n_real_fits for fit in fit_in_turn(families, X, y > 10)] == [1, 0, 1, 1]


def test_lightgbm_keeps_a_bounded_number_of_models(monkeypatch):
    monkeypatch.setattr(lightgbm_module, "_CACHED_LEAVES", 150)
    X, y = table()
    changes = [(0.1, 31), (0.2, 31), (0.2, 40), (0.1, 40)]
    families = [[LIGHTGBM().set_params(eta=e, num_leaves=n)] for e, n in changes]
    assert [fit.n_real_fits for fit in fit_in_turn(families, X, y > 10)] == [1, 1, 0, 1]


def test_lightgbm_ignores_subsample_without_a_frequency():
    X, y = table()
    members = members_of(LIGHTGBM(), {"subsample": [0.3, 1.0]})
    fit_shared(members, X, y > 10)  # This checks that they are one family.
    assert fit_in_turn([members], X, y > 10)[0].n_real_fits == 1
