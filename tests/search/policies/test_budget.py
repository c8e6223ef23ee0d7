"""``max_time``, on a clock that moves one second with each real fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import make_friedman1
from sklearn.ensemble import RandomForestClassifier
from sklearn.exceptions import FitFailedWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import HuberRegressor, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from skaffine import QAggregatedSearchCV
from skaffine._engine import clock
from skaffine._estimators import cross_validated
from skaffine._search.policies import budget
from skaffine.sharing._trees.store import TreeStore

pytestmark = pytest.mark.filterwarnings("ignore:'C' was deprecated")

X, y = make_friedman1(120, 5, noise=1, random_state=0)
labels = y > np.median(y)
HUBER = HuberRegressor(), {"alpha": np.geomspace(0.01, 100, 10)}, y
MACHINES = SVR(), {"C": [1, 3, 10, 30], "gamma": [0.1, 0.3, 1]}, y
LOGISTIC = LogisticRegression(), {"C": np.geomspace(0.01, 100, 10)}, labels
FOREST = (
    RandomForestClassifier(3, random_state=0),
    {"min_samples_leaf": [1, 3, 5, 9, 15], "max_depth": [1, 3]},
    labels,
)


@pytest.fixture
def fits(monkeypatch):
    """The real fits on splits so far. Their number is the time."""
    made = []

    def counted(method, counts):
        def wrapper(self, rows, *args, **kwargs):
            made.extend([self] * counts(len(rows)))
            return method(self, rows, *args, **kwargs)

        return wrapper

    for kind in (HuberRegressor, SVR, LogisticRegression):
        monkeypatch.setattr(kind, "fit", counted(kind.fit, lambda n: n < len(y)))
    monkeypatch.setattr(TreeStore, "_run", counted(TreeStore._run, bool))
    for module in (clock, budget, cross_validated):
        monkeypatch.setattr(module, "time", lambda: float(len(made)))
    return made


def search_for(case, **options):
    estimator, grid, target = case
    return QAggregatedSearchCV(estimator, grid, cv=3, **options).fit(X, target)


@pytest.mark.parametrize("case", [HUBER, MACHINES, LOGISTIC, FOREST])
def test_a_cut_search_has_whole_candidates_and_starts_no_late_fit(case, fits, capsys):
    search = search_for(case, max_time=14, refit=False)
    assert len(fits) == 14
    table = search.cv_results_
    is_cut = table["status"] == "not run"
    assert np.count_nonzero(table["status"] == "complete") == (~is_cut).sum() >= 4
    assert np.isnan(table["mean_test_score"][is_cut]).all()
    assert not search.weights_[is_cut].any()
    expected = GridSearchCV(*case[:2], cv=3).fit(X, case[2]).cv_results_
    for name in ("split0_test_score", "split2_test_score"):
        assert_allclose(table[name][~is_cut], expected[name][~is_cut], rtol=1e-10)
    search.summary()
    assert f"{is_cut.sum()} of {len(is_cut)} candidates were not run" in (
        capsys.readouterr().out
    )


def test_a_cut_grid_is_the_same_scattered_sample_every_time(fits):
    first, second = (search_for(HUBER, max_time=12).cv_results_ for _ in range(2))
    assert_array_equal(first["status"], second["status"])
    assert np.ptp(np.flatnonzero(first["status"] == "complete")) > 4


@pytest.mark.parametrize("race", [False, True, "halving"])
@pytest.mark.parametrize(
    "case",
    [
        FOREST,
        (KernelRidge(kernel="rbf"), {"alpha": [0.1, 1], "gamma": [1, 2]}, y),
        (make_pipeline(StandardScaler(), Ridge()), {"ridge__alpha": [1, 2, 3]}, y),
    ],
)
def test_with_no_time_at_all_one_candidate_is_complete(case, race):
    search = search_for(case, max_time=1e-9, race=race, store_oof=True)
    [index] = np.flatnonzero(search.cv_results_["status"] != "not run")
    assert search.best_index_ == index == search.support_.item()
    assert np.isfinite(search.oof_predictions_).all()
    own = clone(case[0]).set_params(**search.best_params_).fit(X, case[2])
    assert_allclose(search.predict(X), own.predict(X))


@pytest.mark.parametrize("race", [True, "halving"])
def test_a_race_completes_its_leader(race, fits):
    search = search_for(MACHINES, max_time=12, race=race)
    assert len(fits) == 14
    assert search.best_index_ == search.cv_results_["split0_test_score"].argmax()


@pytest.mark.filterwarnings("ignore:One or more")
def test_failures_do_not_leave_the_search_without_a_model():
    with pytest.warns(FitFailedWarning):
        search = search_for((SVR(), {"C": [1, -1, -2, -3]}, y), max_time=1e-9)
    assert search.best_params_ == {"C": 1}


@pytest.mark.filterwarnings("ignore:One or more")
def test_without_any_score_the_best_is_one_that_has_run():
    search = search_for(HUBER, max_time=1e-9, scoring=lambda *arguments: np.nan)
    assert search.cv_results_["status"][search.best_index_] == "complete"


def test_a_callable_refit_chooses_among_those_that_have_run(fits):
    search = search_for(
        HUBER, max_time=12, refit=lambda t: t["mean_test_score"].argmax()
    )
    assert search.best_index_ == np.nanargmax(search.cv_results_["mean_test_score"])
    assert "not run" in search.cv_results_["status"]


@pytest.mark.parametrize(
    "options", [{}, {"exact": False}, {"race": True}, {"race": "halving"}]
)
def test_short_runs_with_memory_add_up_to_the_whole_search(options, fits, tmp_path):
    expected = search_for(FOREST, **options).cv_results_
    ample = search_for(FOREST, max_time=1e6, **options).cv_results_
    for n_runs in range(20):  # noqa: B007
        table = search_for(FOREST, max_time=6, memory=tmp_path, **options).cv_results_
        if "not run" not in table["status"]:
            break
    assert n_runs
    no_time = search_for(FOREST, max_time=1e-9, memory=tmp_path, **options).cv_results_
    for name in ("status", "split0_test_score", "mean_test_score", "weight"):
        for found in (ample, table, no_time):
            assert_array_equal(found[name], expected[name])


def test_warm_starts_that_the_deadline_cuts_are_not_stored(fits, tmp_path):
    options = {"exact": False, "scoring": "neg_log_loss"}
    search_for(LOGISTIC, max_time=4, memory=tmp_path, **options)
    assert len(fits) == 6
    found = search_for(LOGISTIC, memory=tmp_path, **options).cv_results_
    expected = search_for(LOGISTIC, **options).cv_results_
    assert_array_equal(found["mean_test_score"], expected["mean_test_score"])


def test_the_progress_shows_the_best_score(capsys):
    search = search_for(MACHINES, verbose=1)
    assert f"best score {search.best_score_:.4g}" in capsys.readouterr().out


@pytest.mark.parametrize("max_time", [0, -1, np.nan, "60", True, [1]])
def test_a_bad_limit_is_named(max_time):
    with pytest.raises(ValueError, match="max_time must be"):
        search_for(HUBER, max_time=max_time)
