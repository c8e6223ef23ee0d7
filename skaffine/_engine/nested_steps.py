"""Fitting only the largest of some nested steps, such as the ranks of a PCA."""

from collections.abc import Iterator
from typing import Any

from sklearn.utils import _safe_indexing

from .._candidates.families import Family, grouped
from .._data.rows import Rows, is_matrix
from .._linalg.moments import remembering_moments
from .._typing import Data, Key
from ..sharing._steps import NESTED_STEPS
from .failures import Failure
from .features import Features

# Families whose next step is the same.
Branch = list[Family]


def nest(branches: list[Branch], features: Features) -> list[list[Branch]]:
    """Group the branches whose next steps are nested, the largest first."""
    depth = len(features.steps)

    def key(branch: Branch) -> Key:
        template = branch[0].template
        kind = NESTED_STEPS.get(template.step_types[depth])
        if len(branches) == 1 or kind is None:
            return id(branch)
        common = kind.key(template.peek_at_step(depth).estimator, features.X)
        return (common, template.key_of_params(depth)) if common else id(branch)

    groups = grouped(branches, key)
    for group in groups:
        if len(group) > 1:
            group.sort(key=lambda branch: -_n_columns(branch, depth))
    return groups


def each_size(
    nested: list[Branch], before: Features, after: Features
) -> Iterator[tuple[Branch, Features]]:
    """Yield each branch with its features, cut from those of the largest step."""
    depth, largest, whole = len(before.steps), after.steps[-1], after.X
    templates = [family.template for branch in nested for family in branch]
    endings = {(len(t.step_keys), t.key_of_params()) for t in templates}
    if endings == {(depth + 1, templates[0].key_of_params())} and is_matrix(whole):
        weights = after.select(templates[0].fit_params[-1]).get("sample_weight")
        whole = remembering_moments(whole, after.y, weights)
    for branch in nested:
        size = _n_columns(branch, depth)
        X = _first_columns(whole, size)
        new_X = [X if r is after.X else _first_columns(r, size) for r in after.new_X]
        step = NESTED_STEPS[type(largest)].truncated(largest, size, before.X)
        yield branch, after.changed(X=X, new_X=new_X, steps=(*before.steps, step))


def _n_columns(branch: Branch, depth: int) -> int:
    step = branch[0].template.peek_at_step(depth).estimator
    return NESTED_STEPS[type(step)].n_columns(step)


def _first_columns(X: Any, count: int) -> Data:
    if isinstance(X, Failure):
        return X
    if isinstance(X, Rows) or is_matrix(X):
        return Rows.of(X).first_columns(count)
    return _safe_indexing(X, slice(count), axis=1)
