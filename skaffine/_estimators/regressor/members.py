"""The ``estimators`` argument: one regressor, a list, or a list of named ones."""

from collections.abc import Collection
from typing import Any

from ..._candidates.candidate import Candidate, from_grid, from_list
from ..._typing import Estimator
from ..._validation import require

_ALLOWED = "None, a regressor, a non-empty list of them, or a list of (name, regressor)"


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


def expand(
    estimators: Any, param_grid: Any, reserved: Collection[str]
) -> list[Candidate]:
    """Check ``estimators`` and ``param_grid``, and list the candidates."""
    pairs = members(estimators)
    sound = all(hasattr(e, "fit") and not isinstance(e, type) for _, e in pairs)
    require("estimators", estimators, pairs and sound, _ALLOWED)
    if not is_list(estimators):
        return from_grid(estimators, {} if param_grid is None else param_grid)
    require(
        "With a list of estimators, param_grid", param_grid, param_grid is None, "None"
    )
    names = [name for name, _ in pairs if name is not None]
    for name in names:
        ok = isinstance(name, str) and "__" not in name and name not in reserved
        allowed = "a string without '__' that is not one of the regressor's arguments"
        require("Each name in estimators", name, ok, allowed)
    require("The names in estimators", names, len(set(names)) == len(names), "distinct")
    return from_list(pairs)
