"""Weigh scikit-learn models by Q-aggregation, with a faster GridSearchCV."""

from . import exceptions, models, noise, plot, procedures, sharing, smoothers, theory
from ._affine_form import AffineForm, affine_form
from ._confidence_band import confidence_band
from ._estimators.blend import QAggregatedBlend
from ._estimators.regressor import QAggregatedRegressor
from ._estimators.search import QAggregatedRandomizedSearchCV, QAggregatedSearchCV
from ._estimators.tabular import TabularRegressor
from .models import ProjectionRegressor
from .procedures import aggregate

__version__ = "0.1.0"

__all__ = [
    "AffineForm",
    "ProjectionRegressor",
    "QAggregatedBlend",
    "QAggregatedRandomizedSearchCV",
    "QAggregatedRegressor",
    "QAggregatedSearchCV",
    "TabularRegressor",
    "affine_form",
    "aggregate",
    "confidence_band",
    "exceptions",
    "models",
    "noise",
    "plot",
    "procedures",
    "sharing",
    "smoothers",
    "theory",
]
