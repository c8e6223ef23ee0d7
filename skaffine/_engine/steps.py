"""Fitting the steps of pipelines: each distinct run of steps once."""

from collections.abc import Callable, Iterator, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler

from .._candidates.candidate import Candidate
from .._candidates.chain import Link, fit_transform
from .._candidates.families import Family, grouped
from .._data.isolation import input_for, is_stock, params_for, safe_to_apply
from .._data.memory import row_blocks
from .._data.rows import Rows
from .._data.selection import BLOCKWISE_SCALERS, can_be_shared, is_large, take_params
from .._typing import Data, Estimator, Params
from .failures import Failure, attempt
from .features import Features
from .nested_steps import each_size, nest

# Fits one step of a candidate, given by its depth, and returns what the step leaves.
StepFitter = Callable[[Features, Candidate, int], Features]


def walk(
    features: Features, families: Sequence[Family], fit: StepFitter
) -> Iterator[tuple[Family, Features | Failure]]:
    """Fit the tree of steps depth first, and yield each family with its features."""
    depth = len(features.steps)
    deeper = []
    for family in families:
        if len(family.template.step_keys) == depth:
            yield family, features
        else:
            deeper.append(family)
    branches = grouped(deeper, lambda family: family.template.key_of_link(depth))
    for nested in nest(branches, features):
        first = nested[0][0].members[0]
        child = attempt(fit, features, first, depth, reraise=features.reraise)
        if isinstance(child, Failure):
            yield from ((family, child) for branch in nested for family in branch)
        elif not is_stock(child.steps[-1]) and not can_be_shared(child.X):
            yield from _walk_apart(features, child, nested[0], fit)
        elif len(nested) == 1:
            yield from walk(child, nested[0], fit)
        else:
            for branch, smaller in each_size(nested, features, child):
                yield from walk(smaller, branch, fit)


def _walk_apart(
    before: Features, first: Features, families: Sequence[Family], fit: StepFitter
) -> Iterator[tuple[Family, Features | Failure]]:
    """Fit a step again for each candidate, since its output serves only one."""
    reason, depth = "a step's output can be used only once", len(before.steps)
    members = [member for family in families for member in family.members]
    for member in members:
        alone = Family([member], reason)
        child: Features | Failure = first
        if member is not members[0]:
            child = attempt(fit, before, member, depth, reraise=before.reraise)
        if isinstance(child, Failure):
            yield alone, child
        else:
            yield from walk(child.changed(is_single_use=True), [alone], fit)


def fit_step(features: Features, candidate: Candidate, depth: int) -> Features:
    """Fit a new clone of one of a candidate's steps."""
    template = candidate.template
    return apply_step(features, template.new_step(depth), template.fit_params[depth])


def apply_step(features: Features, link: Link, params: Params) -> Features:
    """Fit a step in place, and return the features that it leaves."""
    start, step = perf_counter(), link.estimator
    X, y, new_X = features.X, features.y, features.new_X
    if link.transforms_target:
        y = _fit_target_transform(step, y)
    else:
        # As in a Pipeline, what a step writes to its y reaches the steps after it.
        y = input_for(step, y)
        step, X = _fit_transformer(link, features, y, features.select(params))
        # Scorers and ``predict`` must find the step as its fit left it.
        applied = safe_to_apply(step) if new_X else step
        new_X = [_transform(applied, rows, features, X) for rows in new_X]
    seconds = features.seconds + perf_counter() - start
    steps = (*features.steps, step)
    return features.changed(X=X, y=y, new_X=new_X, steps=steps, seconds=seconds)


def _fit_transformer(
    link: Link, features: Features, y: Any, params: Params
) -> tuple[Estimator, Data]:
    """The fitted step, and the training rows as it transforms them."""
    step = link.estimator
    if _works_in_blocks(step, features.X) and _fit_in_blocks(step, features.X, params):
        return step, Rows.of(features.X).through(step)
    X = input_for(step, features.loaded)
    if link.memory is None:
        return step, fit_transform(step, X, y, params_for(step, params))
    cached = Pipeline([("step", step), ("end", "passthrough")], memory=link.memory)
    transformed = cached.fit_transform(X, y)
    return cached[0], transformed


def _transform(step: Estimator, X: Data, before: Features, fitted_X: Data) -> Data:
    """Transform rows that are to be predicted. ``fitted_X`` is what the fit gave."""
    if isinstance(X, Failure):
        return X
    if X is before.X and _repeats_itself(step):
        return fitted_X
    if _works_in_blocks(step, X):
        return Rows.of(X).through(step)
    return attempt(step.transform, input_for(step, X), reraise=before.reraise)


def _repeats_itself(step: Estimator) -> bool:
    """Whether ``transform`` is known to repeat what ``fit_transform`` returned."""
    inherited = getattr(type(step), "fit_transform", None)
    is_plain = inherited is StandardScaler.fit_transform and is_stock(step)
    return is_plain and not hasattr(step, "random_state")


def _works_in_blocks(step: Estimator, X: Data) -> bool:
    return type(step) in BLOCKWISE_SCALERS and is_stock(step) and is_large(X)


def _fit_in_blocks(scaler: Estimator, X: Data, params: Params) -> bool:
    """Fit a scaler a block of rows at a time, and return whether that is its fit.

    It is not if a block has no value in some column: ``partial_fit`` then keeps NaN.
    """
    X = Rows.of(X)
    for rows in row_blocks(*X.shape):
        part = take_params(params, np.arange(rows.start, rows.stop), X.shape[0])
        block, weights = X.take(rows).load(), part.get("sample_weight")
        counted = np.asarray(block)
        if weights is not None and np.ndim(weights) == 1:
            counted = counted[np.asarray(weights) != 0]
        if not len(counted):
            continue
        if np.isnan(counted[0]).any() and np.isnan(counted).all(axis=0).any():
            return False
        scaler.partial_fit(block, **part)
    return True


def _fit_target_transform(transform: Estimator, y: Any) -> Any:
    """Fit a TransformedTargetRegressor around ``_Relay``; return the transformed y.

    Its ``predict`` then takes predictions in place of X, and undoes the transform.
    """
    transform.set_params(regressor=_Relay())
    transform.fit(None, input_for(transform, y))
    return vars(transform.regressor_).pop("y_")


class _Relay(RegressorMixin, BaseEstimator):
    """Keeps the y that it is fitted to, and predicts its input."""

    def fit(self, X: None, y: Any) -> "_Relay":
        self.y_ = y
        return self

    def predict(self, X: Data) -> Data:
        return X
