"""Named groups of candidates: from the user, into a grid, and back into results."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline

from ..._candidates.columns import param_columns
from ..._candidates.template import tags_of
from ..._typing import Estimator, Params
from ..._validation import require


class Group(NamedTuple):
    """Candidates with one name: a regressor, and a grid over its arguments."""

    name: str
    estimator: Estimator
    grid: Params
    # What goes before the grid's names, if the regressor is inside a wrapper.
    prefix: str = ""
    # Whether it gets X as it is, to read in its own way, and not the encoded columns.
    reads_table: bool = False


def extra_groups(extra_estimators: Any) -> list[Group]:
    """Check the user's own regressors, and make a group of each."""
    if extra_estimators is None:
        return []
    allowed = "a list of regressors, or of (name, regressor) pairs"
    is_list = isinstance(extra_estimators, list | tuple)
    require("extra_estimators", extra_estimators, is_list, allowed)
    groups = []
    for item in extra_estimators:
        if isinstance(item, tuple | list) and len(item) == 2:
            name, estimator = item
        else:
            name, estimator = _class_name(item), item
        ok = isinstance(name, str) and _is_regressor(estimator)
        require("extra_estimators", item, ok, allowed)
        parts = [estimator, *estimator.get_params().values()]
        reads_table = any(isinstance(p, Pipeline | FrozenEstimator) for p in parts)
        groups.append(Group(name, estimator, {}, reads_table=reads_table))
    return groups


def _class_name(estimator: Estimator) -> str:
    if isinstance(estimator, Pipeline):
        return f"{_class_name(estimator[-1])} pipeline"
    return type(estimator).__name__


def _is_regressor(estimator: Estimator) -> bool:
    if isinstance(estimator, type) or not hasattr(estimator, "get_params"):
        return False
    tags = tags_of(estimator)
    if tags is None or tags.estimator_type is None:
        return hasattr(estimator, "predict")
    return bool(tags.estimator_type == "regressor")


def as_grid(group: Group) -> Params:
    """Return a group as a grid for a pipeline of the steps "encode" and "model"."""
    grid = {f"model__{group.prefix}{name}": v for name, v in group.grid.items()}
    grid["model"] = [group.estimator]
    if group.reads_table:
        grid["encode"] = ["passthrough"]
    return grid


def named_results(results: Params, groups: Sequence[Group]) -> Params:
    """Return ``cv_results_`` with each group's name and its own grid's parameters."""
    names, points = [], []
    for group in groups:
        for point in ParameterGrid(group.grid):
            names.append(group.name)
            points.append(point)
    rest = {key: v for key, v in results.items() if not key.startswith("param")}
    return {"name": names, **param_columns(points), "params": points, **rest}
