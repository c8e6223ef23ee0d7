"""The coefficients, on the original columns, of an estimator that is linear in X."""

import numpy as np
from sklearn.decomposition import PCA, TruncatedSVD
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.kernel_ridge import KernelRidge
from sklearn.preprocessing import (
    MaxAbsScaler,
    MinMaxScaler,
    RobustScaler,
    StandardScaler,
)
from sklearn.svm import LinearSVR

from .._candidates.chain import fitted_links
from .._typing import Array, Estimator
from ..models._kernel_ridge import InterceptKernelRidge
from ..models._projection import ProjectionRegressor


def linear_form(estimator: Estimator) -> Array:
    """Coefficients, one column for each target, with the intercept as a last row."""
    if isinstance(estimator, FrozenEstimator):
        return linear_form(estimator.estimator)
    *steps, final = fitted_links(estimator)
    coef, intercept = _of_final(final)
    for step in reversed(steps):
        coef, shift = _through(step, coef)
        intercept = intercept + shift
    return np.vstack([coef, np.broadcast_to(intercept, coef.shape[1:])])


def _of_final(final: Estimator) -> tuple[Array, Array | float]:
    kind = type(final)
    in_linear_model = kind.__module__.startswith("sklearn.linear_model.")
    has_link = "glm" in kind.__module__
    if (in_linear_model and not has_link) or kind in (LinearSVR, ProjectionRegressor):
        return np.atleast_2d(final.coef_).T, final.intercept_
    if kind in (KernelRidge, InterceptKernelRidge) and final.kernel == "linear":
        dual = final.dual_coef_.reshape(len(final.dual_coef_), -1)
        return final.X_fit_.T @ dual, getattr(final, "intercept_", 0.0)
    if kind is DummyRegressor:
        return np.zeros((final.n_features_in_, final.n_outputs_)), final.constant_[0]
    raise _not_linear(final)


def _through(step: Estimator, coef: Array) -> tuple[Array, Array | float]:
    """``coef`` on the step's inputs, and what the step adds to the intercept."""
    kind, centre = type(step), None
    if getattr(step, "clip", False):
        raise _not_linear(step)
    if kind is MinMaxScaler:
        return step.scale_[:, None] * coef, step.min_ @ coef
    if kind in (StandardScaler, RobustScaler, MaxAbsScaler):
        coef = coef if step.scale_ is None else coef / step.scale_[:, None]
        centre = step.mean_ if getattr(step, "with_mean", False) else None
        centre = getattr(step, "center_", centre)
    elif kind in (PCA, TruncatedSVD):
        if getattr(step, "whiten", False):
            floor = np.finfo(step.explained_variance_.dtype).eps
            coef = coef / np.maximum(np.sqrt(step.explained_variance_), floor)[:, None]
        coef, centre = step.components_.T @ coef, getattr(step, "mean_", None)
    else:
        raise _not_linear(step)
    return coef, 0.0 if centre is None else -centre @ coef


def _not_linear(estimator: Estimator) -> AttributeError:
    return AttributeError(
        "coef_ and intercept_ exist only when the aggregate is linear in X, and "
        f"{type(estimator).__name__} is not known to be. See estimators_."
    )
