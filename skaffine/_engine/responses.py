"""Asking a fitted family for its predictions, probabilities or decision functions."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._data.held_out import HeldOut, InMemory
from .._data.isolation import input_for
from .._data.rows import count_rows
from .._data.target import Labels, Numbers, Target
from .._typing import Array, Data, Estimator
from ..sharing._base import SharedFit
from ..sharing._protocols import ReadsRows
from ..sharing._real_fits import OrdinaryFit
from .features import Features


class Responses(NamedTuple):
    """The predictions, probabilities or decision functions of one fit's members."""

    # By method, and then by member: just what that method of the member returns.
    by_method: dict[str, Sequence[Any]]
    held_out: HeldOut | None = None  # The predictions of regressors, in one table.
    classes: Any = None  # The ``classes_`` of classifiers.


def predictions_of(fit: SharedFit, features: Features, X: Data, Y: Array) -> Responses:
    """Return the predictions of regressors, in the units of the user's y."""
    if isinstance(fit, ReadsRows) and not features.target_transforms:
        return Responses({}, fit.held_out(X, Y, features.n_rows))
    given = features.to_original_units(np.asarray(fit.predict(fit.prepare(X))))
    _check_shape(given, (len(Y), len(fit.settings), Y.shape[1]))
    held_out = InMemory(given.astype(np.float64, copy=False))
    if isinstance(fit, OrdinaryFit) and not features.target_transforms:
        return Responses({"predict": [fit.returned]}, held_out)
    if given.dtype == np.float32:  # A scorer may then compute in single precision.
        return Responses({"predict": _by_member(given)}, held_out)
    return Responses({}, held_out)


def responses_of(
    fit: SharedFit,
    features: Features,
    side: int,
    methods: Sequence[str],
    final: Callable[[int], Estimator],
) -> Responses:
    """Return the members' responses to one entry of ``features.new_X``.

    ``final`` builds a member's final estimator, for what the fit does not answer.
    """
    X, target = features.new_X[side], features.new_targets[side]
    if isinstance(target, Numbers):
        return predictions_of(fit, features, X, target.Y)
    if features.target_transforms or (features.is_single_use and len(methods) > 1):
        return Responses({})
    found = {method: _at_once(fit, method, X, target) for method in methods}
    left: dict[str, list[Any]] = {m: [] for m in methods if found[m] is None}
    classes = None if left or not found else np.unique(features.y)
    for position in range(len(fit.settings)) if left else ():
        member = final(position)
        classes = getattr(member, "classes_", None)
        for method, answers in left.items():
            answers.append(getattr(member, method)(input_for(member, X)))
    return Responses({**found, **left}, None, classes)


def _at_once(fit: SharedFit, method: str, X: Data, target: Target) -> Any:
    """Each member's response from the shared fit, or None if that gives none."""
    if isinstance(fit, OrdinaryFit) or not isinstance(target, Labels):
        return None
    try:
        table = getattr(fit, method)(fit.prepare(X))
    except NotImplementedError:
        return None
    if table is None:
        return None
    table = np.asarray(table)
    columns = (1,) if method == "predict" else table.shape[2:]
    _check_shape(table, (count_rows(target.y), len(fit.settings), *columns))
    return _by_member(table) if method == "predict" else table.swapaxes(0, 1)


def _by_member(predictions: Array) -> Any:
    is_flat = predictions.shape[2] == 1
    return predictions[:, :, 0].T if is_flat else predictions.swapaxes(0, 1)


def _check_shape(predictions: Array, shape: tuple[Any, ...]) -> None:
    if predictions.shape != shape:
        raise ValueError(
            "The predictions do not have the shape of y. Expected (n_samples, "
            f"n_candidates, n_targets) = {shape}, got {predictions.shape}."
        )
