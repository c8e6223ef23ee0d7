"""Work and memory grow no faster than the job, and too large a job is refused early."""

import pickle
import tracemalloc

import joblib
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import (
    FunctionTransformer,
    PolynomialFeatures,
    StandardScaler,
)
from sklearn.tree import DecisionTreeRegressor

from skaffine import (
    QAggregatedRandomizedSearchCV,
    QAggregatedRegressor,
    QAggregatedSearchCV,
)
from skaffine._candidates.fingerprint import fingerprint
from skaffine._engine import schedule
from skaffine._risk import sums
from skaffine._solver import StreamedObjective

RNG = np.random.default_rng(0)
X = RNG.normal(size=(1500, 4))
y = X[:, 0] / 8 + RNG.normal(size=len(X))


def peak_bytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("kind", [QAggregatedSearchCV, QAggregatedRegressor])
@pytest.mark.parametrize("per_target", [False, True])
def test_many_candidates_are_weighed_without_their_gram_matrix(
    monkeypatch, kind, per_target
):
    Y, grid = np.column_stack([y, y[::-1]]), {"alpha": np.logspace(0, 7, 30)}
    model = kind(Ridge(), grid, per_target=per_target, penalty=0.1)
    expected = model.fit(X, Y).predict(X)
    passes, gram = [], StreamedObjective.gram
    monkeypatch.setattr(sums, "_MANY", 10)
    monkeypatch.setattr(
        StreamedObjective, "gram", lambda *a: passes.append(1) or gram(*a)
    )
    with config_context(working_memory=0.1):
        assert_allclose(model.fit(X, Y).predict(X), expected, atol=1e-5)
    assert passes


def first_row_times(X, table):
    return X * table[0]


@pytest.mark.parametrize("as_list", [False, True])
def test_a_large_argument_is_not_held_once_for_each_candidate(as_list):
    table = np.ones((30_000, 4))
    step = FunctionTransformer(first_row_times, kw_args={"table": table})
    gammas = np.geomspace(0.1, 1, 30)
    model = QAggregatedSearchCV(
        make_pipeline(step, KernelRidge(kernel="rbf")),
        {"kernelridge__gamma": gammas},
        cv=2,
        penalty=1,
    )
    if as_list:
        finals = [KernelRidge(kernel="rbf", gamma=gamma) for gamma in gammas]
        model = QAggregatedRegressor(
            [make_pipeline(step, f) for f in finals], penalty=1
        )
    assert peak_bytes(lambda: model.fit(X[:40], y[:40])) < 8 * table.nbytes


@pytest.mark.parametrize("final", [Ridge(), DecisionTreeRegressor(max_depth=2)])
def test_workers_send_back_no_rows_of_x(monkeypatch, final):
    sizes, run = [], schedule.run

    def measured(*arguments):
        for result in run(*arguments):
            sizes.append(len(pickle.dumps(result)))
            yield result

    monkeypatch.setattr(schedule, "run", measured)
    wide = np.tile(X, 10)
    grid = {"model": [final, Ridge(solver="lsqr")], "model__random_state": [0, 1]}
    pipeline = Pipeline([("scale", StandardScaler()), ("model", final)])
    with config_context(working_memory=0.01), joblib.parallel_config("threading"):
        QAggregatedSearchCV(pipeline, grid, n_jobs=2).fit(wide, y)
    assert 0 < max(sizes) < wide.nbytes / 10


@pytest.mark.parametrize(
    "model",
    [
        QAggregatedSearchCV(Ridge(), dict.fromkeys("abcdefg", range(1000))),
        QAggregatedRegressor(Ridge(), [dict.fromkeys("abcd", range(1000))]),
        QAggregatedRandomizedSearchCV(
            Ridge(), dict.fromkeys("abcde", range(1000)), n_iter=10**12
        ),
    ],
    ids=lambda model: type(model).__name__,
)
def test_too_many_candidates_are_refused_before_they_are_listed(model):
    with pytest.raises(MemoryError, match="grid has 1,000,000,000,000"):
        model.fit(X, y)


class NeverFitted(Ridge):
    def fit(self, X, y):
        pytest.fail("A fit began before the refusal.")


@pytest.mark.parametrize("kind", [QAggregatedSearchCV, QAggregatedRegressor])
def test_too_large_a_kernel_is_refused_before_any_fit(kind):
    grid = {"model": [NeverFitted(), KernelRidge(kernel="rbf")]}
    tall = np.zeros((2_000_000, 1), dtype=np.float32)
    with pytest.raises(MemoryError, match="kernel.*Nystroem"):
        kind(Pipeline([("model", Ridge())]), grid).fit(tall, tall[:, 0])


@pytest.mark.parametrize(
    ("n_jobs", "expected"), [(2, [1, 1, 1, 1, 2]), (5, [1] * 5), (16, [3] * 5)]
)
def test_one_family_is_offered_the_cores_that_would_idle(n_jobs, expected):
    with joblib.parallel_config("threading"):
        assert schedule.Schedule(None, n_jobs)._jobs_for_each(5) == expected


@pytest.mark.parametrize(
    ("steps", "n_alphas", "n_copies", "is_sent"),
    [
        ([], 8, 1, False),
        ([StandardScaler()], 8, 1, False),
        ([PolynomialFeatures()], 8, 1, True),
        ([], 200, 1, True),
        ([], 8, 4, True),
    ],
)
def test_a_brief_search_starts_no_workers(
    monkeypatch, steps, n_alphas, n_copies, is_sent
):
    sent, run = [], schedule.run

    def counted(work, tasks, *rest):
        sent.extend(tasks)
        return run(work, tasks, *rest)

    monkeypatch.setattr(schedule, "run", counted)
    pipeline = make_pipeline(*steps, Lasso())
    grid = {"lasso__alpha": np.geomspace(1e-3, 1, n_alphas)}
    with joblib.parallel_config("threading"):
        search = QAggregatedSearchCV(pipeline, grid, n_jobs=2)
        search.fit(np.tile(X, (n_copies, 1)), np.tile(y, n_copies))
    assert (len(sent) >= search.n_splits_) == is_sent


def test_a_long_container_has_a_short_key():
    words = {f"word{i}": i for i in range(5000)}
    assert len(repr(fingerprint(words))) < 200
    assert (
        fingerprint(words) == fingerprint(dict(words)) != fingerprint({**words, "a": 1})
    )
