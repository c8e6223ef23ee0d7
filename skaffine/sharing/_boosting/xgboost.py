"""XGBoost across ``n_estimators``. Only its own estimators bring the library in."""

import copy
import sys
from typing import Any

import numpy as np
from sklearn.base import is_regressor

from ..._data.isolation import input_for, is_scalar, params_for
from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_anything, is_count, is_integer, none_or, one_of
from .._base import FitTask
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
# The arguments that an estimator's fit reads itself, to prepare the data or the task.
_READ_BY_FIT = """
    enable_categorical eval_metric max_bin missing n_jobs num_class objective
    tree_method verbosity
"""
# With any of these below one, training draws random numbers in each round.
_SAMPLING = ("subsample", "colsample_bytree", "colsample_bylevel", "colsample_bynode")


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

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return True

    def fit_longest(self, index: int, X: Data, unfitted: Estimator) -> Estimator:
        """Fit the first family on these rows as usual, and the next on one matrix."""
        cache = self.task.cache
        terms, trainer = _terms_of(unfitted), cache.pop(_Trainer, None)
        if trainer and trainer.terms == terms:
            cache[_Trainer] = trainer
            if trainer.is_ready(X, self.task):
                self.n_real_fits += 1
                return trainer.fit(unfitted, self.rounds_asked(index))
            return self.fit_own(index, X, unfitted)
        del trainer  # Only one matrix is held at a time.
        blank = copy.copy(unfitted)
        model = self.fit_own(index, X, unfitted)
        if terms is not None:
            cache[_Trainer] = _Trainer(terms, blank, model)
        return model

    def rounds_asked(self, index: int) -> int:
        count = self.settings[index]["n_estimators"]
        return int(count or self.task.unfitted(index).get_num_boosting_rounds())

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return model.get_booster().num_boosted_rounds()

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator | None:
        booster = model.get_booster()
        if count < cls.rounds_kept(model) and _draws(model):
            return None  # A slice keeps the state that the generator had at the end.
        if model.objective == "reg:linear" or not is_scalar(model.random_state):
            return None  # The slice would rename the one, and not advance the other.
        start = _first_rounds(model, count)
        # The slices of some releases forget what the codes of categories stand for.
        # They would misread a frame whose categories are in another order.
        if _knows_categories(booster) and not _knows_categories(start):
            return None
        return _with_booster(unfitted, model, start)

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


class _Trainer:
    """Trains estimators on one quantised matrix, through XGBoost's native interface.

    That saves converting X for each fit, and running empty callbacks in each round.
    A real fit has checked the data, and shows what else ``fit`` sets. The trainer is
    used only if it reproduces the first round of that fit, byte for byte.
    """

    def __init__(self, terms: Any, unfitted: Estimator, model: Estimator) -> None:
        self.terms, self._unfitted = terms, copy.copy(unfitted)
        self._example = _with_booster(unfitted, model, _slice(model, 1))
        self._library = sys.modules["xgboost"]
        self._agrees: bool | None = None

    def is_ready(self, X: Data, task: FitTask) -> bool:
        """Build the matrix, the first time. Return whether it gives the real fit."""
        if self._agrees is None:
            self._matrix = self._quantise(X, task)
            if self._matrix is not None:
                trial = self.fit(self._unfitted, 1)
                expected = self._example.get_booster().save_raw()
                self._agrees = bool(_slice(trial, 1).save_raw() == expected)
            if not self._agrees:
                self._agrees, self._matrix = False, None
        return self._agrees

    def fit(self, unfitted: Estimator, n_rounds: int) -> Estimator:
        """Give an estimator the state that its own ``fit`` would."""
        example = self._example
        params = {**unfitted.get_xgb_params(), "objective": example.objective}
        if getattr(example, "n_classes_", 0) > 2:
            params["num_class"] = example.n_classes_
        if example.eval_metric is not None:
            params["eval_metric"] = example.eval_metric
        with self._library.config_context(verbosity=example.verbosity):
            booster = self._library.Booster(params, [self._matrix])
            booster.update(self._matrix, 0)
            # Each round would compare the same feature names again, by this private
            # method. If a release renames it, only the time is lost.
            booster._assign_dmatrix_features = lambda matrix: None
            for position in range(1, n_rounds):
                booster.update(self._matrix, position)
            del booster._assign_dmatrix_features
            booster.eval_set([])  # This records the default metric, as fit does.
        return _with_booster(unfitted, example, booster)

    def _quantise(self, X: Data, task: FitTask) -> Any:
        example = self._example
        try:
            return self._library.QuantileDMatrix(
                input_for(example, X),
                input_for(example, task.y),
                weight=params_for(example, task.params).get("sample_weight"),
                missing=example.missing,
                nthread=example.n_jobs,
                max_bin=example.max_bin,
                enable_categorical=example.enable_categorical,
            )
        except TypeError:  # The estimator takes more kinds of X than this matrix does.
            return None


def _terms_of(unfitted: Estimator) -> tuple[str, ...] | None:
    """What fits on one matrix must agree on, or None if this one cannot use it."""
    given = {**vars(unfitted), **(getattr(unfitted, "kwargs", None) or {})}
    values = [given.get(name) for name in _READ_BY_FIT.split()]
    if (
        not all(map(is_scalar, [*values, unfitted.random_state]))
        or unfitted.tree_method not in (None, "auto", "hist")
        or given.get("feature_types") is not None
        or given.get("feature_weights") is not None
    ):
        return None
    return type(unfitted).__name__, *map(repr, values)


def _with_booster(unfitted: Estimator, model: Estimator, booster: Any) -> Estimator:
    """Give an estimator the fitted state of a model, but with another booster."""
    unfitted.objective = model.objective  # With several classes, fit changes it.
    own = model.get_booster()
    for name, value in vars(model).items():
        if value is own or name.endswith("_"):
            setattr(unfitted, name, booster if value is own else value)
    return unfitted


def _draws(model: Estimator) -> bool:
    return any(getattr(model, name) not in (None, 1) for name in _SAMPLING)


def _first_rounds(model: Estimator, count: int) -> Any:
    """Return a new booster that holds the first rounds of a model."""
    booster = model.get_booster()
    return (
        booster.copy()
        if count == booster.num_boosted_rounds()
        else _slice(model, count)
    )


def _slice(model: Estimator, count: int) -> Any:
    booster = model.get_booster()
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
