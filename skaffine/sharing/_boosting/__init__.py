"""Shared fits of boosted models."""

from . import adaboost, catboost, gradient, histogram, lightgbm, xgboost  # noqa: F401
