"""Policies, which decide what candidates run on what splits."""

from .base import Cells, Policy

__all__ = ["Cells", "Policy"]
