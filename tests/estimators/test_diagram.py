"""The notebook's diagram of a fitted aggregate."""

import re

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.utils import estimator_html_repr

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

rng = np.random.default_rng(0)
X = rng.uniform(size=(60, 8))
y = X.sum(axis=1) + 0.1 * rng.normal(size=60)
TEMPLATE = Pipeline([("scale", StandardScaler()), ("model", DummyRegressor())])


def titles(model):
    """The whole texts of the page's elements, which both views must agree on."""
    pages = model._repr_html_(), estimator_html_repr(model)
    first, second = (re.findall(r">([^<>\n]+)<", page) for page in pages)
    assert first == second
    return first


def branches(model):
    return [title for title in titles(model) if re.match(r"weight \d", title)]


@pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")
@pytest.mark.parametrize("kind", [QAggregatedRegressor, QAggregatedSearchCV])
def test_each_member_is_shown_with_its_weight_heaviest_first(kind):
    sizes = [1, 2, 6, 40]
    model = kind(KNeighborsRegressor(), {"n_neighbors": sizes}, penalty=0).fit(X, y)
    order = sorted(model.support_, key=lambda j: -model.weights_[j])
    assert 1 < len(order) == len(branches(model))
    for j, title in zip(order, branches(model)):
        assert float(title.split()[1][:-1]) == pytest.approx(model.weights_[j], 0.01)
        assert f"n_neighbors={sizes[j]}" in title


@pytest.mark.parametrize("state", ["unfitted", "no refit", "refit"])
def test_the_template_is_drawn_until_there_are_members(state):
    search = QAggregatedSearchCV(TEMPLATE, {"model": [Ridge()]}, refit=state == "refit")
    shown = titles(search if state == "unfitted" else search.fit(X, y))
    assert ("Ridge" in shown) == (state == "refit")
    assert ("DummyRegressor" in shown) == (state != "refit")


def test_many_members_are_summed_up():
    picks = [FunctionTransformer(lambda X, j=j: X[:, [j]]) for j in range(8)]
    grid = {"scale": picks, "model": [Ridge(0.01)]}
    rows = y[:, None] + np.random.default_rng(1).normal(size=X.shape) / 2
    search = QAggregatedSearchCV(TEMPLATE, grid, penalty=0).fit(rows, y)
    weights = [float(title.split()[1].rstrip(":")) for title in branches(search)]
    assert len(weights) == 5 < len(search.support_)
    assert sum(weights) == pytest.approx(1, abs=0.005)
    assert f"{len(search.support_) - 4} more" in titles(search)
    assert "FunctionTransformer → Ridge" in titles(search)
