"""Classifiers in a search: a user's shared fit, and held-out probabilities."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import Ridge, RidgeClassifier
from sklearn.model_selection import GridSearchCV, KFold, cross_val_predict
from sklearn.naive_bayes import GaussianNB
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedSearchCV
from skaffine._search.runner import Runner
from skaffine.exceptions import SharedFitWarning
from skaffine.sharing import Declined, SharedFit
from skaffine.sharing._registry import SHARED_FITS

RNG = np.random.default_rng(0)
X = RNG.normal(size=(90, 3))
CODES = (X + RNG.normal(size=X.shape)).argmax(axis=1)
LABELS = {
    "integers": 10 * CODES - 3,
    "text": np.array(["oak", "ash", "elm"])[CODES],
    "objects": np.array(["oak", "ash", "elm"], dtype=object)[CODES],
    "booleans": CODES == 0,
}
SMOOTHING = {"var_smoothing": [1e-9, 0.3, 30]}


class Smoothings(SharedFit):
    path = ("var_smoothing",)
    arguments = {"var_smoothing": lambda value: value >= 0}

    def fit(self, X, Y, weights):
        self.model = GaussianNB(var_smoothing=0).fit(X, Y[:, 0], weights)
        added = [s["var_smoothing"] * X.var(axis=0).max() for s in self.settings]
        self.variances = self.model.var_ + np.reshape(added, (-1, 1, 1))

    def predict_proba(self, X):
        squares = (X[:, None, None] - self.model.theta_) ** 2
        logs = -0.5 * (squares / self.variances + np.log(self.variances)).sum(axis=3)
        joint = np.exp(logs) * self.model.class_prior_
        return joint / joint.sum(axis=2, keepdims=True)

    def predict(self, X):
        return self.model.classes_[self.predict_proba(X).argmax(axis=2)][:, :, None]


def agree(y, **arguments):
    ours, theirs = (
        kind(GaussianNB(), SMOOTHING, **arguments).fit(X, y)
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    assert_allclose(*(each.cv_results_["mean_test_score"] for each in (ours, theirs)))
    assert_array_equal(ours.classes_, theirs.classes_, strict=True)
    assert_array_equal(ours.predict(X), theirs.predict(X), strict=True)
    return ours


@pytest.mark.parametrize("scoring", [None, "f1_macro", "neg_log_loss", "roc_auc_ovo"])
@pytest.mark.parametrize("labels", LABELS)
def test_a_users_shared_fit_serves_any_labels(monkeypatch, labels, scoring):
    monkeypatch.setitem(SHARED_FITS, GaussianNB, Smoothings)
    search = agree(LABELS[labels], scoring=scoring)
    assert set(search.cv_results_["route"]) == {"shared fit (Smoothings)"}
    assert search._remarks["real fits"].startswith("6,")  # Five splits, and the refit.


def test_a_response_that_the_shared_fit_lacks_takes_ordinary_fits(monkeypatch):
    lacking = type("Lacking", (Smoothings,), {"predict_proba": SharedFit.predict_proba})
    monkeypatch.setitem(SHARED_FITS, GaussianNB, lacking)
    search = agree(CODES, scoring="neg_log_loss")
    assert search.cv_results_["route"][0].startswith("ordinary fit")


def test_a_shared_fit_may_decline_the_data(monkeypatch):
    def decline(self, X, Y, weights):
        raise Declined("too few rows")

    monkeypatch.setitem(
        SHARED_FITS, GaussianNB, type("D", (Smoothings,), {"fit": decline})
    )
    assert set(agree(CODES).cv_results_["route"]) == {"ordinary fit (too few rows)"}


@pytest.mark.falls_back
def test_probabilities_of_the_wrong_shape_are_a_fault(monkeypatch):
    wrong = {"predict_proba": lambda self, X: np.ones((len(X), 9, 3))}
    monkeypatch.setitem(SHARED_FITS, GaussianNB, type("Wrong", (Smoothings,), wrong))
    with pytest.warns(SharedFitWarning, match="Wrong failed"):
        agree(CODES, scoring="neg_log_loss")


@pytest.mark.parametrize("labels", ["text", "booleans"])
@pytest.mark.parametrize(
    ("estimator", "grid"),
    [
        (
            make_pipeline(StandardScaler(), GaussianNB()),
            {"gaussiannb__var_smoothing": [1, 9]},
        ),
        (RandomForestClassifier(random_state=0), {"n_estimators": [2, 5]}),
    ],
)
def test_the_best_candidates_held_out_probabilities(estimator, grid, labels):
    y = LABELS[labels]
    search = QAggregatedSearchCV(estimator, grid, cv=3, store_oof=True).fit(X, y)
    best = search.best_estimator_
    expected = cross_val_predict(best, X, y, cv=3, method="predict_proba")
    assert_allclose(search.oof_predictions_, expected)


@pytest.mark.filterwarnings("ignore:Number of classes in training fold")
def test_a_class_that_a_split_did_not_train_on_has_probability_zero():
    y = np.where(np.arange(90) < 2, -1, CODES)
    search = QAggregatedSearchCV(GaussianNB(), {}, cv=KFold(3), store_oof=True)
    expected = cross_val_predict(
        GaussianNB(), X, y, cv=KFold(3), method="predict_proba"
    )
    assert_allclose(search.fit(X, y).oof_predictions_, expected)


def test_held_out_probabilities_need_predict_proba():
    with pytest.raises(ValueError, match="store_oof.*predict_proba"):
        QAggregatedSearchCV(RidgeClassifier(), {}, store_oof=True).fit(X, CODES)


def results_of(monkeypatch, search, *data):
    found, run = [], Runner.run
    monkeypatch.setattr(Runner, "run", lambda *a: found.append(a[0].results) or run(*a))
    search.fit(*data)
    return found[0]


def test_a_search_that_only_selects_keeps_no_predictions(monkeypatch):
    search = QAggregatedSearchCV(GaussianNB(), SMOOTHING, scoring="neg_log_loss")
    results = results_of(monkeypatch, search, X, CODES)
    assert [outcome.held_out for outcome in results.outcomes] == [None] * 15


def test_results_hold_coefficients_and_no_view_of_x(monkeypatch):
    monkeypatch.setattr("skaffine._data.memory._TABLE_BYTES", 2**16)
    tall = RNG.normal(size=(5000, 8))
    search = QAggregatedSearchCV(Ridge(), {"alpha": np.logspace(0, 3, 20)})
    results = results_of(monkeypatch, search, tall, tall[:, 0])
    assert all(outcome.held_out is not None for outcome in results.outcomes)
    assert len(pickle.dumps(results)) < tall.nbytes / 10
