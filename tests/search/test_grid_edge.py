"""``summary()`` says when a grid ends too early, and names the models in wrappers."""

import re

import numpy as np
import pytest
from sklearn.compose import TransformedTargetRegressor
from sklearn.datasets import make_friedman1
from sklearn.ensemble import BaggingRegressor, RandomForestRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedSearchCV

X, y = make_friedman1(200, n_features=5, noise=0.1, random_state=0)
TREE = DecisionTreeRegressor(random_state=0)


def summary_of(estimator, grid, capsys, **arguments):
    QAggregatedSearchCV(estimator, grid, cv=3, **arguments).fit(X, y).summary()
    return capsys.readouterr().out


@pytest.mark.parametrize(
    ("estimator", "grid", "advice"),
    [
        (Ridge(), {"alpha": [100, 1e3, 1e4]}, "smallest.*to 10, 1$"),
        (make_pipeline(Ridge()), {"ridge__alpha": [10, 100]}, "smallest.*to 1, 0.1$"),
        (TREE, {"max_depth": [1, 2]}, "largest.*to 4, 8$"),
        (TREE, {"min_samples_leaf": np.array([20, 40, 60])}, "smallest.*to 10, 5$"),
        (TREE, {"max_depth": [1, 2, None]}, None),
        (TREE, {"min_samples_split": [2, 120]}, None),
        (TREE, {"min_samples_leaf": [1, 50]}, None),
        (TREE, {"max_features": [0.2, 0.6, 1.0], "max_depth": [2]}, None),
        (TREE, {"random_state": [1, 2, 3]}, None),
        (Ridge(), {"alpha": [1e-9, 1e-8, 1e3]}, None),
    ],
)
@pytest.mark.parametrize("race", [False, "halving"])
def test_a_rising_score_at_an_end_of_the_grid(estimator, grid, advice, race, capsys):
    lines = summary_of(estimator, grid, capsys, race=race).splitlines()
    found = [line for line in lines if line.startswith("edge of the grid")]
    assert len(found) == bool(advice)
    if advice:
        assert re.search(advice, found[0]), found


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (make_pipeline(StandardScaler(), Ridge()), "Ridge"),
        (TransformedTargetRegressor(make_pipeline(Ridge())), "Ridge"),
        (FrozenEstimator(Ridge().fit(X[:9] + 1, y[:9])), "Ridge"),
        (BaggingRegressor(Ridge(), 2), "BaggingRegressor(Ridge)"),
        (RandomForestRegressor(2), "RandomForestRegressor"),
    ],
)
def test_a_candidate_is_named_by_the_model_inside(model, name, capsys):
    text = summary_of(Pipeline([("model", Ridge())]), {"model": [model]}, capsys)
    assert text.splitlines()[2].endswith(f"model={name}")


class Strict(Ridge):
    """It takes a duration too, and refuses other numbers than the grids'."""

    def set_params(self, alpha):
        assert isinstance(alpha, np.timedelta64) or alpha in (1e-200, 100, 1e3, 1e300)
        return super().set_params(alpha=float(np.asarray(alpha).astype(float)))


@pytest.mark.parametrize(
    "values",
    [[100, 1e3], [1e-200, 1e3], [100, 1e300], list(np.array([1, 99], "m8[D]"))],
)
def test_a_hint_never_ends_a_search(values, capsys):
    assert "edge" not in summary_of(Strict(), {"alpha": values}, capsys)
