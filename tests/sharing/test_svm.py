"""Support vector machines against scikit-learn's own fits, bit for bit."""

import os
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.base import clone, is_classifier
from sklearn.exceptions import ConvergenceWarning
from sklearn.svm import SVC, SVR, NuSVC, NuSVR

from skaffine.sharing import Declined, FitTask
from skaffine.sharing._svm import kernels
from skaffine.sharing._svm.shared_fit import SharedKernel
from tests.sharing.own_fits import fit_shared, members_of, reason_for

pytestmark = pytest.mark.filterwarnings(
    "ignore::sklearn.exceptions.ConvergenceWarning",
    "ignore:The `probability` parameter:FutureWarning",
)

# Raise this for a longer run.
N_DRAWS = int(os.environ.get("SKAFFINE_DRAWS", "7"))
KERNELS = ["linear", "poly", "rbf", "sigmoid"]
FORMS = [
    np.asarray,
    lambda X: X * np.logspace(-3, 3, X.shape[1]) + 50,
    lambda X: X + 1e5 * X[:, :1],
    np.round,
    np.float32,
    lambda X: pd.DataFrame(X).add_prefix("x"),
    lambda X: sparse.csr_matrix(X * (X > 0)),
]


def draw(n_classes=3, n=80, p=4, seed=0, form=np.asarray):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n + 20, p))
    y = X[:n, 0] + rng.normal(size=n)
    if n_classes:
        y = np.array(list("abcd"))[y.argsort().argsort() * n_classes // n]
    X = form(X)
    return X[:n], y, X[n:]


def check(estimator, grid, X, y, X_new, **params):
    members = members_of(estimator, grid)
    fit = fit_shared(members, X, y, **params)
    own = [
        e.fit(X, y, **params) for j, e in enumerate(members) if j not in fit.postponed
    ]
    for method in ("predict", "decision_function", "predict_proba"):
        if hasattr(estimator, method):
            found = getattr(fit, method)(X_new)
            found = found[:, :, 0] if method == "predict" else found
            expected = np.stack([getattr(each, method)(X_new) for each in own], axis=1)
            assert found.dtype == expected.dtype
            assert_array_equal(found, expected)
    return fit


def n_on_matrices(fit):
    return sum(model.kernel == "precomputed" for model in fit.models.values())


@pytest.mark.parametrize("seed", range(N_DRAWS))
@pytest.mark.parametrize("kernel", KERNELS)
def test_random_families_equal_their_own_fits(kernel, seed):
    rng = np.random.default_rng([seed, len(kernel)])
    kind = [SVC, SVR, SVC, NuSVC, NuSVR][rng.integers(5)]
    estimator = kind(kernel=kernel, max_iter=3000, coef0=rng.normal())
    estimator.set_params(degree=rng.integers(6), shrinking=rng.random() < 0.7)
    n_classes = rng.integers(2, 5) if is_classifier(estimator) else 0
    if n_classes and rng.random() < 0.5:
        estimator.set_params(class_weight={"a": 2.5}, break_ties=True)
    n, p = rng.integers(40, 120), rng.choice([1, 3, 17, 70])
    X, y, X_new = draw(n_classes, n, p, seed, FORMS[seed % len(FORMS)])
    params = {"sample_weight": rng.uniform(0.8, 2, n)} if rng.random() < 0.3 else {}
    grid = {"gamma": ["scale", "auto", 10 ** rng.uniform(-6, 1)]}
    grid |= {"nu": [0.2, 0.4, 0.5]} if kind is NuSVC else {"C": [0.1, 1, 100]}
    try:
        fit = check(estimator, grid, X, y, X_new, **params)
    except Declined as refusal:
        assert "not finite" in str(refusal.__cause__)
        return
    assert bool(n_on_matrices(fit)) != (sparse.issparse(X) and kernel == "rbf")


@pytest.mark.parametrize("name", ["rbf", "sigmoid"])
def test_values_between_two_floats_are_the_c_librarys(name, monkeypatch):
    """With numpy's functions made coarser, many values would round the wrong way."""
    rows = kernels.KernelRows(draw()[0], exact=True)
    kernel = kernels.Kernel(name, 0, 0.3, 0.0)
    right = rows.matrix(kernel, with_probabilities=False).copy()
    monkeypatch.setattr(kernels, "_ROUNDING", 2e-9)
    for function in np.exp, np.tanh:
        monkeypatch.setattr(
            np, function.__name__, lambda x, f=function: f(x) * (1 + 1e-9)
        )
    found = rows.matrix(kernel, with_probabilities=False)
    assert (found != right).any()
    assert_array_equal(np.float32(found), np.float32(right))
    assert_array_equal(found.diagonal(), right.diagonal())


@pytest.mark.parametrize("form", FORMS[:2])
@pytest.mark.parametrize("kernel", KERNELS)
def test_probabilities(kernel, form):
    estimator = SVC(kernel=kernel, probability=True, random_state=0, max_iter=500)
    fit = check(estimator, {"C": [0.1, 1, 5]}, *draw(form=form))
    assert not any(model.probability for model in fit.models.values())
    assert n_on_matrices(fit._calibrated) or form is not np.asarray


@pytest.mark.parametrize("kernel", KERNELS)
@pytest.mark.parametrize("change", [{"gamma": 0.01}, {"degree": 2}, {"coef0": 1.0}])
def test_an_argument_is_ignored_if_and_only_if_it_changes_nothing(kernel, change):
    grid = [{}, {name: [value] for name, value in change.items()}]
    X, y, X_new = draw(0)
    fit = check(SVR(kernel=kernel), grid, X, y, X_new)
    assert (fit.n_real_fits == 1) == np.array_equal(*fit.predict(X_new).T[0])


@pytest.mark.parametrize(("estimator", "n_classes"), [(SVC(), 3), (SVR(), 0)])
def test_shrinking_matters_only_in_long_fits(estimator, n_classes):
    grid = {"C": [0.01, 1000], "shrinking": [True, False]}
    assert check(estimator, grid, *draw(n_classes)).n_real_fits == 3


def test_two_shapes_of_decision_function_are_one_machine():
    grid = {"decision_function_shape": ["ovo", "ovr"]}
    assert check(SVC(), grid, *draw(2)).n_real_fits == 1
    X, y, X_new = draw(3)
    assert fit_shared(members_of(SVC(), grid), X, y).decision_function(X_new) is None


def test_kernels_that_the_user_computes():
    X, y, _ = draw(0)
    grid = {"gamma": [0.1, "auto"], "degree": [1, 2]}
    assert check(SVR(kernel="precomputed"), grid, X @ X.T, y, X @ X.T).n_real_fits == 1
    assert check(SVR(kernel=np.inner), grid, X, y, X).n_real_fits == 1


@pytest.mark.parametrize("options", [{"gamma": -1}, {"degree": 1.5}, {"coef0": None}])
def test_an_invalid_value_is_not_ignored(options):
    assert reason_for(SVR(kernel="linear", **options), draw()[0]).startswith(*options)


def test_a_member_that_fails_is_postponed():
    X, y, X_new = draw()
    assert check(NuSVC(), {"nu": [0.9, 0.1, 0.2]}, X, y == "a", X_new).postponed == [0]


@pytest.mark.parametrize("kernel", KERNELS)
def test_machines_with_no_support_vector(kernel):
    grid = {"epsilon": [50, 60, 70]}
    assert n_on_matrices(check(SVR(kernel=kernel), grid, *draw(0))) == 3


def test_samples_of_weight_zero_are_fitted_on_x():
    weights = np.arange(80) % 3
    fit = check(SVC(), {"C": [0.1, 1, 10]}, *draw(), sample_weight=weights)
    assert not n_on_matrices(fit)


def test_another_rounding_than_libsvms_is_noticed(monkeypatch):
    probe = kernels._rounds_as_libsvm.__wrapped__
    monkeypatch.setattr(kernels, "_dots", lambda A, B: np.cumsum(A * B, -1)[..., -1])
    assert not probe(70, False, False)
    monkeypatch.setattr(kernels, "_rounds_as_libsvm", probe)
    assert not n_on_matrices(check(SVC(), {"C": [0.1, 1, 10]}, *draw(p=70)))


@pytest.mark.parametrize("exact", [True, False])
def test_one_fit_on_x_shows_that_a_matrix_pays(exact):
    X, y, _ = draw(2, n=600)
    fit = fit_shared(members_of(SVC(), {"C": [0.1, 0.2, 0.3, 0.4]}), X, y, exact=exact)
    assert n_on_matrices(fit) == 3


def test_few_support_vectors_take_no_matrix():
    X, y, X_new = draw(2, n=1100)
    X[:, 0] += 20 * (y == "a")
    assert not n_on_matrices(check(SVC(), {"C": [1e-4, 10, 100]}, X, y, X_new))


@pytest.mark.parametrize(("megabytes", "shares"), [(5.4, False), (5.6, True)])
def test_two_matrices_must_fit_in_working_memory(megabytes, shares):
    X, y, _ = draw(2, n=600)
    members = members_of(SVC(), {"C": [0.1, 0.2], "gamma": [0.1, 0.2, 0.3]})
    tracemalloc.start()
    with config_context(working_memory=megabytes):
        fit = fit_shared(members, X, y)
    peak = tracemalloc.get_traced_memory()[1] / 2**20
    tracemalloc.stop()
    assert bool(n_on_matrices(fit)) == shares
    assert peak < 2 + shares * megabytes


def test_machines_whose_support_vectors_would_fill_memory_are_postponed():
    with config_context(working_memory=0.01):
        fit = check(SVC(), {"C": [0.1, 0.2, 0.3, 0.4, 0.5]}, *draw(p=70))
    assert fit.postponed == [2, 3, 4]


def test_families_share_a_gram_matrix_and_threads_change_nothing():
    X, y, X_new = draw()
    cache, filters = {}, list(warnings.filters)
    for kernel in KERNELS:
        members = members_of(SVC(kernel=kernel), {"C": [0.1, 1, 10]})
        fit = SharedKernel([each.get_params() for each in members])
        unfitted = lambda j, members=members: clone(members[j])  # noqa: E731
        fit.fit_task(FitTask(X, y, {}, unfitted, [True] * 3, n_jobs=2, cache=cache))
        own = [each.fit(X, y).decision_function(X_new) for each in members]
        assert_array_equal(fit.decision_function(X_new), np.stack(own, axis=1))
        assert n_on_matrices(fit) == 3
    assert len(cache) == 1
    assert warnings.filters == filters


@pytest.mark.parametrize("form", [FORMS[0], FORMS[-1]])
def test_inexact_members_reuse_a_solution_that_touches_no_bound(form):
    X, y, X_new = draw(2, p=10, form=form)
    members = members_of(SVC(gamma=1), {"C": [0.1, 100, 1000, 10000]})
    fit = fit_shared(members, X, y, exact=False)
    assert (fit.n_real_fits, n_on_matrices(fit)) == (2, 4)
    own = [each.fit(X, y).decision_function(X_new) for each in members]
    assert_allclose(fit.decision_function(X_new).T, own, atol=members[0].tol)


def test_the_warning_of_a_fit_that_stops_early_is_shown():
    with pytest.warns(ConvergenceWarning):
        fit_shared(members_of(SVC(max_iter=2), {"C": [1, 2, 3]}), *draw()[:2])
