"""What the smoothers that average over neighbours have in common."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.neighbors import NearestNeighbors
from sklearn.utils import check_array

from ..._typing import Array, Data, Params
from ...sharing._base import Declined
from ...sharing._neighbors.search import with_plain_metric
from .._base import InSample, Smoother
from .._checks import are_equal

# Brute force can return, for a repeated row, this fraction of a usual distance.
ROUNDED_ZERO = 1e-4


def _require_read_only_metric(setting: Params, X: Data) -> None:
    """Decline a metric that writes to its rows, as a short trial query shows.

    A family makes other queries than its members would, so the changes would differ.
    """
    original = check_array(X, accept_sparse="csr", ensure_all_finite=False)
    rows = original.copy()
    names = ("algorithm", "leaf_size", "metric", "metric_params")
    trial = NearestNeighbors(n_neighbors=1, **{name: setting[name] for name in names})
    trial.fit(rows).kneighbors(rows[:2])
    if not are_equal(rows, original):
        raise Declined("a metric that writes to its arguments")


def averaging_matrix(rows: Array, columns: Array, weights: Array, shape: Any) -> Any:
    """The sparse matrix with these entries, each row scaled to sum to one."""
    shares = divide(weights, np.bincount(rows, weights)[rows])
    return sparse.csr_matrix((shares, (rows, columns)), shape=shape)


def divide(sums: Array, totals: Array) -> Array:
    """Weighted means, which are NaN where there is nothing to average."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return sums / totals


class NeighborhoodSmoother(Smoother):
    """Each prediction is a weighted mean of the targets of nearby training rows."""

    fit_parameters = ()
    _released = ("_own",)

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        if weights is not None:
            raise TypeError("Nearest-neighbour regressors take no sample_weight.")
        if callable(self.settings[0]["metric"]):
            _require_read_only_metric(self.settings[0], X)
        self._Y = Y
        self._rules = [setting["weights"] or "uniform" for setting in self.settings]
        self._own: InSample | None = None
        self._index(X)
        if self.need == "leverages":
            self.in_sample(X, Y, weights)  # This settles exact_loo.

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        if self._own is None:
            # Means shift with the target; centring keeps the digits of a large one.
            self._own = self._fit_own_rows(X, Y - np.median(Y, axis=0))
        return self._own

    def leverages(self) -> Array:
        leverages = self.in_sample(self._training[0], self._Y, None).leverages
        assert leverages is not None
        return leverages

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        ((_, matrix),) = self._matrices(X_new, [index])
        return aslinearoperator(matrix)

    def norm_bounds(self) -> Array:
        """Bound each norm by the root of the 1-norm times the max-norm (Hölder)."""
        bounds = np.empty(len(self.settings))
        for j, matrix in self._matrices(self._training[0], range(len(bounds))):
            size = abs(matrix)
            bounds[j] = np.sqrt(size.sum(axis=0).max() * size.sum(axis=1).max())
        return bounds

    @classmethod
    def shared_arguments(cls, setting: Params) -> Params:
        """Give each weight function a family of its own, since it may fail."""
        rule = setting["weights"]
        return {
            **with_plain_metric(super().shared_arguments(setting)),
            "weights": rule if callable(rule) else None,
        }

    def _by_rule(self, members: Sequence[int]) -> Iterator[tuple[Any, list[int]]]:
        """Group candidates by weighting. A function sees one candidate at a time."""
        for rule in ("uniform", "distance"):
            if group := [j for j in members if self._rules[j] == rule]:
                yield rule, group
        yield from ((self._rules[j], [j]) for j in members if callable(self._rules[j]))

    def _charge_isolated(self, loo: Array, Y: Array) -> Array:
        """Give samples with no other neighbour their deviation from the mean of y.

        Return how many such rows each candidate has.
        """
        lost = np.isnan(loo).any(axis=2)
        if lost.any():
            self.exact_loo = False
            loo[lost] = (Y - Y.mean(axis=0))[np.nonzero(lost)[0]]
        return lost.sum(axis=0)

    @abstractmethod
    def _index(self, X: Data) -> None:
        """Fit the neighbour search."""

    @abstractmethod
    def _fit_own_rows(self, X: Data, Y: Array) -> InSample:
        """Residuals and leverages, and leave-one-out residuals if they are needed."""

    @abstractmethod
    def _matrices(self, X: Data, members: Sequence[int]) -> Iterator[tuple[int, Any]]:
        """Each of these candidates with its sparse A, in any order."""
