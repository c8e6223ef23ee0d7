"""Metadata routing and cached pipelines, beside GridSearchCV."""

from collections import Counter
from functools import wraps

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context, get_config
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.datasets import make_regression
from sklearn.exceptions import UnsetMetadataPassedError
from sklearn.linear_model import Ridge
from sklearn.metrics import make_scorer, mean_absolute_error
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedSearchCV

X, y = make_regression(60, 3, noise=30, random_state=0)
A, B, C = np.random.default_rng(0).uniform(0.1, 3, (3, len(y)))
GRID = {"model__alpha": [1, 30]}
KINDS = QAggregatedSearchCV, GridSearchCV


@pytest.fixture
def routing():
    with config_context(enable_metadata_routing=True):
        yield


def pipeline(scaler, model, **options):
    return Pipeline([("scale", scaler), ("model", model)], **options)


def fit_both(estimator, params, **options):
    ours, theirs = (
        kind(estimator, GRID, error_score="raise", **options).fit(X, y, **params)
        for kind in KINDS
    )
    for key, column in theirs.cv_results_.items():
        if key.startswith("split"):
            assert_allclose(ours.cv_results_[key], column, rtol=1e-9)
    assert_allclose(ours.best_estimator_.predict(X), theirs.predict(X))
    return ours, theirs


def mae(request):
    scorer = make_scorer(mean_absolute_error, greater_is_better=False)
    return scorer.set_score_request(sample_weight=request)


def test_aliases_reach_the_step_the_model_the_scorers_and_the_splitter(routing):
    estimator = pipeline(
        StandardScaler().set_fit_request(sample_weight="a"),
        Ridge().set_fit_request(sample_weight="b"),
    )
    scoring = {"weighted": mae("c"), "plain": mae(False)}
    params = {"a": A, "b": B, "c": C, "groups": np.arange(60) % 6}
    options = {"cv": GroupKFold(3), "return_train_score": True, "refit": "weighted"}
    ours, _ = fit_both(estimator, params, scoring=scoring, **options)
    assert ours.cv_results_["route"][0].startswith("shared")
    expected = -mean_absolute_error(y, ours.predict(X), sample_weight=C)
    assert ours.score(X, y, c=C) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["sample_weight", "alias"])
def test_metadata_reaches_the_estimators_own_score(routing, name):
    model = Ridge().set_score_request(sample_weight=name == "sample_weight" or name)
    model.set_fit_request(sample_weight=False)
    ours, theirs = (
        kind(model, {"alpha": [1, 30]}).fit(X, y, **{name: A}) for kind in KINDS
    )
    assert ours.best_score_ == pytest.approx(theirs.best_score_)
    errors = np.average((y - ours.predict(X)) ** 2, weights=A)
    spread = np.average((y - np.average(y, weights=A)) ** 2, weights=A)
    assert ours.score(X, y, **{name: A}) == pytest.approx(1 - errors / spread)


@pytest.mark.parametrize("kind", KINDS)
def test_metadata_that_nobody_asked_for_is_refused(routing, kind):
    model = Ridge().set_fit_request(sample_weight=None)
    search = kind(model, {"alpha": [1]}, scoring=mae(True))
    with pytest.raises(UnsetMetadataPassedError, match="Ridge.fit"):
        search.fit(X, y, sample_weight=A)
    with pytest.raises(TypeError, match="unexpected argument"):
        search.fit(X, y, misspelt=A)
    with pytest.raises(TypeError, match="unexpected argument"):
        search.fit(X, y).score(X, y, misspelt=A)


@pytest.mark.skipif(
    "enable_metadata_auto_requests" not in get_config(), reason="needs auto requests"
)
@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_auto_requests_weigh_the_fits_and_the_scores(routing, scoring):
    estimator = pipeline(StandardScaler(), Ridge())
    with config_context(enable_metadata_auto_requests=True):
        ours, _ = fit_both(estimator, {"sample_weight": A}, scoring=scoring)
        assert ours.score(X, y, sample_weight=A) != ours.score(X, y)
    assert ours.cv_results_["route"][0].startswith("shared")


class Validated(RegressorMixin, BaseEstimator):
    """Ridge, shifted by its mean error on a validation set."""

    def __init__(self, alpha=1):
        self.alpha = alpha

    def fit(self, X, y, X_val=None, y_val=None):
        self.ridge_ = Ridge(self.alpha).fit(X, y)
        self.shift_ = np.mean(y_val - self.ridge_.predict(X_val))
        return self

    def predict(self, X):
        return self.ridge_.predict(X) + self.shift_


@pytest.mark.parametrize("n_rows", [20, len(y)])
@pytest.mark.parametrize("transform_input", [None, ["X_val"]])
def test_a_validation_set_is_treated_alike(routing, n_rows, transform_input):
    model = Validated().set_fit_request(X_val=True, y_val=True)
    options = {"transform_input": transform_input} if transform_input else {}
    estimator = pipeline(StandardScaler(), model, **options)
    fit_both(estimator, {"X_val": 3 * X[:n_rows] + 1, "y_val": y[::-1][:n_rows]})


FITS = Counter()


class Counted(StandardScaler):
    def fit(self, X, y=None, sample_weight=None):
        FITS["scaler"] += 1
        return super().fit(X, y, sample_weight)


@pytest.mark.parametrize("params", [{}, {"scale__sample_weight": A}])
@pytest.mark.parametrize("second", KINDS)
def test_a_cache_serves_the_next_search(tmp_path, params, second):
    estimator = pipeline(Counted(), Ridge(), memory=str(tmp_path))
    FITS.clear()
    first = QAggregatedSearchCV(estimator, GRID, cv=3).fit(X, y, **params)
    assert FITS["scaler"] == 4
    again = second(estimator, GRID, cv=3).fit(X, y, **params)
    assert FITS["scaler"] == 4
    assert again.best_score_ == pytest.approx(first.best_score_)
    assert first.best_estimator_.memory == str(tmp_path)


def test_a_tracker_that_wraps_grid_search_sees_no_search_of_ours(monkeypatch):
    seen, original = [], GridSearchCV.fit

    @wraps(original)
    def tracked(self, *arguments, **params):
        seen.append(self)
        return original(self, *arguments, **params)

    monkeypatch.setattr(GridSearchCV, "fit", tracked)
    QAggregatedSearchCV(Ridge(), {"alpha": [1, 2]}).fit(X, y, sample_weight=A)
    assert not seen
