"""Shared fits of decision trees, forests and bagging."""

from . import bagging, forests, trees  # noqa: F401
