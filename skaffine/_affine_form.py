"""The map from y to one estimator's fitted values."""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator

from ._candidates.expansion import from_list
from ._candidates.families import find_families
from ._data.memory import require_memory
from ._data.rows import count_rows
from ._data.selection import indexable, take
from ._engine.affine import (
    affine_maps,
    deliver_weights,
    fit_affine,
    fit_step_without_y,
    refuse_non_affine,
)
from ._engine.failures import emit
from ._engine.features import Features
from ._engine.fitting import FittedFamily
from ._engine.steps import walk
from ._estimators.base import check_rows
from ._typing import Array, Data, Estimator
from ._validation import check_target, check_weights, require


class AffineForm:
    """The map ``y -> A y + b``, as :func:`affine_form` returns it."""

    def __init__(self, fit: FittedFamily) -> None:
        assert fit.features is not None
        self._maps, self._is_flat = affine_maps(fit), fit.features.y.ndim == 1

    @cached_property
    def operator(self) -> LinearOperator:
        """A, which for most smoothers is never formed as an n x n array."""
        return self._maps.operator(0)

    @cached_property
    def offset(self) -> Array:
        """b, of shape (n_samples,), or (n_samples, n_targets) if y had two axes."""
        offset = self._maps.offset()
        return offset[:, 0] if self._is_flat else offset

    @cached_property
    def trace(self) -> float:
        """The trace of A: the degrees of freedom."""
        return float(self._maps.traces()[0])

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of A: the leverages."""
        return self._maps.leverages()[:, 0]

    @cached_property
    def norm(self) -> float:
        """An upper bound on the operator norm of A, in the metric of the weights."""
        return float(self._maps.norm_bounds(even_if_costly=True)[0])

    def toarray(self) -> Array:
        """Return A as a dense array."""
        n = self.operator.shape[0]
        require_memory(n, 2, "hat matrix")
        return np.asarray(self.operator @ np.eye(n))


def affine_form(
    estimator: Estimator,
    X: Data,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> AffineForm:
    """Find A and b such that ``estimator.fit(X, y).predict(X)`` is ``A y + b``.

    Parameters
    ----------
    estimator : regressor
        It is cloned, never changed.
    X : array-like, sparse matrix or frame, with n_samples rows
        The inputs.
    y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
        Needed only to recognise a frozen smoother that was fitted on it, and for an
        offset with several targets.
    sample_weight : array-like of shape (n_samples,), default=None
        Weights for the estimator's final step.

    Returns
    -------
    AffineForm
        With ``operator``, ``offset``, ``trace``, ``diagonal``, ``norm``, ``toarray``.

    Raises
    ------
    skaffine.exceptions.NotAffineError
        If the estimator is not affine in y, or cannot be shown to be.

    See Also
    --------
    skaffine.models.AffineRegressor : A regressor from a given A and b.

    Examples
    --------
    >>> from sklearn.linear_model import LinearRegression
    >>> from skaffine import affine_form
    >>> form = affine_form(LinearRegression(), [[0.0], [1.0], [2.0]])
    >>> round(form.trace, 6), form.diagonal.round(3)
    (2.0, array([0.833, 0.333, 0.833]))
    """
    require("estimator", estimator, hasattr(estimator, "fit"), "a regressor")
    candidates = from_list([(None, estimator)])
    refuse_non_affine(candidates)
    X = indexable(X)
    # Any y that a frozen model cannot have seen will do.
    y = np.random.default_rng(0).normal(size=count_rows(X) or 0) if y is None else y
    target = check_target(y)
    deliver_weights(candidates, check_weights(sample_weight, check_rows(X, target)))
    X = take(X, None)
    rows = Features(X, target, None, len(target), True, [X])
    [(family, features)] = walk(rows, find_families(candidates), fit_step_without_y)
    [fitted] = fit_affine(family, features, "leverages")
    emit(fitted.notes)
    return AffineForm(fitted)
