"""The ``estimators`` argument: one regressor, a list, or a list of named ones."""

import html
from collections.abc import Collection
from typing import Any

from ..._candidates.candidate import Candidate
from ..._candidates.expansion import from_list, from_points, grid_points
from ..._data.isolation import snapshot
from ..._typing import Estimator, Params
from ..._validation import require

_ALLOWED = "None, a regressor, a non-empty list of them, or a list of (name, regressor)"
_SPELLED_OUT = 30


def is_list(estimators: Any) -> bool:
    return isinstance(estimators, list | tuple)


def members(estimators: Any) -> list[tuple[str | None, Estimator]]:
    """(name or None, estimator) pairs. Nothing is checked here."""
    if not is_list(estimators):
        return [] if estimators is None else [(None, estimators)]
    return [
        (item[0], item[1]) if is_list(item) and len(item) == 2 else (None, item)
        for item in estimators
    ]


def named(estimators: Any) -> dict[str, Estimator]:
    return {name: each for name, each in members(estimators) if isinstance(name, str)}


def nested_params(estimators: Any) -> Params:
    params: Params = {}
    if len(by_name := named(estimators)) <= _SPELLED_OUT:
        for name, each in by_name.items():
            if html.escape(name) != name:
                continue  # The HTML view of scikit-learn 1.7 does not escape keys.
            inner = each.get_params() if hasattr(each, "get_params") else {}
            params[name] = each
            params.update({f"{name}__{key}": value for key, value in inner.items()})
    return params


def set_nested(
    estimators: Any, params: Params, reserved: Collection[str]
) -> tuple[Any, Params]:
    """Apply what is addressed to named members. Return the members, and the rest."""
    names = named(estimators).keys() - reserved
    if new := {name: params[name] for name in names & params.keys()}:
        estimators = [
            each if name is None else (name, new.get(name, each))
            for name, each in members(estimators)
        ]
    rest: Params = {}
    inner: dict[str, Params] = {}
    for key, value in params.items():
        name, _, tail = key.partition("__")
        if name not in names:
            rest[key] = value
        elif tail:
            inner.setdefault(name, {})[tail] = value
    by_name = named(estimators)
    for name, settings in inner.items():
        by_name[name].set_params(**settings)
    return estimators, rest


def expand(
    estimators: Any, param_grid: Any, reserved: Collection[str]
) -> list[Candidate]:
    """Check ``estimators`` and ``param_grid``, and list the candidates."""
    pairs = members(estimators)
    sound = all(hasattr(e, "fit") and not isinstance(e, type) for _, e in pairs)
    require("estimators", estimators, pairs and sound, _ALLOWED)
    grids = "None, 'auto', a dict or a list of dicts"
    require("param_grid", param_grid, not isinstance(param_grid, str), grids)
    if not is_list(estimators):
        points = grid_points({} if param_grid is None else param_grid)
        return from_points(snapshot(estimators), points)
    ok = param_grid is None
    require("With a list of estimators, param_grid", param_grid, ok, "None or 'auto'")
    names = [name for name, _ in pairs if name is not None]
    for name in names:
        ok = isinstance(name, str) and "__" not in name and name not in reserved
        allowed = "a string without '__' that is not one of the regressor's arguments"
        require("Each name in estimators", name, ok, allowed)
    require("The names in estimators", names, len(set(names)) == len(names), "distinct")
    return from_list((name, snapshot(estimator)) for name, estimator in pairs)
