"""Checks of arguments, with errors that name the argument and what is allowed."""

import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any

import numpy as np
from joblib import Memory
from scipy import sparse
from sklearn.utils import check_array

from ._typing import Array


@dataclass(frozen=True)
class Rule:
    """A test of an argument's value, with the words for what it allows."""

    test: Callable[[Any], bool]
    allowed: str

    def __call__(self, value: Any) -> bool:
        return self.test(value)

    def check(self, **arguments: Any) -> None:
        """Raise for the first of these arguments that fails the test."""
        for name, value in arguments.items():
            require(name, value, self.test(value), self.allowed)


def _is_real(value: Any) -> bool:
    return isinstance(value, float | int | Real) and math.isfinite(value)


is_anything = Rule(lambda value: True, "anything")
is_bool = Rule(lambda value: isinstance(value, bool | np.bool_), "True or False")
is_real = Rule(_is_real, "a finite number")
is_nonnegative = Rule(lambda value: _is_real(value) and value >= 0, "a number >= 0")
is_positive = Rule(lambda value: _is_real(value) and value > 0, "a number > 0")
is_integer = Rule(lambda value: isinstance(value, Integral), "an integer")


def integer_from(least: int) -> Rule:
    return Rule(lambda v: is_integer(v) and v >= least, f"an integer >= {least}")


is_count = integer_from(1)


def is_seed(value: Any) -> bool:
    if is_integer(value):
        return bool(0 <= value < 2**32)
    return type(value) is np.random.RandomState


def none_or(test: Callable[[Any], bool]) -> Rule:
    allowed = test.allowed if isinstance(test, Rule) else "a valid value"
    return Rule(lambda value: value is None or test(value), f"None or {allowed}")


def one_of(*names: str) -> Rule:
    allowed = "one of " + ", ".join(map(repr, names))
    return Rule(lambda value: isinstance(value, str) and value in names, allowed)


def require(name: str, value: Any, ok: Any, allowed: str) -> None:
    """Raise unless ``ok``, saying that argument ``name`` must be ``allowed``."""
    if not ok:
        raise ValueError(f"{name} must be {allowed}; got {value!r}.")


def check_penalty(penalty: Any) -> None:
    ok = is_nonnegative(penalty) and penalty <= 1
    require("penalty", penalty, ok, "a number in [0, 1]")


def check_stopping(tol: Any, max_iter: Any) -> None:
    is_nonnegative.check(tol=tol)
    is_count.check(max_iter=max_iter)


def check_max_time(max_time: Any) -> None:
    is_number = isinstance(max_time, Real) and not is_bool(max_time)
    ok = max_time is None or (is_number and max_time > 0)
    require("max_time", max_time, ok, "None or a number of seconds > 0")


def check_memory(memory: Any) -> None:
    is_path = isinstance(memory, str | os.PathLike) and os.fspath(memory)
    ok = memory is None or is_path or isinstance(memory, Memory)
    require("memory", memory, ok, "None, the path of a folder, or a joblib.Memory")


def as_floats(name: str, values: Any) -> Array:
    """Convert to a finite float64 array of any shape, without copying if possible."""
    is_ready = type(values) is np.ndarray and values.dtype == np.float64
    if is_ready and values.size and np.isfinite(values).all():
        return values
    if sparse.issparse(values):
        raise TypeError(f"{name} must be dense, not sparse; use {name}.toarray().")
    try:
        if np.isscalar(values) or getattr(values, "ndim", None) == 0:
            return as_floats(name, [values]).reshape(())
        return check_array(
            values,
            dtype=np.float64,
            ensure_2d=False,
            allow_nd=True,
            ensure_min_samples=0,
            input_name=name,
        )
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold finite numbers. {error}") from error


def check_target(y: Any) -> Array:
    """Return y as a float64 array with one or two axes."""
    if y is None:
        raise ValueError(
            "This estimator requires y to be passed, but the target y is None."
        )
    values = as_floats("y", y)
    ok = values.ndim in (1, 2)
    require(
        "The shape of y", values.shape, ok, "(n_samples,) or (n_samples, n_targets)"
    )
    if not len(values):
        raise ValueError("y has 0 samples; at least 1 sample is required.")
    if (values == np.iinfo(np.int64).min).any():  # The number that NaT converts to.
        raise ValueError("y has a missing date or duration (NaT). Drop those samples.")
    return values


def check_lengths(n_rows: int | None, n_values: int) -> None:
    """Raise unless X, which has ``n_rows`` rows, is as long as y."""
    if n_rows != n_values:
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: "
            f"X has {n_rows} and y has {n_values}."
        )


def check_weights(sample_weight: Any, n_samples: int) -> Array | None:
    """Return sample weights as a float64 vector, or None if there are none."""
    if sample_weight is None:
        return None
    weights = as_floats("sample_weight", sample_weight)
    if weights.ndim == 0:
        weights = np.full(n_samples, weights)
    ok = weights.shape == (n_samples,)
    require("The shape of sample_weight", weights.shape, ok, f"({n_samples},)")
    if (weights < 0).any():
        raise ValueError("sample_weight has negative values; all must be >= 0.")
    if not weights.any():
        raise ValueError(
            "sample_weight is all zero; at least one weight must be above zero."
        )
    return weights


def check_prior(prior: Any, n_candidates: int) -> Array | None:
    """Return the prior scaled to sum to one, or None if there is none."""
    if prior is None:
        return None
    values = as_floats("prior", prior)
    allowed = f"({n_candidates},), one number for each candidate"
    ok = values.shape == (n_candidates,)
    require("The shape of prior", values.shape, ok, allowed)
    if (values < 0).any() or not values.any():
        raise ValueError("prior must hold numbers >= 0, at least one of them positive.")
    return values / values.sum()
