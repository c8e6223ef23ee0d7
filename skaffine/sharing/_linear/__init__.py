"""Shared fits of linear models that are not affine in y."""

from . import coordinate_descent, logistic, pca, pls  # noqa: F401
