"""Held-out predictions past the bound go to disk, and nothing else changes."""

import pickle
import tempfile
import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.linear_model import Ridge
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedSearchCV
from skaffine._data.held_out import InMemory, OnDisk, Spill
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
