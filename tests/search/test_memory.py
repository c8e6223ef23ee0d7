"""A search stays within its memory bounds, and gives the same results."""

import pickle
import tempfile
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.compose import TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedRegressor, QAggregatedSearchCV
from skaffine._data import memory
from skaffine._data.held_out import InMemory, OnDisk, Pickled, Spill
from skaffine.models import ProjectionRegressor
from skaffine.sharing._registry import shared_fit_for
from skaffine.smoothers._linear import RidgeSmoother

RNG = np.random.default_rng(0)
X = RNG.normal(size=(3000, 2))
Y = X + RNG.normal(size=X.shape)
TREES = (
    DecisionTreeRegressor(random_state=0),
    {
        "max_depth": range(1, 5),
        "min_samples_split": range(2, 800, 40),
    },
)


@pytest.mark.parametrize(
    "arguments", [{}, {"scoring": "neg_mean_absolute_error"}, {"race": True}], ids=str
)
def test_a_table_on_disk_gives_the_same_search(monkeypatch, arguments):
    search = QAggregatedSearchCV(*TREES, cv=2, store_oof=True, penalty=0, **arguments)
    expected = search.fit(X, Y).oof_predictions_, search.cv_results_["mean_test_score"]
    reads, mapped = [], OnDisk._mapped
    monkeypatch.setattr(OnDisk, "_mapped", lambda self: reads.append(1) or mapped(self))
    with config_context(working_memory=0.5):
        search.fit(X, Y)
    assert reads
    assert_allclose(search.oof_predictions_, expected[0], atol=1e-5)
    assert_allclose(search.cv_results_["mean_test_score"], expected[1])


def test_the_whole_table_is_never_in_memory():
    with config_context(working_memory=0.25):
        tracemalloc.start()
        try:
            QAggregatedSearchCV(*TREES, cv=2).fit(X, Y)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < 80 * Y.nbytes * 0.75


def test_predictions_on_disk_can_be_pickled_and_stay_in_memory_without_one(monkeypatch):
    table = InMemory(RNG.normal(size=(7, 3, 2)))
    again = pickle.loads(pickle.dumps(Spill().keep(table)))
    assert_array_equal(again.predictions(slice(None)), table.predictions(slice(None)))
    monkeypatch.setattr(tempfile, "tempdir", "/no/such/folder")
    assert Spill().keep(table) is table


def test_the_refit_decomposes_no_large_sparse_matrix(monkeypatch):
    monkeypatch.setattr(RidgeSmoother, "fit", None)
    wide = sparse.random(2400, 2400, density=1e-3, random_state=RNG, format="csr")
    search = QAggregatedSearchCV(Ridge(), {"alpha": [1, 10]}, cv=2).fit(
        wide, Y[:2400, 0]
    )
    assert search.best_estimator_.solver_ == "sparse_cg"


ALPHAS = {"alpha": np.geomspace(0.1, 10, 12)}
SQUARED = "neg_mean_squared_error"


