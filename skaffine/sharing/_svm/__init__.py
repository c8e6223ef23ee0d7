"""The shared fit of support vector machines."""

from . import shared_fit  # noqa: F401
