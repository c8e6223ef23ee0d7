"""The base class of the shared fits that also give hat matrices."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Literal, NamedTuple, TypeVar

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from .._data.memory import require_memory
from .._linalg.norms import operator_norm
from .._typing import Array, Data, Estimator, Params
from ..sharing._base import FitTask, SharedFit
from ..sharing._protocols import TiedToRows

Need = Literal["predictions", "traces", "leverages"]
S = TypeVar("S", bound="Smoother")

# Below this, 1 - leverage has lost too many digits to divide by.
MIN_SLACK = 1e-7


class InSample(NamedTuple):
    """The residuals and leverages of a smoother's candidates on the training samples.

    Nothing here is scaled by the sample weights. The residuals of a sample with zero
    weight are never read, and may be any finite numbers.
    """

    residuals: Array  # (n_samples, n_candidates, n_targets)
    leverages: Array | None = None  # (n_samples, n_candidates)
    loo: Array | None = None  # leave-one-out residuals, shaped as the residuals


class Smoother(SharedFit):
    """Base class for computing several affine regressors from a single fit.

    Each candidate predicts ``A y + b`` on the training samples, for a hat matrix A and
    an offset b that do not depend on y. Candidates that differ only in the
    hyperparameters named in ``path`` form a *family*, and one instance fits them all.

    A subclass sets ``path`` and ``arguments``, writes :meth:`fit`, :meth:`predict`
    and :meth:`leverages`, and is named in :func:`register_smoother`. The other
    methods have defaults, to be overridden for speed.

    Parameters
    ----------
    settings : list of dict
        The hyperparameters of each candidate. They differ only in ``path``.
    need : {"predictions", "traces", "leverages"}, default="leverages"
        The most detailed result that will be requested, so that :meth:`fit` can skip
        the work for the others.

    Attributes
    ----------
    path : tuple of str
        The names of the hyperparameters that may differ within a family.
    arguments : dict
        For each hyperparameter, a function that returns whether this smoother supports
        a value. A candidate with an unsupported value, or with a non-default value for
        a hyperparameter not listed here, is fitted by its own ``fit``.
    exact_loo : bool
        Whether the leave-one-out residuals of this fit equal real refits.
    notes : list of str
        Warnings for the user, which :meth:`fit` may append.
    """

    is_cheap: ClassVar[bool] = True
    exact_loo = False
    # Whether, once fitted, in_sample takes any block of the training rows. This
    # needs ReadsRows.
    _streams = False
    # The attributes that ``release`` sets to None.
    _released: ClassVar[tuple[str, ...]] = ()
    _task_weights: Array | None = None

    def __init__(self, settings: Sequence[Params], need: Need = "leverages") -> None:
        super().__init__(settings)
        self.need = need

    def fit_task(self, task: FitTask) -> None:
        """Check and convert the task's data, and call :meth:`fit`."""
        X, Y, weights = self._checked(task)
        self._task_weights = weights if self.need == "predictions" else None
        self._fit(X, Y, weights)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator | None:
        """Return one candidate as a fitted estimator, or None if it needs a fit.

        In a search, the regressors of :mod:`skaffine.models` also store the sample
        weights of the fit.
        """
        member = super().fitted_estimator(index, unfitted)
        if hasattr(member, "_keep_weights") and self.need == "predictions":
            unfitted._keep_weights(self._task_weights, self._shape[0])
        return member

    def predict_splits(
        self, task: FitTask, splits: Sequence[Any]
    ) -> list[Array] | None:
        """Give leave-one-out predictions from one fit, where they equal real refits."""
        if len(splits) < 3 or isinstance(self, TiedToRows):
            return None
        if not all(len(split.test) == 1 and split.trains_on_rest for split in splits):
            return None
        X, Y, weights = self._checked(task)
        if weights is not None and not weights.all():
            return None
        self.need = "leverages"
        try:
            loo = self._fit(X, Y, weights).in_sample(X, Y, weights).loo
        # In numpy 1.24 a LinAlgError is no ValueError.
        except (MemoryError, ValueError, np.linalg.LinAlgError):
            return None
        if loo is None or not (self.exact_loo and np.isfinite(loo).all()):
            return None
        predictions = Y[:, None] - loo
        return [predictions[split.test] for split in splits]

    @abstractmethod
    def leverages(self) -> Array:
        """Return each hat matrix's diagonal, in shape (n_samples, n_candidates)."""

    def traces(self) -> Array:
        """Return the trace of each hat matrix: the degrees of freedom."""
        return self.leverages().sum(axis=0)

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        """Return the training residuals, and leverages if ``need`` asks for them."""
        residuals = Y[:, None, :] - self.predict(X)
        return self._as_needed(residuals, Y, weights)

    def operator(self, index: int) -> LinearOperator:
        """Return one candidate's hat matrix. The default builds a dense array."""
        return self._operator_at(index, self._training[0])

    def norm_bounds(self) -> Array:
        """Return an upper bound on each hat matrix's sample-weighted operator norm."""
        weights = self._training[1]
        indices = range(len(self.settings))
        return np.array([operator_norm(self.operator(j), weights) for j in indices])

    def projectors(self) -> Array:
        """Return which hat matrices are known to be orthogonal projections."""
        return np.zeros(len(self.settings), dtype=bool)

    def release(self) -> None:
        """Free whatever :meth:`predict` and :meth:`fitted_attributes` do not need."""
        self._training: tuple[Data, Array | None] = (None, None)
        vars(self).pop("_last_results", None)
        vars(self).update(dict.fromkeys(self._released))

    def _fit(self: S, X: Data, Y: Array, weights: Array | None) -> S:
        """Fit, and remember the rows for the default methods."""
        self._training = (X, weights)
        self._shape = Y.shape
        self.fit(X, Y, weights)
        return self

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        """The map from y to one candidate's predictions at any rows."""
        return aslinearoperator(self._dense(index, X_new))

    def _leverages_at(self, X_new: Data) -> Array:
        """The diagonal of each :meth:`_operator_at`, for as many rows as in fit."""
        indices = range(len(self.settings))
        return np.column_stack(
            [self._dense(j, X_new).diagonal().copy() for j in indices]
        )

    def _offsets_at(self, X_new: Data) -> Array:
        """Each candidate's b at some rows: its predictions after a fit to zero."""
        X, weights = self._training
        twin = type(self)(self.settings, "predictions")
        return twin._fit(X, np.zeros(self._shape), weights).predict(X_new)

    def _once(self, compute: Callable[[Data], Any], X: Data) -> Any:
        """Return ``compute(X)``, and keep it so that the candidates share one copy."""
        last = vars(self).setdefault("_last_results", {})
        if compute.__name__ not in last or last[compute.__name__][0] is not X:
            last[compute.__name__] = X, compute(X)
        return last[compute.__name__][1]

    def _dense(self, index: int, X_new: Data) -> Array:
        """The matrix from y to one candidate's predictions, by fitting unit vectors."""
        n = self._shape[0]
        require_memory(n, 4, "hat matrix")
        X, weights = self._training
        alone = type(self)([self.settings[index]], "predictions")
        columns = alone._fit(X, np.eye(n, n + 1), weights).predict(X_new)[:, 0]
        return columns[:, :n] - columns[:, n:]

    def _as_needed(self, residuals: Array, Y: Array, weights: Array | None) -> InSample:
        """The residuals of all the training rows, and what else ``need`` asks."""
        if self.need != "leverages":
            return InSample(residuals)
        return self._with_loo(residuals, self.leverages(), Y, weights)

    def _with_loo(
        self, residuals: Array, leverages: Array, Y: Array, weights: Array | None
    ) -> InSample:
        """Add ``residual / (1 - leverage)``.

        A row of leverage one is fitted from itself alone, so the formula says
        nothing of it. It is charged its distance from the mean of y.
        """
        slack = 1 - leverages
        if slack.min() >= MIN_SLACK:
            room = slack[:, :, None] if Y.shape[1] == 1 else None
            loo = np.divide(residuals, slack[:, :, None], out=room)
            return InSample(residuals, leverages, loo)
        lost = np.abs(slack) < MIN_SLACK
        slack[lost] = 1.0
        loo = residuals / slack[:, :, None]
        if lost.any():
            self.exact_loo = False
            loo[lost] = (Y - np.average(Y, axis=0, weights=weights))[lost.nonzero()[0]]
        return InSample(residuals, leverages, loo)
