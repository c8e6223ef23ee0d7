"""Explaining the model that predicts: importances, and what ``summary()`` says."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.compose import TransformedTargetRegressor, make_column_transformer
from sklearn.datasets import make_friedman1
from sklearn.decomposition import PCA
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedBlend, QAggregatedRegressor, QAggregatedSearchCV
from skaffine.models import AffineRegressor

X, y = make_friedman1(150, n_features=5, random_state=0)


class Counting(DecisionTreeRegressor):
    """Gives counts of splits, as LightGBM does."""

    @property
    def feature_importances_(self):
        used = self.tree_.feature
        return np.bincount(used[used >= 0], minlength=self.n_features_in_)


def tree(seed, kind=DecisionTreeRegressor):
    return kind(max_depth=4, max_features=2, random_state=seed)


def mix_of(steps, models):
    """A search in which each of two pipelines has weight."""
    grid = [{"step": [step], "model": [model]} for step, model in zip(steps, models)]
    pipeline = Pipeline([("step", None), ("model", Ridge())])
    search = QAggregatedSearchCV(pipeline, grid, cv=3, penalty=0).fit(X, y)
    assert len(search.support_) == 2
    return search


@pytest.mark.parametrize(
    "steps",
    [
        (None, None),
        (None, StandardScaler()),
        (PCA(), PCA()),
        (
            None,
            make_column_transformer((StandardScaler(), [0]), remainder="passthrough"),
        ),
    ],
)
def test_importances_are_the_weighted_mean_of_shares(steps):
    search = mix_of(steps, [tree(0), tree(1, Counting)])
    shares, counts = (each[-1].feature_importances_ for each in search.estimators_)
    assert counts.sum() > 2
    expected = search.weights_ @ [shares, counts / counts.sum()]
    assert_allclose(search.feature_importances_, expected)


@pytest.mark.parametrize("columns", [["a b", "c", "d", "e", "f"], range(5)])
def test_a_booster_may_have_its_own_names_for_the_columns(columns):
    lightgbm = pytest.importorskip("lightgbm")
    booster = lightgbm.LGBMRegressor(n_estimators=10, verbose=-1, n_jobs=1)
    items = [booster, make_pipeline(StandardScaler(), tree(0))]
    blend = QAggregatedBlend(items, cv=3).fit(pd.DataFrame(X, columns=columns), y)
    counts = blend.estimators_[0].feature_importances_
    shares = blend.estimators_[1][-1].feature_importances_
    expected = blend.weights_ @ [counts / counts.sum(), shares]
    assert_allclose(blend.feature_importances_, expected)


def test_importances_are_found_inside_a_target_transform():
    search = mix_of([None, None], [tree(0), TransformedTargetRegressor(tree(1))])
    first, second = (each[-1] for each in search.estimators_)
    each = [first.feature_importances_, second.regressor_.feature_importances_]
    assert_allclose(search.feature_importances_, search.weights_ @ each)


@pytest.mark.parametrize(
    "steps",
    [
        (None, PCA()),
        (PCA(), make_pipeline(StandardScaler(), PCA())),
        (
            None,
            make_column_transformer((StandardScaler(), [3]), remainder="passthrough"),
        ),
    ],
)
def test_importances_of_different_features_are_not_averaged(steps):
    search = mix_of(steps, [tree(0), tree(1)])
    with pytest.raises(AttributeError, match=r"same features.*permutation_importance"):
        _ = search.feature_importances_


def test_a_member_without_importances_is_named():
    with pytest.raises(AttributeError, match="Ridge does not"):
        _ = mix_of([None, None], [tree(0), Ridge()]).feature_importances_
    assert not hasattr(QAggregatedSearchCV(tree(0), {}), "feature_importances_")


@pytest.mark.parametrize("penalty", [0, 1])
def test_the_summary_says_when_the_best_has_no_weight(penalty, capsys):
    common, own = np.random.default_rng(0).normal(size=(2, len(y)))
    offsets = y + common + own, y + common - own, y + 1.2 * common
    zero = np.zeros((len(y), len(y)))
    members = [AffineRegressor(zero, offset) for offset in offsets]
    model = QAggregatedRegressor(members, noise_variance=1, penalty=penalty).fit(X, y)
    model.summary()
    assert model.best_index_ == 2
    assert ("candidate 2 has no weight" in capsys.readouterr().out) == (penalty == 0)
