"""LightGBM across the count of rounds. The library is never imported here."""

import copy
import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from sklearn.base import is_regressor

from ..._candidates.fingerprint import fingerprint
from ..._data.isolation import unshared
from ..._data.rows import count_rows
from ..._typing import Array, Data, Estimator, Key, Params
from ..._validation import is_anything, is_count, is_integer, none_or, one_of
from .._registry import register_by_name
from .rounds import FirstRounds, KnownArguments

# Any of these overrules n_estimators.
_ALIASES = """
    max_iter n_iter nrounds num_boost_round num_iteration num_iterations num_round
    num_rounds num_tree num_trees
""".split()  # noqa: SIM905
# No round looks at how many follow it, whatever the values of these. After the first
# three lines come settings of the library that its estimators take through **kwargs.
_ANY_VALUE = """
    class_weight colsample_bytree importance_type learning_rate max_depth
    min_child_samples min_child_weight min_split_gain n_jobs num_leaves objective
    random_state reg_alpha reg_lambda subsample subsample_for_bin subsample_freq
    alpha bagging_fraction bagging_freq bagging_seed boost_from_average cat_l2
    cat_smooth categorical_feature colsample_bynode data_sample_strategy deterministic
    eta extra_seed extra_trees fair_c feature_fraction feature_fraction_bynode
    feature_fraction_seed feature_pre_filter force_col_wise force_row_wise
    interaction_constraints is_unbalance lambda_l1 lambda_l2 linear_lambda linear_tree
    max_bin max_cat_threshold max_cat_to_onehot max_delta_step max_leaves metric
    min_data min_data_in_bin min_data_in_leaf min_data_per_group min_gain_to_split
    min_sum_hessian_in_leaf monotone_constraints monotone_constraints_method nthread
    num_class num_threads other_rate path_smooth poisson_max_delta_step reg_sqrt
    scale_pos_weight seed silent top_rate tweedie_variance_power use_missing verbose
    verbosity zero_as_missing
"""
# The library's other names for those settings.
_OTHER_NAMES = """
    app application bagging bagging_fraction_seed bin_construct_sample_cnt cat_column
    cat_feature categorical_column categorical_features extra_tree l1_regularization
    l2_regularization lambda linear_trees loss max_bins max_leaf max_leaf_nodes
    max_leaf_output max_tree_output mc mc_method metric_types metrics min_data_per_leaf
    min_hessian min_samples_leaf min_sum_hessian min_sum_hessian_per_leaf
    monotone_constraining_method monotone_constraint monotonic_cst nthreads num_classes
    num_leaf num_thread objective_type random_seed shrinkage_rate sub_feature
    sub_feature_bynode sub_row unbalance unbalanced_sets
"""
_is_additive = one_of("gbdt", "gbrt", "goss")
# With any of these, subsample may matter although subsample_freq is 0.
_ON_SAMPLING = """
    bagging bagging_fraction bagging_freq boosting data_sample_strategy sub_row
"""
_LIMITS = ("num_leaves", "max_depth")
_OTHER_LEAF_LIMITS = {"max_leaf", "max_leaf_nodes", "max_leaves", "num_leaf"}
_MOST_LEAVES = 131_072  # LightGBM refuses more.
# The models that are kept for other families have at most so many leaves in all.
_CACHED_LEAVES = 100_000


class LightGBMRounds(FirstRounds):
    """The first rounds of one LightGBM fit.

    DART and the random forest mode rescale earlier trees, so they take the ordinary
    route, as does early stopping.
    """

    path = ("n_estimators", *_ALIASES)
    arguments = KnownArguments(
        dict.fromkeys((_ANY_VALUE + _OTHER_NAMES).split(), is_anything)
        | dict.fromkeys(path, is_count),
        boosting_type=_is_additive,
        boosting=_is_additive,
        device=none_or(one_of("cpu")),
        device_type=none_or(one_of("cpu")),
    )
    fit_parameters = ("sample_weight", "categorical_feature", "feature_name")
    rows_to_compare = 2_000

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        """Keep apart members that give the count of rounds under different names.

        Leave out ``subsample`` where LightGBM ignores it, as it does by default.
        """
        shared = super().shared_arguments(setting)
        shared["aliases"] = " ".join(name for name in _ALIASES if name in setting)
        if _ignores_subsample(setting):
            del shared["subsample"]
        return shared

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return True

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        names = [name for name in _ALIASES if name in setting]
        if len(names) > 1:
            return f"two counts of rounds, {names[0]} and {names[1]}"
        return None

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        asked = [self.rounds_asked(index) for index in range(len(self.settings))]
        grown = self._grown(int(np.argmax(asked)), X)
        self.counts = [grown.kept[count - 1] for count in asked]
        self.sources = [grown.model] * len(asked)

    def _grown(self, index: int, X: Data) -> "_Grown":
        """Fit a member, unless another family's limits gave the very same trees."""
        setting = self.settings[index]
        cache: list[_Grown] = self.task.cache.setdefault(_Grown, [])
        rest = {**self.shared_arguments(setting), **dict.fromkeys(_LIMITS)}
        limits, key = _limits_of(setting), (self.task.is_classifier, fingerprint(rest))
        for grown in cache:
            is_enough = grown.key == key and len(grown.kept) >= self.rounds_asked(index)
            if limits and is_enough and grown.is_same_under(limits):
                return grown

        # A round that finds no split is dropped, though a later one may find some. So
        # note how many are kept after each.
        kept = []

        def note(progress: Any) -> None:
            kept.append(progress.model.current_iteration())

        model = self.fit_own(index, X, self.task.unfitted(index), callbacks=[note])
        grown = _Grown(copy.copy(model), kept, key, limits or (0, 0))
        if limits:
            leaves = min(limits[0], count_rows(X) or limits[0])
            grown.most_leaves = model.booster_.num_trees() * leaves
            cache.append(grown)
            while sum(each.most_leaves for each in cache) > _CACHED_LEAVES:
                del cache[0]
        return grown

    def rounds_asked(self, index: int) -> int:
        return _rounds_in(self.settings[index])

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return model.booster_.current_iteration()

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator | None:
        arguments, own = unfitted.get_params(), model.booster_
        if any(arguments[n] != getattr(model, n) for n in (*_LIMITS, "subsample")):
            return None  # The booster records them in several forms.
        asked = _rounds_in(arguments)
        text = own.model_to_string(num_iteration=count)
        text = re.sub(r"\[num_iterations: \d+\]", f"[num_iterations: {asked}]", text)
        booster = unshared(own).model_from_string(text)
        booster.params["num_iterations"] = asked
        # Copy the estimator, with the shorter booster in the place of its own.
        part = copy.deepcopy(model, {id(own): booster})
        for name in arguments.keys() & cls.path:
            setattr(part, name, arguments[name])
            if part.get_params()[name] != arguments[name]:  # It is recorded elsewhere.
                part.set_params(**{name: arguments[name]})
        return part

    @classmethod
    def begins_with(cls, model: Estimator, part: Estimator) -> bool:
        count = cls.rounds_kept(part)
        return _adds_rounds(model) and _trees(model, count) == _trees(part, count)

    @classmethod
    def predict_rounds(
        cls, model: Estimator, X: Data, counts: list[int], method: str
    ) -> list[Array]:
        if not _adds_rounds(model):
            return [getattr(model, method)(X, num_iteration=count) for count in counts]
        found, so_far = [], 0.0
        for start, stop in zip([0, *counts], counts):
            added = model.predict(X, start_iteration=start, num_iteration=stop - start)
            so_far = so_far + added
            found.append(so_far)
        return found


