"""A user's own shared fit, the routes that a search reports, and falling back."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.exceptions import FitFailedWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import HuberRegressor, Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_score
from sklearn.pipeline import Pipeline, make_pipeline

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine.exceptions import CandidateWarning, GridEdgeWarning, SharedFitWarning
from skaffine.sharing import SharedFit, register_shared_fit
from skaffine.sharing._registry import SHARED_FITS
from skaffine.smoothers._linear import RidgeSmoother

RNG = np.random.default_rng(0)
X = RNG.normal(size=(40, 2))
y = X[:, 0] + RNG.normal(size=40)
LEVELS = {"level": [0.2, 0.5, 0.7]}


class Quantile(RegressorMixin, BaseEstimator):
    fits = 0

    def __init__(self, level=0.5, shift=0):
        self.level, self.shift = level, shift

    def fit(self, X, y, scale=1):
        Quantile.fits += 1
        self.value_ = scale * np.quantile(y, self.level) + self.shift
        return self

    def predict(self, X):
        return np.full(len(X), self.value_)


class Quantiles(SharedFit):
    path = ("level",)
    arguments = {"level": lambda level: 0 <= level <= 1}

    def fit(self, X, Y, weights):
        self.values = np.quantile(Y, [s["level"] for s in self.settings], axis=0)

    def predict(self, X):
        return np.tile(self.values, (len(X), 1, 1))


class KeptQuantiles(Quantiles):
    def fitted_attributes(self, index, flat):
        return {"value_": self.values[index, 0]}


@pytest.fixture
def register(monkeypatch):
    monkeypatch.setitem(SHARED_FITS, Quantile, None)
    monkeypatch.setattr(Quantile, "fits", 0)
    return lambda kind: register_shared_fit(Quantile, kind)


def agree(estimator, grid, params=None, **arguments):
    theirs = GridSearchCV(estimator, grid, **arguments).fit(X, y, **params or {})
    Quantile.fits = 0
    ours = QAggregatedSearchCV(estimator, grid, **arguments).fit(X, y, **params or {})
    assert_allclose(*(s.cv_results_["mean_test_score"] for s in (ours, theirs)))
    assert_allclose(ours.best_estimator_.predict(X), theirs.predict(X))
    each = [member.predict(X) for member in ours.estimators_]
    assert_allclose(ours.predict(X), ours.weights_[ours.support_] @ each)
    return ours


def test_fit_and_predict_are_enough(register):
    register(Quantiles)
    search = agree(make_pipeline(Quantile()), {"quantile__level": LEVELS["level"]})
    assert set(search.cv_results_["route"]) == {"shared fit (Quantiles)"}
    assert Quantile.fits == len({*search.support_, search.best_index_})


def test_with_fitted_attributes_nothing_is_really_fitted(register, capsys):
    register(KeptQuantiles)
    agree(Quantile(), LEVELS, scoring=lambda e, X, y: -abs(e.value_)).summary()
    assert Quantile.fits == 0
    assert "real fits: 6, where GridSearchCV makes 16" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("estimator", "params", "arguments", "reason"),
    [
        (Quantile(shift=1), {}, {}, "shift=1"),
        (Quantile(), {"scale": 2}, {}, "it has the fit parameter scale"),
        (
            Quantile(),
            {},
            {"scoring": lambda e, X, y: e.value_},
            "each fitted estimator is needed",
        ),
    ],
)
def test_an_ordinary_fit_says_why(register, estimator, params, arguments, reason):
    register(Quantiles)
    search = agree(estimator, LEVELS, params, **arguments)
    assert set(search.cv_results_["route"]) == {f"ordinary fit ({reason})"}


def test_the_summary_counts_each_route(capsys):
    grid = [
        {"model": [Ridge(), Ridge(positive=True)], "model__alpha": [1, 2]},
        {"model": [HuberRegressor()]},
    ]
    agree(Pipeline([("model", Ridge())]), grid, refit=True).summary()
    text = capsys.readouterr().out
    assert "shared fit (RidgeSmoother): 2 of 5 candidates" in text
    assert "ordinary fit (positive=True): 2 of 5 candidates" in text
    assert "ordinary fit (HuberRegressor has no shared fit): 1 of 5 candidates" in text


def test_a_shared_fit_that_is_not_a_smoother_does_not_pass_for_affine(register):
    register(Quantiles)
    with pytest.raises(ValueError, match="affine"):
        QAggregatedRegressor(Quantile(), LEVELS).fit(X, y)


def broken(*arguments):
    raise RuntimeError("broken on purpose")


@pytest.mark.falls_back
@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ("fit", broken),
        ("predict", broken),
        ("predict", lambda self, X: np.zeros((len(X), 1))),
        ("fitted_attributes", broken),
        ("predict_splits", broken),
        ("predict_together", broken),
    ],
)
def test_a_broken_shared_fit_is_named_and_the_result_is_right(register, method, fault):
    register(type("Broken", (KeptQuantiles,), {method: fault}))
    with pytest.warns(SharedFitWarning, match="Broken failed") as caught:
        agree(Quantile(), LEVELS)
    assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.falls_back
def test_a_broken_smoother_in_a_worker_is_reported(monkeypatch):
    monkeypatch.setattr(RidgeSmoother, "fit", broken)
    arguments = {"cv": LeaveOneOut(), "scoring": "neg_mean_squared_error"}
    with pytest.warns(SharedFitWarning, match="RidgeSmoother.*on purpose"):
        search = agree(Ridge(), {"alpha": [1, 2]}, **arguments)
    assert search.cv_results_["route"][0] == "ordinary fit (RidgeSmoother failed)"


def test_bad_data_is_not_blamed_on_the_shared_fit():
    gaps = np.where(np.arange(40)[:, None] == 3, np.nan, X)
    with pytest.warns(Warning) as caught, pytest.raises(ValueError, match="NaN"):
        QAggregatedSearchCV(Ridge(), {"alpha": [1, 2]}).fit(gaps, y)
    assert SharedFitWarning not in {warning.category for warning in caught}


@pytest.mark.parametrize(
    ("model", "target", "category"),
    [
        (QAggregatedSearchCV(Ridge(), {"alpha": [-1, 1]}), y, FitFailedWarning),
        (QAggregatedRegressor(Ridge(), {"alpha": [-1, 1]}), y, FitFailedWarning),
        (QAggregatedSearchCV(KernelRidge(), {}), y + 1e3, CandidateWarning),
        (QAggregatedRegressor(Ridge(), {"alpha": [50, 99, 200]}), y, GridEdgeWarning),
    ],
)
def test_warnings_point_at_the_users_line(model, target, category):
    for run in model.fit, lambda X, y: cross_val_score(make_pipeline(model), X, y):
        with pytest.warns(Warning) as caught:
            run(X, target)
        assert category in {warning.category for warning in caught}
        assert {warning.filename for warning in caught} == {__file__}


@pytest.mark.parametrize("arguments", [(Quantile(), Quantiles), (Quantile, Ridge)])
def test_registering_needs_a_class_and_a_shared_fit(arguments):
    with pytest.raises(TypeError, match="must be a"):
        register_shared_fit(*arguments)


def test_a_users_shared_fit_cannot_change_the_users_data(register):
    class Careless(KeptQuantiles):
        def fit(self, X, Y, weights):
            super().fit(X, Y, weights)
            X[:], Y[:] = 0, 0

    register(Careless)
    own_X, own_y = X.copy(), y.copy()
    QAggregatedSearchCV(Quantile(), LEVELS).fit(own_X, own_y)
    assert (own_X == X).all()
    assert (own_y == y).all()
