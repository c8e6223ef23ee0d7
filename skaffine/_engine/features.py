"""The data of one split, after some of a pipeline's steps have transformed it."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.compose import TransformedTargetRegressor

from .._data.rows import loaded
from .._data.selection import take_params
from .._data.target import Target
from .._typing import Array, Data, Estimator, Key, Params
from .._validation import check_target


@dataclass(frozen=True)
class Features:
    """Training rows, and rows to predict, as the fitted ``steps`` have left them."""

    X: Data
    y: Any
    rows: Array | None  # Which of the user's rows X has. None is all.
    n_rows: int  # How many rows the user gave, and so each per-row parameter has.
    reraise: bool  # Whether an error is raised, or recorded as a Failure.
    new_X: Sequence[Data] = ()  # An entry that a step failed on is a Failure.
    new_targets: Sequence[Target] = ()  # Those rows' y, never transformed.
    steps: tuple[Estimator, ...] = ()
    seconds: float = 0.0  # The time that the steps took.
    is_single_use: bool = (
        False  # Whether reading X, or an entry of new_X, may spoil it.
    )
    caches: dict[Key, dict[Key, Any]] = field(default_factory=dict)
    # Takes an estimator, and is entered for as long as its ordinary fit lasts.
    around_fit: Callable[[Estimator], AbstractContextManager[Any]] = nullcontext

    @cached_property
    def loaded(self) -> Data:
        """X in memory."""
        return loaded(self.X)

    @cached_property
    def Y(self) -> Array:
        """y in float64, with a column for each target."""
        target = check_target(self.y)
        return target.reshape(len(target), -1)

    @cached_property
    def n_targets(self) -> int:
        shape = getattr(self.y, "shape", None) or np.shape(self.y)
        return shape[1] if len(shape) > 1 else 1

    @property
    def target_transforms(self) -> list[Estimator]:
        return [s for s in self.steps if isinstance(s, TransformedTargetRegressor)]

    def select(self, params: Params) -> Params:
        """Cut the fit parameters that have a value for each row down to these rows."""
        return take_params(params, self.rows, self.n_rows)

    def changed(self, **changes: Any) -> "Features":
        """Return these features with some fields replaced, and nothing cached."""
        return replace(self, caches={}, **changes)

    def to_original_units(self, predictions: Array) -> Array:
        """Undo the target transforms on predictions of shape (rows, any, targets)."""
        for transform in reversed(self.target_transforms):
            members = [
                np.reshape(transform.predict(values.copy()), (len(values), -1))
                for values in predictions.transpose(1, 0, 2)
            ]
            predictions = np.stack(members, axis=1)
        return predictions
