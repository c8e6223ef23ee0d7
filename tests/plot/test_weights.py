import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.plot import WeightsDisplay


def bars(display):
    names = [label.get_text() for label in display.ax_.get_yticklabels()]
    return dict(zip(names, display.bars_.datavalues))


@pytest.mark.parametrize("kind", [QAggregatedRegressor, QAggregatedSearchCV])
def test_each_bar_has_its_candidates_weight_and_parameters(kind, curve):
    counts = [2, 5, 30]
    grid = {"kneighborsregressor__n_neighbors": counts}
    model = kind(make_pipeline(KNeighborsRegressor()), grid).fit(*curve)
    drawn = bars(WeightsDisplay.from_estimator(model))
    assert drawn == {f"n_neighbors={k}": w for k, w in zip(counts, model.weights_)}
    assert list(drawn.values()) == sorted(model.weights_, reverse=True)


def test_of_many_candidates_only_the_support_is_drawn():
    weights = np.zeros(1000)
    weights[[7, 500]] = 0.25, 0.75
    display = WeightsDisplay(weights).plot()
    assert bars(display) == {"500": 0.75, "7": 0.25}
    assert (
        "not shown: 998 of 1000 candidates, with weight 0)" in display.ax_.get_xlabel()
    )


def test_weight_beyond_the_last_bar_is_reported():
    display = WeightsDisplay(np.full(100, 0.01), max_bars=10).plot()
    assert len(display.bars_) == 10
    assert "90 of 100 candidates, with weight 0.90" in display.ax_.get_xlabel()


def test_candidates_with_the_same_words_get_their_indices(curve):
    model = QAggregatedRegressor([Ridge(), Ridge()]).fit(*curve)
    assert set(bars(WeightsDisplay.from_estimator(model))) == {"[0] Ridge", "[1] Ridge"}


def test_a_long_name_keeps_both_ends():
    (name,) = bars(WeightsDisplay([1], labels=["start" + "-" * 500 + "end"]).plot())
    assert name.startswith("start") and name.endswith("end") and len(name) <= 60


def test_per_target_draws_one_target_or_the_mean(two_curves):
    grid = {"n_neighbors": [3, 30]}
    model = QAggregatedRegressor(KNeighborsRegressor(), grid, per_target=True)
    weights = model.fit(*two_curves).weights_
    assert not np.allclose(*weights)
    for target, expected in (0, weights[0]), (1, weights[1]), (None, weights.mean(0)):
        drawn = bars(WeightsDisplay.from_estimator(model, target=target))
        assert_allclose([drawn["n_neighbors=3"], drawn["n_neighbors=30"]], expected)
    with pytest.raises(ValueError, match="target must be an integer from 0 to 1"):
        WeightsDisplay.from_estimator(model, target=2)


@pytest.mark.parametrize(
    ("display", "message"),
    [
        (WeightsDisplay([[0.5, 0.5]]), "shape of weights"),
        (WeightsDisplay([-1, 2]), "finite and >= 0"),
        (WeightsDisplay([0.5, 0.5], labels=["a"]), "length of labels must be 2"),
        (WeightsDisplay([1], max_bars=0), "max_bars"),
    ],
)
def test_bad_arguments_are_named_before_a_figure_opens(display, message, pyplot):
    with pytest.raises(ValueError, match=message):
        display.plot()
    assert not pyplot.get_fignums()