@dataclass
class _Grown:
    """A fitted model, with the count of rounds that it kept after each round."""

    model: Estimator
    kept: list[int]
    key: Key  # For all its arguments but the count of rounds and the limits.
    limits: tuple[float, float]  # On the leaves of a tree, and on its depth.
    most_leaves: float = 0
    _reached: dict[int, tuple[int, int]] = field(default_factory=dict)

    def is_same_under(self, limits: tuple[float, float]) -> bool:
        """Whether each limit is either its own, or was not reached in either fit."""
        for n_rounds in (1, len(self.kept)):  # The first round often settles it.
            if n_rounds not in self._reached:
                self._reached[n_rounds] = self._largest_tree(n_rounds)
            for own, other, size in zip(self.limits, limits, self._reached[n_rounds]):
                if other != own and size >= min(own, other):
                    return False
        return True

    def _largest_tree(self, n_rounds: int) -> tuple[int, int]:
        """The most leaves in any tree of the first rounds, and the greatest depth."""
        text = self.model.booster_.model_to_string(num_iteration=n_rounds)
        most_splits = deepest = 0
        for left, right in re.findall("\nleft_child=(.*)\nright_child=(.*)", text):
            # Splits are numbered after their parents, and leaves have negative numbers.
            depths = {"0": 1}
            for split, (first, second) in enumerate(zip(left.split(), right.split())):
                depths[first] = depths[second] = depths[str(split)] + 1
            most_splits = max(most_splits, len(depths) // 2)
            deepest = max(deepest, max(depths.values()) - 1)
        return most_splits + 1, deepest


def _limits_of(setting: Params) -> tuple[float, float] | None:
    """A setting's limits on leaves and on depth, if they are plain and valid."""
    leaves, depth = (setting[name] for name in _LIMITS)
    if not (is_integer(leaves) and is_integer(depth)) or _OTHER_LEAF_LIMITS & {
        *setting
    }:
        return None
    if not (2 <= leaves <= _MOST_LEAVES and abs(depth) <= _MOST_LEAVES):
        return None
    return leaves, depth if depth > 0 else math.inf


def _ignores_subsample(setting: Params) -> bool:
    fraction, frequency = setting["subsample"], setting["subsample_freq"]
    is_valid = isinstance(fraction, int | float) and 0 < fraction <= 1
    is_off = is_integer(frequency) and frequency == 0
    is_plain = one_of("gbdt")(setting["boosting_type"])
    return (
        is_valid and is_off and is_plain and not setting.keys() & _ON_SAMPLING.split()
    )


def _rounds_in(setting: Params) -> int:
    """The count of rounds that a setting asks for."""
    for name in _ALIASES:
        if name in setting:
            return int(setting[name])
    return int(setting["n_estimators"])


def _adds_rounds(model: Estimator) -> bool:
    """Whether a prediction is the plain sum of the rounds, with no link function."""
    is_plain = model.objective_ in ("regression", "regression_l1", "huber", "quantile")
    return is_plain and is_regressor(model) and "reg_sqrt" not in model.get_params()


def _trees(model: Estimator, count: int) -> tuple[str, Any]:
    """The first trees as text, and the categories to which their codes refer."""
    text = model.booster_.model_to_string(num_iteration=count)
    return text.partition("end of trees")[0], model.booster_.pandas_categorical


register_by_name("lightgbm", "LGBMRegressor", LightGBMRounds)
register_by_name("lightgbm", "LGBMClassifier", LightGBMRounds)
