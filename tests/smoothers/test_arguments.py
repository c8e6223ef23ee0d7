"""A fast path is taken only for a class and for arguments that it understands."""

import inspect

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skaffine.sharing._linear import pca
from skaffine.sharing._registry import SHARED_FITS
from tests.inputs.checks import ALPHAS, Regressor, Search, draw

pytestmark = pytest.mark.filterwarnings("ignore::skaffine.exceptions.GridEdgeWarning")

kinds = pytest.mark.parametrize(
    "kind", [Regressor(), Search()], ids=["regressor", "search"]
)
CLASSIFIED = {PCA: pca.ARGUMENTS, **{k: s.arguments for k, s in SHARED_FITS.items()}}


@pytest.mark.parametrize("estimator_type", CLASSIFIED, ids=lambda kind: kind.__name__)
def test_every_constructor_argument_is_classified(estimator_type):
    arguments = inspect.signature(estimator_type).parameters
    new = arguments.keys() - CLASSIFIED[estimator_type]
    assert not new, f"Read what {new} does to the fit, and add it to the adapter."


class FutureKernelRidge(KernelRidge):
    """KernelRidge as a later release might have it, with one more argument."""

    def __init__(self, alpha=1.0, *, kernel="rbf", shrink=1.0):
        super().__init__(alpha, kernel=kernel)
        self.shrink = shrink

    def get_params(self, deep=True):
        defaults = {"gamma": None, "degree": 3, "coef0": 1, "kernel_params": None}
        return {**super().get_params(deep), **defaults}

    def __sklearn_clone__(self):
        return type(self)(self.alpha, kernel=self.kernel, shrink=self.shrink)

    def fit(self, X, y):
        self.fitted_itself_ = True
        return super().fit(X, y)

    def predict(self, X):
        return self.shrink * super().predict(X)


@kinds
@pytest.mark.parametrize("shrink", [1.0, 0.5])
def test_an_unknown_argument_is_fast_only_at_its_default(kind, shrink, monkeypatch):
    monkeypatch.setitem(SHARED_FITS, FutureKernelRidge, SHARED_FITS[KernelRidge])
    model = kind.check(FutureKernelRidge(shrink=shrink), ALPHAS, *draw())
    assert hasattr(model.best_estimator_, "fitted_itself_") == (shrink != 1)


def test_an_unknown_argument_keeps_the_ranks_of_a_pca_apart(monkeypatch):
    X = draw()[0]
    monkeypatch.setattr(pca, "ARGUMENTS", set(pca.ARGUMENTS) - {"whiten"})
    assert pca.nesting_key(PCA(1), X) == pca.nesting_key(PCA(2), X) is not None
    assert pca.nesting_key(PCA(2, whiten=True), X) is None


@kinds
@pytest.mark.parametrize(
    ("parent", "settings"),
    [
        (Ridge, {}),
        (LinearRegression, {}),
        (KernelRidge, {}),
        (KNeighborsRegressor, {}),
        (GaussianProcessRegressor, {"optimizer": None, "alpha": 0.5}),
    ],
)
def test_a_subclass_is_fitted_by_its_own_code(kind, parent, settings):
    class Halved(parent):
        def fit(self, X, y):
            return super().fit(X, y / 2)

    X, y = draw(21)
    model = kind.check(Halved(**settings), {}, X, y)
    assert_allclose(2 * model.predict(X), parent(**settings).fit(X, y).predict(X))


@kinds
def test_a_subclass_of_pca_is_fitted_at_each_rank(kind):
    class LastColumns(PCA):
        def transform(self, X):
            return X[:, -self.n_components :]

        def fit_transform(self, X, y=None):
            return self.fit(X).transform(X)

    pipeline = make_pipeline(LastColumns(), Ridge())
    kind.check(pipeline, {"lastcolumns__n_components": [1, 2, 3]}, *draw())


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    "estimator",
    [
        Ridge(positive=True),
        LinearRegression(positive=True),
        Ridge(solver="lsqr", max_iter=1),
        Ridge(solver="sparse_cg", tol=0.5),
        Ridge(solver="saga", max_iter=2, random_state=0),
        GaussianProcessRegressor(alpha=0.5, normalize_y=True),
    ],
    ids=str,
)
def test_the_search_honours_settings_that_change_the_fit(estimator):
    X, y = draw()
    Search().check(estimator, {}, X * np.array([-1, 1, 3, 1]), y)
