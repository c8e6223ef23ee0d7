"""A search with ``memory`` ends as one that was never stopped does."""

import errno
import importlib
import os
import re
import signal
import subprocess
import sys
import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from joblib import Memory, parallel_config
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import loguniform
from sklearn.base import clone, is_classifier
from sklearn.datasets import make_friedman1
from sklearn.ensemble import RandomForestClassifier, RandomForestRegressor
from sklearn.exceptions import FitFailedWarning
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import (
    ElasticNet,
    HuberRegressor,
    Lasso,
    LogisticRegression,
    Ridge,
)
from sklearn.model_selection import KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC, SVR

from skaffine import (
    QAggregatedBlend,
    QAggregatedRandomizedSearchCV,
    QAggregatedSearchCV,
)
from skaffine._search import runner
from skaffine._search.cache import Cache, observer

pytestmark = pytest.mark.filterwarnings("ignore:'C' was deprecated")

X, y = make_friedman1(120, 5, noise=1, random_state=0)
labels = np.where(y > np.median(y), "high", "low")
TREES = {"max_depth": [2, 5], "min_samples_leaf": [1, 9], "n_estimators": [2, 4]}


def own_scorer(estimator, X, y):
    return estimator.score(X, y)


CASES = {
    "ridge": (Ridge(), {"alpha": [0.1, 1, 10]}, {"store_oof": True}),
    "lasso": (Lasso(), {"alpha": [0.01, 0.1, 1], "positive": [False, True]}, {}),
    "net": (ElasticNet(), {"alpha": [0.01, 1], "l1_ratio": [0.2, 1]}, {"exact": False}),
    "all splits at once": (KernelRidge(kernel="rbf"), {"alpha": [0.1, 1, 5]}, {}),
    "ordinary": (
        HuberRegressor(),
        {"epsilon": [1.2, 2]},
        {"scoring": ["r2", "neg_mean_absolute_error"], "refit": "r2"},
    ),
    "forest": (RandomForestRegressor(random_state=0), TREES, {}),
    "inexact": (RandomForestRegressor(random_state=0), TREES, {"exact": False}),
    "halving": (
        RandomForestClassifier(random_state=0),
        TREES,
        {"race": "halving", "scoring": own_scorer},
    ),
    "race": (SVR(), {"C": [0.01, 1, 30], "gamma": [0.1, 1]}, {"race": True}),
    "race of classifiers": (
        make_pipeline(StandardScaler(), SVC()),
        {"svc__C": [0.001, 1, 30], "svc__gamma": [0.1, 50]},
        {"race": True},
    ),
    "warm starts": (
        LogisticRegression(),
        {"C": [0.1, 1, 10], "tol": [0.01, 0.1]},
        {"exact": False, "store_oof": True, "return_train_score": True},
    ),
}


@pytest.fixture(autouse=True)
def a_file_for_each_fit(monkeypatch):
    """However slow the machine is."""
    monkeypatch.setattr(observer, "_LONGEST_WAIT", -1)


def search_for(case, **changes):
    estimator, grid, options = CASES[case]
    search = QAggregatedSearchCV(estimator, grid, cv=3, **options)
    return search.set_params(**changes)


def fitted(search):
    return search.fit(X, labels if is_classifier(search) else y)


def reuse(search):
    """How many fits were reused, and of how many."""
    return tuple(map(int, re.findall(r"\d+", search._remarks["memory"])))


def assert_same(found, expected):
    for name, column in expected.cv_results_.items():
        if name.startswith("split") or name == "weight":
            assert_allclose(found.cv_results_[name], column, rtol=0, atol=1e-10)
    assert_array_equal(found.cv_results_["status"], expected.cv_results_["status"])
    if is_classifier(found):
        assert_array_equal(found.predict(X), expected.predict(X))
    else:
        assert_allclose(found.predict(X), expected.predict(X), rtol=1e-10)
    if expected.store_oof:
        assert_allclose(found.oof_predictions_, expected.oof_predictions_, rtol=1e-10)


def interrupted(search, monkeypatch, n_outcomes):
    """Press Ctrl-C once so many outcomes have been stored."""
    update, count = Cache.update, iter(range(1, 10**6))

    def update_and_stop(self, outcome):
        update(self, outcome)
        if next(count) == n_outcomes:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Cache, "update", update_and_stop)
        fitted(search)


def entries(folder):
    return sorted(folder.rglob("*.entry"))


@pytest.mark.parametrize("case", CASES)
def test_a_search_goes_on_after_ctrl_c(case, tmp_path, monkeypatch):
    expected = fitted(search_for(case))
    monkeypatch.setattr(runner, "_SAVE_EVERY", 0.0)  # Pause wherever that is free.
    search = search_for(case, memory=tmp_path)
    interrupted(search, monkeypatch, 2)
    assert_same(fitted(search), expected)
    n_reused, total = reuse(search)
    assert 0 < n_reused < total
    assert_same(fitted(search), expected)
    assert reuse(search) == (total, total)


