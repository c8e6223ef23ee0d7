"""Support vector machines that are fitted on one Gram matrix."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from time import perf_counter
from typing import Any

import numpy as np
from scipy import sparse
from sklearn import config_context
from sklearn.base import BaseEstimator
from sklearn.svm import SVC, SVR, NuSVC, NuSVR
from sklearn.utils.validation import validate_data

from ..._data.isolation import input_for, params_for
from ..._data.memory import row_blocks
from ..._typing import Array, Data, Estimator, Key, Params
from ..._validation import (
    is_anything,
    is_bool,
    is_integer,
    is_nonnegative,
    is_positive,
    is_real,
    is_seed,
    none_or,
    one_of,
)
from .._base import Declined, never_pause
from .._distinct_fits import DistinctFits
from .._registry import register_shared_fit
from .kernels import Kernel, KernelRows

# For each kernel, the runs of members that may turn out to be one machine.
_Chains = dict[Any, list[list[int]]]

_BUILT_IN = one_of("linear", "poly", "rbf", "sigmoid")
_CHECKS: Params = {
    "accept_sparse": "csr",
    "accept_large_sparse": False,
    "dtype": np.float64,
    "order": "C",
}
# Until a fit shows more, the machines are taken to have so few support vectors.
_FEW_VECTORS = 50
# Rough costs in nanoseconds for one kernel value: of a product, and of each feature
# in it; of libsvm's function of the product; of ours; and of reading a matrix.
_PRODUCT, _FEATURE, _MATRIX_VALUE, _LOOKUP = 10, 0.1, 4, 3
_FUNCTION = {"linear": 0, "poly": 2, "rbf": 12, "sigmoid": 25}
# Matrices on more rows than this take new pages of memory, at this cost for a value.
_MANY_ROWS, _NEW_PAGES = 1000, 20


class SharedKernel(DistinctFits):
    """Fit each distinct machine once, on a kernel matrix that its family shares.

    libsvm gets the values that it would have computed, so it takes the same steps.
    It computes only the columns that it needs, so machines with few support vectors
    are fitted on X. Probabilities are calibrated only when they are asked for.

    A machine that was fitted on a matrix cannot predict from X, so none is handed
    out: a member that a search keeps gets its own fit.
    """

    path = ("degree", "gamma", "coef0", "nu", "epsilon", "tol", "C")
    arguments = {
        **dict.fromkeys(("cache_size", "class_weight", "max_iter"), is_anything),
        **dict.fromkeys(("break_ties", "probability"), is_anything),
        "kernel": lambda v: callable(v) or _BUILT_IN(v) or one_of("precomputed")(v),
        # A value that is invalid must fail its candidate, even if it is ignored.
        "gamma": lambda value: is_nonnegative(value) or one_of("scale", "auto")(value),
        "degree": lambda value: is_integer(value) and 0 <= value < 2**31,
        "coef0": is_real,
        "C": lambda value: is_positive(value) or value == np.inf,
        "nu": lambda value: is_positive(value) and value <= 1,
        "epsilon": is_nonnegative,
        "tol": is_positive,
        "shrinking": is_bool,
        "decision_function_shape": one_of("ovo", "ovr"),
        "random_state": none_or(lambda value: is_integer(value) and is_seed(value)),
        "verbose": lambda value: not value,
    }
    _calibrates = False

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        shared = super().shared_arguments(setting)
        del shared["shrinking"]
        if setting.get("break_ties") is False:  # Then no label depends on the shape.
            del shared["decision_function_shape"]
        return shared

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        self._X, self._exact = X, any(self.task.exact)
        self._rows: KernelRows | None = None
        # By the id of each model that was fitted on a matrix: its kernel.
        self._kernels: dict[int, Kernel] = {}
        name = self.settings[0]["kernel"]
        if _BUILT_IN(name):
            self._check(X, Y)
        chains = self._chains()
        # libsvm drops samples of weight zero, and then misreads a matrix's columns.
        has_zeros = weights is not None and not np.all(np.asarray(weights) > 0)
        if self._rows is not None and not has_zeros and self._rows.can_hold(name):
            self._solve_on_matrices(self._rows, chains)
        self._solve([chain for each in chains.values() for chain in each])

    def predict(self, X: Data) -> Array:
        return self._respond("predict", X)[:, :, None]

    def predict_proba(self, X: Data) -> Array | None:
        if not self._has_probabilities:
            return None
        return self._calibrated._respond("predict_proba", X)

    def decision_function(self, X: Data) -> Array | None:
        shapes = {setting["decision_function_shape"] for setting in self.settings}
        if len(shapes) > 1 and len(self.models[0].classes_) > 2:
            return None
        return self._respond("decision_function", X)

    @property
    def _has_probabilities(self) -> bool:
        flag = self.settings[0].get("probability")
        return is_bool(flag) and bool(flag)

    @cached_property
    def _calibrated(self) -> "SharedKernel":
        """The same family, fitted with probabilities, which takes five more fits."""
        family = SharedKernel(self.settings)
        family._calibrates = True
        family.fit_task(replace(self.task, should_pause=never_pause))
        if family.postponed:
            raise Declined("probabilities that could not be calibrated")
        return family

    def _check(self, X: Data, y: Any) -> None:
        """Check the data, once for all the families on these rows."""
        key = SharedKernel, self._exact
        if key not in self.task.cache:
            columns = BaseEstimator()
            try:
                X, y = validate_data(columns, X, y, **_CHECKS)
            except (TypeError, ValueError) as error:
                raise Declined("data that scikit-learn rejects") from error
            self.task.cache[key] = KernelRows(X, self._exact), y, columns
        self._rows, self._y, self._columns = self.task.cache[key]

    def _chains(self) -> _Chains:
        """Order the members. Small arguments come first, as the surest to work."""
        names = [name for name in ("nu", "epsilon", "tol") if name in self.settings[0]]
        members = [
            (
                self._rows.kernel_of(setting) if self._rows else (),
                tuple(setting[name] for name in names),
                setting.get("C", 1),
                setting["shrinking"],
                index,
            )
            for index, setting in enumerate(self.settings)
        ]
        chains: dict[Any, dict[Key, list[int]]] = {}
        for kernel, numbers, C, _, index in sorted(members):
            key = numbers, C if self._exact else None
            chains.setdefault(kernel, {}).setdefault(key, []).append(index)
        return {kernel: list(runs.values()) for kernel, runs in chains.items()}

    def _solve_on_matrices(self, rows: KernelRows, chains: _Chains) -> None:
        """Solve, and remove, the chains of each kernel whose matrix saves time."""
        first, *others = chains
        if self._exact:  # In the order of the members, as in ``solve``.
            others.sort(key=lambda kernel: min(map(min, chains[kernel])))
        for kernel in (first, *others):
            if not self.models and not self._pays(rows, chains, kernel):
                self._solve(self._take_trial(chains[kernel]))
            if self.models and self.pauses():
                return
            if self._pays(rows, chains, kernel):
                start, matrix = perf_counter(), rows.matrix(kernel, self._calibrates)
                self._shared_seconds = perf_counter() - start
                self._solve(chains.pop(kernel), matrix)
                del matrix  # Make room for the next.

    def _take_trial(self, runs: list[list[int]]) -> list[list[int]]:
        """Remove some machines, whose fits on X will show what a matrix saves.

        Those of the largest C have the fewest support vectors, so promise the least.
        """
        if self._exact:
            runs.sort(key=lambda run: -self.settings[run[0]].get("C", 1))
            return [runs.pop(0) for _ in runs[: self.task.n_jobs]]
        values = [self.settings[j].get("C") for j in runs[0]]
        start = values.index(values[-1])
        trial, runs[0] = runs[0][start:], runs[0][:start]
        return [trial]

    def _pays(self, rows: KernelRows, chains: _Chains, kernel: Kernel) -> bool:
        """Whether a kernel's matrix costs less than the values that it saves.

        Costs are for one row. The latest fits tell how many columns libsvm needs.
        """
        n_rows = rows.X.shape[0]
        latest = [self.models[j] for j in islice(reversed(self.models), 10)]
        counts = [len(model.support_) for model in latest] or [_FEW_VECTORS]
        n_columns = min(sum(counts) / len(counts), n_rows)
        per_feature = 10 * _FEATURE if rows.is_sparse else _FEATURE
        product = _PRODUCT + per_feature * rows.X.size / n_rows
        saved = (product + _FUNCTION[kernel.name] - _LOOKUP) * n_columns
        cost = 0.0 if kernel.name == "linear" else _MATRIX_VALUE * n_rows
        if kernel.name == "sigmoid":
            # To predict, Python calls tanh for each value, at four times the cost.
            n_calls = n_columns + 4 * n_rows * self._calibrates
            cost += self._exact * _FUNCTION["sigmoid"] * n_calls
        if self._calibrates:
            saved *= 4

        def gain(runs: list[list[int]]) -> float:
            n_fits = sum(len({self.settings[j].get("C") for j in run}) for run in runs)
            return max(n_fits * saved - cost, 0)

        if self.is_full or not gain(chains[kernel]):
            return False
        # An inexact result must not depend on which families shared this worker.
        is_paid = rows.has_gram and self._exact
        gram = (product / 2 + _NEW_PAGES * (n_rows > _MANY_ROWS)) * n_rows
        return is_paid or sum(map(gain, chains.values())) > gram

    def _solve(self, chains: list[list[int]], matrix: Array | None = None) -> None:
        # Calibration draws from libsvm's one random generator.
        alone = self._calibrates or callable(self.settings[0]["kernel"])
        fit_one = partial(self._fit_one, matrix)
        self.solve(chains, fit_one, 1 if alone else self.task.n_jobs)

    def _fit_one(
        self, matrix: Array | None, index: int, previous: Estimator | None
    ) -> Estimator:
        model = self.unfitted(index)
        if previous is not None and self._is_same(previous, model):
            return previous
        if self._has_probabilities:
            model.probability = self._calibrates
        params = params_for(model, self.task.params)
        if self._rows is None:
            X, y = input_for(model, self._X), input_for(model, self.task.y)
            return model.fit(X, y, **params)
        kernel = self._rows.kernel_of(self.settings[index])
        model.gamma = kernel.gamma
        # The first fit checks the arguments that the whole family has.
        with config_context(
            assume_finite=True, skip_parameter_validation=bool(self.models)
        ):
            if matrix is None:
                return model.fit(self._rows.X, self._y, **params)
            model.kernel = "precomputed"
            model.fit(matrix, self._y, **params)
        self._kernels[id(model)] = kernel
        return model

    def _is_same(self, fitted: Estimator, member: Estimator) -> bool:
        """Whether a member would be this machine, which is earlier in its chain."""
        if fitted.C == member.C and fitted.shrinking == member.shrinking:
            return True
        if self._calibrates or self.task.params:
            return False
        if fitted.C != member.C:
            # The solution of a smaller C meets the same tolerance, if it touches no
            # bound. But a bound on the way may have changed the solver's path.
            bound = fitted.C * np.min(getattr(fitted, "class_weight_", 1), initial=1)
            is_free = fitted.dual_coef_.size and abs(fitted.dual_coef_).max() < bound
            return bool(
                is_free and type(fitted) is not NuSVR and not fitted.fit_status_
            )
        # Shrinking begins after as many steps as a problem has variables, or 1000.
        sizes = np.array([2 * fitted.shape_fit_[0]])
        if hasattr(fitted, "classes_"):
            counts = np.unique(np.asarray(self.task.y), return_counts=True)[1]
            sizes = (counts[:, None] + counts)[np.triu_indices(len(counts), 1)]
        return bool(np.all(fitted.n_iter_ < np.minimum(sizes, 1000)))

    def _respond(self, method: str, X: Data) -> Array:
        """Ask each machine. Those fitted on a matrix share their kernel values."""
        if self._rows is None:
            return self.stack(lambda model: getattr(model, method)(input_for(model, X)))
        X = self._checked_for_prediction(X)
        found: dict[int, list[Array]] = {}
        by_kernel: dict[Kernel, list[Estimator]] = {}
        with config_context(assume_finite=True), np.errstate(all="ignore"):
            for key, model in self.distinct().items():
                if key in self._kernels:
                    by_kernel.setdefault(self._kernels[key], []).append(model)
                else:
                    found[key] = [getattr(model, method)(X)]
            for block in row_blocks(X.shape[0], 4 * len(self._y)) if by_kernel else ():
                for model, table in self._tables(by_kernel, X[block]):
                    answer = getattr(model, method)(table)
                    found.setdefault(id(model), []).append(answer)
        return self.stack(lambda model: np.concatenate(found[id(model)]))

    def _checked_for_prediction(self, X: Data) -> Data:
        assert self._rows is not None
        X = validate_data(self._columns, X, reset=False, **_CHECKS)
        if self._rows.is_sparse:
            return sparse.csr_matrix(X).sorted_indices()
        if sparse.issparse(X):
            raise ValueError("An SVM fitted on dense X cannot predict sparse X.")
        return X

    def _tables(
        self, by_kernel: dict[Kernel, list[Estimator]], X: Data
    ) -> Iterator[tuple[Estimator, Array]]:
        """Yield each machine with the kernel values of X, at its support vectors."""
        assert self._rows is not None
        supports = {
            kernel: np.unique(np.concatenate([m.support_ for m in models]))
            for kernel, models in by_kernel.items()
        }
        every = np.unique(np.concatenate(list(supports.values())))
        base = self._rows.base(self.settings[0]["kernel"], X, self._rows.X[every])
        table = np.zeros((X.shape[0], len(self._y)))
        for kernel, support in supports.items():
            needed = base.take(np.searchsorted(every, support), axis=1)
            table[:, support] = kernel.of(needed, like_libsvm=self._exact)
            yield from ((model, table) for model in by_kernel[kernel])


for _kind in (SVR, NuSVR, SVC, NuSVC):
    register_shared_fit(_kind, SharedKernel)
