"""The base class of shared fits, and the task that one is given."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from .._data.isolation import input_for
from .._data.rows import count_rows, describe_columns
from .._typing import Array, Data, Estimator, Key, Params
from .._validation import check_lengths, check_target, check_weights


class Declined(Exception):
    """Raised by a shared fit that cannot match the estimator's own fit on this data.

    The message says why. The candidates are then fitted one by one, with no warning.
    """


def never_pause(loss: float) -> bool:
    """Stand for ``FitTask.should_pause`` in a fit that must run to its end."""
    return False


@dataclass(frozen=True)
class FitTask:
    """The training data and the options of one shared fit.

    The candidates that share the fit form a *family*, and are its *members*.

    Attributes
    ----------
    X : object
        The features, after any steps of a pipeline. Read them through
        :meth:`SharedFit.prepare`.
    y : object
        The target, as the members' own ``fit`` would get it.
    params : dict
        The keyword arguments of that ``fit``.
    unfitted : callable
        Takes the position of a member, and returns a new, unfitted clone of it.
    exact : sequence of bool
        For each member, whether it must equal its own fit when it has a fixed
        ``random_state``. Otherwise it may be the fit that another ``random_state``
        would give, the same on every run.
    n_jobs : int
        How many cores this task may use. It is above one only if those cores would
        otherwise be idle.
    cache : dict
        Shared with other families that are fitted on the same X, y and ``params``.
    is_classifier : bool
        Whether the members are classifiers, so that y holds labels of any type.
    should_pause : callable
        A fit that makes several real fits may call this between them. If it returns
        True, the fit should postpone its other members, so that a search can save its
        work or keep to its time limit. It takes the seconds of work that would then be
        repeated, or infinity if those members' results would change.
    """

    X: Data
    y: Any
    params: Params
    unfitted: Callable[[int], Estimator]
    exact: Sequence[bool]
    n_jobs: int = 1
    cache: dict[Key, Any] = field(default_factory=dict)
    is_classifier: bool = False
    should_pause: Callable[[float], bool] = field(default_factory=lambda: never_pause)


class SharedFit(ABC):
    """Base class for computing several candidates from a single fit.

    Candidates that differ only in the hyperparameters named in ``path`` form a
    *family*, and are its *members*. One instance fits and predicts for all of them.

    A subclass sets ``path`` and ``arguments``, writes :meth:`fit` and
    :meth:`predict`, and is named in :func:`register_shared_fit`. For a classifier,
    it may also write :meth:`predict_proba` and :meth:`decision_function`. The other
    methods have defaults, to be overridden for speed.

    Parameters
    ----------
    settings : list of dict
        The hyperparameters of each member of the family.

    Attributes
    ----------
    path : tuple of str
        The names of the hyperparameters that may differ within a family.
    arguments : dict
        For each hyperparameter, a function that returns whether this fit supports a
        value. A candidate with an unsupported value, or with a non-default value for a
        hyperparameter not listed here, is fitted by its own ``fit``.
    fit_parameters : tuple of str
        The keyword arguments of the estimator's ``fit`` that this fit supports.
    is_cheap : bool
        Whether it is so fast that a search with ``race`` should not drop its members.
    n_real_fits : float
        The number of calls of the estimator's own ``fit`` that this fit is equivalent
        to, as ``summary()`` counts them.
    n_seed_fits : float
        How many of those ``exact=False`` would have saved. Nothing reads it.
    postponed : sequence of int
        The positions of members that :meth:`fit` had no memory or time for, and removed
        from ``settings``. They are fitted afterwards, as a family of their own. At
        least one member must remain.
    notes : list of str
        Warnings for the user, which :meth:`fit` may append.

    See Also
    --------
    skaffine.smoothers.Smoother : The subclass for regressors that are affine in y.
    """

    path: ClassVar[tuple[str, ...]] = ()
    arguments: ClassVar[Mapping[str, Callable[[Any], bool]]] = {}
    fit_parameters: ClassVar[tuple[str, ...]] = ("sample_weight",)
    is_cheap: ClassVar[bool] = False
    n_real_fits: float = 1
    n_seed_fits: float = 0
    postponed: Sequence[int] = ()
    _flat_target = True

    def __init__(self, settings: Sequence[Params]) -> None:
        self.settings = settings
        self.notes: list[str] = []

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        """Return the hyperparameters on which the members of a family must agree.

        The default is all but ``path``. The result must not depend on the value of a
        number in ``path``.
        """
        return {name: v for name, v in setting.items() if name not in cls.path}

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        """Return the reason why a candidate is not supported on this X, or None."""
        return None

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        """Return whether this is likely to be faster than fitting each member."""
        return True

    @classmethod  # noqa: B027
    def check_memory(cls, setting: Params, n_rows: int) -> None:
        """Raise MemoryError, before any fit, if this many samples need too much."""

    def prepare(self, X: Data) -> Data:
        """Return X as :meth:`fit` and :meth:`predict` take it.

        X is loaded into memory, and copied if user-defined code might modify it.
        """
        return input_for((type(self), self.settings[0]), X)

    def fit_task(self, task: FitTask) -> None:
        """Check and convert the task's data, and call :meth:`fit`."""
        self.fit(*self._checked(task))

    @abstractmethod
    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        """Do the shared work, without changing the arguments.

        X is whatever the members' own ``fit`` would get, not yet validated. Y has
        shape (n_samples, n_targets). It is float64 for a regressor, and holds the
        labels as they are for a classifier. Weights may be zero.
        """

    @abstractmethod
    def predict(self, X: Data) -> Array:
        """Return predictions of shape (n_samples, n_members, n_targets).

        For a classifier these are labels, and this is called only for one target.
        """

    def predict_proba(self, X: Data) -> Array | None:
        """Return probabilities of shape (n_samples, n_members, n_classes).

        The classes are the sorted labels of the training samples. If this returns None,
        as by default, each member is built by :meth:`fitted_estimator` and its own
        method is called.
        """
        return None

    def decision_function(self, X: Data) -> Array | None:
        """Return the members' decision functions, stacked along the second axis.

        The shape is (n_samples, n_members) for two classes. If this returns None, as by
        default, each member is built by :meth:`fitted_estimator` and its own method is
        called.
        """
        return None

    def predict_splits(
        self, task: FitTask, splits: Sequence[Any]
    ) -> list[Array] | None:
        """Cross-validate at once, in place of one fit for each split.

        The task has all the samples. Each split has index arrays ``train`` and
        ``test``, and a flag ``trains_on_rest``, which is True if ``train`` is all the
        samples that are not in ``test``. Return what :meth:`predict` would give for
        each validation fold, or None to have the splits fitted one by one.
        """
        return None

    def fitted_attributes(self, index: int, flat: bool) -> Params | None:
        """Return the attributes that one member's own ``fit`` would set.

        ``flat`` is True if y was one-dimensional. If this returns None, as by default,
        the few members that are needed as estimators are fitted by their own ``fit``.
        """
        return None

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator | None:
        """Return one member as an ordinary fitted estimator, or None if it needs a fit.

        The default gives :meth:`fitted_attributes` to ``unfitted``, a new clone of it.
        """
        attributes = self.fitted_attributes(index, self._flat_target)
        if attributes is None:
            return None
        unfitted.__dict__.update(self._column_attributes, **attributes)
        return unfitted

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        """Return the predictions of fitted estimators whose shared arguments agree."""
        return [each.predict(input_for(each, X)) for each in estimators]

    def release(self) -> None:  # noqa: B027
        """Free whatever :meth:`predict` and :meth:`fitted_estimator` do not need."""

    def _checked(self, task: FitTask) -> tuple[Data, Array, Array | None]:
        """The arguments of :meth:`fit`. Note what a real fit would record of them."""
        X = self.prepare(task.X)
        target = np.asarray(task.y) if task.is_classifier else check_target(task.y)
        check_lengths(count_rows(X), len(target))
        self._column_attributes = describe_columns(X)
        self._flat_target = target.ndim == 1
        weights = check_weights(task.params.get("sample_weight"), len(target))
        Y = np.reshape(target, (len(target), -1))
        return X, *input_for(type(self), (Y, weights))


def yields_estimators(kind: type[SharedFit]) -> bool:
    """Return whether a shared fit can return its members as fitted estimators."""
    return (
        kind.fitted_attributes is not SharedFit.fitted_attributes
        or kind.fitted_estimator is not SharedFit.fitted_estimator
    )
