"""Neighbour queries that candidates share, and the classifier that votes on them."""

from . import classifier  # noqa: F401
