"""Checks that an estimator's own ``fit`` and ``predict`` would make."""

from collections.abc import Sequence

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


def have_same_data(estimators: Sequence[Estimator], *stored: str) -> bool:
    """Return whether fitted estimators agree on feature names and on these arrays."""
    first, *others = estimators
    names = getattr(first, "feature_names_in_", [])
    return all(
        np.array_equal(names, getattr(each, "feature_names_in_", []))
        and all(are_equal(getattr(first, name), getattr(each, name)) for name in stored)
        for each in others
    )


def are_equal(X: Data, other: Data) -> bool:
    """Return whether two arrays or sparse matrices have the same type and entries."""
    if X is other:
        return True
    if type(X) is not type(other) or X.shape != other.shape or X.dtype != other.dtype:
        return False
    if sparse.issparse(X):
        return not (other != X).nnz
    return np.array_equal(X, other, equal_nan=X.dtype.kind == "f")
