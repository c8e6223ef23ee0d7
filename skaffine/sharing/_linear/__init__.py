"""Shared fits of linear models that are not affine in y."""

from . import coordinate_descent, logistic, pls  # noqa: F401
