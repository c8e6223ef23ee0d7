"""Templates: the structure and tags of an estimator, without a copy of it."""

import inspect
from functools import cached_property

from sklearn.base import ClassifierMixin, RegressorMixin, clone
from sklearn.dummy import DummyRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.neighbors import KNeighborsClassifier
from sklearn.utils import Tags, get_tags

from .._data.isolation import is_scalar, is_stock
from .._typing import Estimator, Key, Params
from ..sharing._protocols import TiedToRows
from ..sharing._registry import shared_fit_for, unhonoured
from .chain import Link, fitted_links, has_callbacks, links, model_name, route
from .fingerprint import fingerprint

# The methods by which an estimator may respond to X.
METHODS = ("predict", "predict_proba", "decision_function")
_OWN_METRICS: dict[object, str] = {
    RegressorMixin.score: "r2",
    DummyRegressor.score: "r2",
    ClassifierMixin.score: "accuracy",
    KNeighborsClassifier.score: "accuracy",
}


class Template:
    """An estimator with some arguments set. It stands for one or more candidates.

    ``estimator`` is only ever read or cloned. Each fit gets a new clone, as it does
    in GridSearchCV, so a template stays small however large the arguments are.

    ``numbers`` gives a small number to each distinct fingerprint. Templates that
    are to be compared must be made with the same dict.
    """

    def __init__(
        self, estimator: Estimator, params: Params, numbers: dict[Key, int]
    ) -> None:
        self.estimator, self.params = estimator, params
        self.is_opened = True
        whole = self.build(params) if params else estimator
        *steps, final = links(whole)
        tags = final_tags = tags_of(whole)
        if final.estimator is not whole:
            final_tags = tags_of(final.estimator)

        self.step_types = [type(step.estimator) for step in steps]
        self.step_keys: list[Key] = [_number(_step_key(s), numbers) for s in steps]
        # A step that is known and has only scalar arguments is cheap to keep.
        self._small_steps = [step if _is_small(step) else None for step in steps]
        self.has_stock_steps = is_stock([step.estimator for step in steps])
        self.fit_params: list[Params] = [{} for _ in range(len(steps) + 1)]

        self.final_type, self.final_path = type(final.estimator), final.path
        self.estimator_type = type_of(final.estimator, final_tags)
        self.tag = tags and tags.estimator_type  # What scikit-learn's scorers go by.
        # Some regressors have predict only once they are fitted.
        self.methods = {name for name in METHODS if hasattr(final.estimator, name)}
        if hasattr(self.final_type, "predict"):
            self.methods.add("predict")
        self.own_metric = own_metric(whole)
        self.is_pairwise = bool(tags and tags.input_tags.pairwise)
        self._plan_sharing(final.estimator, numbers)
        # Whether it is tied to the rows as given, even those of weight zero.
        self.needs_all_rows = (
            self.is_pairwise
            or bool(final_tags and final_tags.input_tags.pairwise)
            or issubclass(self.final_type, FrozenEstimator)
            or self.has_ability(TiedToRows)
        )

    def _plan_sharing(self, final: Estimator, numbers: dict[Key, int]) -> None:
        """Find the shared fit, what a family must agree on, and what may differ."""
        self.shared_fit = shared_fit_for(self.final_type)
        self.own_arguments: Params = {}
        self.why_ordinary: str | None = None
        # The final estimator's arguments, if they are cheap to keep.
        self.small_setting: Params | None = None
        if self.shared_fit is None:
            self.why_ordinary = f"{self.final_type.__name__} has no shared fit"
            return
        setting = final.get_params(deep=False)
        shared = self.shared_fit.shared_arguments(setting)
        self.family_key = _number((self.final_type, fingerprint(shared)), numbers)
        for name, value in setting.items():
            if name in self.shared_fit.path or name not in shared:
                self.own_arguments[name] = value
        common = self._without_own(setting)
        if all(map(is_scalar, common.values())):
            self.small_setting = setting
        self.why_ordinary = unhonoured(self.shared_fit, self.final_type, common)
        if has_callbacks(final):
            self.why_ordinary = "it has callbacks"

    @cached_property
    def name(self) -> str:
        """The class name of the model, inside any wrappers."""
        if self.small_setting is not None:  # Its arguments hold no estimator.
            return self.final_type.__name__
        return model_name(self.build(self.params) if self.params else self.estimator)

    def has_ability(self, protocol: type) -> bool:
        """Return whether the shared fit, if there is one, inherits ``protocol``."""
        return self.shared_fit is not None and issubclass(self.shared_fit, protocol)

    def build(self, params: Params) -> Estimator:
        """Return a new clone of the whole estimator, with ``params`` set."""
        whole = clone(self.estimator)
        return whole.set_params(**clone(params, safe=False)) if params else whole

    def open(self, whole: Estimator) -> list[Link]:
        """Return the steps and the final estimator of a clone, to be fitted apart."""
        return links(whole) if self.is_opened else [Link("", whole)]

    def links(self) -> list[Link]:
        """Return new clones of the steps and of the final estimator."""
        return self.open(self.build(self.params))

    def peek_at_step(self, depth: int) -> Link:
        """Return one step, which may be read but not fitted."""
        return self._small_steps[depth] or self.links()[depth]

    def new_step(self, depth: int) -> Link:
        """Return a new clone of one step."""
        if step := self._small_steps[depth]:
            return step._replace(estimator=clone(step.estimator))
        return self.links()[depth]

    def common_setting(self) -> Params:
        """Return the final estimator's arguments that its whole family has too."""
        setting = self.small_setting
        if setting is None:
            setting = self.links()[-1].estimator.get_params(deep=False)
        return self._without_own(setting)

    def _without_own(self, setting: Params) -> Params:
        return {k: v for k, v in setting.items() if k not in self.own_arguments}

    def receive(self, params: Params) -> None:
        """Divide the keyword arguments of ``fit`` among the links."""
        if not params:
            return
        try:
            shares = route(self.build(self.params), params)
        except (TypeError, ValueError):
            shares = None  # Its own fit will say what is wrong, as a failed fit.
        if shares is None:
            reason = "only the whole estimator can route its fit parameters"
            self.keep_whole(reason, params)
            return
        self.fit_params = shares
        for name in shares[-1]:
            if self.shared_fit and not self._honours_fit_parameter(name):
                self.why_ordinary = f"it has the fit parameter {name}"

    def keep_whole(self, reason: str, params: Params) -> None:
        """Have the estimator fitted as one piece, with these fit parameters."""
        self.is_opened, self.shared_fit, self.why_ordinary = False, None, reason
        self.step_types, self.step_keys, self.fit_params = [], [], [params]

    def _honours_fit_parameter(self, name: str) -> bool:
        assert self.shared_fit is not None
        accepted = inspect.signature(self.final_type.fit).parameters
        return name in self.shared_fit.fit_parameters and name in accepted

    def key_of_link(self, depth: int) -> Key:
        """Return a key that is equal, after equal keys, for steps fitted alike."""
        return self.step_keys[depth], self.key_of_params(depth)

    def key_of_params(self, depth: int = -1) -> Key:
        """Return a key for one link's fit parameters."""
        return tuple((k, id(value)) for k, value in self.fit_params[depth].items())


