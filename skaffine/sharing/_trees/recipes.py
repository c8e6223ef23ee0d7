"""The arguments that may differ within a family of trees, in a form that compares.

Settings that give the same tree get the same recipe. On ten features, for example,
``max_features`` of "sqrt", "log2" and 3 are all one.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ..._typing import Params
from ..._validation import is_count, is_integer, is_nonnegative, none_or, one_of
from .limits import Limits


def _is_fraction(value: Any) -> bool:
    return isinstance(value, float) and 0 < value <= 1


def _is_two_or_more(value: Any) -> bool:
    return is_integer(value) and value >= 2


def _is_feature_count(value: Any) -> bool:
    return is_count(value) or _is_fraction(value) or one_of("sqrt", "log2")(value)


# The values that scikit-learn accepts. Any other is left to fail in an ordinary fit.
RECIPE_ARGUMENTS: Mapping[str, Callable[[Any], bool]] = {
    "ccp_alpha": is_nonnegative,
    "max_depth": none_or(is_count),
    "max_features": none_or(_is_feature_count),
    "max_leaf_nodes": none_or(_is_two_or_more),
    "min_impurity_decrease": is_nonnegative,
    "min_samples_leaf": lambda v: is_count(v) or (_is_fraction(v) and v < 1),
    "min_samples_split": lambda v: _is_two_or_more(v) or _is_fraction(v),
    "min_weight_fraction_leaf": lambda v: is_nonnegative(v) and v <= 0.5,
}


class SplitRule(NamedTuple):
    """The arguments that decide which split a node gets, with fractions as counts.

    Trees under different rules share nothing but the checks of the data.
    """

    min_samples_leaf: int
    max_features: int
    max_leaf_nodes: int | None
    min_impurity_decrease: float
    min_weight_fraction_leaf: float

    @property
    def allows_cuts(self) -> bool:
        """Whether the top of a deep tree is distributed as a shallow one.

        Not with a budget of leaves, which a shallow tree spends elsewhere.
        """
        return self.max_leaf_nodes is None


class Recipe(NamedTuple):
    """How a tree is split, where it stops growing, and how it is then pruned."""

    rule: SplitRule
    limits: Limits
    ccp_alpha: float

    @classmethod
    def of(cls, setting: Params, n_rows: int, n_features: int) -> "Recipe":
        """Return the recipe that a setting implies on training data of this shape."""
        leaf = _row_count(setting["min_samples_leaf"], n_rows)
        split = _row_count(setting["min_samples_split"], n_rows)
        rule = SplitRule(
            leaf,
            _feature_count(setting["max_features"], n_features),
            setting["max_leaf_nodes"],
            setting["min_impurity_decrease"],
            setting["min_weight_fraction_leaf"],
        )
        depth = int(setting["max_depth"] or 0) or math.inf
        return cls(rule, Limits(depth, max(split, 2 * leaf)), setting["ccp_alpha"])


def growth_arguments(rule: SplitRule, limits: Limits) -> Params:
    """Return the arguments of a tree or a forest that grows so, and is not pruned."""
    return {
        **rule._asdict(),
        "max_depth": None if limits.depth == math.inf else limits.depth,
        "min_samples_split": limits.rows,
        "ccp_alpha": 0.0,
    }


def _row_count(size: Any, n_rows: int) -> int:
    return int(size) if is_integer(size) else math.ceil(size * n_rows)


def _feature_count(size: Any, n_features: int) -> int:
    if size is None:
        return n_features
    if isinstance(size, str):
        size = math.sqrt(n_features) if size == "sqrt" else math.log2(n_features)
    elif not is_integer(size):
        size = size * n_features
    return max(1, int(size))
