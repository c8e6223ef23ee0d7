"""Ridge and LinearRegression: every penalty from one decomposition of X."""

from functools import cache, cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse.linalg import LinearOperator
from sklearn.linear_model import LinearRegression, Ridge

from .._data.memory import is_small, row_blocks
from .._data.rows import Rows, is_sparse
from .._linalg.design import decompose, stays_sparse
from .._linalg.moments import centred_product
from .._linalg.operators import chain
from .._linalg.spectral import expand, leave_one_out, reciprocal
from .._typing import Array, Data, Params
from .._validation import (
    check_lengths,
    is_bool,
    is_count,
    is_integer,
    is_nonnegative,
    is_seed,
    none_or,
    one_of,
)
from ..sharing._protocols import ReadsRows
from ._base import MIN_SLACK, InSample, Smoother
from ._checks import check_columns
from ._registry import register_smoother

# The loosest tolerance of an iterative solve that still means "to convergence".
_CONVERGED = 1e-4
# Nanoseconds that scikit-learn takes to clone, check and fit on a tiny X.
_FIT_OVERHEAD = 1e6


class RidgeSmoother(ReadsRows, Smoother):
    """Ridge. On sparse X this is the exact solution that Ridge iterates towards."""

    path: ClassVar[tuple[str, ...]] = ("alpha",)
    arguments = {
        "alpha": is_nonnegative,
        "fit_intercept": is_bool,
        "copy_X": is_bool,
        "max_iter": none_or(is_count),
        "tol": is_nonnegative,
        "solver": one_of("auto", "cholesky", "svd"),
        "positive": lambda value: is_bool(value) and not value,
        "random_state": none_or(is_seed),
    }
    exact_loo = True
    _released = ("_design", "_V")

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        if not is_sparse(X):
            return None
        solver = setting.get("solver", "auto")
        if solver == "svd" or (solver == "cholesky" and setting["fit_intercept"]):
            return f"solver={solver!r} on sparse X"
        if setting.get("max_iter") or setting.get("tol", 0) > _CONVERGED:
            return "an iterative solve that max_iter or tol stops early"
        return None

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        """Compare rough times, in nanoseconds on one core. Only their ratio counts."""
        if len(getattr(X, "shape", ())) != 2:
            return True
        short, long = sorted(map(float, X.shape))
        gram, shared = 0.03 * long * short**2, 0.3 * short**3
        if is_sparse(X):
            # An ordinary fit iterates. The shared one multiplies X by itself, and
            # factors it in dense form if it turns out to be ill-conditioned.
            ordinary = 20 * X.nnz + 100 * long
            shared += 5 * X.nnz**2 / max(long, 1)
            shared += 0 if stays_sparse(X.shape) else 4 * gram + 0.6 * short**3
        else:
            ordinary = 5 * long * short + gram + 0.01 * short**3
            has_gram = isinstance(X, Rows) and X.known and X.shape[1] < X.shape[0]
            shared += 0 if has_gram else gram
        return bool(shared <= n_members * (_FIT_OVERHEAD + ordinary))

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        X = Rows.of(X)
        check_lengths(X.shape[0], len(Y))
        self._columns = X.described
        self._sparse = X.is_sparse
        # A search's members are like their own fits. The regressor's keep all digits.
        is_single = X.dtype == np.float32 and self.need == "predictions"
        self._dtype = np.float32 if is_single else np.float64
        self._centre = bool(self.settings[0]["fit_intercept"])
        self._alphas = np.array([s.get("alpha", 0.0) for s in self.settings], float)
        design = decompose(X, Y, weights, self._centre, self._alphas.min())
        self._design = design
        self._streams = design.U is None
        self.singular = design.singular
        s = design.singular[:, None]
        self._cutoff = self._cutoffs(X)
        self._kept = s > self._cutoff * s.max(initial=0.0)
        self._inverses = reciprocal(s**2 + self._alphas, self._kept)
        scaled = (s * self._inverses)[:, :, None] * design.coordinates[:, None]
        flat = scaled.reshape(len(s), len(self.settings) * Y.shape[1])
        self._coef = design.times_v(flat).reshape(X.shape[1], len(self.settings), -1)
        self._far = design.far
        self._means = design.x_mean, design.y_mean
        if not design.accurate:
            self.notes.append(
                "X is sparse, too large to make dense, and so ill-conditioned that the "
                "fit for the smallest alpha has fewer than six correct digits. Scale "
                "the features, with MaxAbsScaler for example, or raise alpha."
            )

    def _cutoffs(self, X: Rows) -> Array:
        """Return each candidate's share of the top singular value that counts as 0."""
        return np.zeros(len(self.settings))

    def predict(self, X: Data) -> Array:
        X = Rows.of(X)
        means = np.broadcast_to(self._means[1], (X.shape[0], len(self._means[1])))
        return self._combined(np.add, means, X)

    def residuals(self, X: Data, Y: Array) -> Array:
        return self._combined(np.subtract, Y - self._means[1], Rows.of(X))

    def _combined(self, operation: np.ufunc, base: Array, X: Rows) -> Array:
        """Return ``base`` plus or minus the centred predictions, in one array."""
        check_columns(self._columns, X)
        check_lengths(X.shape[0], len(base))
        out = np.empty((len(base), *self._coef.shape[1:]))
        for rows, block in X.blocks():
            operation(base[rows, None], self._centred_predictions(block), out=out[rows])
        X.require_finite(out[:, 0])
        return out

    @np.errstate(invalid="ignore")
    def _centred_predictions(self, X: Data) -> Array:
        flat = self._coef.reshape(len(self._coef), -1)
        return centred_product(X, self._means[0], flat, self._far).reshape(
            -1, *self._coef.shape[1:]
        )

    def traces(self) -> Array:
        return self._centre + self.singular**2 @ self._inverses

    def leverages(self) -> Array:
        return self._leverages_at(self._training[0])

    def _leverages_at(self, X_new: Data) -> Array:
        X, w = self._training
        products = self._scores(X_new) * self._scores(X)
        own = products @ self._inverses + self._centre / self._design.total
        return own if w is None else w[:, None] * own

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        design = self._design
        w = np.ones(len(Y)) if weights is None else weights
        if design.U is not None:
            residuals, slack, loo = leave_one_out(
                design.U, self._inverses, self._alphas, design.coordinates
            )
            unscale = reciprocal(np.sqrt(w))[:, None, None]
            return InSample(residuals * unscale, 1 - slack, loo * unscale)
        block = Rows.of(X).read()
        residuals = self._centred_predictions(block)
        np.subtract((Y - design.y_mean)[:, None], residuals, out=residuals)
        if self.need != "leverages":
            return InSample(residuals)
        squares = self._scores(block)
        squares *= squares
        leverages = squares @ self._inverses
        leverages += self._centre / design.total
        if weights is not None:
            leverages *= w[:, None]
        slack = 1 - leverages
        if slack.min() >= 10 * MIN_SLACK:
            return InSample(residuals, leverages, residuals / slack[:, :, None])
        self.exact_loo = False
        loo = residuals / np.maximum(slack, MIN_SLACK**2)[:, :, None]
        # Where a row has a direction to itself, its residual and its slack both
        # vanish with alpha. Their ratio does not.
        unpenalised = squares @ reciprocal(self.singular**2)
        unpenalised += self._centre / design.total
        if len(rows := np.flatnonzero(w * unpenalised > 1 - MIN_SLACK / 100)):
            U = self._scores(block[rows]) * reciprocal(self.singular)
            bottom = w[rows, None] * (U**2 @ self._inverses)
            ratio = expand(U, self._inverses, design.coordinates)
            ratio *= reciprocal(bottom)[:, :, None]
            lost = slack[rows, :, None] < 10 * MIN_SLACK
            loo[rows] = np.where(lost, ratio, loo[rows])
        return InSample(residuals, leverages, loo)

    @cached_property
    def _V(self) -> Array:
        return self._design.times_v(np.eye(len(self.singular)))

    def _scores(self, X: Data) -> Array:
        """Return rows in the basis of right singular vectors."""
        rows, mean, rank = Rows.of(X).read(), self._means[0], len(self.singular)
        if self._streams or is_small(len(mean) * rank):
            return centred_product(rows, mean, self._V, self._far)
        # The singular vectors of a wide, sparse X would take far more room than X.
        units = np.eye(rank)
        parts = (self._design.times_v(units[:, b]) for b in row_blocks(rank, len(mean)))
        return np.hstack([centred_product(rows, mean, V, self._far) for V in parts])

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        gains = np.append(self._inverses[:, index], self._centre / self._design.total)
        right = self._once(self._right_factor, self._training[0])
        return chain(self._once(self._left_factor, X_new), gains, right)

    def _left_factor(self, X_new: Data) -> Array:
        scores = self._scores(X_new)
        return np.column_stack([scores, np.ones(len(scores))])

    def _right_factor(self, X: Data) -> Array:
        right, w = self._left_factor(X), self._training[1]
        # The rounding of large column means would otherwise let the mean of y in.
        right[:, :-1] -= self._centre * np.average(right, axis=0, weights=w)[:-1]
        return right.T if w is None else right.T * w

    def norm_bounds(self) -> Array:
        return np.ones(len(self.settings))

    def projectors(self) -> Array:
        return self._alphas == 0

    def fitted_attributes(self, index: int, flat: bool) -> Params:
        attributes = self._coefficients(index, flat)
        if len(attributes["coef_"]) == 1 and not flat:
            attributes["coef_"] = attributes["coef_"][0]
        solver = self.settings[index]["solver"]
        if solver == "auto":
            solver = "sparse_cg" if self._sparse else "cholesky"
        rank = np.count_nonzero(self.singular)
        is_singular = not self._alphas[index] and rank < len(self.singular)
        if solver == "cholesky" and is_singular and not self._sparse:
            solver = "svd"  # Ridge turns to this when it finds no Cholesky factor.
        return {**attributes, "n_iter_": None, "solver_": solver}

    def _coefficients(self, index: int, flat: bool) -> Params:
        coef = self._coef[:, index].T
        intercept = (self._means[1] - coef @ self._means[0]).astype(self._dtype)
        coef = coef.astype(self._dtype, order="C")
        if flat:
            coef, intercept = coef[0], intercept[0]
        return {"coef_": coef, "intercept_": intercept if self._centre else 0.0}


