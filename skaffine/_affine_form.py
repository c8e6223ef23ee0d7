"""The map from y to one estimator's fitted values."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse.linalg import LinearOperator
from sklearn.utils.validation import check_is_fitted

from ._candidates.expansion import from_list
from ._data.memory import require_memory
from ._data.rows import count_rows
from ._data.selection import check_rows, indexable, take
from ._engine.affine import deliver_weights, fit_step_without_y, refuse_non_affine
from ._engine.failures import emit
from ._engine.features import Features
from ._estimators.base import BaseAggregate
from ._estimators.blend import QAggregatedBlend
from ._estimators.search import BaseSearch
from ._hat_matrices import Member, fit_members, stand_in_target
from ._linalg.operators import weighted_sum
from ._typing import Array, Data, Estimator
from ._validation import check_target, check_weights, require
from ._warn import warn
from .exceptions import CandidateWarning
from .smoothers._frozen import FrozenSmoother


class AffineForm:
    """An estimator's hat matrix A and offset b, as :func:`affine_form` returns them."""

    def __init__(self, fit: Sequence[tuple[float, Member]]) -> None:
        self._terms = [(weight, *member) for weight, member in fit]

    @cached_property
    def operator(self) -> LinearOperator:
        """The hat matrix A. For most estimators, no n x n array is formed."""
        return weighted_sum((w, family.operator(j)) for w, family, j in self._terms)

    @cached_property
    def offset(self) -> Array:
        """The offset b, of shape (n_samples,), or (n_samples, n_targets) for 2D y."""
        offset = sum(w * family.offsets[:, j] for w, family, j in self._terms)
        return np.asarray(offset)[:, 0 if self._terms[0][1].is_flat else slice(None)]

    @cached_property
    def trace(self) -> float:
        """The trace of A: the degrees of freedom."""
        return float(sum(w * family.traces[j] for w, family, j in self._terms))

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of A: the leverages."""
        return np.asarray(sum(w * each.leverages[:, j] for w, each, j in self._terms))

    @cached_property
    def norm(self) -> float:
        """An upper bound on the operator norm of A, in the sample-weighted norm."""
        return float(sum(w * each.maps.norm_bound(j) for w, each, j in self._terms))

    def toarray(self) -> Array:
        """Return A as a dense array."""
        n = self._terms[0][1].n_rows
        require_memory(n, 2, "hat matrix")
        return np.asarray(self.operator @ np.eye(n))


def affine_form(
    estimator: Estimator,
    X: Data,
    y: ArrayLike | None = None,
    sample_weight: ArrayLike | None = None,
) -> AffineForm:
    """Return an estimator's hat matrix A and offset b.

    They are such that ``estimator.fit(X, y).predict(X)`` equals ``A y + b``.

    Parameters
    ----------
    estimator : regressor
        It is cloned, never changed. For a fitted :class:`QAggregatedRegressor`, search
        or blend, the result is the weighted sum of the forms of its ``estimators_``,
        with the weights held fixed.
    X : {array-like, sparse matrix, dataframe} of length n_samples
        Training data.
    y : array-like of shape (n_samples,) or (n_samples, n_targets), default=None
        Target values. They are needed only to detect that a ``FrozenEstimator`` was
        fitted on these samples, and for an offset with several targets.
    sample_weight : array-like of shape (n_samples,), default=None
        Sample weights, passed to the estimator's final step.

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
    QAggregatedRegressor.affine_forms : The same, for each candidate of a regressor.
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
    is_fitted = isinstance(estimator, BaseAggregate) and hasattr(estimator, "weights_")
    if is_fitted and hasattr(estimator, "affine_forms"):
        weights = _shared_weights(estimator)
        members = estimator._fit_members(estimator.support_, X, y, sample_weight)
    elif is_fitted and isinstance(estimator, BaseSearch | QAggregatedBlend):
        check_is_fitted(estimator, "estimators_", msg="Fit the search with refit=True.")
        weights = _shared_weights(estimator)
        members = _fit(estimator.estimators_, X, y, sample_weight)
    else:
        weights, members = np.ones(1), _fit([estimator], X, y, sample_weight)
    return AffineForm(list(zip(weights, members)))


def warn_if_y_is_needed(members: Sequence[Member]) -> None:
    """Warn of frozen smoothers that were taken for offsets because y was not given."""
    smoothers = (member.family.maps.smoother for member in members)
    if any(isinstance(s, FrozenSmoother) and s.depends_on_y() for s in smoothers):
        warn(
            "Without y, a FrozenEstimator is assumed to have been fitted on other "
            "samples, so its hat matrix is 0. Pass y to get its hat matrix if it was "
            "fitted on these samples.",
            CandidateWarning,
        )


def _shared_weights(aggregate: BaseAggregate) -> Array:
    """The weights of the support, if all the targets have the same."""
    weights = np.atleast_2d(aggregate.weights_)[:, aggregate.support_]
    if (weights != weights[0]).any():
        raise ValueError(
            "With per_target=True each target has its own hat matrix. For target t, "
            "add up the candidates' affine_forms, each times its entry of weights_[t]."
        )
    return weights[0]


def _fit(
    estimators: Sequence[Estimator],
    X: Data,
    y: ArrayLike | None,
    sample_weight: ArrayLike | None,
) -> list[Member]:
    candidates = from_list((None, estimator) for estimator in estimators)
    refuse_non_affine(candidates)
    X = indexable(X)
    target = check_target(stand_in_target(count_rows(X) or 0) if y is None else y)
    deliver_weights(candidates, check_weights(sample_weight, check_rows(X, target)))
    X = take(X, None)
    rows = Features(X, target, None, len(target), True, [X])
    found = fit_members(candidates, rows, fit_step_without_y, X, len(target))
    members = [found[candidate.index] for candidate in candidates]
    emit(note for member in members for note in member.family.notes)
    if y is None:
        warn_if_y_is_needed(members)
    return members
