"""One metric, and one matrix of distances, for every kernel, width and alpha."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from sklearn.utils import check_array, check_random_state

from ..._data.memory import require_memory, row_blocks
from ..._linalg.lapack import product
from ..._typing import Array, Data, Params
from ..._validation import is_count, is_integer, is_positive, none_or, one_of
from .._base import SharedFit
from .columns import measure_columns, standardize
from .kernels import GEOMETRY, kernel_values, pairwise, solve_exactly, solve_on_centers
from .metric import apply_metric, learn_metric, typical_distance


class MetricKernelFit(SharedFit):
    """The fit of MetricKernelRidge, whose own ``fit`` is a family of one."""

    path = ("alpha", "width", "kernel")
    arguments = {
        "alpha": is_positive,
        "kernel": one_of(*GEOMETRY),
        "width": is_positive,
        "metric": one_of("identity", "diagonal", "full"),
        "n_rounds": is_count,
        "clip": none_or(is_positive),
        "max_metric_rows": is_count,
        "max_centers": is_count,
        "random_state": none_or(is_integer),
    }

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        geometry = GEOMETRY.get(str(setting["kernel"]))
        return {**super().shared_arguments(setting), "geometry": geometry}

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        if n_targets > 1:
            return "several targets"
        return None

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        setting = self.settings[0]
        X, y = _as_matrix(X), Y[:, 0]
        if weights is None:
            weights = np.ones(len(y))
        counted = weights > 0
        X, y, weights = X[counted], y[counted], weights[counted]
        self._bounds = _prediction_bounds(y)
        # The solves are more accurate around zero.
        offset = np.median(y)
        X, y, weights = _distinct_rows(X, y - offset, weights, setting["random_state"])
        largest = max(setting["max_centers"], setting["max_metric_rows"])
        require_memory(min(len(y), largest), 4, "kernel matrix")

        self._scales = measure_columns(X, weights, setting["clip"])
        Z = standardize(X, self._scales, setting["clip"])
        self._metric = self._learn_metric(Z, y, weights)
        self._solve(apply_metric(Z, self._metric), y, weights)
        self._intercepts += offset

    def _learn_metric(self, Z: Array, y: Array, weights: Array) -> Array:
        """The metric, scaled so that rows are typically at distance one."""
        setting = self.settings[0]
        geometry = GEOMETRY[setting["kernel"]]
        metric = np.ones(Z.shape[1])
        if setting["metric"] != "identity":
            first = slice(setting["max_metric_rows"])
            full, n_rounds = setting["metric"] == "full", setting["n_rounds"]
            metric = learn_metric(
                Z[first], y[first], weights[first], geometry, full, n_rounds
            )
        return metric / typical_distance(apply_metric(Z, metric), weights, geometry)

    def _solve(self, rows: Array, y: Array, weights: Array) -> None:
        """Choose the centres, and find every member's coefficients on them."""
        limit = self.settings[0]["max_centers"]
        geometry = GEOMETRY[self.settings[0]["kernel"]]
        pairs = None
        if geometry == "dot" and rows.shape[1] < min(len(rows), limit):
            # The axes span all linear functions, so nothing is lost.
            self._centers = np.eye(rows.shape[1])
        elif len(rows) > limit:
            self._centers = rows[:limit].copy()
        else:
            self._centers = rows
            pairs = pairwise(geometry, rows, rows)

        self._coefficients = np.empty((len(self._centers), len(self.settings)))
        self._intercepts = np.empty(len(self.settings))
        for (kernel, width), members in _by_kernel(self.settings).items():
            alphas = [self.settings[j]["alpha"] for j in members]
            if pairs is None:
                solution = solve_on_centers(
                    kernel, width, rows, self._centers, y, weights, alphas
                )
            else:
                K = kernel_values(kernel, width, pairs)
                solution = solve_exactly(K, y, weights, alphas)
            self._coefficients[:, members], self._intercepts[members] = solution

    def predict(self, X: Data) -> Array:
        Z = standardize(_as_matrix(X), self._scales, self.settings[0]["clip"])
        rows = apply_metric(Z, self._metric)
        sums = kernel_sums(self.settings, rows, self._centers, self._coefficients)
        return np.clip(sums + self._intercepts, *self._bounds)[:, :, None]

    def fitted_attributes(self, index: int, flat: bool) -> Params | None:
        if not flat:
            return None  # The ordinary fit warns that y is a column.
        return {
            "column_scales_": self._scales.copy(),
            "metric_": self._metric,
            "centers_": self._centers,
            "dual_coef_": self._coefficients[:, index].copy(),
            "intercept_": float(self._intercepts[index]),
            "prediction_bounds_": np.array(self._bounds),
        }


def kernel_sums(
    settings: Sequence[Params], rows: Array, centers: Array, coefficients: Array
) -> Array:
    """Return ``kernel(rows, centers) @ coefficients``, a column for each setting."""
    sums = np.empty((len(rows), len(settings)))
    for block in row_blocks(len(rows), len(centers)):
        pairs = pairwise(GEOMETRY[settings[0]["kernel"]], rows[block], centers)
        for (kernel, width), members in _by_kernel(settings).items():
            K = kernel_values(kernel, width, pairs)
            sums[block, members] = product(K, coefficients[:, members])
    return sums


def _by_kernel(settings: Sequence[Params]) -> dict[tuple[str, float], list[int]]:
    """The positions of the members that have each kernel and width."""
    members = defaultdict(list)
    for index, setting in enumerate(settings):
        members[setting["kernel"], setting["width"]].append(index)
    return members


def _prediction_bounds(y: Array) -> tuple[float, float]:
    """The range of y, extended by half its length each way."""
    margin = np.ptp(y) / 2
    low = y.min() - margin
    # Prices and counts must not be predicted negative, and some metrics refuse that.
    if y.min() >= 0:
        low = max(low, y.min() / 2)
    return low, y.max() + margin


def _as_matrix(X: Data) -> Array:
    return check_array(X, dtype=np.float64, input_name="X")


def _distinct_rows(
    X: Array, y: Array, weights: Array, random_state: int | None
) -> tuple[Array, Array, Array]:
    """Merge equal rows of X, shuffle them, and scale the weights to a mean of one.

    Merging leaves the least-squares problem as it was. It makes a weight of two the
    same as a repeated row, even when only the first rows are read.
    """
    X = np.ascontiguousarray(X + 0.0)  # Adding zero turns -0.0 into 0.0.
    as_bytes = X.view(f"V{X.itemsize * X.shape[1]}")[:, 0]
    _, first, merged = np.unique(as_bytes, return_index=True, return_inverse=True)
    totals = np.bincount(merged, weights)
    means = np.bincount(merged, weights * y) / totals
    order = check_random_state(random_state).permutation(len(first))
    return X[first[order]], means[order], totals[order] / totals.mean()
