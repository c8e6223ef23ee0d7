"""Steps of a pipeline whose smaller fits can be cut from their largest one."""

from collections.abc import Callable
from typing import NamedTuple

from .._typing import Data, Estimator, Key


class NestedStep(NamedTuple):
    """How to share a step whose output is the first columns of a larger step's."""

    # Takes an unfitted step and X. It is equal for nested steps, or else None.
    key: Callable[[Estimator, Data], Key | None]
    n_columns: Callable[[Estimator], int]
    # Takes the largest step, fitted to X, and returns the fit of so many columns.
    truncated: Callable[[Estimator, int, Data], Estimator]


NESTED_STEPS: dict[type, NestedStep] = {}
