import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import FitFailedWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.plot import CriterionDisplay

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")
RBF = KernelRidge(kernel="rbf", gamma=10)


def texts(artists):
    return [artist.get_text() for artist in artists]


def test_the_line_is_sorted_and_the_support_is_marked(curve):
    alphas = np.array([1, 0.001, 10, 0.1])
    model = QAggregatedRegressor(RBF, {"alpha": alphas}, penalty=0).fit(*curve)
    display = CriterionDisplay.from_estimator(model)
    points = np.column_stack([alphas, model.results_["criterion"]])
    (line,) = display.lines_
    assert_allclose(line.get_xydata(), points[alphas.argsort()])
    assert_allclose(display.support_.get_offsets(), points[model.support_])
    assert_allclose(display.best_.get_offsets(), points[[model.best_index_]])


def test_heavier_candidates_get_larger_marks():
    display = CriterionDisplay([1, 2, 3], [5, 4, 6], [0.2, 0.7, 0.1]).plot()
    assert display.support_.get_sizes().argsort().tolist() == [2, 0, 1]


def test_two_parameters_are_drawn_against_the_degrees_of_freedom(curve):
    grid = {"alpha": [0.01, 0.1, 1], "gamma": [3, 30]}
    model = QAggregatedRegressor(RBF, grid, criterion="loo").fit(*curve)
    display = CriterionDisplay.from_estimator(model)
    assert display.ax_.get_xlabel() == "Degrees of freedom"
    assert display.ax_.get_ylabel().startswith("Leave-one-out")
    assert texts(display.ax_.get_legend().get_texts())[:2] == ["gamma=3", "gamma=30"]
    assert_allclose(display.lines_[1].get_xdata(), np.sort(model.results_["df"][1::2]))


def test_a_search_draws_the_metric_that_refits_or_the_one_asked_for(curve):
    scoring = {"r2": "r2", "mae": "neg_mean_absolute_error"}
    grid = {"alpha": [0.01, 1, 100]}
    search = QAggregatedSearchCV(RBF, grid, scoring=scoring, refit="mae").fit(*curve)
    for metric, name in (None, "mae"), ("r2", "r2"):
        display = CriterionDisplay.from_estimator(search, metric=metric)
        scores = search.cv_results_[f"mean_test_{name}"]
        assert_array_equal(display.lines_[0].get_ydata(), scores)
        assert display.best_.get_offsets()[0, 1] == scores.max()
        assert display.ax_.get_ylabel() == f"Mean test {name}"
    with pytest.raises(ValueError, match="metric must be one of 'r2', 'mae'"):
        CriterionDisplay.from_estimator(search, metric="mse")
    with pytest.raises(ValueError, match=r"x must be one of \['alpha'\]"):
        CriterionDisplay.from_estimator(search, "df")


@pytest.mark.parametrize(
    ("x", "scale"),
    [
        ([0.01, 1, 100], "log"),
        ([0, 0.01, 1, 100], "symlog"),
        (list(range(1, 31)), "linear"),
        ([-1, 0.01, 1, 100], "linear"),
    ],
)
def test_the_scale_suits_the_values_and_holds_them_all(x, scale):
    ax = CriterionDisplay(x, np.ones(len(x)), np.eye(len(x))[0]).plot().ax_
    low, high = ax.get_xlim()
    assert ax.get_xscale() == scale
    assert low < min(x) and max(x) < high
    assert scale != "symlog" or ax.get_xticks()[0] == 0


@pytest.mark.parametrize(
    ("x", "ticks"),
    [
        (["rbf", "poly"], ["rbf", "poly"]),
        ([None, 3], ["None", "3"]),
        ([True, False], ["True", "False"]),
        ([(5, 5), Ridge()], ["(5, 5)", "Ridge"]),
    ],
)
def test_other_values_are_spaced_evenly_and_not_joined(x, ticks):
    display = CriterionDisplay(x, [2, 1], [0, 1]).plot()
    assert texts(display.ax_.get_xticklabels()) == ticks
    assert display.lines_[0].get_xydata().tolist() == [[0, 2], [1, 1]]
    assert display.lines_[0].get_linestyle() == "None"


@pytest.mark.parametrize("error_score", [np.nan, 0.0])
def test_a_failed_candidate_is_counted_and_not_drawn(error_score, curve):
    model = QAggregatedRegressor(RBF, {"alpha": [-1, 0.1, 1]}, error_score=error_score)
    with pytest.warns(FitFailedWarning):
        model.fit(*curve)
    display = CriterionDisplay.from_estimator(model)
    assert display.lines_[0].get_xdata().tolist() == [0.1, 1]
    assert "not shown: 1 of 3" in display.ax_.get_xlabel()


def test_candidates_without_the_parameter_are_counted(curve):
    grid = [{"alpha": [50, 100]}, {"gamma": [20]}]
    search = QAggregatedSearchCV(RBF, grid, penalty=1).fit(*curve)
    display = CriterionDisplay.from_estimator(search, "alpha")
    assert display.lines_[0].get_xdata().tolist() == [50, 100]
    assert "1 of 3 candidates, with weight 1.00" in display.ax_.get_xlabel()


def test_a_list_gets_a_line_for_each_class(curve):
    models = [Ridge(0.1), Ridge(1), KernelRidge(10), KernelRidge(100)]
    named = [(f"m{j}", model) for j, model in enumerate(models)]
    display = CriterionDisplay.from_estimator(QAggregatedRegressor(named).fit(*curve))
    assert [line.get_xdata().tolist() for line in display.lines_] == [
        [0.1, 1],
        [10, 100],
    ]
    assert texts(display.ax_.get_legend().get_texts())[:2] == ["Ridge", "KernelRidge"]


def test_against_df_each_class_follows_its_own_parameter(curve):
    models = [Ridge(0.1), Ridge(1), Ridge(3), *map(KNeighborsRegressor, [2, 20])]
    display = CriterionDisplay.from_estimator(QAggregatedRegressor(models).fit(*curve))
    assert [len(line.get_xdata()) for line in display.lines_] == [3, 2]
    assert texts(display.ax_.get_xticklabels()) == ["2", "5", "10", "20"]


def test_a_few_unrelated_candidates_are_named_beside_their_dots(curve):
    named = [("line", Ridge()), ("near", KNeighborsRegressor())]
    model = QAggregatedRegressor(named).fit(*curve)
    ax = CriterionDisplay.from_estimator(model).ax_
    assert {t.get_text(): t.xy[0] for t in ax.texts} == dict(
        zip(["line", "near"], model.results_["df"])
    )


def test_a_thousand_candidates_keep_the_legend_short():
    x, group = np.divmod(np.arange(1000), 25)
    display = CriterionDisplay(x, x + group, np.eye(1000)[0], groups=group).plot()
    assert len(display.lines_) == 25
    assert len(display.ax_.get_legend().get_texts()) == 3


def test_a_terrible_score_does_not_flatten_the_rest():
    scores = [0.7, 0.8, 0.6, -1e6]
    display = CriterionDisplay(range(4), scores, [0, 1, 0, 0], greater_is_better=True)
    low, high = display.plot().ax_.get_ylim()
    assert -2 < low < 0.6 and 0.8 < high < 1
    assert "not shown: 1 of 4" in display.ax_.get_xlabel()


def test_nothing_to_draw_is_an_error():
    with pytest.raises(ValueError, match="nothing to draw"):
        CriterionDisplay([1, 2], [np.nan, np.inf], [1, 0]).plot()
