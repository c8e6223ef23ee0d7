"""Plots of races, randomized searches and classifiers, and after ``set_params``."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import loguniform
from sklearn.datasets import make_friedman1
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.svm import SVR

from skaffine import (
    QAggregatedBlend,
    QAggregatedRandomizedSearchCV,
    QAggregatedRegressor,
    QAggregatedSearchCV,
)
from skaffine.plot import (
    AggregateDisplay,
    CriterionDisplay,
    GridDisplay,
    WeightsDisplay,
)
from skaffine.theory import guarantee

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

X, y = make_friedman1(200, noise=1, random_state=0)
GRID = {"C": [1, 10, 100], "gamma": [0.01, 0.3]}


@pytest.fixture(scope="module")
def race():
    search = QAggregatedSearchCV(SVR(), GRID, race=True).fit(X, y)
    dropped = np.isnan(search.cv_results_["mean_test_score"])
    assert 0 < dropped.sum() < len(dropped)
    return search, dropped


def legend(display):
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


def test_a_dropped_candidate_is_a_ring_as_far_behind_as_it_was(race):
    search, dropped = race
    table, display = search.cv_results_, CriterionDisplay.from_estimator(search)
    scores = np.column_stack([table[f"split{k}_test_score"] for k in range(5)])
    gaps = np.nanmean(scores[search.best_index_] - scores[dropped], axis=1)
    expected = np.c_[table["param_C"][dropped], search.best_score_ - gaps]
    assert_allclose(display.dropped_.get_offsets(), expected)
    on_lines = np.concatenate([line.get_ydata() for line in display.lines_])
    assert_array_equal(np.sort(on_lines), np.sort(table["mean_test_score"][~dropped]))
    assert any("dropped by the race" in text for text in legend(display))


def test_a_dropped_candidate_is_never_marked_best():
    flags = [True, False, False]
    line = CriterionDisplay([1, 2, 3], [0, 5, 4], [0, 0, 1], dropped=flags).plot()
    assert line.best_.get_offsets().tolist() == [[3, 4]]
    grid = GridDisplay([1, 2, 3], [0] * 3, [0, 5, 4], [0, 0, 1], dropped=flags).plot()
    assert grid.best_.get_offsets().tolist() == [[2, 0]]


def test_the_cells_of_dropped_candidates_are_hatched(race):
    search, dropped = race
    display = GridDisplay.from_estimator(search)
    hatched = {(cell.get_x() + 0.5, cell.get_y() + 0.5) for cell in display.dropped_}
    assert hatched == {divmod(j, 2) for j in np.flatnonzero(dropped)}
    assert "dropped by the race" in legend(display)
    assert "not shown" not in display.ax_.get_xlabel()


def test_only_a_cell_with_no_survivor_is_hatched():
    x, scores, flags = [1, 1, 2, 3], [4, np.nan, np.nan, np.nan], [0, 1, 1, 0]
    flags = np.array(flags, dtype=bool)
    display = GridDisplay(x, [0] * 4, scores, [1, 0, 0, 0], dropped=flags).plot()
    assert [cell.get_x() for cell in display.dropped_] == [0.5]
    assert "not shown: 1 of 4" in display.ax_.get_xlabel()


def test_the_bars_name_the_dropped(race):
    labels = WeightsDisplay.from_estimator(race[0]).labels
    assert [text.endswith("(dropped)") for text in labels] == race[1].tolist()


@pytest.mark.parametrize("dropped", [[0, 1], [True]])
def test_dropped_must_be_a_flag_for_each_candidate(dropped):
    with pytest.raises(ValueError, match="dropped must be None or 2 bools"):
        CriterionDisplay([1, 2], [3, 4], [1, 0], dropped=dropped).plot()


def test_a_randomized_search_is_drawn(curve):
    draws = {"C": loguniform(0.1, 10), "gamma": loguniform(1, 100)}
    search = QAggregatedRandomizedSearchCV(SVR(), draws, n_iter=4, random_state=0)
    table = search.fit(*curve).cv_results_
    display = CriterionDisplay.from_estimator(search, "C")
    expected = np.c_[table["param_C"], table["mean_test_score"]]
    assert_allclose(display.lines_[0].get_xydata(), expected)
    assert display.dropped_ is None
    cells = GridDisplay.from_estimator(search).image_.get_array().compressed()
    assert_allclose(np.sort(cells), np.sort(table["mean_test_score"]))
    assert len(WeightsDisplay.from_estimator(search).bars_) == 4
    grid, mix = AggregateDisplay.from_estimator(search, *curve).line_.get_data()
    assert_allclose(mix, search.predict(grid[:, None]))


def test_a_classifier_has_scores_to_draw_but_no_curves(curve):
    rows, labels = curve[0], np.where(curve[1] > 0, "up", "down")
    grid = {"n_neighbors": [1, 5, 25], "p": [2, 1]}  # In one column, p is a tie.
    model = KNeighborsClassifier(algorithm="kd_tree")
    search = QAggregatedSearchCV(model, grid).fit(rows, labels)
    for kind in CriterionDisplay, GridDisplay:
        display = kind.from_estimator(search)
        assert_array_equal(display.best_.get_offsets(), display.support_.get_offsets())
    with pytest.raises(ValueError, match="Only regressors are mixed"):
        AggregateDisplay.from_estimator(search, rows, labels)


def test_a_blend_draws_all_its_items_by_name(curve):
    items = [("poly", GridSearchCV(*polynomials())), ("near", KNeighborsRegressor(9))]
    blend = QAggregatedBlend(items, cv=KFold(3, shuffle=True, random_state=0))
    blend.fit(*curve)
    ticks = CriterionDisplay.from_estimator(blend).ax_.get_xticklabels()
    assert [tick.get_text()[:4] for tick in ticks] == ["poly"] * 6 + ["near"]
    assert WeightsDisplay.from_estimator(blend).labels[-1] == "near"
    display = AggregateDisplay.from_estimator(blend, *curve)
    assert len(display.candidate_lines_) > len(blend.support_)
    grid, mix = display.line_.get_data()
    assert_allclose(mix, blend.predict(grid[:, None]))
    assert GridDisplay.from_estimator(blend).best_ is not None


def pictures(model, curve):
    displays = [
        AggregateDisplay.from_estimator(model, *curve),
        *(k.from_estimator(model) for k in (CriterionDisplay, GridDisplay)),
        WeightsDisplay.from_estimator(model),
    ]
    for display in displays:
        display.figure_.canvas.draw()
    return [bytes(display.figure_.canvas.buffer_rgba()) for display in displays]


def polynomials():
    grid = {"polynomialfeatures__degree": [1, 3, 6], "ridge__alpha": [1e-6, 1e-3]}
    return make_pipeline(PolynomialFeatures(), Ridge()), grid


def test_plots_of_a_search_describe_its_fit(curve):
    metrics = ["neg_mean_absolute_error", "r2"]
    search = QAggregatedSearchCV(*polynomials(), scoring=metrics, refit="r2")
    before = pictures(search.fit(*curve), curve)
    search.set_params(estimator__ridge__fit_intercept=False)
    search.set_params(estimator__polynomialfeatures__include_bias=False)
    search.set_params(estimator=SVR(), param_grid=GRID, scoring="max_error", cv=2)
    search.set_params(refit=False, per_target=True, race=True, penalty=1)
    assert pictures(search, curve) == before


def test_plots_and_the_guarantee_of_a_regressor_describe_its_fit(curve):
    model = QAggregatedRegressor(*polynomials(), noise_variance=0.09).fit(*curve)
    before = pictures(model, curve), repr(guarantee(model))
    model.set_params(estimators__ridge__fit_intercept=False)
    model.set_params(estimators__polynomialfeatures__include_bias=False)
    model.set_params(estimators=[KNeighborsRegressor()], param_grid=None, prior=[1])
    model.set_params(criterion="loo", noise_variance="auto", penalty=0, per_target=True)
    assert (pictures(model, curve), repr(guarantee(model))) == before
