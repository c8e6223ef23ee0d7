"""XGBoost across ``n_estimators``. The library is never imported here."""

import copy
from typing import Any

import numpy as np
from sklearn.base import is_regressor

from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_anything, is_count, is_integer, none_or, one_of
from .._registry import register_by_name
from .rounds import FirstRounds, KnownArguments

# No round looks at how many follow it, whatever the values of these. The last two
# lines are settings of the library that its estimators take through **kwargs.
_ANY_VALUE = """
    base_score colsample_bylevel colsample_bynode colsample_bytree enable_categorical
    eval_metric feature_types feature_weights gamma grow_policy importance_type
    interaction_constraints learning_rate max_bin max_cat_threshold max_cat_to_onehot
    max_delta_step max_depth max_leaves min_child_weight missing monotone_constraints
    multi_strategy n_jobs num_parallel_tree reg_alpha reg_lambda sampling_method
    scale_pos_weight subsample tree_method validate_parameters verbosity
    alpha eta huber_slope lambda min_split_loss nthread num_class quantile_alpha seed
    silent tweedie_variance_power use_label_encoder
"""


class XGBoostRounds(FirstRounds):
    """The first rounds of one XGBoost fit.

    DART rescales earlier trees, a linear booster has no rounds to read off, and
    callbacks or early stopping may do anything. All take the ordinary route.
    """

    path = ("n_estimators",)
    arguments = KnownArguments(
        dict.fromkeys(_ANY_VALUE.split(), is_anything),
        n_estimators=none_or(is_count),
        booster=none_or(one_of("gbtree")),
        device=none_or(one_of("cpu")),
        objective=is_anything,
        random_state=none_or(is_integer),
    )
    fit_parameters = ("sample_weight", "verbose")
    rows_to_compare = 5_000

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        if np.size(setting.get("quantile_alpha", 0.5)) > 1:
            return "it predicts several quantiles of one target"
        return None

    def rounds_asked(self, index: int) -> int:
        return int(self.task.unfitted(index).get_num_boosting_rounds())

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return model.get_booster().num_boosted_rounds()

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator | None:
        booster, start = model.get_booster(), _first_rounds(model, count)
        # The slices of some releases forget what the codes of categories stand for.
        # They would misread a frame whose categories are in another order.
        if _knows_categories(booster) and not _knows_categories(start):
            return None
        # Copy the estimator, with the shorter booster in the place of its own.
        part = copy.deepcopy(model, {id(booster): start})
        part.n_estimators = unfitted.n_estimators
        return part

    @classmethod
    def begins_with(cls, model: Estimator, part: Estimator) -> bool:
        if not _adds_rounds(model):
            return False
        start = _first_rounds(model, cls.rounds_kept(part))
        return bool(start.save_raw() == part.get_booster().save_raw())

    @classmethod
    def predict_rounds(
        cls, model: Estimator, X: Data, counts: list[int], method: str
    ) -> list[Array]:
        if not _adds_rounds(model):
            respond = getattr(model, method)
            return [respond(X, iteration_range=(0, count)) for count in counts]
        found, so_far = [], None
        for rounds in zip([0, *counts], counts):
            so_far = model.predict(X, iteration_range=rounds, base_margin=so_far)
            found.append(so_far)
        return found


def _first_rounds(model: Estimator, count: int) -> Any:
    """Return a new booster that holds the first rounds of a model."""
    booster = model.get_booster()
    if count == booster.num_boosted_rounds():
        return booster.copy()
    if model.objective == "reg:linear":  # A slice fails under this former name.
        booster = booster.copy()
        booster.set_param("objective", "reg:squarederror")
    return booster[:count]


def _knows_categories(booster: Any) -> bool:
    """Whether a booster recodes categorical columns as they were in training."""
    return hasattr(booster, "get_categories") and not booster.get_categories().empty()


def _adds_rounds(model: Estimator) -> bool:
    """Whether a prediction is the plain sum of the rounds, with no link function."""
    return is_regressor(model) and model.objective in (
        "reg:squarederror",
        "reg:absoluteerror",
    )


register_by_name("xgboost", "XGBRegressor", XGBoostRounds)
register_by_name("xgboost", "XGBClassifier", XGBoostRounds)
