"""The moments of every training set, from one pass over the folds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

from skaffine._data.rows import Rows
from skaffine._linalg.moments import Moments, Partition


@pytest.mark.parametrize("centre", [False, True])
@pytest.mark.parametrize("working_memory", [1e-3, 100])
def test_each_training_set_keeps_its_digits_beside_a_huge_fold(centre, working_memory):
    rng = np.random.default_rng(0)
    X, Y, weights = rng.normal(size=(90, 3)), rng.normal(size=(90, 2)), rng.random(90)
    folds = np.array_split(rng.permutation(90), 7)
    X[folds[2]] *= 1e9
    weights[folds[4]] = 0.0
    partition = Partition(Rows(X), Y, weights, folds)
    for fold in [3, None, 0, 6, 2, 4]:
        rows = np.setdiff1d(np.arange(90), [] if fold is None else folds[fold])
        w = weights[rows]
        x, y = (v[rows] - centre * np.average(v[rows], 0, w) for v in (X, Y))
        with config_context(working_memory=working_memory):
            found = partition.without(fold, centre)
        assert_allclose(found.total, w.sum())
        assert_allclose(found.xx, x.T * w @ x, rtol=1e-11)
        assert_allclose(found.xy, x.T * w @ y, rtol=1e-11)


def test_the_merges_grow_as_the_folds_do(monkeypatch):
    merges, merge = [], Moments.merge
    monkeypatch.setattr(Moments, "merge", lambda *two: merges.append(1) or merge(*two))
    X = np.random.default_rng(0).normal(size=(200, 2))
    partition = Partition(Rows(X), X, None, np.split(np.arange(200), 100))
    for fold in range(100):
        assert partition.without(fold, True).total == 198
    assert 100 <= len(merges) <= 300
