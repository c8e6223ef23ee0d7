"""Candidates, light enough to list by the ten thousand."""

import reprlib
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import ParameterGrid
from sklearn.utils import get_tags

from .._typing import Estimator, Key, Params
from ..smoothers._registry import smoother_for
from .chain import Link, assemble, links
from .data import fresh, is_stock
from .fingerprint import fingerprint


class Template:
    """An estimator that stands for the candidates along a smoother's path.

    It may be the user's own object, so it is only ever read or copied.
    """

    def __init__(self, estimator: Estimator) -> None:
        self.estimator = estimator
        self.pairwise = is_pairwise(estimator)
        self._open(links(estimator))

    def _open(self, chain: list[Link]) -> None:
        *self.steps, (self.path, self.final) = chain
        self.fit_params: list[Params] = [{} for _ in chain]
        self.smoother = smoother_for(type(self.final))
        self.is_whole = self.final is self.estimator
        self.setting = self.final.get_params(deep=False) if self.smoother else {}

    def receive(self, shares: list[Params] | None, params: Params) -> None:
        """Take each link's fit parameters; failing that, all of them as one link."""
        if shares is None:
            self._open([Link(self.path, self.estimator)])
        self.fit_params = [params] if shares is None else shares

    @cached_property
    def step_keys(self) -> tuple[Key, ...]:
        """Equal keys, after equal keys, mean that two steps would be fitted alike."""
        return tuple(
            (_step_key(step), *((name, id(value)) for name, value in params.items()))
            for (_, step), params in zip(self.steps, self.fit_params)
        )

    @cached_property
    def path_names(self) -> dict[str, str]:
        """The smoother's path, by the names that a grid uses."""
        path = self.smoother.path if self.smoother else ()
        return {self.path + name: name for name in path}


class Candidate(NamedTuple):
    """One estimator to aggregate: a template, moved along its smoother's path."""

    index: int  # type: ignore[assignment]
    name: str | None
    params: Params
    template: Template
    overrides: Params

    @property
    def setting(self) -> Params:
        return {**self.template.setting, **self.overrides}

    def final(self) -> Estimator:
        """A fresh, unfitted copy of the final regressor."""
        if self.template.is_whole:
            return self.build()
        final = fresh(self.template.final)
        return final.set_params(**self.overrides) if self.overrides else final

    def build(self) -> Estimator:
        """A fresh, unfitted copy of the whole estimator."""
        moved = {self.template.path + name: v for name, v in self.overrides.items()}
        whole = fresh(self.template.estimator)
        return whole.set_params(**moved) if moved else whole

    def assembled(self, steps: Sequence[Estimator], final: Estimator) -> Estimator:
        """The whole estimator, from its fitted links."""
        return (
            final if self.template.is_whole else assemble(self.build(), [*steps, final])
        )

    def __str__(self) -> str:
        if self.name is not None:
            return f"candidate {self.name!r}"
        described = describe(self.params) or type(self.template.final).__name__
        return f"candidate {self.index} ({described})"


def from_grid(estimator: Estimator, param_grid: Any) -> list[Candidate]:
    """One candidate for each point of the grid, in GridSearchCV's order."""
    templates: dict[Key, Template] = {}

    def template(params: Params) -> Template:
        key = tuple((name, id(value)) for name, value in params.items())
        if key not in templates:
            templates[key] = Template(_configured(estimator, params))
        return templates[key]

    candidates = []
    for index, params in enumerate(_grid_points(param_grid)):
        # Numbers cannot change which step is last, or which smoother computes it.
        shape = template({k: v for k, v in params.items() if not _is_number(v)})
        path = shape.path_names
        moved = {k: v for k, v in params.items() if k in path and _is_number(v)}
        fixed = {k: v for k, v in params.items() if k not in moved}
        overrides = {path[name]: value for name, value in moved.items()}
        candidates.append(Candidate(index, None, params, template(fixed), overrides))
    return candidates


def from_list(named: Iterable[tuple[str | None, Estimator]]) -> list[Candidate]:
    """One candidate for each estimator. Its ``params`` are those that set it apart."""
    names, estimators = zip(*named)
    templates = [Template(e if is_stock(e) else clone(e)) for e in estimators]
    return [
        Candidate(index, name, params, template, {})
        for index, (name, params, template) in enumerate(
            zip(names, _distinguishing(templates), templates)
        )
    ]


def distinct_templates(candidates: Sequence[Candidate]) -> list[Template]:
    return list({id(c.template): c.template for c in candidates}.values())


def describe(params: Params) -> str:
    """Parameters on one short line."""
    return ", ".join(f"{name}={short(value)}" for name, value in params.items())


def short(value: Any) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.4g}"
    if hasattr(value, "get_params") and not isinstance(value, type):
        return type(value).__name__
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)


def is_pairwise(estimator: Estimator) -> bool:
    try:
        return bool(get_tags(estimator).input_tags.pairwise)
    except (AttributeError, TypeError, ValueError):
        return False  # Not a sound estimator, as its fit will say.


def _grid_points(param_grid: Any) -> list[Params]:
    try:
        points = list(ParameterGrid(param_grid))
    except (TypeError, ValueError) as error:
        raise type(error)(f"param_grid is not valid. {error}") from error
    if not points:
        raise ValueError(
            "param_grid is empty, so no fits were performed. It must be a dict of "
            "lists of values, or a list of at least one such dict."
        )
    return points


def _configured(estimator: Estimator, params: Params) -> Estimator:
    copy = clone(estimator)
    return copy.set_params(**clone(params, safe=False)) if params else copy


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | np.number)


def _step_key(step: Estimator) -> Key:
    if hasattr(step, "transform"):
        return fingerprint(step)
    own = step.get_params(deep=False)  # A target transform, less its regressor.
    return fingerprint({name: v for name, v in own.items() if name != "regressor"})


def _distinguishing(templates: Sequence[Template]) -> list[Params]:
    """For each template, the parameters that vary among those of the same shape."""
    flat = [_link_params(template) for template in templates]
    values: dict[Key, set[Key]] = {}
    for template, params in zip(templates, flat):
        for name, value in params.items():
            key = type(template.final), name
            values.setdefault(key, set()).add(fingerprint(value))
    return [
        {
            name: value
            for name, value in params.items()
            if len(values[type(template.final), name]) > 1
        }
        for template, params in zip(templates, flat)
    ]


def _link_params(template: Template) -> Params:
    chain = [*template.steps, Link(template.path, template.final)]
    return {
        path + name: value
        for path, link in chain
        if hasattr(link, "get_params") and not isinstance(link, FrozenEstimator)
        for name, value in (
            template.setting
            if template.smoother and link is template.final
            else link.get_params(deep=False)
        ).items()
    }
