"""The blend of several models or searches."""

from .estimator import QAggregatedBlend

__all__ = ["QAggregatedBlend"]
