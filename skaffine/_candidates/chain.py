"""Splitting an estimator into its steps and final estimator, and joining them again."""

import copy
import inspect
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing

from .._typing import Data, Estimator, Params


class Link(NamedTuple):
    """A step or the final estimator. Its arguments are named ``path + name``."""

    path: str
    estimator: Estimator
    memory: Any = None  # The cache of the pipeline that a step belongs to.
    transforms_target: bool = False


def links(estimator: Estimator, path: str = "") -> list[Link]:
    """Open pipelines and target transforms. The last link is the final estimator."""
    if _is_target_transform(estimator):
        inner = links(clone(estimator.regressor), f"{path}regressor__")
        return [Link(path, estimator, transforms_target=True), *inner]
    if not _can_open(estimator):
        return [Link(path, estimator)]
    *steps, (last, final) = _active_steps(estimator)
    opened = [Link(f"{path}{name}__", step, estimator.memory) for name, step in steps]
    return [*opened, *links(final, f"{path}{last}__")]


def fit_transform(step: Estimator, X: Data, y: Any, params: Params) -> Data:
    """Fit a step and transform X, as a Pipeline does."""
    if hasattr(step, "fit_transform"):
        return step.fit_transform(X, y, **params)
    return step.fit(X, y, **params).transform(X)


def has_callbacks(estimator: Estimator) -> bool:
    """Return whether ``set_callbacks`` gave it any, which only its own fit calls."""
    held = getattr(estimator, "__dict__", {})
    return any(name[0] == "_" and name.endswith("_callbacks") for name in held)


def fitted_links(estimator: Estimator) -> list[Estimator]:
    """Return the steps and final estimator of pipelines, which may be nested."""
    if not _is_pipeline(estimator):
        return [estimator]
    *steps, (_, final) = _active_steps(estimator)
    return [*(step for _, step in steps), *fitted_links(final)]


def replace_step(pipeline: Pipeline, depth: int, step: Estimator) -> None:
    """Put ``step`` in the place of ``fitted_links(pipeline)[depth]``."""
    *steps, (_, final) = _active_steps(pipeline)
    if depth >= len(steps):
        replace_step(final, depth - len(steps), step)
    else:
        pipeline.set_params(**{steps[depth][0]: step})


def model_name(estimator: Estimator) -> str:
    """Return the class name of the model inside pipelines and other wrappers."""
    final = fitted_links(estimator)[-1]
    name, given = type(final).__name__, inspect.signature(type(final)).parameters
    wrapped = (
        getattr(final, n, None) for n in ("estimator", "regressor") if n in given
    )
    inner = next((each for each in wrapped if hasattr(each, "fit")), None)
    if inner is None:
        return name
    is_plain = isinstance(final, FrozenEstimator | TransformedTargetRegressor)
    return model_name(inner) if is_plain else f"{name}({model_name(inner)})"


def assemble(estimator: Estimator, fitted: Sequence[Estimator]) -> Estimator:
    """Put fitted links into a fresh clone, as if it had been fitted whole."""
    return _assemble(estimator, iter(fitted))


def _assemble(estimator: Estimator, fitted: Iterator[Estimator]) -> Estimator:
    if _is_target_transform(estimator):
        shell = copy.copy(next(fitted))
        shell.regressor = estimator.regressor
        shell.regressor_ = _assemble(clone(estimator.regressor), fitted)
        if hasattr(shell.regressor_, "feature_names_in_"):
            shell.feature_names_in_ = shell.regressor_.feature_names_in_
        return shell
    if not _can_open(estimator):
        return next(fitted)
    *steps, (last, final) = estimator.steps
    steps = [
        (name, step if _is_skipped(step) else next(fitted)) for name, step in steps
    ]
    estimator.steps = [*steps, (last, _assemble(final, fitted))]
    return estimator


