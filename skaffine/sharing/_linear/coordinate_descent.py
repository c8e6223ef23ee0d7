"""Lasso and elastic net across ``alpha`` and ``l1_ratio``."""

import copy
from collections.abc import Sequence
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.linear_model import ElasticNet, Lasso, enet_path
from sklearn.utils import check_array
from sklearn.utils.sparsefuncs import mean_variance_axis
from sklearn.utils.validation import validate_data

from ..._typing import Array, Data, Estimator, Params
from ..._validation import (
    is_bool,
    is_count,
    is_nonnegative,
    is_positive,
    is_seed,
    none_or,
    one_of,
)
from .._base import Declined, FitTask
from .._protocols import HasCoefficients
from .._registry import register_shared_fit

_SPARSE_FORMATS = ["csr", "csc", "coo"]
# A tolerance or a relative penalty below this leaves it to rounding when the solver
# stops, and the Gram matrix rounds differently from X.
_CLEAR_OF_ROUNDING = 1e-9
# The Gram matrix of this many columns costs about as much as one member's descent.
_COLUMNS_PER_MEMBER = 200


class CoordinateDescent(HasCoefficients):
    """Check and centre the data once, and run scikit-learn's solver for each member.

    On tall data the solver reads one Gram matrix, and takes the steps that it would
    take on X. Each member starts from zero, as its own fit does. One that need not be
    exact starts from the solution for the next larger penalty.
    """

    path = ("alpha", "l1_ratio")
    arguments = {
        "alpha": is_positive,
        "l1_ratio": lambda value: is_nonnegative(value) and value <= 1,
        "fit_intercept": is_bool,
        "precompute": is_bool,
        "max_iter": is_count,
        "copy_X": is_bool,
        "tol": is_nonnegative,
        "warm_start": is_bool,  # A clone has nothing to start from.
        "positive": is_bool,
        "random_state": none_or(is_seed),
        "selection": one_of("cyclic", "random"),
    }
    is_cheap = True

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return n_members > 1

    def fit_task(self, task: FitTask) -> None:
        self._exact, self._should_pause = task.exact, task.should_pause
        super().fit_task(task)

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        start = perf_counter()
        problem = _Problem(X, Y, weights, self.settings[0], len(self.settings))
        shared_seconds = perf_counter() - start
        shape = len(self.settings), Y.shape[1]
        self._coef = np.zeros((*shape, problem.X.shape[1]), problem.X.dtype)
        self._gaps = np.zeros(shape, problem.X.dtype)
        self._n_iter = np.zeros(shape, int)
        penalties = [(s.get("l1_ratio", 1.0), s["alpha"]) for s in self.settings]
        order = list(range(len(penalties)))
        if not all(self._exact):
            order.sort(key=penalties.__getitem__, reverse=True)
        last_solved: dict[float, int] = {}
        self._seeds = [copy.deepcopy(s["random_state"]) for s in self.settings]
        # The arguments have passed the tests above. This setting is the thread's own.
        with config_context(skip_parameter_validation=True):
            for n_solved, index in enumerate(order):
                l1_ratio, alpha = penalties[index]
                is_warm = not self._exact[index] and l1_ratio in last_solved
                if n_solved and self._should_pause(
                    np.inf if is_warm else shared_seconds
                ):
                    self._postpone(order[n_solved:])
                    break
                if is_warm:
                    self._coef[index] = self._coef[last_solved[l1_ratio]]
                found = problem.solve(
                    alpha, l1_ratio, self._coef[index], self._seeds[index]
                )
                self._coef[index], self._gaps[index], self._n_iter[index] = found
                last_solved[l1_ratio] = index
        self._intercept = problem.Y_mean - self._coef @ problem.X_mean
        if not (np.isfinite(self._coef).all() and np.isfinite(self._intercept).all()):
            raise Declined("coefficients that are not finite")

    def _postpone(self, positions: list[int]) -> None:
        self.postponed = sorted(positions)
        kept = np.delete(np.arange(len(self.settings)), positions)
        self.settings = [self.settings[j] for j in kept.tolist()]
        self._coef, self._gaps = self._coef[kept], self._gaps[kept]
        self._n_iter = self._n_iter[kept]

    def predict(self, X: Data) -> Array:
        X = check_array(X, accept_sparse=_SPARSE_FORMATS, input_name="X")
        values = X @ self._coef.reshape(-1, self._coef.shape[2]).T
        values = values.reshape(-1, *self._intercept.shape) + self._intercept
        return values.astype(np.float64, copy=False)

    def fitted_attributes(self, index: int, flat: bool) -> Params:
        coef, gaps = self._coef[index].copy(), self._gaps[index].copy()
        intercept, n_iter = self._intercept[index].copy(), self._n_iter[index].tolist()
        if len(coef) == 1:
            coef, gaps, n_iter = coef[0], gaps[0], n_iter[0]
        if not self.settings[0]["fit_intercept"]:
            intercept = 0.0
        elif flat:
            intercept = intercept[0]
        return {
            "coef_": coef,
            "intercept_": intercept,
            "dual_gap_": gaps,
            "n_iter_": n_iter,
            # A generator has advanced, and a second fit goes on from there.
            "random_state": copy.deepcopy(self._seeds[index]),
        }

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        X = validate_data(estimators[0], X, accept_sparse=_SPARSE_FORMATS, reset=False)
        return [X @ each.coef_.T + each.intercept_ for each in estimators]