def tags_of(estimator: Estimator) -> Tags | None:
    """Return an estimator's tags, or None if it has none or reading them fails."""
    try:
        return get_tags(estimator) if hasattr(estimator, "__sklearn_tags__") else None
    except (AttributeError, TypeError, ValueError, IndexError):
        return None


def type_of(estimator: Estimator, tags: Tags | None) -> str | None:
    """Return the estimator's type. Mixins in the wrong order leave no tag for it."""
    if tags is not None and tags.estimator_type is not None:
        return tags.estimator_type
    if isinstance(estimator, ClassifierMixin) or hasattr(estimator, "predict_proba"):
        return "classifier"
    return None


def own_metric(estimator: Estimator) -> str | None:
    """Return the name of the metric that ``estimator.score`` is known to compute."""
    score = getattr(fitted_links(estimator)[-1], "score", None)
    return _OWN_METRICS.get(getattr(score, "__func__", None))


def _is_small(step: Link) -> bool:
    is_known = type(step.estimator).__module__.startswith("sklearn.")
    return is_known and all(map(is_scalar, vars(step.estimator).values()))


def _number(key: Key, numbers: dict[Key, int]) -> int:
    return numbers.setdefault(key, len(numbers))


def _step_key(step: Link) -> Key:
    if not step.transforms_target:
        return fingerprint(step.estimator)
    own = step.estimator.get_params(deep=False)
    return fingerprint({name: v for name, v in own.items() if name != "regressor"})
