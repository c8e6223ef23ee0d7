"""From a grid, or a list of estimators, to candidates."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import ParameterGrid, ParameterSampler

from .._data.memory import total_memory
from .._typing import Estimator, Key, Params
from .._validation import is_count, require
from .candidate import Candidate
from .chain import links
from .fingerprint import fingerprint
from .template import Template

# About what a candidate and its row of the results take.
_BYTES_EACH = 4000


class Item(NamedTuple):
    """An estimator with a name, and the points of its own grid."""

    name: str
    estimator: Estimator
    points: Sequence[Params]


def grid_points(param_grid: Any) -> list[Params]:
    """List the points of a grid, in GridSearchCV's order."""
    if isinstance(param_grid, str):
        raise TypeError(
            "param_grid is not valid. It must be a dict of lists of values, or a list "
            'of such dicts. Only QAggregatedRegressor takes "auto".'
        )
    try:
        grid = ParameterGrid(param_grid)
    except (TypeError, ValueError) as error:
        raise type(error)(f"param_grid is not valid. {error}") from error
    sizes = (math.prod(map(len, part.values())) for part in grid.param_grid)
    require_room_for(sum(sizes), "Use fewer values, or QAggregatedRandomizedSearchCV.")
    if not grid.param_grid:
        raise ValueError(
            "param_grid is empty, so no fits were performed. It must be a dict of "
            "lists of values, or a list of at least one such dict."
        )
    return list(grid)


def sampled_points(distributions: Any, n_iter: int, random_state: Any) -> list[Params]:
    """Draw the points that RandomizedSearchCV draws."""
    require("n_iter", n_iter, is_count(n_iter), "an integer >= 1")
    sampler = ParameterSampler(distributions, n_iter, random_state=random_state)
    require_room_for(len(sampler), "Lower n_iter.")
    points = list(sampler)
    allowed = "a dict, or a list of some dicts"
    require("param_distributions", distributions, points, allowed)
    return points


def require_room_for(n_candidates: int, cure: str) -> None:
    """Refuse, before they are listed, more candidates than memory can hold."""
    needed = n_candidates * _BYTES_EACH
    if needed > 2**26 and needed > total_memory():
        raise MemoryError(
            f"The grid has {n_candidates:,} candidates, but this process only has "
            f"memory for {int(total_memory() // _BYTES_EACH):,}. {cure}"
        )


def from_points(estimator: Estimator, points: Sequence[Params]) -> list[Candidate]:
    """Make a candidate of each point. Those along one path have one template."""
    return _along_paths(estimator, points, {})


def from_items(items: Iterable[Item]) -> list[Candidate]:
    """Make a named candidate of each point of each item. Items may share fits too."""
    numbers: dict[Key, int] = {}
    candidates: list[Candidate] = []
    for name, estimator, points in items:
        for each in _along_paths(estimator, points, numbers):
            candidates.append(each._replace(index=len(candidates), name=name))
    return candidates


def _along_paths(
    estimator: Estimator, points: Sequence[Params], numbers: dict[Key, int]
) -> list[Candidate]:
    templates: dict[Key, Template] = {}

    def template_for(params: Params) -> Template:
        key = tuple((name, id(value)) for name, value in params.items())
        if key not in templates:
            templates[key] = Template(estimator, params, numbers)
        return templates[key]

    candidates = []
    for index, point in enumerate(points):
        # Numbers cannot change which step is last, or which shared fit computes it.
        shape = template_for({k: v for k, v in point.items() if not _is_number(v)})
        fixed, on_path = dict(point), {}
        for name in shape.shared_fit.path if shape.shared_fit else ():
            if _is_number(fixed.get(shape.final_path + name)):
                on_path[name] = fixed.pop(shape.final_path + name)
        candidates.append(Candidate(index, None, point, template_for(fixed), on_path))
    return candidates


def from_list(named: Iterable[tuple[str | None, Estimator]]) -> list[Candidate]:
    """Make a candidate of each estimator. Its ``params`` are those that vary."""
    names, estimators = zip(*named)
    numbers: dict[Key, int] = {}
    templates = [Template(estimator, {}, numbers) for estimator in estimators]
    return [
        Candidate(index, names[index], params, templates[index], {})
        for index, params in enumerate(_distinguishing(templates))
    ]


def _is_number(value: Any) -> bool:
    return isinstance(value, float | int | np.number)


def _distinguishing(templates: Sequence[Template]) -> list[Params]:
    """For each template, the arguments that vary among those with its final type."""
    arguments = [_all_arguments(template) for template in templates]
    values: dict[Key, set[Key]] = {}
    for template, own in zip(templates, arguments):
        for name, value in own.items():
            key = template.final_type, name
            values.setdefault(key, set()).add(fingerprint(value))
    return [
        {k: v for k, v in own.items() if len(values[template.final_type, k]) > 1}
        for template, own in zip(templates, arguments)
    ]


def _all_arguments(template: Template) -> Params:
    """The arguments of every link, by the names that a grid would use."""
    if not template.final_path and template.small_setting is not None:
        return template.small_setting  # get_params is slow, and has been asked once.
    arguments = {}
    for link in links(template.estimator):
        part = link.estimator
        if hasattr(part, "get_params") and not isinstance(part, FrozenEstimator):
            for name, value in part.get_params(deep=False).items():
                arguments[link.path + name] = value
    return arguments
