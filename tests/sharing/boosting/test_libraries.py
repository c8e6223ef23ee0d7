"""XGBoost, LightGBM and CatBoost, against the real libraries."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skaffine import QAggregatedSearchCV
from skaffine.sharing._registry import shared_fit_for, unhonoured
from tests.sharing.own_fits import check_family, fit_shared, members_of, reason_for
from tests.sharing.random_families import squared_error, table


def xgboost(**options):
    return pytest.importorskip("xgboost").XGBRegressor(n_jobs=1, max_depth=2, **options)


def lightgbm(**options):
    library = pytest.importorskip("lightgbm")
    return library.LGBMRegressor(n_jobs=1, verbose=-1, **options)


def catboost(kind="CatBoostRegressor", **options):
    quiet = {"verbose": 0, "allow_writing_files": False, "thread_count": 1}
    library = pytest.importorskip("catboost")
    return getattr(library, kind)(depth=2, border_count=8, **quiet, **options)


def test_no_library_is_imported():
    code = "import sys, skaffine; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "skaffine.sharing._boosting.xgboost" in modules
    assert not {"xgboost", "lightgbm", "catboost"} & set(modules)


@pytest.mark.parametrize(
    "make, options, reason",
    [
        (xgboost, {"booster": "dart"}, "booster='dart'"),
        (xgboost, {"booster": "gblinear"}, "booster='gblinear'"),
        (xgboost, {"rate_drop": 0.1}, "rate_drop=0.1"),
        (xgboost, {"early_stopping_rounds": 3}, "early_stopping_rounds=3"),
        (xgboost, {"callbacks": [print]}, "callbacks="),
        (xgboost, {"num_boost_round": 3}, "num_boost_round=3"),
        (xgboost, {"process_type": "update"}, "process_type='update'"),
        (xgboost, {"quantile_alpha": [0.2, 0.8]}, "several quantiles"),
        (catboost, {"loss_function": "MultiQuantile:alpha=0.2,0.8"}, "several values"),
        (lightgbm, {"boosting_type": "dart"}, "boosting_type='dart'"),
        (lightgbm, {"boosting": "rf"}, "boosting='rf'"),
        (lightgbm, {"boost": "dart"}, "boost='dart'"),
        (lightgbm, {"early_stopping_round": 3}, "early_stopping_round=3"),
        (lightgbm, {"n_iter": 3, "num_trees": 4}, "two counts of rounds"),
        (catboost, {}, "automatic learning_rate"),
        (catboost, {"eta": 0.1, "od_wait": 3}, "od_wait=3"),
        (catboost, {"eta": 0.1, "langevin": True}, "langevin=True"),
        (catboost, {"eta": 0.1, "model_shrink_rate": 0.1}, "model_shrink_rate=0.1"),
        (catboost, {"eta": 0.1, "monotone_constraints": [1]}, "monotone_constraints"),
        (catboost, {"eta": 0.1, "iterations": 2, "num_trees": 3}, "two counts"),
    ],
)
def test_the_ordinary_route_names_its_reason(make, options, reason):
    assert reason in reason_for(make(**options), table()[0])


def test_a_subclass_has_no_shared_fit():
    kind = type(xgboost())
    assert shared_fit_for(type("XGBRegressor", (kind,), {})) is None
    assert shared_fit_for(pytest.importorskip("xgboost").XGBRFRegressor) is None


def test_xgboost_with_its_default_count_of_rounds():
    fit = check_family(xgboost(), {"n_estimators": [5, None, 101]}, *table())
    assert fit.counts == [5, 100, 101]


@pytest.mark.parametrize(
    "make, options",
    [
        (xgboost, {"objective": "reg:quantileerror", "quantile_alpha": 0.2}),
        (catboost, {"loss_function": "Quantile:alpha=0.2", "eta": 0.3}),
    ],
)
def test_one_quantile(make, options):
    check_family(make(**options), {"n_estimators": [2, 5]}, *table())


def test_lightgbm_rounds_that_find_no_split():
    estimator = lightgbm(colsample_bytree=0.2, min_split_gain=10, random_state=0)
    fit = check_family(estimator, {"n_estimators": [4, 12, 30]}, *table())
    assert fit.counts[0] < 4 and fit.counts[0] < fit.counts[1] < fit.counts[2]


@pytest.mark.parametrize(
    "make, options",
    [
        (xgboost, {"objective": "count:poisson"}),
        (xgboost, {"objective": "reg:absoluteerror"}),
        (xgboost, {"objective": squared_error}),
        (lightgbm, {"objective": "poisson"}),
        (lightgbm, {"objective": squared_error}),
        (lightgbm, {"reg_sqrt": True}),
    ],
)
def test_links_and_custom_objectives(make, options):
    check_family(make(**options), {"n_estimators": [2, 5]}, *table())


@pytest.mark.parametrize("generator", [np.random.RandomState, np.random.default_rng])
def test_xgboost_seeded_by_a_generator(generator):
    """Each ``get_params`` draws a new seed from it."""
    X, y = table()
    theirs, ours = (
        kind(
            xgboost(random_state=generator(3), subsample=0.5),
            {"n_estimators": [2, 4, 9]},
            cv=2,
        ).fit(X, y)
        for kind in (GridSearchCV, QAggregatedSearchCV)
    )
    assert set(ours.cv_results_["route"]) == {"shared fit (XGBoostRounds)"}
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (ours, theirs)))
    assert_allclose(*(s.best_estimator_.predict(X) for s in (ours, theirs)))


@pytest.mark.filterwarnings("ignore:.*reg.linear is now deprecated")
def test_xgboost_with_the_former_name_of_squared_error():
    check_family(xgboost(objective="reg:linear"), {"n_estimators": [2, 5]}, *table())


def as_categories(X):
    return X.astype("category")


@pytest.mark.parametrize("kind", ["XGBRegressor", "XGBClassifier"])
def test_xgboost_members_read_categories_whose_codes_have_changed(kind):
    X = pd.DataFrame({"letter": list("abcd" * 15 + "bcd" * 10)})
    y = X["letter"].isin(["a", "c"]).to_numpy(dtype=int)
    # Without the first letter, each of the others gets another code.
    split = np.arange(60), np.arange(60, 90)
    model = getattr(pytest.importorskip("xgboost"), kind)
    steps = FunctionTransformer(as_categories), model(enable_categorical=True, n_jobs=1)
    grid = {f"{kind.lower()}__n_estimators": [2, 5]}
    ours, theirs = (
        search(make_pipeline(*steps), grid, cv=[split], refit=False)
        for search in (QAggregatedSearchCV, GridSearchCV)
    )
    scores = [each.fit(X, y).cv_results_["mean_test_score"] for each in (ours, theirs)]
    assert_allclose(*scores)

    members = members_of(steps[1], {"n_estimators": [2, 5]})
    train, test = as_categories(X), as_categories(X[60:])
    fit = fit_shared(members, train, y)
    for index, member in enumerate(members):
        kept = fit.fitted_estimator(index, clone(member))
        if kept is not None:
            assert_allclose(kept.predict(test), member.fit(train, y).predict(test))


@pytest.mark.filterwarnings("ignore:Found 'application' in params")
@pytest.mark.parametrize(
    "options",
    [
        {"application": "poisson"},
        {"sub_feature": 0.5, "random_seed": 3, "shrinkage_rate": 0.5},
        {"sub_row": 0.6, "bagging_freq": 1, "min_samples_leaf": 4, "lambda": 2},
    ],
)
def test_lightgbm_settings_under_their_other_names(options):
    check_family(lightgbm(**options), {"n_estimators": [2, 5]}, *table())


def test_lightgbm_keeps_names_for_the_count_apart():
    settings = [lightgbm().get_params(), lightgbm(num_trees=3).get_params()]
    first, second = map(shared_fit_for(type(lightgbm())).shared_arguments, settings)
    assert first != second


def test_catboost_derives_other_defaults_for_many_rounds():
    X, y = table()
    estimator = catboost("CatBoostClassifier", learning_rate=0.1)
    fit = check_family(estimator, {"iterations": [5, 10, 200, 201]}, X, y > 10)
    assert fit.n_real_fits == 2


def test_catboost_starts_only_the_shorter_members(monkeypatch):
    members = members_of(catboost(eta=0.1), {"iterations": [2, 6, 4]})
    kind, counts = type(members[0]), []
    original = kind.fit

    def counted(model, X, y, **params):
        counts.append(original(model, X, y, **params).tree_count_)
        return model

    monkeypatch.setattr(kind, "fit", counted)
    fit_shared(members, *table())
    assert counts == [6, 1, 1]


def test_catboost_with_its_default_count_of_rounds():
    X, y = table()
    members = [catboost(eta=0.1, iterations=200), catboost(eta=0.1)]
    expected = [clone(each).fit(X, y).predict(X) for each in members]
    assert_allclose(fit_shared(members, X, y).predict(X)[:, :, 0].T, expected)


def test_catboost_writes_no_files_if_told_not_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    check_family(catboost(eta=0.1), {"iterations": [2, 4]}, *table())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("make", [xgboost, lightgbm])
def test_only_parts_of_one_model_predict_in_one_pass(make, monkeypatch):
    X, y = table()
    members = members_of(make(), {"n_estimators": [3, 9, 6]})
    fit = fit_shared(members, X, y)
    kept = [fit.fitted_estimator(j, clone(each)) for j, each in enumerate(members)]
    kept.append(make(n_estimators=4).fit(X[:60], y[:60]))
    kept = pickle.loads(pickle.dumps(kept))
    shared, passes = type(fit), []
    original = shared.predict_rounds

    def counted(model, X, counts, method):
        passes.append(counts)
        return original(model, X, counts, method)

    monkeypatch.setattr(shared, "predict_rounds", counted)
    X = np.resize(X, (shared.rows_to_compare, X.shape[1]))
    expected = [each.predict(X) for each in kept]
    assert_allclose(shared.predict_together(kept, X), expected, rtol=1e-12)
    assert passes == [[3, 6, 9]]


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
@pytest.mark.parametrize("n_targets", [1, 2])
def test_single_precision_predictions_score_to_the_last_digit(scoring, n_targets):
    xgboost = pytest.importorskip("xgboost")
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(60, 2)), np.squeeze(rng.normal(size=(60, n_targets)))
    grid = {"n_estimators": [2, 5], "callbacks": [None, []]}
    ours, theirs = (
        kind(xgboost.XGBRegressor(n_jobs=1), grid, scoring=scoring, cv=2)
        .fit(X, y)
        .cv_results_
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    assert {route.split()[0] for route in ours["route"]} == {"shared", "ordinary"}
    assert_allclose(ours["mean_test_score"], theirs["mean_test_score"], rtol=1e-14)


@pytest.mark.parametrize("make", [xgboost, lightgbm, lambda: catboost(eta=0.1)])
def test_an_argument_of_a_later_release_takes_the_ordinary_route(make):
    kind, setting = type(make()), make().get_params(deep=False)
    arguments = shared_fit_for(kind), kind
    assert unhonoured(*arguments, {**setting, "novelty": None}) is None
    for value in (0, False, "auto"):
        assert "novelty" in unhonoured(*arguments, {**setting, "novelty": value})


@pytest.mark.parametrize("task", ["Regressor", "Classifier"])
@pytest.mark.parametrize(
    "package, prefix, declined",
    [
        ("xgboost", "XGB", {"callbacks", "early_stopping_rounds"}),
        ("lightgbm", "LGBM", set()),
    ],
)
def test_every_constructor_argument_is_classified(package, prefix, declined, task):
    """A new argument with a default other than None would end all sharing."""
    estimator = getattr(pytest.importorskip(package), prefix + task)()
    known = shared_fit_for(type(estimator)).arguments.keys() | declined
    new = estimator.get_params().keys() - known
    assert not new, f"Read what {new} does to the fit, and list it in the shared fit."
    assert reason_for(estimator, table()[0]) is None


@pytest.mark.parametrize("kind", ["CatBoostRegressor", "CatBoostClassifier"])
def test_catboost_reports_every_argument_that_is_set(kind):
    """Its many arguments are all None by default, and only those set are judged."""
    kind = type(catboost(kind))
    for name, parameter in inspect.signature(kind).parameters.items():
        assert parameter.default is None or name == "loss_function"
        assert name in kind(**{name: "1"}).get_params()
