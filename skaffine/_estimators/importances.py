"""The feature importances of a mix."""

import re
from collections.abc import Sequence

import numpy as np
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator

from .._candidates.chain import fitted_links
from .._data.twins import same_state
from .._typing import Array, Estimator

_INSTEAD = "sklearn.inspection.permutation_importance explains any mix."


def mean_importances(members: Sequence[Estimator], weights: Array) -> Array:
    """Return the weighted mean of the members' importances, which sums to one.

    Raise AttributeError unless all have importances for the same features. A member
    that uses no feature, such as a tree with one leaf, does not count.
    """
    chains = [_links(member) for member in members]
    each = [_shares(chain[-1]) for chain in chains]
    if len({shares.shape for shares in each}) > 1 or not _see_same_features(chains):
        raise AttributeError(
            "feature_importances_ exists only if all of estimators_ see the same "
            f"features, and their preprocessing differs. {_INSTEAD}"
        )
    mean = weights @ np.array(each)
    return mean / (mean.sum() or 1.0)


def _links(member: Estimator) -> list[Estimator]:
    """The steps that transform X, and the model that they lead to."""
    *steps, final = fitted_links(member)
    if isinstance(final, TransformedTargetRegressor):
        return [*steps, *_links(final.regressor_)]
    if isinstance(final, FrozenEstimator):
        return [*steps, *_links(final.estimator)]
    return [*steps, final]


def _shares(model: Estimator) -> Array:
    importances = getattr(model, "feature_importances_", None)
    if importances is None:
        raise AttributeError(
            "feature_importances_ exists only if every one of estimators_ has it, and "
            f"{type(model).__name__} does not. {_INSTEAD}"
        )
    values = np.asarray(importances, dtype=np.float64)
    return values / (values.sum() or 1.0)


def _see_same_features(chains: list[list[Estimator]]) -> bool:
    if all(same_state(chains[0][:-1], chain[:-1]) for chain in chains[1:]):
        return True
    # All get the same X. Ask a transformer, since boosters rename or forget columns.
    first = max(chains, key=len)[0]
    names = [_feature_names(first, chain[:-1]) for chain in chains]
    return names[0] is not None and all(each == names[0] for each in names)


def _feature_names(first: Estimator, steps: list[Estimator]) -> list[str] | None:
    """Name the steps' output after the columns that ``first`` saw, or return None.

    A name such as "pca0" does not say what a feature is made of, so it is no proof
    that two features are the same.
    """
    try:
        numbered = [f"x{j}" for j in range(first.n_features_in_)]
        names = columns = list(getattr(first, "feature_names_in_", numbered))
        for step in steps:
            names = list(step.get_feature_names_out(names))
    except (AttributeError, TypeError, ValueError):
        return None
    known = set(columns)
    # A ColumnTransformer puts the name of each part before the names of its columns.
    names = [name if name in known else name.rpartition("__")[2] for name in names]
    derived = re.compile(rf"(^|[_ ])({'|'.join(map(re.escape, columns))})($|[_ ^])")
    return names if all(n in known or derived.search(n) for n in names) else None