class _Problem:
    """The centred and weighted data, in the form that the solver takes."""

    def __init__(
        self, X: Data, Y: Array, weights: Array | None, setting: Params, n_members: int
    ) -> None:
        self.setting = setting
        self.X = check_array(
            X,
            accept_sparse="csc",
            accept_large_sparse=False,
            dtype=[np.float64, np.float32],
            order="F",
            copy=True,
            input_name="X",
        )
        (n_rows, n_columns), dtype = self.X.shape, self.X.dtype
        self.Y = np.array(Y, dtype=dtype, order="F")
        if weights is not None:
            weights = weights.astype(dtype)
            weights = weights * (n_rows / weights.sum())
        self.X_mean = np.zeros(n_columns, dtype)
        self.Y_mean = np.zeros(Y.shape[1], dtype)
        if setting["fit_intercept"]:
            self._centre(weights)

        self.gram: Array | None = None
        self.sparse_terms: Params = {}
        if sparse.issparse(self.X):
            # The solver centres and weighs a sparse X as it reads it.
            self.sparse_terms["X_offset"] = self.X_mean
            self.sparse_terms["X_scale"] = np.ones(n_columns, dtype)
            self.sparse_terms["sample_weight"] = weights
            return
        if weights is not None:
            roots = np.sqrt(weights)[:, None]
            self.X *= roots
            self.Y *= roots
        pays = n_columns < min(n_rows, _COLUMNS_PER_MEMBER * n_members)
        is_precise = dtype == np.float64 and setting["tol"] >= _CLEAR_OF_ROUNDING
        if setting["precompute"] or (pays and is_precise):
            self.gram = self.X.T @ self.X
            self.products = self.Y.T @ self.X
            # No product of a column with a target exceeds this.
            largest = self.gram.diagonal().max() * np.square(self.Y).sum(axis=0).max()
            self.smallest_penalty = _CLEAR_OF_ROUNDING * np.sqrt(largest) / n_rows

    def solve(
        self, alpha: float, l1_ratio: float, start: Array, seed: Any
    ) -> tuple[list[Array], list[float], list[int]]:
        """Return the coefficients, duality gap and count of sweeps for each target."""
        options = {n: self.setting[n] for n in ("max_iter", "tol", "positive")}
        options["selection"] = self.setting["selection"]
        options["random_state"] = seed
        options["precompute"] = False
        coefs, gaps, n_iters = [], [], []
        for target in range(self.Y.shape[1]):
            if self._reads_gram(alpha * l1_ratio):
                options.update(precompute=self.gram, Xy=self.products[target])
            _, coef, gap, n_iter = enet_path(
                self.X,
                self.Y[:, target],
                alphas=[alpha],
                l1_ratio=l1_ratio,
                coef_init=start[target],
                check_input=False,
                return_n_iter=True,
                **options,
                **self.sparse_terms,
            )
            coefs.append(coef[:, 0])
            gaps.append(gap[0])
            n_iters.append(n_iter[0])
        return coefs, gaps, n_iters

    def _reads_gram(self, l1_penalty: float) -> bool:
        if self.gram is None:
            return False
        return bool(self.setting["precompute"] or l1_penalty > self.smallest_penalty)

    def _centre(self, weights: Array | None) -> None:
        if sparse.issparse(self.X):
            self.X_mean = mean_variance_axis(self.X, axis=0, weights=weights)[0]
        else:
            self.X_mean = np.average(self.X, axis=0, weights=weights)
            self.X -= self.X_mean
        self.Y_mean = np.average(self.Y, axis=0, weights=weights)
        self.Y -= self.Y_mean


register_shared_fit(Lasso, CoordinateDescent)
register_shared_fit(ElasticNet, CoordinateDescent)
