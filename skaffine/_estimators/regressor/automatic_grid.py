"""The candidates of ``param_grid="auto"``: a path for each estimator."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from sklearn.frozen import FrozenEstimator

from ..._candidates.candidate import Candidate
from ..._candidates.expansion import from_list, from_points
from ..._candidates.families import Family
from ..._data.isolation import snapshot
from ..._engine.features import Features
from ..._engine.steps import walk
from ..._typing import Params
from ...sharing._registry import SHARED_FITS
from ...smoothers._paths import PATHS
from .training import TrainingRows


def is_automatic_grid(param_grid: Any) -> bool:
    return isinstance(param_grid, str) and param_grid == "auto"


def require_paths(given: Sequence[Candidate]) -> None:
    """Raise unless each estimator has a path. Frozen ones may stand beside those."""
    tunable = [c for c in given if c.template.final_type is not FrozenEstimator]
    for candidate in tunable or given:
        if candidate.template.shared_fit not in PATHS:
            names = [kind.__name__ for kind, fit in SHARED_FITS.items() if fit in PATHS]
            raise ValueError(
                f"param_grid='auto' has no path for "
                f"{candidate.template.final_type.__name__}. It has one for "
                f"{', '.join(sorted(names))}, alone or as the last step of a Pipeline. "
                "For other estimators, write out the grid or list the candidates."
            )


def along_paths(
    given: list[Candidate], data: TrainingRows, is_list: bool
) -> list[Candidate]:
    """Return the candidates on the path of each given estimator, in their order."""
    data.deliver_weights(given)
    if not is_list:
        return from_points(given[0].template.estimator, _points(given[0], data))
    return from_list(
        (each.name, snapshot(each.template.estimator).set_params(**point))
        if point
        else (each.name, each.template.estimator)
        for each in given
        for point in _points(each, data)
    )


def _points(candidate: Candidate, data: TrainingRows) -> list[Params]:
    """One estimator's grid, found on the features that its steps give it."""
    template, family = candidate.template, Family([candidate])
    if template.final_type is FrozenEstimator:
        return [{}]
    rows = replace(data.features(None, template), reraise=True)
    [(_, features)] = walk(rows, [family], data.fit_step)
    assert isinstance(features, Features)
    weights = template.fit_params[-1].get("sample_weight")
    path = PATHS[template.shared_fit](family.settings()[0], features.X, weights)
    return [{template.final_path + k: v for k, v in point.items()} for point in path]
