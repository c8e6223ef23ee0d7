"""Nested least squares: every number of components from one factorisation."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.utils import check_array, check_consistent_length

from .._data.memory import n_affordable, row_blocks
from .._data.rows import describe_columns, loaded
from .._linalg.nested import nested_fit, triangular_factor
from .._linalg.operators import chain
from .._typing import Array, Data, Params
from .._validation import Rule, integer_from, is_bool, none_or, one_of, require
from ..sharing._protocols import ReadsRows
from ._base import InSample, Smoother
from ._bases import BASES, LINEAR, WAVES, evaluate, fit_basis, n_functions
from ._checks import check_columns

_DOMAINS = "a pair (low, high) with low < high, or a pair for each column"


def _is_domain(value: Any) -> bool:
    try:
        ends = np.asarray(value)
    except ValueError:
        return False
    if ends.dtype.kind not in "iuf" or ends.ndim > 2 or ends.shape[-1:] != (2,):
        return False
    return bool(np.isfinite(ends).all() and (ends[..., 0] < ends[..., 1]).all())


def check_rows(X: Data) -> Data:
    """Numbers in an array or a CSR matrix. Blocks become float64 as they are read."""
    return check_array(
        loaded(X), accept_sparse="csr", dtype=[np.float64, np.float32], input_name="X"
    )


def check_size(setting: Params, n_features: int) -> int:
    """Return a candidate's number of components, if it suits so many columns."""
    k, basis, domain = setting["n_components"], setting["basis"], setting["domain"]
    if basis in LINEAR:
        allowed = f"at most n_features={n_features} with basis={basis!r}"
        require("n_components", k, k is None or k <= n_features, allowed)
        return n_features if k is None else int(k)
    require("n_components", k, k is not None, f"an integer with basis={basis!r}")
    if basis in WAVES and domain is not None:
        shape, allowed = np.shape(domain), f"(2,) or ({n_features}, 2)"
        require(
            "The shape of domain", shape, shape[:-1] in ((), (n_features,)), allowed
        )
    return int(k)


def design(basis: Params, X: Data, width: int) -> Array:
    """The first ``width`` columns of the design, which an intercept leads."""
    lead = int(basis["intercept"])
    values = np.ones((X.shape[0], width))
    values[:, lead:] = evaluate(basis, X, width - lead)
    return values


def combine(basis: Params, X: Data, coefficients: Array) -> Array:
    """``design @ coefficients``, a block of rows at a time."""
    width = len(coefficients)
    flat = coefficients.reshape(width, np.prod(coefficients.shape[1:], dtype=int))
    out = np.empty((X.shape[0], flat.shape[1]))
    for rows in row_blocks(len(out), width + X.shape[1]):
        np.matmul(design(basis, X[rows], width), flat, out=out[rows])
    return out.reshape(len(out), *coefficients.shape[1:])


