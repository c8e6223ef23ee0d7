"""Named groups of candidates: the user's own, and the pipelines made of all."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from sklearn.frozen import FrozenEstimator
from sklearn.model_selection import ParameterGrid
from sklearn.pipeline import Pipeline

from ..._candidates.candidate import Candidate
from ..._candidates.expansion import Item, from_items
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


def as_candidates(encoder: Estimator, groups: Sequence[Group]) -> list[Candidate]:
    """Return pipelines of the steps "encode" and "model", one for each grid point.

    The results show each point as its group names it, without the path to the model.
    """
    items, shown = [], []
    for group in groups:
        step = "passthrough" if group.reads_table else encoder
        pipeline = Pipeline([("encode", step), ("model", group.estimator)])
        points, path = list(ParameterGrid(group.grid)), f"model__{group.prefix}"
        nested = [{path + name: v for name, v in point.items()} for point in points]
        items.append(Item(group.name, pipeline, nested))
        shown += points
    return [
        each._replace(params=point) for each, point in zip(from_items(items), shown)
    ]
