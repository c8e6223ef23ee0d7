"""Q-aggregation of any regressors, from their residuals on held-out folds."""

from .estimator import QAggregatedSearchCV

__all__ = ["QAggregatedSearchCV"]
