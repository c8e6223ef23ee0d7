"""TabularRegressor, as a user meets it."""

import pickle
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.linear_model import (
    GammaRegressor,
    LinearRegression,
    LogisticRegression,
    PoissonRegressor,
    Ridge,
    RidgeCV,
)
from sklearn.metrics import make_scorer, mean_absolute_error, mean_tweedie_deviance
from sklearn.model_selection import KFold, cross_val_predict, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils.estimator_checks import check_estimator

from skaffine import TabularRegressor
from skaffine._estimators.tabular.recipe import choose_groups
from skaffine.plot import WeightsDisplay

FOLDS = KFold(2, shuffle=True, random_state=0)


def houses(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(
        {
            "id": [f"house {seed} {i}" for i in range(n_rows)],
            "area": rng.lognormal(size=n_rows),
            "town": rng.choice(["Ayr", "Ely", "Rye"], n_rows),
            "garden": rng.random(n_rows) < 0.5,
            "sold": np.datetime64("2020-01-01", "s")
            + rng.integers(300, size=n_rows).astype("m8[D]"),
            "rooms": np.where(rng.random(n_rows) < 0.2, np.nan, 3.0),
            "country": "UK",
        },
        index=rng.permutation(n_rows),
    )
    y = np.log(X["area"]) + 2 * (X["town"] == "Ely") + X["garden"] + X["rooms"].isna()
    return X, y + X["sold"].dt.day_of_year / 100 + 0.3 * rng.normal(size=n_rows)


@pytest.fixture(scope="module")
def fitted():
    return TabularRegressor(cv=FOLDS, store_oof=True).fit(*houses(200))


def test_it_learns_from_every_kind_of_column(fitted):
    assert fitted.score(*houses(200, seed=1)) > 0.94


def test_the_prediction_is_the_weighted_sum_of_members_that_read_raw_rows(fitted):
    (X, y), (new, _) = houses(200), houses(20, seed=1)
    weights = fitted.weights_[fitted.support_]
    assert len(weights) > 1
    assert_allclose(weights.sum(), 1)
    kept = [member.predict(new) for member in fitted.estimators_]
    assert_allclose(fitted.predict(new), weights @ kept)
    refitted = [clone(member).fit(X, y).predict(new) for member in fitted.estimators_]
    assert_allclose(kept, refitted, atol=1e-7)


def test_scores_and_held_out_predictions_are_scikit_learns(fitted):
    X, y = houses(200)
    each = [cross_val_predict(member, X, y, cv=FOLDS) for member in fitted.estimators_]
    assert_allclose(fitted.oof_predictions_, fitted.weights_[fitted.support_] @ each)
    scoring = "neg_mean_squared_error"
    scores = cross_val_score(fitted.best_estimator_, X, y, cv=FOLDS, scoring=scoring)
    assert_allclose(fitted.best_score_, scores.mean())


def test_the_kernels_share_their_fits(fitted):
    results = fitted.cv_results_
    pairs = zip(results["name"], results["route"])
    routes = {route for name, route in pairs if "trees" not in name}
    assert len(routes) == 1
    assert routes.pop().startswith("shared")


def test_the_summary_and_the_plot_name_the_candidates(fitted, capsys):
    from matplotlib.figure import Figure

    heaviest = fitted.weights_.argmax()
    name, point = (fitted.cv_results_[key][heaviest] for key in ("name", "params"))
    member = fitted.estimators_[fitted.support_.tolist().index(heaviest)][-1]
    assert name.startswith(member.kernel)
    assert point == {"alpha": member.alpha, "width": member.width}
    fitted.summary()
    assert f"{name}(alpha=" in capsys.readouterr().out
    display = WeightsDisplay.from_estimator(fitted, ax=Figure().subplots())
    assert display.ax_.get_yticklabels()[0].get_text().startswith(name)


def test_a_pickle_predicts_alike_and_holds_no_machinery(fitted):
    X, _ = houses(20, seed=1)
    saved = pickle.dumps(fitted)
    assert_array_equal(pickle.loads(saved).predict(X), fitted.predict(X))
    for word in (b"sharing", b"_engine", b"search", b"candidates", b"pandas"):
        assert b"." + word not in saved


def test_the_export_predicts_alike(fitted):
    X, _ = houses(20, seed=1)
    assert_allclose(fitted.to_sklearn().predict(X), fitted.predict(X))


def test_outlying_and_unseen_values_give_tame_predictions(fitted):
    (_, y), (new, _) = houses(200), houses(4, seed=1)
    new["area"] = [1e300, -1e300, 1e6, np.nan]
    new["town"] = ["Oz", None, "Ely", "Ayr"]
    new["sold"] = pd.to_datetime(["1700-01-01", "2200-01-01", None, None])
    margin = np.ptp(y.to_numpy()) / 2
    with pytest.warns(UserWarning, match="'sold' of X holds dates such as 1700-01-01"):
        found = fitted.predict(new)
    assert (found >= y.min() - margin).all()
    assert (found <= y.max() + margin).all()


def test_the_model_and_its_export_read_a_second_file(fitted):
    X, y = houses(40, seed=1)
    saved = X.iloc[:, ::-1].assign(
        price=y, town=X["town"].str.upper(), sold=X["sold"].dt.strftime("%d %b %Y")
    )
    for model in (fitted, fitted.to_sklearn()):
        assert_allclose(model.predict(saved), fitted.predict(X))
        with pytest.warns(UserWarning, match="'town' of X has labels") as caught:
            model.predict(saved.assign(town="Oz"))
        assert len(caught) == 1
        with pytest.raises(ValueError, match=r"lacks the columns \['area'\]"):
            model.predict(saved.drop(columns="area"))


def test_the_report_says_how_each_column_was_read(fitted, capsys):
    report = pd.DataFrame(fitted.column_report_).set_index("column")
    assert list(report.index) == list(houses(1)[0])
    assert list(report.index[~report["used"]]) == ["id", "country"]
    assert list(report["kind"][1:5]) == ["number", "category", "number", "date"]
    assert report["n_missing"]["rooms"] == houses(200)[0]["rooms"].isna().sum()
    fitted.summary()
    assert re.search(r"left out: 'id' .*'country' \(constant", capsys.readouterr().out)


def test_it_is_repeatable_whatever_the_frame_and_the_configuration():
    X, y = houses(40)
    before, weights = X.copy(), 1 + np.arange(40) % 2
    expected = TabularRegressor(cv=2).fit(X, y, weights).predict(X)
    pd.testing.assert_frame_equal(X, before)
    columns = {name: X[name].tolist() for name in X}
    other = pl.DataFrame({**columns, "sold": X["sold"].to_numpy("M8[us]")})
    with config_context(transform_output="pandas", enable_metadata_routing=True):
        found = TabularRegressor(cv=2).fit(other, y, weights).predict(other)
    assert_array_equal(found, expected)
    reseeded = TabularRegressor(cv=2, random_state=1).fit(X, y, weights)
    assert not np.allclose(reseeded.predict(X), expected)


def test_pure_noise_scores_no_better_than_the_mean():
    """A metric or an encoding that had read the held-out targets would score well."""
    rng = np.random.default_rng(0)
    X, y = pd.DataFrame(rng.normal(size=(150, 40))), rng.normal(size=150)
    X[40] = rng.integers(50, size=150).astype(str)
    model = TabularRegressor(cv=3, store_oof=True).fit(X, y)
    assert -model.best_score_ > 0.95 * y.var()
    assert np.mean((model.oof_predictions_ - y) ** 2) > 0.95 * y.var()


@pytest.mark.parametrize("cv", [None, 3])
def test_groups_are_held_out_whole(cv):
    rng = np.random.default_rng(0)
    groups = np.arange(48) % 12
    X = rng.normal(size=(12, 5))[groups] + 1e-3 * rng.normal(size=(48, 5))
    y = rng.normal(size=12)[groups]
    model = TabularRegressor(cv=cv)
    assert -model.fit(X, y, groups=groups.astype(str)).best_score_ > 0.3 * y.var()
    assert model.n_splits_ == (cv or 5)


def test_the_default_folds_are_shuffled():
    X = np.linspace(0, 10, 45)[:, None]
    assert -TabularRegressor().fit(X, np.sin(X[:, 0])).best_score_ < 1e-3


def test_rows_of_weight_zero_have_no_say():
    X, y = houses(120)
    X["town"] += (np.arange(120) % 7).astype(str)
    weights = 1e-6 * (np.arange(120) % 3)
    model = TabularRegressor(cv=2)
    expected = model.fit(X, y, weights).predict(X)
    found = model.fit(X, y + 50 * (weights == 0), weights).predict(X)
    assert_allclose(found, expected, atol=1e-6)


@pytest.mark.parametrize("by", ["rows", "groups", "the user"])
def test_a_row_of_weight_zero_is_as_if_absent(by):
    """Even if such rows would fill a fold, and whatever their columns hold."""
    X, y = houses(30)
    groups = np.arange(30) // 10
    kept = groups != 1
    X.loc[~kept, "area"] = 1e6
    given = groups if by == "groups" else None
    found = TabularRegressor(cv=KFold(3) if by == "the user" else None, store_oof=True)
    found.fit(X, y, sample_weight=kept, groups=given)
    expected = TabularRegressor(
        cv=KFold(2) if by == "the user" else None, store_oof=True
    )
    expected.fit(X[kept], y[kept], groups=None if given is None else given[kept])
    assert_allclose(found.best_score_, expected.best_score_)
    assert_allclose(found.predict(X), expected.predict(X), atol=1e-6)
    assert_allclose(found.oof_predictions_[kept], expected.oof_predictions_, atol=1e-6)
    assert np.isnan(found.oof_predictions_[~kept]).all()


def test_the_weights_and_the_score_follow_the_scoring(capsys):
    X, y = houses(45)
    model = TabularRegressor(scoring="neg_mean_absolute_error", cv=2).fit(X, y)
    assert_allclose(model.score(X, y), -mean_absolute_error(y, model.predict(X)))
    model.summary()
    assert "by held-out neg_mean_absolute_error" in capsys.readouterr().out


def test_extra_estimators_join_the_mix():
    X, _ = houses(40)
    y = np.sin(40 * X["area"])
    wave = FunctionTransformer(lambda area: np.sin(40 * area))
    own = make_pipeline(make_column_transformer((wave, ["area"])), LinearRegression())
    model = TabularRegressor(cv=2, extra_estimators=[LinearRegression(), ("own", own)])
    model.fit(X, y, sample_weight=np.ones(40))
    assert model.cv_results_["name"][-2:] == ["LinearRegression", "own"]
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()
    assert model.weights_[-1] > 0.999
    assert_allclose(model.predict(X), y, atol=1e-3)
    assert not hasattr(own[-1], "coef_")
    shuffled = X.iloc[:, ::-1].rename(columns=str.upper).assign(extra=1)
    assert_allclose(model.to_sklearn().predict(shuffled), model.predict(X))


@pytest.mark.parametrize("y", [[0, 1], [0, 1, 5], [4, 4, 4, 4]])
def test_a_few_rows_are_enough(y):
    X = [[row, "a"] for row in range(len(y))]
    found = TabularRegressor().fit(X, y).predict(X)
    assert np.abs(found - y).max() <= np.ptp(y) + 1e-12


def test_a_stray_word_among_numbers_is_read_alike_in_every_fold():
    X = [[value] for value in [*range(29), "?"]]
    assert (
        TabularRegressor(cv=2).fit(X, [*range(29), 14]).score(X[:29], range(29)) > 0.9
    )


def test_a_doubt_is_raised_once_and_not_by_the_folds():
    X = pd.DataFrame({"paid": ["$1", "$2", "$3", "$4", "waived"]})
    with pytest.warns(UserWarning, match="'paid' of X .*'waived'") as caught:
        model = TabularRegressor(cv=2).fit(X, [1, 2, 3, 4, 0])
    assert [str(each.message) for each in caught] == model.column_report_["warning"]


@pytest.mark.parametrize(
    ("name", "x", "y", "message"),
    [
        ("Total", None, 1, "column 0 holds 'Total'"),
        (None, "1,200", 1, "1200 in column 1 is the sum"),
        (None, None, 66, "66 in y is the sum"),
    ],
)
def test_a_last_row_of_totals_is_named(name, x, y, message):
    X = [["a", 100]] * 12 + [[name, x and x + ".00"]]
    with pytest.warns(UserWarning, match=f"last row of X .*{message}"):
        TabularRegressor(cv=2).fit(X, [*range(12), y])


def error(model, X, y, n_train):
    found = model.fit(X[:n_train], y[:n_train]).predict(X[n_train:])
    return np.mean((found - y[n_train:]) ** 2)


def test_many_categories_do_as_well_as_one_hot_ridge():
    rng = np.random.default_rng(0)
    codes, x = rng.integers(14, size=(2, 400)), rng.normal(size=400)
    y = rng.normal(size=14)[codes].sum(axis=0) + 3 * x + rng.normal(size=400) / 5
    X = pd.DataFrame(np.array(list("abcdefghijklmn"))[codes.T], columns=["p", "q"])
    X["x"] = x
    ridge = error(RidgeCV(), pd.get_dummies(X), y, 99)
    assert error(TabularRegressor(), X, y, 99) < 1.3 * ridge


def test_copies_of_a_row_are_held_out_together():
    rng = np.random.default_rng(0)
    X, y = np.tile(rng.normal(size=(45, 4)), (2, 1)), np.tile(rng.normal(size=45), 2)
    numbered = np.c_[np.arange(90), X]
    assert -TabularRegressor(cv=3).fit(numbered, y).best_score_ > 0.7 * y.var()
    with pytest.warns(UserWarning, match="have an exact copy"):
        assert -TabularRegressor(cv=FOLDS).fit(X, y).best_score_ < 0.7 * y.var()
    with pytest.warns(UserWarning, match="have an exact copy"):
        TabularRegressor(cv=3).fit(X[:53], y[:53])


def test_rows_that_agree_by_chance_are_not_copies():
    codes = np.arange(96) % 24
    X, y = [[f"town {code}"] for code in codes], np.sin(codes)
    assert -TabularRegressor().fit(X, y).best_score_ < 0.2 * y.var()


@pytest.mark.parametrize(
    ("power", "scoring", "plain"),
    [
        (2, "neg_mean_gamma_deviance", GammaRegressor),
        (
            1,
            make_scorer(mean_tweedie_deviance, greater_is_better=False, power=1),
            PoissonRegressor,
        ),
    ],
)
def test_a_deviance_scores_every_candidate(power, scoring, plain):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    mean = np.exp(X[:, 0] - 0.5)
    y = rng.poisson(mean) if power == 1 else rng.gamma(5, mean / 5)
    model = TabularRegressor(scoring=scoring, cv=2).fit(X[:90], y[:90])
    assert np.isfinite(model.cv_results_["mean_test_score"]).all()
    peer = plain(alpha=1e-3).fit(X[:90], y[:90])
    least = mean_tweedie_deviance(y[90:], peer.predict(X[90:]), power=power)
    assert -model.score(X[90:], y[90:]) < 1.2 * least
    assert_allclose(model.to_sklearn().predict(X), model.predict(X))


@pytest.mark.parametrize(("step", "direction"), [("D", -1), ("9D", 1)])
def test_a_trend_is_followed_for_half_the_span(step, direction):
    rng = np.random.default_rng(0)
    when = pd.date_range("2021-01-04", periods=144, freq=step)[::direction]
    t, x, weekend = np.arange(144), rng.normal(size=144), when.day_of_week >= 5
    y = t / 3 + 2 * weekend + x + rng.normal(size=144) / 2
    X, model = pd.DataFrame({"row": t, "when": when, "x": x}), TabularRegressor()
    assert error(model, X, y, 96) < 2 * error(Ridge(), np.c_[t, weekend, x], y, 96)
    assert_allclose(model.to_sklearn().predict(X), model.predict(X))
    assert_array_equal(pickle.loads(pickle.dumps(model)).predict(X), model.predict(X))
    far = X.assign(when=when + direction * pd.Timedelta(days=20_000))
    with pytest.warns(UserWarning, match="'when' of X holds dates"):
        assert model.predict(far).max() <= y[:96].max() + np.ptp(y[:96]) / 2


def test_a_trend_that_has_ended_is_not_followed():
    t = np.arange(144)
    X = pd.DataFrame({"when": pd.date_range("2021-01-04", periods=144)})
    y = np.minimum(t, 40) + np.random.default_rng(0).normal(size=144)
    assert error(TabularRegressor(), X, y, 96) < 3


@pytest.mark.parametrize(
    ("arguments", "data", "message"),
    [
        ({"extra_estimators": LinearRegression()}, {}, "extra_estimators must"),
        ({"extra_estimators": [LogisticRegression()]}, {}, "extra_estimators must"),
        ({"scoring": ["r2"]}, {}, "one metric"),
        ({}, {"y": np.ones((4, 2))}, "MultiOutputRegressor"),
        ({}, {"y": [0, 1, np.nan, 2]}, "y must hold finite"),
        ({}, {"groups": [1, 1, 1, 1]}, "number of groups"),
        ({}, {"y": pd.Series(pd.to_timedelta([1, 2, 3, 4], "D"))}, "durations"),
        ({}, {"y": pd.Series(pd.to_timedelta([1, 2, None, 4], "D"))}, "NaT"),
        ({}, {"y": np.ma.masked_equal([0, 1, -9, 2], -9)}, "masked"),
        ({}, {"y": np.arange(4) * 1e-200}, "Rescale"),
        ({}, {"y": np.arange(4) * 1e200}, "Rescale"),
        ({}, {"groups": ["a", "b", None, "a"]}, "groups contains missing"),
        ({}, {"groups": "town"}, "shape of groups"),
        ({}, {"groups": np.eye(4)}, "shape of groups"),
        ({}, {"sample_weight": [0, 1, 0, 0]}, "above zero for 1 sample"),
        ({"cv": KFold(2)}, {"sample_weight": [1, 1, 0, 0]}, "cv has no split"),
        ({}, {"sample_weight": [1, 1, -1, 1]}, "sample_weight"),
        ({}, {"X": [[0, 1], [1, np.inf], [2, 1], [3, 1]]}, "Column 1 of X"),
        ({}, {"X": [[0]], "y": [0]}, "1 sample"),
    ],
)
def test_bad_input_is_named(arguments, data, message):
    with pytest.raises(ValueError, match=message):
        TabularRegressor(**arguments).fit(**{"X": np.eye(4), "y": range(4), **data})


@pytest.mark.parametrize("shape", [(5000, 10), (10**6, 10), (10**5, 5000)])
def test_large_tables_get_no_kernel_of_all_their_rows(shape):
    models = [group.estimator.get_params() for group in choose_groups(*shape, 0)]
    centers = [model["max_centers"] for model in models if "kernel" in model]
    assert len(centers) > 1
    assert max(centers) <= 3000


def test_estimator_checks():
    check_estimator(TabularRegressor(cv=2), on_skip=None)


def test_class_labels_as_the_target_point_to_the_blend():
    with pytest.raises(ValueError, match="QAggregatedBlend with classifiers"):
        TabularRegressor().fit([[0], [1], [2]], ["yes", "no", "yes"])