class LeastSquaresSmoother(RidgeSmoother):
    """LinearRegression, at the rank that the installed scikit-learn would use."""

    path = ()
    arguments = {
        "fit_intercept": is_bool,
        "copy_X": is_bool,
        "tol": is_nonnegative,
        "n_jobs": none_or(is_integer),
        "positive": RidgeSmoother.arguments["positive"],
    }

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        # On dense X its own fit is an SVD, which costs about four of Ridge's fits.
        return super().saves_time(X, n_members * (1 if is_sparse(X) else 4))

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        super().fit(X, Y, weights)
        if self._sparse and not self._centre:  # As its iterative solver returns them.
            self._dtype = np.float64
        rank, kept = np.count_nonzero(self.singular), np.count_nonzero(self._kept[:, 0])
        if kept < rank:
            self.exact_loo = False
            self.notes.append(
                f"LinearRegression truncates X to rank {kept}, though its features "
                f"span {rank} directions: the other singular values are below "
                "scikit-learn's cut-off. Scale the features, or use "
                "skaffine.models.ProjectionRegressor."
            )

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        fit = super().in_sample(X, Y, weights)
        if fit.leverages is not None and len(s := self.singular[self._kept[:, 0]]):
            # Without a row, a singular value may shrink by the root of its slack. If
            # that could take it below the cut-off, a refit would have another rank.
            highest = fit.leverages[fit.leverages < 1 - MIN_SLACK**2].max(initial=0.0)
            if s.min() * np.sqrt(1 - highest) <= self._cutoff[0] * s.max():
                self.exact_loo = False
        return fit

    def _cutoffs(self, X: Rows) -> Array:
        if X.is_sparse:
            cutoff = 0.0
        elif _tol_sets_rank():
            cutoff = self.settings[0]["tol"]
        else:
            single = X.dtype == np.float32
            cutoff = max(X.shape) * np.finfo(np.float32 if single else np.float64).eps
        return np.full(len(self.settings), cutoff)

    def fitted_attributes(self, index: int, flat: bool) -> Params:
        attributes = self._coefficients(index, flat)
        if not self._sparse:
            singular = np.zeros(min(self._shape[0], len(self._coef)), self._dtype)
            singular[: len(self.singular)] = np.sort(self.singular)[::-1]
            attributes.update(rank_=int(self._kept[:, 0].sum()), singular_=singular)
        return attributes


@cache
def _tol_sets_rank() -> bool:
    """Whether this scikit-learn cuts singular values at ``tol`` or at rounding."""
    model = LinearRegression(fit_intercept=False).fit(np.diag([1.0, 1e-9]), [1.0, 1.0])
    return bool(model.rank_ == 1)


register_smoother(Ridge, RidgeSmoother)
register_smoother(LinearRegression, LeastSquaresSmoother)
