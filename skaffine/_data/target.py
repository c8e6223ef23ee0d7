"""What y is: numbers, class labels, or anything else."""

import copy
import math
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._typing import Array
from .._validation import check_target
from .selection import take_values


class Target:
    """A y that only the estimators understand. It is passed on untouched.

    Attributes
    ----------
    response : str or None
        The method whose held-out output can be kept, and compared with ``Y``.
    Y : ndarray of shape (n_samples, n_columns)
        The response of a perfect model. It exists only if there is a response.
    complaint : str
        Why the y of regressors is not plain numbers, in case they all reject it.
    """

    response: ClassVar[str | None] = None
    Y: Array

    complaint = ""

    def __init__(self, y: Any, complaint: str = "") -> None:
        self.y, self.complaint = y, complaint

    @property
    def width(self) -> int:
        """About how many numbers a model's response has for each sample."""
        return math.prod(getattr(self.y, "shape", ())[1:])

    @property
    def levels(self) -> Array:
        """Columns of numbers, by which validation folds can be compared."""
        try:
            return label_codes(self.y)[:, None]
        except (TypeError, ValueError):
            return np.empty((0, 0))

    def take(self, rows: Array) -> "Target":
        """Return the target of some of the samples."""
        part = copy.copy(self)
        part.y = take_values(self.y, rows)
        return part


class Numbers(Target):
    """The target of regressors. ``Y`` is y in float64, with a column for each."""

    response = "predict"

    def __init__(self, y: Any) -> None:
        values = check_target(y)
        self.y, self.Y = y, values.reshape(len(values), -1)

    @property
    def width(self) -> int:
        return self.Y.shape[1]

    @property
    def levels(self) -> Array:
        return self.Y

    def take(self, rows: Array) -> Target:
        part = super().take(rows)
        part.Y = self.Y[rows]
        return part


class Labels(Target):
    """One class for each sample. ``codes`` holds their positions in ``classes``."""

    response = "predict_proba"

    def __init__(self, y: Any) -> None:
        labels = np.asarray(y)
        if labels.shape[1:] not in ((), (1,)) or not labels.ndim:
            raise ValueError("y does not hold one label for each sample.")
        self.y = y
        self.classes, self.codes = np.unique(labels.ravel(), return_inverse=True)
        is_text = all(isinstance(label, str) for label in self.classes)
        if not is_text and (
            labels.dtype.kind not in "biuf"
            or np.any(self.classes != np.rint(self.classes))
        ):
            raise ValueError("The labels are neither text nor whole numbers.")

    @cached_property
    def Y(self) -> Array:  # type: ignore[override]
        """The labels, one-hot encoded."""
        return (self.codes[:, None] == np.arange(len(self.classes))).astype(float)

    @property
    def width(self) -> int:
        return len(self.classes)

    @property
    def levels(self) -> Array:
        return self.codes[:, None]

    def take(self, rows: Array) -> Target:
        part: Any = super().take(rows)
        part.codes = self.codes[rows]
        vars(part).pop("Y", None)
        return part

    def encode(self, labels: Any) -> Array:
        """Return the positions of labels in ``classes``. Raise for an unknown one."""
        codes = np.searchsorted(self.classes, labels).clip(max=len(self.classes) - 1)
        if not np.array_equal(self.classes[codes], labels):
            raise ValueError("The estimator gives labels that are not in y.")
        return codes


def label_codes(labels: Any) -> Array:
    """Return a number for each distinct label, or each distinct row of labels."""
    rows = np.asarray(labels).astype(str).reshape(len(labels), -1)
    return np.unique(rows, axis=0, return_inverse=True)[1].ravel()