def route(estimator: Estimator, params: Params) -> list[Params] | None:
    """Return each link's fit parameters, or None if only the whole can route them."""
    if _is_target_transform(estimator):
        if params and routing_enabled():
            params = process_routing(estimator, "fit", **params)["regressor"]["fit"]
        inner = route(estimator.regressor, params)
        return inner and [{}, *inner]
    if not _can_open(estimator):
        return [dict(params)]
    active = _active_steps(estimator)
    divide = _by_request if routing_enabled() else _by_name
    shares = divide(estimator, params)
    if shares is None:
        return None
    # The cache files a step's fit under its parameters, in the pipeline's own way.
    if estimator.memory is not None and any(shares.get(n) for n, _ in active[:-1]):
        return None
    # Parameters that the steps must transform, such as a validation set.
    transformed = set(estimator.transform_input or ())
    if any(transformed & given.keys() for given in (params, *shares.values())):
        return None
    inner = route(active[-1][1], shares.get(active[-1][0], {}))
    return inner and [*(shares.get(name, {}) for name, _ in active[:-1]), *inner]


def for_own_fit(estimator: Estimator, params: Params) -> Params:
    """Rename a plain ``sample_weight`` so that pipelines pass it to their last step."""
    if routing_enabled() or "sample_weight" not in params:
        return params
    prefix = ""
    while _is_pipeline(estimator) or _is_target_transform(estimator):
        if _is_target_transform(estimator):
            estimator = estimator.regressor
        else:
            name, estimator = estimator.steps[-1]
            prefix += f"{name}__"
    renamed = dict(params)
    renamed.setdefault(f"{prefix}sample_weight", renamed.pop("sample_weight"))
    return renamed


def _by_name(pipeline: Pipeline, params: Params) -> dict[str, Params] | None:
    """Split ``step__name``. A plain ``sample_weight`` goes to the last step."""
    shares: dict[str, Params] = {name: {} for name, _ in pipeline.steps}
    for key, value in params.items():
        step, _, name = key.partition("__")
        if key == "sample_weight":
            shares[pipeline.steps[-1][0]].setdefault(key, value)
        elif name and step in shares:
            shares[step][name] = value
        else:
            return None
    return shares


def _by_request(pipeline: Pipeline, params: Params) -> dict[str, Params] | None:
    if not params:
        return {}
    routed = process_routing(pipeline, "fit", **params)
    *steps, (last, _) = _active_steps(pipeline)
    if any(routed[name].get("transform") for name, _ in steps):
        return None
    shares = {
        n: routed[n].get("fit_transform") or routed[n].get("fit", {}) for n, _ in steps
    }
    return {**shares, last: routed[last].get("fit", {})}


def routing_enabled() -> bool:
    return bool(get_config()["enable_metadata_routing"])


def _is_target_transform(estimator: Estimator) -> bool:
    is_one = type(estimator) is TransformedTargetRegressor
    return is_one and estimator.regressor is not None


def _can_open(estimator: Estimator) -> bool:
    return _is_pipeline(estimator) and not has_callbacks(estimator)


def _is_pipeline(estimator: Estimator) -> bool:
    """Whether this is a sound Pipeline. Any other is left to its own ``fit``."""
    if type(estimator) is not Pipeline:
        return False
    steps = estimator.steps
    if not steps or not all(isinstance(s, list | tuple) and len(s) == 2 for s in steps):
        return False
    names = [name for name, _ in steps]
    plain = all(isinstance(name, str) and "__" not in name for name in names)
    return (
        plain
        and len(set(names)) == len(names)
        and hasattr(steps[-1][1], "fit")
        and all(_is_skipped(s) or hasattr(s, "transform") for _, s in steps[:-1])
    )


def _is_skipped(step: Any) -> bool:
    return step is None or (isinstance(step, str) and step == "passthrough")


def _active_steps(pipeline: Pipeline) -> list[tuple[str, Estimator]]:
    return [(name, step) for name, step in pipeline.steps if not _is_skipped(step)]
