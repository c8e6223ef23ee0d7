"""The data part way down a chain, and the fitting of one more step."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from time import perf_counter
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.preprocessing import MaxAbsScaler, MinMaxScaler, StandardScaler

from .._linalg.memory import row_blocks
from .._linalg.moments import Moments, moments
from .._linalg.rows import Columns, Rows, describe_columns, is_matrix, loaded
from .._typing import Array, Data, Estimator, Params
from .._validation import check_target, check_weights
from . import pca
from .data import fresh, input_for, is_large, is_stock, take_params
from .failures import Failure, attempt

_SCALERS = (StandardScaler, MinMaxScaler, MaxAbsScaler)


@dataclass(frozen=True)
class Stage:
    """Training rows, and other rows to predict, after the fitted ``steps``.

    An entry of ``others`` that a step could not transform is a ``Failure``. Fit
    parameters cover all ``n_rows`` of the data, of which ``rows`` are trained on.
    """

    X: Data
    y: Any
    others: tuple[Data, ...]
    rows: Array | None
    n_rows: int
    reraise: bool
    steps: tuple[Estimator, ...] = ()
    seconds: float = 0.0

    @cached_property
    def loaded(self) -> Data:
        return loaded(self.X)

    @cached_property
    def Y(self) -> Array:
        target = check_target(self.y)
        return target.reshape(len(target), -1)

    @property
    def flat(self) -> bool:
        return np.ndim(self.y) == 1

    def select(self, params: Params) -> Params:
        return take_params(params, self.rows, self.n_rows)

    def weights(self, params: Params) -> Array | None:
        return check_weights(self.select(params).get("sample_weight"), len(self.Y))

    def after(self, step: Estimator, params: Params) -> "Stage":
        """Fit a clone of one more step."""
        start, params = perf_counter(), self.select(params)
        if not hasattr(step, "transform"):
            fitted, y = _fit_target_transform(step, self.X, self.y)
            return self._next(fitted, start, y=y)
        fitted = fresh(step)
        if type(step) in _SCALERS and is_stock(step) and is_large(self.X):
            X = _fit_scaler(fitted, Rows.of(self.X), params)
        else:
            X, y = input_for(step, self.loaded), input_for(step, self.y)
            X = fit_transform(fitted, X, y, params)
        others = tuple(
            other
            if isinstance(other, Failure)
            else X
            if other is self.X and _repeats_itself(fitted)
            else attempt(_transform, fitted, other, reraise=self.reraise)
            for other in self.others
        )
        return self._next(fitted, start, X=X, others=others)

    def _next(self, fitted: Estimator, start: float, **changes: Any) -> "Stage":
        seconds = self.seconds + perf_counter() - start
        return replace(self, steps=(*self.steps, fitted), seconds=seconds, **changes)

    def without_rows(self) -> "Stage":
        """This stage with only a description of X, which is cheap to keep."""
        return replace(self, X=Columns(describe_columns(self.X)), others=())

    def is_cheaper_to_keep_than(self, width: int) -> bool:
        """Whether holding on to X takes less than so many numbers for each row."""
        scalers = all(type(step) in _SCALERS for step in self.steps)
        if not self.steps or (scalers and isinstance(self.X, Rows)):
            return True  # A view of the user's X.
        return self.X.shape[1] <= width

    def with_shared_moments(self, params: Params) -> "Stage":
        """Let all the ranks of the last step, a PCA, share one Gram matrix."""
        if not is_matrix(self.X):
            return self
        plain, shared = Rows(self.X), Rows(self.X)
        shared.known = partial(self._moments, plain, params, {})
        others = tuple(shared if other is self.X else other for other in self.others)
        return replace(self, X=shared, others=others)

    def _moments(
        self, X: Rows, params: Params, found: dict[bool, Moments], centre: bool
    ) -> Moments:
        if centre not in found:
            found[centre] = moments(X, self.Y, self.weights(params), centre)
        return found[centre]

    def at_rank(self, k: int, before: "Stage") -> "Stage":
        """This stage, had its last step, a PCA, kept only k components."""
        X = pca.first_columns(self.X, k)
        others = tuple(
            other
            if isinstance(other, Failure)
            else X
            if other is self.X
            else pca.first_columns(other, k)
            for other in self.others
        )
        steps = (*self.steps[:-1], pca.truncated(self.steps[-1], k, before.X))
        return replace(self, X=X, others=others, steps=steps)

    def to_original_units(self, predictions: Array) -> Array:
        """Undo the target transforms on predictions of shape (rows, any, targets)."""
        for step in reversed(self.steps):
            if not hasattr(step, "transform"):
                undo = step.transformer_.inverse_transform
                columns = (undo(p.copy()) for p in predictions.transpose(1, 0, 2))
                shape = len(predictions), -1
                predictions = np.stack([np.reshape(c, shape) for c in columns], axis=1)
        return predictions


def fit_transform(step: Estimator, X: Data, y: Any, params: Params) -> Data:
    if hasattr(step, "fit_transform"):
        return step.fit_transform(X, y, **params)
    return step.fit(X, y, **params).transform(X)


def _transform(step: Estimator, X: Data) -> Data:
    if type(step) in _SCALERS and is_stock(step) and is_large(X):
        return Rows.of(X).through(step)
    return step.transform(input_for(step, X))


def _repeats_itself(step: Estimator) -> bool:
    """Whether ``transform`` is known to repeat what ``fit_transform`` returned."""
    inherited = getattr(type(step), "fit_transform", None)
    return (
        inherited is StandardScaler.fit_transform
        and is_stock(step)
        and (not hasattr(step, "random_state"))
    )


def _fit_scaler(scaler: Estimator, X: Rows, params: Params) -> Rows:
    """Fit a block at a time, and scale each block only when it is read."""
    for rows in row_blocks(*X.shape):
        part = take_params(params, np.arange(rows.start, rows.stop), X.shape[0])
        weights = part.get("sample_weight")
        if weights is None or np.any(weights):
            scaler.partial_fit(X.take(rows).load(), **part)
    return X.through(scaler)


def _fit_target_transform(step: Estimator, X: Data, y: Any) -> tuple[Estimator, Any]:
    """Fit a TransformedTargetRegressor around a stand-in, and transform y by it."""
    own = step.get_params(deep=False)
    shell = clone(type(step)(**{**own, "regressor": DummyRegressor()}))
    shell.fit(np.broadcast_to(0.0, X.shape) if isinstance(X, Rows) else X, y)
    target = check_target(y)
    transformed = shell.transformer_.transform(target.reshape(len(target), -1).copy())
    if target.ndim == 1 and np.shape(transformed)[1:] == (1,):
        transformed = np.asarray(transformed)[:, 0]
    return shell, transformed
