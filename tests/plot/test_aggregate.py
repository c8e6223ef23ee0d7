import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.exceptions import FitFailedWarning
from sklearn.neighbors import KNeighborsRegressor

from skaffine import QAggregatedRegressor, QAggregatedSearchCV, confidence_band
from skaffine.models import SmoothingSpline
from skaffine.plot import AggregateDisplay

COUNTS = [2, 5, 30]


def fit(X, y, kind=QAggregatedRegressor, counts=COUNTS, **options):
    return kind(KNeighborsRegressor(), {"n_neighbors": counts}, **options).fit(X, y)


@pytest.mark.parametrize("kind", [QAggregatedRegressor, QAggregatedSearchCV])
def test_the_curves_are_the_predictions(kind, curve):
    X, y = curve
    model = fit(X, y, kind)
    display = AggregateDisplay.from_estimator(model, X, y)
    grid, values = display.line_.get_data()
    assert (grid[0], grid[-1]) == (X.min(), X.max())
    assert_allclose(values, model.predict(grid[:, None]))
    assert_allclose(display.scatter_.get_offsets(), np.column_stack([X, y]))
    for count, line in zip(COUNTS, display.candidate_lines_, strict=True):
        alone = KNeighborsRegressor(count).fit(X, y)
        assert_allclose(line.get_ydata(), alone.predict(grid[:, None]))


def test_of_many_candidates_the_support_and_a_sample_are_drawn(curve):
    model = fit(*curve, counts=range(1, 35))
    display = AggregateDisplay.from_estimator(model, *curve, n_others=4)
    assert len(display.candidate_lines_) == len(model.support_) + 4
    without_y = AggregateDisplay.from_estimator(model, curve[0])
    assert len(without_y.candidate_lines_) == len(model.support_)
    assert without_y.scatter_ is None


def test_the_legend_is_short_and_a_wild_candidate_does_not_set_the_view():
    predictions = np.ones((2, 1000))
    predictions[:, -1] = 1e9
    weights = np.r_[np.full(20, 0.05), np.zeros(980)]
    ax = AggregateDisplay([0, 1], predictions, weights, x=[0, 1], y=[0, 2]).plot().ax_
    assert len(ax.get_legend().get_texts()) == 8
    assert 2 <= ax.get_ylim()[1] < 3


@pytest.mark.parametrize("per_target", [False, True])
def test_one_of_several_targets_is_drawn_at_the_rows(per_target, two_curves):
    X, Y = two_curves
    model = fit(X, Y, per_target=per_target)
    display = AggregateDisplay.from_estimator(
        model, X, Y, target=1, grid_resolution=None
    )
    assert_allclose(display.line_.get_ydata(), model.predict(np.sort(X, axis=0))[:, 1])
    assert_allclose(display.scatter_.get_offsets()[:, 1], Y[:, 1])
    with pytest.raises(ValueError, match="target must be an integer from 0 to 1"):
        AggregateDisplay.from_estimator(model, X, target=2)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_frames_name_the_axes(library, curve):
    frame = pytest.importorskip(library).DataFrame({"t": curve[0][:, 0], "v": curve[1]})
    X, y = frame[["t"]], frame["v"]
    ax = AggregateDisplay.from_estimator(fit(X, y), X, y).ax_
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("t", "v")


def test_a_failed_candidate_with_a_numeric_score_is_skipped(curve):
    with pytest.warns(FitFailedWarning):
        search = fit(*curve, QAggregatedSearchCV, [-1, 3], error_score=0)
    with pytest.warns(FitFailedWarning, match="Candidate 0 is not drawn"):
        display = AggregateDisplay.from_estimator(search, *curve)
    assert len(display.candidate_lines_) == 1


def test_bad_arguments_name_the_cure(curve):
    X, y = curve
    model, draw = fit(X, y), AggregateDisplay.from_estimator
    with pytest.raises(ValueError, match="PartialDependenceDisplay"):
        draw(model, np.hstack([X, X]))
    with pytest.raises(ValueError, match="shape of y must be 40 rows"):
        draw(model, X, y[:20])
    with pytest.raises(ValueError, match="refit=True"):
        draw(fit(X, y, QAggregatedSearchCV, refit=False), X)
    with pytest.raises(ValueError, match=r"shape of predictions must be \(2, 1\)"):
        AggregateDisplay([0, 1], [[1, 2]], [1]).plot()


def test_the_band_is_that_of_the_chosen_target(curve):
    X, y = curve
    Y, weights = np.column_stack([y, -2 * y]), 1 + np.arange(len(y)) % 3
    model = QAggregatedRegressor(SmoothingSpline(), "auto").fit(X, Y, weights)
    band = {"confidence_level": 0.8, "sample_weight": weights}
    display = AggregateDisplay.from_estimator(model, X, target=1, **band)
    grid = display.line_.get_xdata()
    expected = confidence_band(model, X, grid[:, None], **band)[:, 1]
    corners = display.band_.get_paths()[0].vertices
    for k in (0, 100, -1):
        drawn = corners[corners[:, 0] == grid[k], 1]
        assert_allclose([drawn.min(), drawn.max()], expected[k])
    assert AggregateDisplay.from_estimator(model, X).band_ is None
    with pytest.raises(ValueError, match="shape of band"):
        AggregateDisplay([0, 1], [[0], [1]], [1], band=[0, 1]).plot()
