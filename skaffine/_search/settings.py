"""How an estimator wants its candidates to be cross-validated and weighed."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._typing import Estimator, Params
from .._validation import (
    check_max_time,
    check_memory,
    is_bool,
    is_integer,
    one_of,
    require,
)
from .scoring.scorers import is_multimetric


@dataclass(frozen=True)
class Settings:
    """The arguments of QAggregatedSearchCV, which says what each one means."""

    scorers: Params  # By the names of the metrics in ``cv_results_``.
    scoring: Any = None
    n_jobs: int | None = None
    refit: Any = True
    cv: Any = None
    verbose: int = 0
    pre_dispatch: int | str = "2*n_jobs"
    error_score: float | str = np.nan
    return_train_score: bool = False
    penalty: float = 0.5
    per_target: bool = False
    loss: str = "auto"
    exact: bool = True
    race: bool | str = False
    store_oof: bool = False
    max_time: float | None = None
    memory: Any = None
    # Those of a blend: the names that fit parameters may be addressed to, and whether
    # probabilities are mixed. A search selects one classifier.
    item_names: tuple[str, ...] = ()
    mixes_classifiers: bool = False

    @classmethod
    def of(cls, estimator: Estimator, **chosen: Any) -> "Settings":
        """Take what is not chosen from an estimator's arguments, where it has them."""
        names = (field.name for field in fields(cls))
        own = {n: getattr(estimator, n) for n in names if hasattr(estimator, n)}
        return cls(**{**own, **chosen})

    def __post_init__(self) -> None:
        refit, ahead, race = self.refit, self.pre_dispatch, self.race
        ok = is_bool(refit) or isinstance(refit, str) or callable(refit)
        require("refit", refit, ok, "a bool, the name of a metric, or a callable")
        ok = is_integer(ahead) or isinstance(ahead, str)
        require("pre_dispatch", ahead, ok, "an integer or a string such as '2*n_jobs'")
        one_of("auto", "squared_error").check(loss=self.loss)
        for name in ("return_train_score", "exact", "store_oof"):
            value = getattr(self, name)
            require(name, value, is_bool(value), "a bool, True or False")
        ok = is_bool(race) or (isinstance(race, str) and race == "halving")
        require("race", race, ok, "a bool, True or False, or 'halving'")
        check_max_time(self.max_time)
        check_memory(self.memory)
        if is_multimetric(self.scoring):
            self.check_refit(list(self.scorers))

    def check_refit(self, metrics: list[str]) -> None:
        """Raise unless ``refit`` says which of several metrics picks the best."""
        require(
            "scoring", metrics, not self.item_names, "one metric, not a dict of them"
        )
        if callable(self.refit) or not self.refit:
            return
        allowed = (
            "set to a scorer key or a callable to refit the best candidate, or else "
            f"to False. The keys are {metrics}"
        )
        name = "For multi-metric scoring, the parameter refit"
        require(name, self.refit, self.refit in metrics, allowed)
