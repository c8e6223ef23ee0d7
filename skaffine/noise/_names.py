"""The names that ``noise_variance`` accepts."""

from collections.abc import Callable
from functools import partial
from typing import Any

from .. import noise

NAMED: dict[str, Callable[..., Any]] = {
    **{name: getattr(noise, name) for name in noise.__all__},
    "second_differences": partial(noise.differences, order=2),
}
