import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.kernel_ridge import KernelRidge

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.plot import GridDisplay

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]


@pytest.mark.parametrize("kind", [QAggregatedRegressor, QAggregatedSearchCV])
def test_cells_and_marks_stand_at_their_parameters(kind, curve):
    grid = {"alpha": [0.01, 0.1, 1], "kernel": ["rbf", "laplacian"]}
    model = kind(KernelRidge(gamma=5), grid).fit(*curve)
    display = GridDisplay.from_estimator(model)
    if kind is QAggregatedSearchCV:
        criterion = model.cv_results_["mean_test_score"]
    else:
        criterion = model.results_["criterion"]
    assert_allclose(display.image_.get_array(), criterion.reshape(3, 2).T)
    assert ticks(display.ax_.xaxis) == ["0.01", "0.1", "1"]
    assert ticks(display.ax_.yaxis) == ["rbf", "laplacian"]
    marked = set(map(tuple, display.support_.get_offsets().tolist()))
    assert marked == {divmod(j, 2) for j in model.support_}
    assert tuple(display.best_.get_offsets()[0]) == divmod(model.best_index_, 2)

    turned = GridDisplay.from_estimator(model, y="alpha")
    assert_allclose(turned.image_.get_array(), criterion.reshape(3, 2))


@pytest.mark.parametrize(("greater", "best"), [(False, 1), (True, 4)])
def test_a_shared_cell_shows_its_best_and_better_is_brighter(greater, best):
    arrays = [1, 1, 2], [0, 0, 0], [1, 4, 2], [0.25, 0.25, 0.5]
    display = GridDisplay(*arrays, greater_is_better=greater).plot()
    assert display.image_.get_array().tolist() == [[best, 2]]
    assert len(set(display.support_.get_sizes())) == 1
    assert "best in each cell" in display.colorbar_.ax.get_ylabel()
    assert sum(display.image_.to_rgba(best)) > sum(display.image_.to_rgba(2))


def test_failed_and_missing_candidates_leave_blank_cells():
    x = np.ma.masked_equal([0, 1, 0, 9], 9)
    display = GridDisplay(x, [0, 0, 1, 1], [1, np.nan, 3, 4], [0.5, 0, 0, 0.5]).plot()
    assert display.image_.get_array().tolist() == [[1, None], [3, None]]
    assert "2 of 4 candidates, with weight 0.50" in display.ax_.get_xlabel()


def test_a_thousand_cells_keep_few_ticks_and_colours_for_the_best():
    x, y = np.divmod(np.arange(1000), 25)
    criterion = np.r_[np.arange(999), 1e12]
    display = GridDisplay(1 + 1e-6 * x, y, criterion, np.eye(1000)[0]).plot()
    labels = ticks(display.ax_.xaxis)
    assert 4 < len(set(labels)) == len(labels) < 10
    assert display.image_.get_clim()[1] < 1000
    assert display.colorbar_.extend == "max"


def test_two_distinct_parameters_are_needed(curve):
    model = QAggregatedRegressor(KernelRidge(), {"alpha": [1, 2]}).fit(*curve)
    with pytest.raises(ValueError, match="needs two parameters.*CriterionDisplay"):
        GridDisplay.from_estimator(model)
    with pytest.raises(ValueError, match="another parameter than x"):
        GridDisplay.from_estimator(model, "alpha", "alpha")
    with pytest.raises(ValueError, match=r"y must be one of \['alpha'\]; got 'gama'"):
        GridDisplay.from_estimator(model, "alpha", "gama")