class ProjectionSmoother(ReadsRows, Smoother):
    """Orthogonal projections on the leading functions of one basis."""

    path = ("n_components",)
    arguments = {
        "n_components": none_or(integer_from(0)),
        "basis": one_of(*BASES),
        "fit_intercept": is_bool,
        "domain": none_or(Rule(_is_domain, _DOMAINS)),
    }
    _streams = True
    _released = ("_mixing",)

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        try:
            n_features = (X.shape if hasattr(X, "shape") else np.shape(X[:1]))[1]
        except (IndexError, TypeError, ValueError):
            return None  # No fault of this candidate: fit will report it.
        try:
            check_size(setting, n_features)
        except ValueError as error:
            return f"these arguments ({error})"
        return None

    @classmethod
    def _most_members(cls, settings: Sequence[Params], X: Data, n_targets: int) -> int:
        if settings[0]["basis"] in LINEAR:
            return super()._most_members(settings, X, n_targets)
        width = X.shape[1] * max(each["n_components"] or 1 for each in settings)
        return n_affordable(width * n_targets, width**2)

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        checked = check_rows(X)
        self._described, X = describe_columns(X), checked
        check_consistent_length(X, Y)
        setting = self.settings[0]
        kind, lead = setting["basis"], int(setting["fit_intercept"])
        sizes = [check_size(each, X.shape[1]) for each in self.settings]
        X, Y, shares = self._weighted_rows(X, Y, weights)
        basis = {**fit_basis(setting, max(sizes), X, shares), "intercept": bool(lead)}
        self._basis, self._level = basis, lead * (shares @ Y)
        self._widths = np.array([lead + n_functions(basis, size) for size in sizes])
        self._solve(X, Y - self._level, shares)
        # These bases would be the same, or span the same space, without any one row.
        fixed_waves = kind in WAVES and setting["domain"] is not None
        self.exact_loo = fixed_waves or kind in ("columns", "polynomial")

    def _weighted_rows(
        self, X: Data, Y: Array, weights: Array | None
    ) -> tuple[Data, Array, Array]:
        """The rows of positive weight, and their weights scaled to sum to one."""
        if weights is None:
            weights = np.ones(len(Y))
        elif not weights.all():
            present = np.flatnonzero(weights)
            X, Y, weights = X[present], Y[present], weights[present]
        self._total = weights.sum()
        return X, Y, weights / self._total

    def _solve(self, X: Data, Y: Array, shares: Array) -> None:
        """Find the directions, then each candidate's rank and coefficients."""
        basis, width = self._basis, self._widths.max()
        R = triangular_factor(
            np.sqrt(shares[rows, None])
            * np.hstack([design(basis, X[rows], width), Y[rows]])
            for rows in row_blocks(len(Y), width + X.shape[1] + Y.shape[1])
        )
        noise = np.append(np.zeros(int(basis["intercept"])), basis["noise"])
        if not (np.isfinite(R).all() and np.isfinite(noise).all()):
            raise ValueError(
                "The basis functions overflow on this X. Rescale X, or lower "
                "n_components."
            )
        norms = np.linalg.norm(R[:, :width], axis=0)
        self._kept, self._mixing, scores = nested_fit(R, noise)
        if basis["kind"] == "polynomial":
            self._note_lost_degrees(norms, X.shape[1])
        self._ranks = np.searchsorted(self._kept, self._widths)
        self._coefficients = np.zeros((width, len(self._ranks), Y.shape[1]))
        running, done = np.zeros(scores.shape), 0
        for j in np.argsort(self._ranks):
            new, done = slice(done, self._ranks[j]), self._ranks[j]
            running += self._mixing[:, new] @ scores[new]
            self._coefficients[self._kept, j] = running

    def _note_lost_degrees(self, norms: Array, n_features: int) -> None:
        """Report polynomials, of norm one in theory, that rounding has swamped."""
        if len(lost := np.setdiff1d(np.flatnonzero(norms > 2), self._kept)):
            power, column = divmod(lost[0] - int(self._basis["intercept"]), n_features)
            self.notes.append(
                f"Polynomials of degree {power + 1} and above in column {column} of X "
                "cannot be evaluated accurately, and some were left out. Lower "
                "n_components, or transform the column to spread its values evenly."
            )

    def predict(self, X: Data) -> Array:
        rows = check_rows(X)
        check_columns(self._described, X)
        return combine(self._basis, rows, self._coefficients) + self._level

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        X = check_rows(X)
        residuals = combine(self._basis, X, self._coefficients)
        np.subtract((Y - self._level)[:, None], residuals, out=residuals)
        if self.need != "leverages":
            return InSample(residuals)
        return self._with_loo(residuals, self._leverages(X, weights), Y, weights)

    def leverages(self) -> Array:
        X, weights = self._training
        return self._leverages(check_rows(X), weights)

    def traces(self) -> Array:
        return self._ranks.astype(np.float64)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        rank = self._ranks[index]
        right = self._once(self._right_factor, self._training[0])
        return chain(self._once(self._left_factor, X_new)[:, :rank], right[:rank])

    def _left_factor(self, X_new: Data) -> Array:
        return np.vstack([block for _, block in self._directions(check_rows(X_new))])

    def _right_factor(self, X: Data) -> Array:
        weights = self._training[1]
        shares = (1.0 if weights is None else weights) / self._total
        return self._left_factor(X).T * shares

    def norm_bounds(self) -> Array:
        return np.minimum(self.traces(), 1)

    def projectors(self) -> Array:
        return np.ones(len(self.settings), dtype=bool)

    def fitted_attributes(self, index: int, flat: bool) -> Params:
        targets = 0 if flat else slice(None)
        coefficients = self._coefficients[: self._widths[index], index, targets].copy()
        state = {
            "basis": self._basis,
            "coefficients": coefficients,
            "level": self._level[targets],
        }
        linear = {}
        if self._basis["kind"] in LINEAR:
            linear = _linear_form(self._described["n_features_in_"], **state)
        rank = int(self._ranks[index])
        return {**self._described, **linear, "rank_": rank, "_state": state}

    def _directions(self, X: Data) -> Iterator[tuple[slice, Array]]:
        """The orthonormal directions at the rows of X, a block at a time."""
        width = self._widths.max()
        for rows in row_blocks(X.shape[0], width + X.shape[1]):
            yield (
                rows,
                design(self._basis, X[rows], width)[:, self._kept] @ self._mixing,
            )

    def _leverages(self, X: Data, weights: Array | None) -> Array:
        out = np.empty((X.shape[0], len(self._ranks)))
        for rows, Q in self._directions(X):
            sums = np.zeros((len(Q), Q.shape[1] + 1))
            np.cumsum(np.square(Q, out=Q), axis=1, out=sums[:, 1:])
            out[rows] = sums[:, self._ranks]
        out *= (1.0 if weights is None else weights[:, None]) / self._total
        return out


def _linear_form(
    n_features: int, basis: Params, coefficients: Array, level: Array
) -> Params:
    """``coef_`` and ``intercept_``, for a basis that is linear in X."""
    slopes = coefficients[int(basis["intercept"]) :]
    if basis["kind"] == "pca":
        slopes = basis["axes"][:, : len(slopes)] @ slopes
    coef = np.zeros((*slopes.shape[1:], n_features))
    coef[..., : len(slopes)] = slopes.T
    if not basis["intercept"]:
        return {"coef_": coef, "intercept_": 0.0}
    intercept = level + coefficients[0] - basis["mean"][: len(slopes)] @ slopes
    return {"coef_": coef, "intercept_": intercept}
