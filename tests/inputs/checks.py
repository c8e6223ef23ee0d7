"""The two estimators behind one interface, each checked against standalone fits."""

import warnings
from contextlib import contextmanager

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold, ParameterGrid
from sklearn.pipeline import Pipeline

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

ALPHAS = {"alpha": [0.01, 1.0, 10.0, 1000.0]}
SPLITS = {"cv": KFold(3), "scoring": "neg_mean_squared_error"}


def draw(n=45, p=4, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, 0] + np.sin(2 * X[:, -1]) + rng.normal(size=n)


@contextmanager
def quietly():
    """For reference fits, whose warnings are not ours."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def standalone(estimator, grid, X, y, sample_weight=None):
    """Each candidate's fitted values, from its own fit."""
    params = {}
    if sample_weight is not None:
        is_pipeline = isinstance(estimator, Pipeline)
        prefix = f"{estimator.steps[-1][0]}__" if is_pipeline else ""
        params = {f"{prefix}sample_weight": sample_weight}
    with quietly():
        each = (
            clone(estimator).set_params(**clone(point, safe=False))
            for point in ParameterGrid(grid)
        )
        return np.array([one.fit(X, y, **params).predict(X) for one in each], float)


class Kind:
    def check(self, estimator, grid, X, y, tol=1e-7, like=None):
        """Fit, and compare with standalone fits to ``like``, which defaults to X."""
        model = self.make(estimator, grid).fit(X, y)
        like = X if like is None else like
        fitted = standalone(estimator, grid, like, y)
        assert model.weights_.min() >= 0
        assert_allclose(model.weights_.sum(), 1)
        expected = np.tensordot(model.weights_, fitted, 1)
        assert model.predict(X).shape == expected.shape
        assert_allclose(model.predict(X), expected, atol=tol * np.abs(expected).max())
        errors = self.expected_errors(estimator, grid, like, y, fitted)
        assert_allclose(self.errors(model), errors, rtol=tol, atol=1e-20)
        return model


class Regressor(Kind):
    is_search = False

    def make(self, estimator, grid, **arguments):
        return QAggregatedRegressor(estimator, grid, **arguments)

    def errors(self, model):
        return model.results_["rss"]

    def expected_errors(self, estimator, grid, X, y, fitted):
        residuals = fitted.reshape(len(fitted), -1) - np.ravel(np.asarray(y, float))
        return (residuals**2).sum(axis=1)


class Search(Kind):
    is_search = True

    def make(self, estimator, grid, **arguments):
        return QAggregatedSearchCV(estimator, grid, **{**SPLITS, **arguments})

    def errors(self, model):
        return -model.cv_results_["mean_test_score"]

    def expected_errors(self, estimator, grid, X, y, fitted):
        with quietly():
            search = GridSearchCV(estimator, grid, refit=False, **SPLITS)
            return self.errors(search.fit(X, y))