@pytest.mark.parametrize("case", ["forest", "inexact", "race", "warm starts", "net"])
def test_part_of_a_family_is_kept(case, tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_SAVE_EVERY", 0.0)
    monkeypatch.setattr("skaffine._engine.clock.WORK_PER_LOSS", 0)
    search = search_for(case, memory=tmp_path)
    interrupted(search, monkeypatch, 1)
    assert 0 < reuse(fitted(search))[0] < len(search.cv_results_["params"])


@pytest.mark.parametrize(
    ("case", "wider", "n_reused"),
    [
        ("ridge", {"alpha": [10, 3, 0.1], "fit_intercept": [False, True]}, 6),
        ("all splits at once", {"alpha": [0.01, 1, 5]}, 6),
        ("forest", {**TREES, "max_depth": [None, 5], "n_estimators": [2, 3, 4]}, 12),
        ("inexact", {**TREES, "max_depth": [None, 2, 5]}, 0),
        ("race of classifiers", {"svc__C": [1, 3], "svc__gamma": [0.1]}, 3),
    ],
)
def test_another_grid_reuses_what_it_can(case, wider, n_reused, tmp_path):
    fitted(search_for(case, memory=tmp_path))
    search = fitted(search_for(case, memory=str(tmp_path), param_grid=wider))
    assert reuse(search)[0] == n_reused
    assert_same(search, fitted(search_for(case, param_grid=wider)))


def test_predictions_that_are_not_in_memory_are_reused(tmp_path, monkeypatch):
    monkeypatch.setattr("skaffine.sharing._protocols.is_small", lambda n: False)
    monkeypatch.setattr(runner, "is_small", lambda n: False)
    for case, grid in ("ridge", {"alpha": [10, 3, 0.1]}), ("forest", TREES):
        fitted(search_for(case, memory=tmp_path))
        search = fitted(search_for(case, memory=tmp_path, param_grid=grid))
        assert reuse(search)[0] >= 6
        assert_same(search, fitted(search_for(case, param_grid=grid)))


def test_more_draws_and_another_penalty_reuse_the_fits(tmp_path, capsys):
    search = QAggregatedRandomizedSearchCV(
        SVR(), {"C": loguniform(1, 99)}, n_iter=3, cv=3, random_state=0
    )
    search.set_params(memory=Memory(tmp_path, verbose=0)).fit(X, y)
    search.set_params(n_iter=5, penalty=0.1).fit(X, y).summary()
    assert "memory: reused 9 of 15 fits" in capsys.readouterr().out
    assert_same(search, clone(search).set_params(memory=None).fit(X, y))
    search.memory.clear(warn=False)
    assert not entries(tmp_path)


@pytest.mark.parametrize("race", [True, "halving"])
def test_a_race_decides_as_with_an_empty_cache(race, tmp_path):
    fitted(search_for("race", race=False, memory=tmp_path))
    search = fitted(search_for("race", race=race, memory=tmp_path))
    assert_same(search, fitted(search_for("race", race=race)))
    assert reuse(search)[0] == reuse(search)[1] < 18


@pytest.mark.filterwarnings("ignore:.*adjusting the input task iterator")
def test_workers_hand_over_their_results_as_they_go(tmp_path, monkeypatch):
    monkeypatch.setattr(runner, "_SAVE_EVERY", 0.0)
    monkeypatch.setattr(runner, "_SHARE_AT_RISK", 0.0)
    search = search_for("inexact", memory=tmp_path, n_jobs=2)
    with parallel_config("threading"):
        interrupted(search, monkeypatch, 1)
        assert_same(fitted(search), fitted(search_for("inexact")))
    assert reuse(search) == (4, 24)


SCRIPT = """
import os, signal, sys
from sklearn.datasets import make_friedman1
from sklearn.linear_model import HuberRegressor
from skaffine import QAggregatedSearchCV
from skaffine._search.cache import observer

def die_in_the_fourth_write(temporary, path, written=[], replace=os.replace):
    written.append(path)
    if len(written) == 4:
        os.truncate(temporary, 100)
        os.kill(os.getpid(), signal.SIGKILL)
    replace(temporary, path)

os.replace = die_in_the_fourth_write
observer._LONGEST_WAIT = -1
X, y = make_friedman1(120, 5, noise=1, random_state=0)
QAggregatedSearchCV(
    HuberRegressor(), {"epsilon": [1.2, 2]}, cv=3, memory=sys.argv[1],
    scoring=["r2", "neg_mean_absolute_error"], refit="r2",
).fit(X, y)
"""


@pytest.mark.skipif(os.name != "posix", reason="It needs SIGKILL.")
def test_a_search_goes_on_after_its_process_is_killed(tmp_path):
    process = subprocess.run([sys.executable, "-c", SCRIPT, tmp_path], check=False)
    assert process.returncode == -signal.SIGKILL
    search = fitted(search_for("ordinary", memory=tmp_path))
    assert reuse(search) == (3, 6)
    assert_same(search, fitted(search_for("ordinary")))


def test_results_of_a_worker_with_other_code_are_not_stored(tmp_path, monkeypatch):
    module = tmp_path / "own_metrics.py"
    module.write_text("K = 1\ndef scorer(model, X, y): return K * model.score(X, y)")
    monkeypatch.syspath_prepend(tmp_path)
    own = importlib.import_module("own_metrics")
    monkeypatch.setitem(sys.modules, "own_metrics", sys.modules.pop("own_metrics"))
    factors, Witness = iter([1, 2]), observer.Witness

    def seen_from_a_worker(names):
        witness = Witness.of(names)._replace(process=("another", 0))
        own.K = next(factors)
        return witness

    monkeypatch.setattr(observer, "Witness", SimpleNamespace(of=seen_from_a_worker))
    for name, n_stored in ("same", 6), ("other", 0):
        options = {"scoring": own.scorer, "refit": True, "memory": tmp_path / name}
        search = fitted(search_for("ordinary", **options))
        assert len(entries(tmp_path / name)) == n_stored
    assert "Restart" in search._remarks["not cached"]


def test_damaged_entries_are_computed_again(tmp_path):
    expected = fitted(search_for("ordinary", memory=tmp_path))
    empty, short, flipped, foreign, *_ = entries(tmp_path)
    empty.write_bytes(b"")
    foreign.write_bytes(short.read_bytes())  # It is whole, but of another split.
    short.write_bytes(short.read_bytes()[:-9])
    content = bytearray(flipped.read_bytes())
    content[-200] ^= 1
    flipped.write_bytes(content)
    search = fitted(search_for("ordinary", memory=tmp_path))
    assert reuse(search) == (2, 6)
    assert_same(search, expected)
    assert reuse(fitted(search)) == (6, 6)


@pytest.mark.parametrize("fault", ["full disk", "no folder"])
def test_a_folder_that_cannot_be_written_gives_one_warning(
    fault, tmp_path, monkeypatch
):
    def fail(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    folder = tmp_path / "cache"
    if fault == "full disk":
        monkeypatch.setattr(os, "replace", fail)
    else:
        folder.write_text("")
    with pytest.warns(UserWarning, match="memory=.* cannot be written") as caught:
        search = fitted(search_for("ridge", memory=folder))
    assert len(caught) == 1
    assert not list(tmp_path.rglob("*.tmp"))
    assert_same(search, fitted(search_for("ridge")))


def test_two_searches_may_use_a_folder_at_once(tmp_path, monkeypatch):
    update, others = Cache.update, [search_for("ordinary", memory=tmp_path)]
    inner = others[0]

    def update_after_the_other(self, outcome):
        if others:
            fitted(others.pop())
        update(self, outcome)

    monkeypatch.setattr(Cache, "update", update_after_the_other)
    assert_same(fitted(search_for("ordinary", memory=tmp_path)), inner)
    assert len(entries(tmp_path)) == 6


def test_short_fits_share_files_and_are_kept_after_ctrl_c(tmp_path, monkeypatch):
    monkeypatch.setattr(observer, "_FREE_SECONDS", -np.inf)
    monkeypatch.setattr(observer, "_LONGEST_WAIT", np.inf)
    search = search_for("ordinary", memory=tmp_path)
    interrupted(search, monkeypatch, 5)
    assert len(entries(tmp_path)) == 3
    assert_same(fitted(search), fitted(search_for("ordinary")))
    assert reuse(search) == (5, 6)


def test_a_blend_reuses_the_fits_of_the_same_candidates(tmp_path):
    def blend(*values, **options):
        machines = QAggregatedSearchCV(SVC(), {"C": values})
        items = [RandomForestClassifier(3, random_state=0), machines]
        return QAggregatedBlend(items, cv=3, **options).fit(X, labels)

    blend(1, 3, 10, memory=tmp_path)
    found, expected = blend(10, 0.3, 3, memory=tmp_path), blend(10, 0.3, 3)
    assert reuse(found) == (9, 12)
    assert_allclose(found.predict_proba(X), expected.predict_proba(X), atol=1e-9)
    cut = blend(1, 3, max_time=1e-9)
    assert sorted(cut.cv_results_["status"]) == ["complete", "not run", "not run"]
    assert np.isfinite(cut.predict_proba(X)).all()


def test_failures_are_tried_again(tmp_path):
    search = QAggregatedSearchCV(SVR(), {"C": [-1, 1]}, cv=3, memory=tmp_path)
    for _ in range(2):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One or more")
            with pytest.warns(FitFailedWarning, match="3 fits failed"):
                search.fit(X, y)
    assert reuse(search) == (3, 6)
    with pytest.raises(ValueError, match="'C' parameter"):
        search.set_params(error_score="raise").fit(X, y)


def test_unseeded_splits_are_not_reused(tmp_path):
    search = search_for("ridge", memory=tmp_path, cv=KFold(3, shuffle=True))
    assert reuse(fitted(fitted(search))) == (0, 9)
    assert "random_state" in search._remarks["to reuse fits"]


@pytest.mark.parametrize("memory", [3, "", True, b"folder", ["folder"]])
def test_a_bad_memory_is_named(memory):
    with pytest.raises(ValueError, match="memory must be"):
        fitted(search_for("ridge", memory=memory))
