"""Logistic regression against scikit-learn's own fits, bit for bit."""

import os
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression

from skaffine.sharing import Declined
from tests.sharing.own_fits import fit_shared, members_of, reason_for

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore::FutureWarning",
    "ignore::DeprecationWarning",
    "ignore:.*line search",
    "ignore:Line Search",
    "ignore:Inconsistent values",
)

# Raise this for a longer run.
N_DRAWS = int(os.environ.get("SKAFFINE_DRAWS", "5"))
ARGUMENTS = LogisticRegression().get_params()
SOLVERS = ["lbfgs", "liblinear", "newton-cg", "newton-cholesky", "sag", "saga"]
FORMS = [
    np.asarray,
    lambda X: X * [1, 10, 100, 0.1] + 5,
    np.float32,
    lambda X: pd.DataFrame(X).add_prefix("x"),
    lambda X: sparse.csc_matrix(X * (X > 0)),
]


def draw(n_classes=2, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(60, 4))
    ranks = (X[:, 0] + rng.normal(size=60)).argsort().argsort()
    return X, np.array(list("abc"))[ranks * n_classes // 60]


def check(estimator, grid, X, y, **params):
    members = members_of(estimator, grid)
    fit = fit_shared(members, X, y, **params)
    members = [each for j, each in enumerate(members) if j not in fit.postponed]
    own = [clone(each).fit(X, y, **params) for each in members]
    for method in ("predict", "predict_proba", "decision_function"):
        found = getattr(fit, method)(X)
        expected = np.stack([getattr(each, method)(X) for each in own], axis=1)
        assert found.dtype == expected.dtype
        assert_array_equal(found[:, :, 0] if method == "predict" else found, expected)
    for j, member in enumerate(members):
        assert_equal(vars(fit.fitted_estimator(j, clone(member))), vars(own[j]))
    return fit


@pytest.mark.parametrize("seed", range(N_DRAWS))
@pytest.mark.parametrize("solver", SOLVERS)
def test_random_families_equal_their_own_fits(solver, seed):
    rng = np.random.default_rng([seed, len(solver)])
    X, y = draw(2 if solver == "liblinear" else rng.integers(2, 4), seed)
    estimator = LogisticRegression(solver=solver, random_state=seed)
    estimator.class_weight = [None, "balanced", {"a": 3}][rng.integers(3)]
    estimator.fit_intercept = rng.random() < 0.8
    if solver in ("liblinear", "saga") and seed % 2:
        estimator.set_params(
            **{"penalty": "l1"} if "penalty" in ARGUMENTS else {"l1_ratio": 1}
        )
    params = {"sample_weight": rng.integers(3, size=60)} if rng.random() < 0.3 else {}
    name = "alpha" if "alpha" in ARGUMENTS and seed % 2 else "C"
    grid = {name: [10, 0.1], "max_iter": [200, rng.integers(1, 12), 100]}
    assert not check(estimator, grid, FORMS[seed % 5](X), y, **params).postponed


@pytest.mark.parametrize("solver", ["lbfgs", "liblinear", "newton-cg", "saga"])
def test_a_limit_that_is_not_reached_takes_no_fit(solver):
    X, y = draw()
    estimator = LogisticRegression(solver=solver, random_state=0, max_iter=1000)
    steps = int(clone(estimator).fit(X, y).n_iter_[0])
    grid = {"max_iter": [steps - 1, steps, steps + 1, steps + 2, 1000]}
    assert check(estimator, grid, X, y).n_real_fits == 3


def test_ignored_arguments_take_no_fit():
    grid = {"random_state": [0, 1], "warm_start": [False, True]}
    grid["intercept_scaling"] = [2, 3]
    assert check(LogisticRegression(), grid, *draw()).n_real_fits == 1


@pytest.mark.skipif("penalty" not in ARGUMENTS, reason="penalty has been removed")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_what_a_penalty_ignores_takes_no_fit():
    saga = LogisticRegression(solver="saga", random_state=0)
    for penalty, name in ("l1", "l1_ratio"), ("l2", "l1_ratio"), (None, "C"):
        grid = {"penalty": [penalty], name: [0.2, 0.7]}
        assert check(saga, grid, *draw()).n_real_fits == 1


def test_the_same_warnings_as_from_ordinary_fits():
    X, y = draw()
    grid = {"C": [1.0, 2.0], "max_iter": [1, 100], "intercept_scaling": [1, 2]}
    members = members_of(LogisticRegression(), grid)
    seen = []
    for work in (
        lambda: fit_shared(members, X, y),
        lambda: [m.fit(X, y) for m in members],
    ):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            work()
        seen.append({str(each.message) for each in caught})
    assert seen[0] == seen[1] != set()


def test_invalid_settings_and_data_are_left_to_ordinary_fits():
    X, y = draw()
    grid = {"C": [1, 2]}
    for invalid in {"dual": True}, {"solver": "none"}, {"fit_intercept": "yes"}:
        with pytest.raises(Declined, match="raises"):
            fit_shared(members_of(LogisticRegression(**invalid), grid), X, y)
    members = members_of(LogisticRegression(), grid)
    with pytest.raises(Declined, match="rejects"):
        fit_shared(members, X * np.nan, y)
    with pytest.raises(Declined, match="rejects"):
        fit_shared(members, X, y, sample_weight=np.full(60, np.nan))
    with pytest.raises(ValueError, match="NaN"):
        fit_shared(members, X, y).predict(X * np.nan)
    for invalid in {"C": 0}, {"C": "1"}, {"max_iter": 1.5}, {"l1_ratio": 2}:
        assert reason_for(LogisticRegression(**invalid), X).startswith(*invalid)


def test_warm_starts_only_where_members_need_not_be_exact():
    X, y = draw(3)
    members = members_of(LogisticRegression(), {"C": np.logspace(0, 2, 8)})
    cold, warm = (fit_shared(members, X, y, exact=exact) for exact in (True, False))
    steps = [sum(m.n_iter_[0] for m in fit.models.values()) for fit in (cold, warm)]
    assert steps[1] < steps[0]
    assert_allclose(warm.predict_proba(X), cold.predict_proba(X), atol=0.01)
    assert not warm.fitted_estimator(7, clone(members[7])).warm_start


@pytest.mark.parametrize("exact", [True, False])
def test_large_coefficients_are_held_one_model_at_a_time(exact):
    X, y = sparse.random(60, 2000, 0.002, random_state=0), draw()[1]
    members = members_of(LogisticRegression(), {"C": [1, 2, 3]})
    with config_context(working_memory=0.01):
        assert fit_shared(members, X, y, exact=exact).postponed == [1, 2]


def test_kept_members_share_nothing():
    X, y = draw()
    members = members_of(LogisticRegression(), {"max_iter": [100, 200]})
    fit = fit_shared(members, X, y)
    first, second = (fit.fitted_estimator(j, clone(members[j])) for j in range(2))
    first.coef_ *= 2
    first.set_params(warm_start=True).fit(-X, y)
    assert_array_equal(second.coef_, members[1].fit(X, y).coef_)
