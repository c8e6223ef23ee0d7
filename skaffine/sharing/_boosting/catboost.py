"""CatBoost across the count of rounds. The library is never imported here."""

from typing import Any

from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_anything, is_count, one_of
from .._base import Declined
from .._registry import register_by_name
from .rounds import FirstRounds, KnownArguments

# No round looks at how many follow it, or changes an earlier tree, whatever the values
# of these. Monotone constraints and Langevin boosting shrink earlier trees.
_ANY_VALUE = """
    allow_const_label allow_writing_files auto_class_weights bagging_temperature
    boost_from_average boosting_type bootstrap_type border_count cat_features
    class_names class_weights classes_count colsample_bylevel custom_loss custom_metric
    depth eta eval_metric feature_border_type feature_weights grow_policy has_time
    ignored_features l2_leaf_reg leaf_estimation_backtracking leaf_estimation_iterations
    leaf_estimation_method learning_rate logging_level loss_function max_bin
    max_ctr_complexity max_depth max_leaves min_child_samples min_data_in_leaf
    model_size_reg nan_mode num_leaves objective one_hot_max_size random_seed
    random_state random_strength reg_lambda rsm sampling_frequency scale_pos_weight
    score_function silent subsample thread_count train_dir used_ram_limit verbose
"""
# With none of these, the learning rate is derived from the count of rounds.
_FIX_THE_RATE = """
    learning_rate eta l2_leaf_reg reg_lambda leaf_estimation_iterations
    leaf_estimation_method
"""
_DEFAULT_ROUNDS = 1000


class CatBoostRounds(FirstRounds):
    """The first rounds of one CatBoost fit, or of a few.

    CatBoost derives some defaults from the count of rounds, such as the number of
    steps for each leaf. So each shorter member is started, and stopped after one round,
    to learn its settings. Members share a fit only if those agree.

    A shortened model would keep the longer one's settings and training log. So a
    shorter member that is needed as an estimator gets its own fit.
    """

    path = ("iterations", "n_estimators", "num_boost_round", "num_trees")
    arguments = KnownArguments(
        dict.fromkeys(_ANY_VALUE.split(), is_anything) | dict.fromkeys(path, is_count),
        task_type=one_of("CPU"),
    )
    fit_parameters = ("sample_weight", "cat_features", "verbose", "silent")

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        names = [name for name in cls.path if name in setting]
        if len(names) > 1:
            return f"two counts of rounds, {names[0]} and {names[1]}"
        loss = str(setting.get("objective") or setting.get("loss_function"))
        if loss.startswith(("MultiQuantile", "RMSEWithUncertainty")):
            return "it predicts several values for one target"
        if all(setting.get(name) is None for name in _FIX_THE_RATE.split()):
            return "an automatic learning_rate, which depends on the count of rounds"
        return None

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        members = range(len(self.settings))
        longest_first = sorted(members, key=self.rounds_asked, reverse=True)
        self.fit_own(longest_first[0], X, self.task.unfitted(longest_first[0]))
        self.counts, derived = [], []
        for index in members:
            started = self.own_fits.get(index)
            if started is None:
                unfitted = self.task.unfitted(index)
                started = self.fit_with(X, unfitted, callbacks=[_StopAtOnce()])
            derived.append(started.get_all_params())
            self.counts.append(derived[-1].pop("iterations"))
        self.sources = [None] * len(derived)
        for index in longest_first:
            if self.sources[index] is not None:
                continue
            if index not in self.own_fits:
                self.fit_own(index, X, self.task.unfitted(index))
            model = self.own_fits[index]
            if model.tree_count_ != self.counts[index]:
                raise Declined("CatBoost stopped before its last round")
            for other, settings in enumerate(derived):
                if settings == derived[index]:
                    self.sources[other] = model
        self.n_real_fits = len(self.own_fits)  # One round is not worth counting.

    def rounds_asked(self, index: int) -> int:
        setting = self.settings[index]
        counts = (int(setting[name]) for name in self.path if name in setting)
        return next(counts, _DEFAULT_ROUNDS)

    @classmethod
    def rounds_kept(cls, model: Estimator) -> int:
        return model.tree_count_

    @classmethod
    def predict_rounds(
        cls, model: Estimator, X: Data, counts: list[int], method: str
    ) -> list[Array]:
        return [getattr(model, method)(X, ntree_end=count) for count in counts]


class _StopAtOnce:
    """A callback that ends a fit after its first round."""

    def after_iteration(self, progress: Any) -> bool:
        return False


register_by_name("catboost", "CatBoostRegressor", CatBoostRounds)
register_by_name("catboost", "CatBoostClassifier", CatBoostRounds)
