"""A fitted regressor's hat matrices and bands, against its members' own fits."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from scipy.stats import norm
from sklearn import config_context
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.decomposition import PCA
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import VotingRegressor
from sklearn.exceptions import FitFailedWarning, NotFittedError
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.kernel_approximation import RBFSampler
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, SplineTransformer, StandardScaler

from skaffine import (
    QAggregatedRegressor,
    QAggregatedSearchCV,
    _confidence_band,
    affine_form,
    confidence_band,
)
from skaffine._linalg import design
from skaffine.exceptions import CandidateWarning, NotAffineError
from skaffine.models import (
    AffineRegressor,
    InterceptKernelRidge,
    LocalRegressor,
    PinskerFilter,
    ProjectionRegressor,
    SmoothingSpline,
)
from tests.reference import name_of

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

N = 16
RNG = np.random.default_rng(0)
X = RNG.uniform(0, 3, (N, 1))
X[5] = X[4]
Y = np.column_stack([np.sin(2 * X[:, 0]), X[:, 0]]) + 0.2 * RNG.normal(size=(N, 2))
y = Y[:, 0]
W = RNG.uniform(0.3, 3, N) * (np.arange(N) % 7 > 0)
NEW = np.vstack([[[-0.3]], X[:2], [[X.max()], [1.234], [3.4]]])
WEIGHTED = [
    Ridge(0.3),
    LinearRegression(fit_intercept=False),
    KernelRidge(0.1, kernel="rbf"),
    InterceptKernelRidge(0.1, kernel="laplacian"),
    SmoothingSpline(0.01),
    SmoothingSpline(0.0),
    SmoothingSpline(1e9),
    LocalRegressor(0.4),
    ProjectionRegressor(4, basis="cosine"),
    DummyRegressor(),
    make_pipeline(StandardScaler(), SplineTransformer(), Ridge(0.1)),
    VotingRegressor([("a", SmoothingSpline())]),
]
UNWEIGHTED = [
    KNeighborsRegressor(3),
    RadiusNeighborsRegressor(1.0),
    GaussianProcessRegressor(RBF(), alpha=0.1, optimizer=None, normalize_y=True),
]


def maps(estimator, X, X_new, weights=None):
    """The matrix and the offset at X_new, from fits to the rows of positive weight."""
    n = X.shape[0]
    rows, params = np.arange(n), {}
    if weights is not None:
        rows = np.flatnonzero(weights)
        step = f"{estimator.steps[-1][0]}__" if isinstance(estimator, Pipeline) else ""
        params = {f"{step}sample_weight": weights[rows]}

    def predicted(target):
        return clone(estimator).fit(X[rows], target[rows], **params).predict(X_new)

    b = predicted(np.zeros(n))
    return np.column_stack([predicted(unit) - b for unit in np.eye(n)]), b


def half_widths(L, A, variances, level=0.95):
    M = L @ (2 * np.eye(len(A)) - A)
    return norm.ppf((1 + level) / 2) * np.sqrt(M**2 @ variances)


def variances_of(variance, weights):
    if weights is None:
        return np.full(N, variance)
    return variance / np.where(weights > 0, weights, np.inf)


def check_band(band, centre, half):
    assert_allclose(band, np.stack([centre - half, centre + half], -1), atol=1e-7)


def check_form(form, A, b=0.0):
    assert_allclose(form.toarray(), A, atol=1e-7)
    assert_allclose(form.operator.T @ np.eye(len(A)), A.T, atol=1e-7)
    assert_allclose(form.offset, np.broadcast_to(b, len(A)), atol=1e-7)
    assert_allclose(form.diagonal, A.diagonal(), atol=1e-7)
    assert form.trace == pytest.approx(A.trace(), abs=1e-7)


@pytest.mark.parametrize(
    ("estimator", "weights"),
    [(e, W) for e in WEIGHTED] + [(e, None) for e in WEIGHTED[:5] + UNWEIGHTED],
    ids=lambda value: name_of(value) if hasattr(value, "fit") else "",
)
def test_each_smoother_equals_its_own_fits(estimator, weights):
    model = QAggregatedRegressor(estimator, noise_variance=0.04).fit(X, y, weights)
    both = maps(estimator, X, np.vstack([X, NEW]), weights)[0]
    A, L = both[:N], both[N:]
    check_form(model.affine_forms(X, sample_weight=weights)[0], A)
    variances = variances_of(0.04, weights)
    band = confidence_band(model, X, NEW, sample_weight=weights)
    check_band(band, model.predict(NEW), half_widths(L, A, variances))
    band = confidence_band(model, X, confidence_level=0.8, sample_weight=weights)
    check_band(band, model.predict(X), half_widths(A, A, variances, 0.8))


def test_a_filter_has_a_band_between_its_grid_points():
    grid = RNG.permutation(np.indices((4, 4)).reshape(2, -1).T).astype(float)
    new, estimator = RNG.uniform(-1, 4, (5, 2)), PinskerFilter(width=4.0)
    model = QAggregatedRegressor(estimator, noise_variance=1.0).fit(grid, y)
    both = maps(estimator, grid, np.vstack([grid, new]))[0]
    half = half_widths(both[N:], both[:N], np.ones(N))
    check_band(confidence_band(model, grid, new), model.predict(new), half)


@pytest.mark.parametrize("per_target", [False, True])
@pytest.mark.parametrize("by_row", [False, True])
def test_a_mix_of_several_targets(per_target, by_row, monkeypatch):
    monkeypatch.setattr(_confidence_band, "_BLOCK_ENTRIES", 3 * N)
    monkeypatch.setattr(_confidence_band, "_MIN_POINTS", 1)
    candidates = [SmoothingSpline(1e-4), Ridge(0.1), SmoothingSpline(0.1), Ridge(9)]
    noise = RNG.uniform(0.02, 0.06, (N, 2)) if by_row else np.array([0.03, 0.05])
    model = QAggregatedRegressor(
        candidates, noise_variance=noise, penalty=0, per_target=per_target
    ).fit(X, Y, W)
    assert len(model.support_) > 1
    new = np.linspace(0, 3, 2 * N + 3)[:, None]
    each = np.array([maps(c, X, np.vstack([X, new]), W)[0] for c in candidates])
    band = confidence_band(model, X, new, sample_weight=W)
    assert band.shape == (len(new), 2, 2)
    for t, weights in enumerate(np.broadcast_to(model.weights_, (2, 4))):
        both = np.tensordot(weights, each, 1)
        variances = noise[:, t] if by_row else variances_of(noise[t], W)
        half = half_widths(both[N:], both[:N], variances)
        check_band(band[:, t], model.predict(new)[:, t], half)
    for form, both in zip(model.affine_forms(X, Y, W), each):
        assert_allclose(form.toarray(), both[:N], atol=1e-8)
    if per_target:
        with pytest.raises(ValueError, match="each target has its own hat matrix"):
            affine_form(model, X, sample_weight=W)
    else:
        form = affine_form(model, X, sample_weight=W)
        assert_allclose(form.operator @ Y + form.offset, model.predict(X))
        assert form.trace == pytest.approx(model.degrees_of_freedom_)


def test_offsets_belong_to_their_own_candidates():
    A, b = RNG.normal(size=(2, N, N)) / N, RNG.normal(size=(2, N))
    candidates = [AffineRegressor(A[0], b[0]), AffineRegressor(A[1], b[1])]
    candidates += [DummyRegressor(), DummyRegressor(strategy="constant", constant=2.0)]
    model = QAggregatedRegressor(candidates[:2], noise_variance=0.1, penalty=0)
    mean_A = np.tensordot(model.fit(X, y).weights_, A, 1)
    assert model.weights_.all()
    check_form(affine_form(model, X), mean_A, model.weights_ @ b)
    assert affine_form(model, X).norm >= np.linalg.norm(mean_A, 2)
    half = half_widths(mean_A, mean_A, np.full(N, 0.1))
    check_band(confidence_band(model, X), model.predict(X), half)
    with pytest.raises(ValueError, match="only the X that it was fitted on"):
        confidence_band(model, X, NEW)
    forms = model.set_params(estimators=candidates).fit(X, y).affine_forms(X)
    expected = [*zip(A, b), (np.full((N, N), 1 / N), 0.0), (np.zeros((N, N)), 2.0)]
    for form, (own_A, own_b) in zip(forms, expected, strict=True):
        check_form(form, own_A, own_b)


def test_a_family_is_decomposed_once(monkeypatch):
    model = QAggregatedRegressor(Ridge(), {"alpha": [0.1, 1, 10]}).fit(X, y)
    calls, eigh = [], design.eigh
    monkeypatch.setattr(design, "eigh", lambda build: calls.append(1) or eigh(build))
    traces = [form.toarray().trace() for form in model.affine_forms(X)]
    assert_allclose(traces, model.results_["df"])
    assert len(calls) == 1


def test_other_inputs_give_the_candidates_own_forms():
    pipeline = make_pipeline(StandardScaler(), Ridge())
    model = QAggregatedRegressor(pipeline).fit(X, y, W)
    check_form(model.affine_forms(X**2)[0], *maps(pipeline, X**2, X**2))
    with pytest.warns(UserWarning, match="was fitted with sample_weight"):
        model.affine_forms(X)


def test_a_failed_candidate_has_no_form():
    with pytest.warns(FitFailedWarning):
        model = QAggregatedRegressor(Ridge(), {"alpha": [-1.0, 1.0]}).fit(X, y)
    failed, form = model.affine_forms(X)
    assert failed is None
    check_form(form, *maps(Ridge(), X, X))


@pytest.mark.parametrize(
    "estimators",
    [
        None,  # Its scaler gets the weights too.
        make_pipeline(RBFSampler(n_components=5), Ridge(0.1)),
        make_pipeline(
            SplineTransformer(),
            PCA(2, svd_solver="randomized", iterated_power=0, n_oversamples=1),
            Ridge(),
        ).set_params(pca__random_state=0),
    ],
    ids=["default", "unseeded", "transform is not fit_transform"],
)
def test_the_steps_are_those_of_the_fit(estimators):
    model = QAggregatedRegressor(estimators).fit(X, y, W)
    assert_allclose(affine_form(model, X, y, W).operator @ y, model.predict(X))


@pytest.mark.parametrize("own_weights", [None, W, W + 1], ids=["none", "same", "other"])
def test_a_frozen_smoother_of_these_rows_needs_no_y(own_weights):
    frozen = FrozenEstimator(SmoothingSpline(0.01).fit(X, y, own_weights))
    model = QAggregatedRegressor([frozen], noise_variance=0.04).fit(X, y, W)
    both = maps(frozen.estimator, X, np.vstack([X, NEW]), own_weights)[0]
    check_form(model.affine_forms(X, sample_weight=W)[0], both[:N])
    kept = W > 0
    half = half_widths(both[N:, kept], both[:N][kept][:, kept], 0.04 / W[kept])
    check_band(
        confidence_band(model, X, NEW, sample_weight=W), frozen.predict(NEW), half
    )


def test_a_frozen_smoother_alone_asks_for_y():
    frozen = FrozenEstimator(Ridge().fit(X, y))
    with pytest.warns(CandidateWarning, match="Pass y"):
        assert affine_form(frozen, X).trace == 0
    check_form(affine_form(frozen, X, y), *maps(Ridge(), X, X))


def test_an_offset_adds_no_width():
    other = FrozenEstimator(SmoothingSpline(0.01).fit(NEW, np.sin(2 * NEW[:, 0])))
    model = QAggregatedRegressor([other, LocalRegressor(0.3)], penalty=0).fit(X, y)
    assert model.weights_.all()
    A = model.weights_[1] * maps(LocalRegressor(0.3), X, X)[0]
    check_form(affine_form(model, X), A, model.weights_[0] * other.predict(X))
    with pytest.warns(CandidateWarning, match="adds no width"):
        band = confidence_band(model, X)
    half = half_widths(A, A, np.full(N, model.noise_variance_))
    check_band(band, model.predict(X), half)
    with pytest.raises(ValueError, match="All the weight is on fixed offsets"):
        confidence_band(QAggregatedRegressor([other]).fit(X, y), X)


def test_a_fitted_search_has_a_form_and_an_unfitted_aggregate_has_none():
    grid, tied = {"alpha": [1e-3, 1.0]}, np.repeat(X[::2], 2, axis=0)
    search = QAggregatedSearchCV(SmoothingSpline(), grid, cv=3, penalty=0).fit(X, y)
    assert_allclose(affine_form(search, X).operator @ y, search.predict(X))
    unfitted = QAggregatedRegressor(SmoothingSpline(), grid)
    for estimator in (unfitted, make_pipeline(StandardScaler(), unfitted)):
        with pytest.raises(NotAffineError, match="its weights depend on y"):
            affine_form(estimator, tied, y)


def test_sparse_wide_and_precomputed_inputs():
    wide = RNG.normal(size=(N + 3, 40)) * (RNG.uniform(size=(N + 3, 40)) < 0.3)
    K = rbf_kernel(np.vstack([X, NEW[:3]]), X)
    for estimator, rows, container in [
        (Ridge(), wide, sparse.csr_matrix),
        (Ridge(), wide[:, :4], sparse.coo_array),
        (KernelRidge(kernel="precomputed"), K, np.asarray),
    ]:
        train, new = container(rows[:N]), container(rows[N:])
        model = QAggregatedRegressor(estimator, noise_variance=1.0).fit(train, y)
        both = maps(estimator, rows[:N], rows)[0]
        with config_context(working_memory=0.002):
            band = confidence_band(model, train, new)
        check_band(
            band, model.predict(new), half_widths(both[N:], both[:N], np.ones(N))
        )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_frames_with_text(frame):
    columns = {"x": X[:, 0], "kind": list("ab") * (N // 2)}
    encoder = make_column_transformer((OneHotEncoder(), [1]), (StandardScaler(), [0]))
    model = QAggregatedRegressor(make_pipeline(encoder, Ridge()))
    model = pickle.loads(pickle.dumps(model.fit(frame(columns), y, W)))
    A = affine_form(model, frame(columns), sample_weight=W).toarray()
    assert_allclose(A @ y, model.predict(frame(columns)))
    half = half_widths(A, A, variances_of(model.noise_variance_, W))
    check_band(confidence_band(model, frame(columns), sample_weight=W), A @ y, half)
    other = frame({**columns, "kind": list("ba") * (N // 2)})
    with pytest.raises(ValueError, match="X is not what the model was fitted with"):
        confidence_band(model, other, sample_weight=W)


def test_documents():
    texts = [f"word{i % 3} word{i % 5}" for i in range(N)]
    model = QAggregatedRegressor(make_pipeline(CountVectorizer(), Ridge())).fit(
        texts, y
    )
    assert_allclose(
        confidence_band(model, np.array(texts), texts[:2]),
        confidence_band(model, texts)[:2],
    )
    with pytest.raises(ValueError, match="X is not what"):
        confidence_band(model, texts[::-1])


def test_only_the_training_input_is_accepted():
    two = np.column_stack([X, X**2])
    model = QAggregatedRegressor(Ridge()).fit(two, y, W)
    band = confidence_band(model, two, sample_weight=W)
    for same in (two.tolist(), np.asfortranarray(two), sparse.csc_matrix(two)):
        assert_allclose(confidence_band(model, same, sample_weight=list(W)), band)
    nudged = two.copy()
    nudged[3, 1] = np.nextafter(nudged[3, 1], 9)
    for other in (nudged, -two, two[::-1], two[:, ::-1]):
        with pytest.raises(ValueError, match="X is not what"):
            confidence_band(model, other, sample_weight=W)
    for weights in (None, 2 * W):
        with pytest.raises(ValueError, match="sample_weight is not what"):
            confidence_band(model, two, sample_weight=weights)


def test_a_model_saved_without_a_digest_is_checked_by_its_traces():
    frozen = FrozenEstimator(LocalRegressor(0.3).fit(X, y))
    for candidate in (make_pipeline(StandardScaler(), SmoothingSpline(0.1)), frozen):
        model = QAggregatedRegressor([candidate]).fit(X, y, W)
        state = {**model.__getstate__(), "_skaffine_format": 2}
        del state["_input_record"]
        old = QAggregatedRegressor()
        old.__setstate__(state)
        with pytest.warns(UserWarning, match="saved by an earlier skaffine"):
            band = confidence_band(old, X, sample_weight=W)
        assert_allclose(band, confidence_band(model, X, sample_weight=W))
    for other, weights in ((X[::-1] ** 2, W), (X, None)):
        with pytest.raises(ValueError, match="is not what"):
            confidence_band(old, other, sample_weight=weights)


def test_bad_arguments():
    with pytest.raises(TypeError, match="must be a QAggregatedRegressor"):
        confidence_band(Ridge().fit(X, y), X)
    with pytest.raises(NotFittedError):
        confidence_band(QAggregatedRegressor(), X)
    model = QAggregatedRegressor().fit(X, y)
    for level in (0, 1, 95, None):
        with pytest.raises(ValueError, match="confidence_level must be"):
            confidence_band(model, X, confidence_level=level)
    with pytest.raises(ValueError, match="expecting 1 features"):
        confidence_band(model, X, np.ones((2, 2)))


@pytest.mark.parametrize("estimator", [Ridge(), SmoothingSpline()], ids=name_of)
def test_many_rows_need_no_square_array(estimator):
    rows = np.random.default_rng(0).uniform(size=(20_000, 1))
    model = QAggregatedRegressor(estimator, noise_variance=1.0).fit(rows, rows[:, 0])
    tracemalloc.start()
    try:
        confidence_band(model, rows, NEW)
        fitted = model.affine_forms(rows)[0].operator @ rows[:, 0]
        assert tracemalloc.get_traced_memory()[1] < 40e6
    finally:
        tracemalloc.stop()
    assert_allclose(fitted, model.predict(rows), atol=1e-9)
    with pytest.raises(ValueError, match="at most 10,000 points as X_new"):
        confidence_band(model, rows)
