"""Q-aggregation of any regressors, from their predictions on held-out folds."""

from .base import BaseSearch
from .estimator import QAggregatedSearchCV
from .randomized import QAggregatedRandomizedSearchCV

__all__ = ["BaseSearch", "QAggregatedRandomizedSearchCV", "QAggregatedSearchCV"]
