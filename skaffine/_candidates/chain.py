"""An estimator as a chain of steps and a final regressor, and the way back."""

import copy
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from sklearn import get_config
from sklearn.base import clone
from sklearn.compose import TransformedTargetRegressor
from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import process_routing

from .._typing import Estimator, Params


class Link(NamedTuple):
    """A step or the final regressor. Its parameters are named ``path + name``."""

    path: str
    estimator: Estimator


def links(estimator: Estimator, path: str = "") -> list[Link]:
    """Open pipelines and target transforms. The last link is the final regressor."""
    if _is_target_transform(estimator):
        inner = links(estimator.regressor, f"{path}regressor__")
        return [Link(path, estimator), *inner]
    if not _is_pipeline(estimator):
        return [Link(path, estimator)]
    *steps, (last, final) = _active_steps(estimator)
    opened = [Link(f"{path}{name}__", step) for name, step in steps]
    return [*opened, *links(final, f"{path}{last}__")]


def fitted_links(estimator: Estimator) -> list[Estimator]:
    """The fitted steps and final regressor of pipelines, which may be nested."""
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


def assemble(estimator: Estimator, fitted: Sequence[Estimator]) -> Estimator:
    """Put fitted links into a fresh clone, as if it had been fitted whole."""
    return _assemble(estimator, iter(fitted))


def _assemble(estimator: Estimator, fitted: Iterator[Estimator]) -> Estimator:
    if _is_target_transform(estimator):
        shell = copy.copy(next(fitted))
        shell.regressor = estimator.regressor
        shell.regressor_ = _assemble(clone(estimator.regressor), fitted)
        return shell
    if not _is_pipeline(estimator):
        return next(fitted)
    *steps, (last, final) = estimator.steps
    steps = [
        (name, step if _is_skipped(step) else next(fitted)) for name, step in steps
    ]
    estimator.steps = [*steps, (last, _assemble(final, fitted))]
    return estimator


def route(estimator: Estimator, params: Params) -> list[Params] | None:
    """Each link's share of the fit parameters; None if only the whole can tell."""
    if _is_target_transform(estimator):
        if params and routing_enabled():
            params = process_routing(estimator, "fit", **params)["regressor"]["fit"]
        inner = route(estimator.regressor, params)
        return inner and [{}, *inner]
    if not _is_pipeline(estimator):
        return [dict(params)]
    active = _active_steps(estimator)
    shares = (
        _by_request(estimator, params)
        if routing_enabled()
        else _by_name(estimator, params)
    )
    if shares is None:
        return None
    # Parameters that the steps must transform, such as a validation set.
    transformed = set(estimator.transform_input or ())
    if any(transformed & given.keys() for given in (params, *shares.values())):
        return None
    inner = route(active[-1][1], shares.get(active[-1][0], {}))
    return inner and [*(shares.get(name, {}) for name, _ in active[:-1]), *inner]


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
