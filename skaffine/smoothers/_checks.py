"""Checks that an estimator's own ``fit`` and ``predict`` would make."""

import numpy as np
from scipy import sparse

from .._data.rows import describe_columns
from .._typing import Data, Estimator, Params


def check_columns(fitted: Params, X: Data) -> None:
    """Raise unless X has the columns that ``describe_columns`` recorded in the fit."""
    given = describe_columns(X)
    expected, found = fitted.get("n_features_in_"), given.get("n_features_in_")
    if expected is not None and found is not None and expected != found:
        raise ValueError(
            f"X has {found} features, but the candidate is expecting {expected} "
            "features as input."
        )
    name = "feature_names_in_"
    if name in fitted and name in given and (fitted[name] != given[name]).any():
        raise ValueError(
            "The feature names should match those that were passed during fit: "
            f"expected {list(fitted[name])}; got {list(given[name])}."
        )


def have_same_names(estimator: Estimator, other: Estimator) -> bool:
    """Return whether two fitted estimators expect the same column names, or none."""
    names = getattr(estimator, "feature_names_in_", [])
    return np.array_equal(names, getattr(other, "feature_names_in_", []))


def are_equal(X: Data, other: Data) -> bool:
    """Return whether two arrays or sparse matrices have the same type and entries."""
    if X is other:
        return True
    if type(X) is not type(other) or X.shape != other.shape or X.dtype != other.dtype:
        return False
    if sparse.issparse(X):
        return not (other != X).nnz
    return np.array_equal(X, other, equal_nan=X.dtype.kind == "f")
