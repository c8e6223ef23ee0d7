"""Observers, which are told of each result as it arrives."""

from .base import Observer

__all__ = ["Observer"]
