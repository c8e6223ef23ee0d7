"""Q-aggregation of affine estimators, each fitted once to all the rows."""

from .estimator import QAggregatedRegressor

__all__ = ["QAggregatedRegressor"]