def assert_scores_as_in_grid_search(estimator, grid, X, y, cv=2, rtol=1e-7):
    ours, theirs = (
        kind(estimator, grid, cv=cv, scoring=SQUARED).fit(X, y)
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    scores = (each.cv_results_["mean_test_score"] for each in (ours, theirs))
    assert_allclose(*scores, rtol=rtol)
    return ours


@pytest.mark.parametrize(
    ("estimator", "grid"),
    [
        (Ridge(), ALPHAS),
        (Lasso(), ALPHAS),
        (KernelRidge(), ALPHAS),
        (PLSRegression(), {"n_components": range(1, 10)}),
        (ProjectionRegressor(), {"n_components": range(1, 10)}),
    ],
)
def test_many_coefficients_are_fitted_in_parts(monkeypatch, estimator, grid):
    kind, sizes = shared_fit_for(type(estimator)), []
    new = kind.__init__

    def counted(self, settings, *need):
        sizes.append(len(settings))
        new(self, settings, *need)

    monkeypatch.setattr(kind, "__init__", counted)
    wide = RNG.normal(size=(24, 40))
    with config_context(working_memory=8 * 2000 / 2**20):
        assert_scores_as_in_grid_search(estimator, grid, wide, wide[::-1, :4])
    assert 1 < max(sizes) <= 4


def test_leave_one_out_and_transformed_targets_are_predicted_in_parts(monkeypatch):
    sizes, fit = [], RidgeSmoother.fit

    def counted(self, *data):
        sizes.append(len(self.settings))
        fit(self, *data)

    monkeypatch.setattr(RidgeSmoother, "fit", counted)
    wrapped = TransformedTargetRegressor(Ridge(), func=np.sinh, inverse_func=np.arcsinh)
    with config_context(working_memory=8 * 100 / 2**20):
        data = X[:12, :1], Y[:12]
        assert_scores_as_in_grid_search(Ridge(), ALPHAS, *data, LeaveOneOut())
        assert sizes[:-1] == [4, 4, 4]
        sizes.clear()
        grid = {"regressor__alpha": ALPHAS["alpha"]}
        assert_scores_as_in_grid_search(wrapped, grid, X[:24, :1], Y[:24])
        assert sizes[:6] == [4] * 6


@pytest.mark.parametrize("scoring", [None, "neg_mean_absolute_error"])
def test_the_coefficients_of_many_folds_go_to_disk(monkeypatch, scoring):
    rows = RNG.normal(size=(400, 10))
    targets = rows[:, :3] + RNG.normal(size=(400, 3))
    search = QAggregatedSearchCV(Ridge(), ALPHAS, cv=8, store_oof=True, scoring=scoring)
    expected = search.fit(rows, targets).oof_predictions_
    read, loaded = set(), Pickled._loaded
    monkeypatch.setattr(Pickled, "_loaded", lambda s: read.add(s) or loaded(s))
    with config_context(working_memory=8 * 2000 / 2**20):
        assert_allclose(search.fit(rows, targets).oof_predictions_, expected, atol=1e-5)
    assert 4 <= len({each.place for each in read}) < 8
    one = read.pop()
    again = pickle.loads(pickle.dumps(one)).opened(one.rows)
    assert_array_equal(again.of_member(1), one.of_member(1))


@pytest.fixture
def room_for(monkeypatch):
    def limit(n_numbers):
        monkeypatch.setattr(memory, "_TABLE_BYTES", 8 * n_numbers)
        monkeypatch.setattr(memory, "total_memory", lambda: 8 * n_numbers)

    return limit


@pytest.mark.parametrize("cv", [2, LeaveOneOut()])
def test_a_gram_matrix_that_would_not_fit_leads_to_ordinary_fits(room_for, cv, capsys):
    rows, grid = RNG.normal(size=(16, 8)), {"alpha": [1, 2]}
    room_for(200)
    search = assert_scores_as_in_grid_search(Ridge(), grid, rows, rows[:, 0], cv)
    search.summary()
    assert "would not fit in memory" in capsys.readouterr().out
    with pytest.raises(MemoryError, match="Gram matrix"):
        QAggregatedRegressor(Ridge(), grid).fit(rows, rows[:, 0])


def test_a_kernel_is_refused_only_if_ordinary_fits_could_not_hold_it(room_for):
    room_for(3 * 50**2 // 2)
    rows, y = X[:100], Y[:100, 0]
    with pytest.raises(MemoryError, match="Nystroem"):
        QAggregatedSearchCV(KernelRidge(), ALPHAS, cv=2).fit(rows, y)
    single = rows.astype(np.float32), y.astype(np.float32)
    assert_scores_as_in_grid_search(KernelRidge(), ALPHAS, *single, rtol=1e-5)


def run_out_of_memory(*arguments):
    raise MemoryError


@pytest.mark.parametrize("method", ["check_memory", "fit", "fitted_attributes"])
def test_a_shared_fit_that_runs_out_of_memory_is_replaced(monkeypatch, method):
    monkeypatch.setattr(RidgeSmoother, method, run_out_of_memory)
    assert_scores_as_in_grid_search(Ridge(), {"alpha": [1, 2]}, X[:30], Y[:30])


class Greedy(Ridge):
    def fit(self, X, y):
        return run_out_of_memory() if self.alpha == 2 else super().fit(X, y)


@pytest.mark.filterwarnings("ignore")
def test_a_candidate_that_runs_out_of_memory_fails_alone():
    search = assert_scores_as_in_grid_search(Greedy(), {"alpha": [1, 2]}, X, Y)
    assert list(search.cv_results_["status"]) == ["complete", "failed"]
