"""scikit-learn's neighbour searches: which are the same, and what a query shows."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.metrics import DistanceMetric
from sklearn.neighbors import VALID_METRICS, BallTree, KDTree
from sklearn.utils import _safe_indexing, check_array

from ..._data.rows import count_rows, describe_columns
from ..._typing import Array, Data, Estimator, Key, Params
from ..._validation import is_count, is_integer, is_positive, none_or, one_of

# The distances and indices of each row's neighbours, nearest first.
Table = tuple[Array, Array]

# Distances this close, in relative terms, may be ordered either way by a search.
_TIE = {4: 1e-6, 8: 1e-9}  # by the bytes in a float
# With more features than this, algorithm="auto" builds no tree.
_MAX_TREE_FEATURES = 15
# A tree on so few rows is built in the time of a few calls of ``kneighbors``.
_FEW_ROWS = 2000
# A tree prunes by the triangle inequality, which is certain only for these.
_TRUE_METRICS = one_of(
    *("euclidean", "l2", "manhattan", "cityblock", "l1", "minkowski", "p"),
    *("chebyshev", "infinity", "seuclidean", "mahalanobis", "haversine"),
    *("canberra", "hamming", "jaccard"),
)
# scikit-learn replaces the Minkowski metric of these powers with the named one.
_POWERS = {"manhattan": 1.0, "euclidean": 2.0, "chebyshev": np.inf}
is_named_metric = one_of(*set().union(*VALID_METRICS.values()))


def is_positive_or_infinite(value: Any) -> bool:
    return is_positive(value) or (isinstance(value, float) and value == np.inf)


def _is_metric(value: Any) -> bool:
    named = is_named_metric(value)
    return named or callable(value) or isinstance(value, DistanceMetric)


SEARCH_ARGUMENTS: dict[str, Any] = {
    "weights": none_or(lambda v: callable(v) or one_of("uniform", "distance")(v)),
    "algorithm": one_of("auto", "ball_tree", "kd_tree", "brute"),
    "leaf_size": is_count,
    "p": none_or(is_positive_or_infinite),
    "metric": _is_metric,
    "metric_params": none_or(lambda value: isinstance(value, dict)),
    "n_jobs": none_or(is_integer),
}


class Search(NamedTuple):
    """A fitted scikit-learn neighbours estimator, and how far it can be relied on."""

    estimator: Estimator
    # Whether a row gets the same answer whatever rows are asked with it. Brute force
    # breaks ties, and rounds, according to how it shares the rows among threads.
    rowwise: bool
    # Whether it finds the true neighbours, so that a wide query holds narrower ones.
    nested: bool
    # The training rows, if its tree is quick to build again.
    rows: Data = None

    @classmethod
    def fit(cls, estimator: Estimator, X: Data, y: Any) -> "Search":
        estimator.fit(X, y)
        tree = not sparse.issparse(X) and _uses_tree(estimator)
        rowwise = tree or estimator.metric == "precomputed"
        nested = not tree or _TRUE_METRICS(estimator.metric)
        metric = estimator.effective_metric_
        is_plain = one_of(*_POWERS)(metric) and estimator.metric_params is None
        is_quick = tree and is_plain and estimator.n_samples_fit_ <= _FEW_ROWS
        return cls(estimator, rowwise, nested, X if is_quick else None)


class Query:
    """The neighbours of some rows, for every k up to ``largest``.

    The table has ``spare`` more columns, if there are so many neighbours. With
    ``whole``, any further query is for all the rows again.
    """

    def __init__(
        self, search: Search, X: Data, largest: int, spare: int, whole: bool = False
    ) -> None:
        self.search, self.X = search, X
        self._by_row = search.rowwise and not whole and not sparse.issparse(X)
        estimator = search.estimator
        available = _n_available(X, estimator.metric, estimator.n_samples_fit_)
        self.width = max(largest, min(largest + spare, available))
        self.table: Table = estimator.kneighbors(X, self.width)
        self.indices, self._n_asked = self.table[1], 0

    def doubtful(self, k: int) -> Array:
        """Return the rows on which a query for k neighbours might choose others."""
        if k == self.width:
            return np.arange(0)
        if not self.search.nested:
            return np.arange(len(self.indices))
        return np.flatnonzero(are_tied(*self.table[0][:, k - 1 : k + 1].T))

    def ask(self, rows: Array, k: int) -> tuple[Array, Table]:
        """Query again as ``predict`` would with this k, for these rows at least."""
        if k == self.width:
            return rows, (self.table[0][rows], self.indices[rows])
        self._n_asked += 1
        if self._by_row and self.search.rows is not None and self._n_asked > 2:
            tree, X = self._bare_tree
            return rows, tree.query(X[rows], int(k))
        X = self.X
        if not self._by_row:
            rows = np.arange(len(self.indices))
        else:
            X = X[rows] if isinstance(X, np.ndarray) else _safe_indexing(X, rows)
        return rows, self.search.estimator.kneighbors(X, int(k))

    @cached_property
    def _bare_tree(self) -> tuple[Any, Array]:
        """The estimator's tree, built again, and X for it.

        On a few rows, the checks in ``kneighbors`` take most of its time.
        """
        estimator = self.search.estimator
        kind = BallTree if estimator.algorithm == "ball_tree" else KDTree
        rows, X = check_array(self.search.rows), check_array(self.X)
        return kind(rows, estimator.leaf_size, estimator.effective_metric_), X


def fit_searches(
    kind: type, settings: Sequence[Params], X: Data, y: Any
) -> list[tuple[Search, list[int]]]:
    """Fit each distinct search of some k-nearest estimators. Return it with its own."""
    shape = count_rows(X) or 0, describe_columns(X).get("n_features_in_", 0)
    groups: dict[Key, list[int]] = {}
    for index, setting in enumerate(settings):
        key = setting["algorithm"] if sparse.issparse(X) else _index(setting, *shape)
        groups.setdefault(key, []).append(index)
    return [
        (Search.fit(kind(**settings[members[0]]), X, y), members)
        for members in groups.values()
    ]


def with_plain_metric(setting: Params) -> Params:
    """Return the arguments, with one spelling for all the names of a metric."""
    power = _minkowski_power(setting)
    return setting if power is None else {**setting, "metric": "minkowski", "p": power}


def without_index(setting: Params) -> Params:
    """Return the arguments but those that :func:`fit_searches` lets differ.

    The algorithm stays where some algorithms reject the metric.
    """
    free = ["leaf_size"] + ["algorithm"] * (_minkowski_power(setting) is not None)
    return {name: value for name, value in setting.items() if name not in free}


def why_too_few_rows(setting: Params, X: Data) -> str | None:
    """Say why X cannot give ``n_neighbors`` neighbours, or return None."""
    k, available = setting["n_neighbors"], count_rows(X)
    if available is None:
        return f"X of type {type(X).__name__}"
    available = _n_available(X, setting["metric"], available)
    if k > available:
        return f"n_neighbors={k} with only {available} samples to choose from"
    return None


def tie_tolerance(distances: Array) -> float:
    return _TIE.get(distances.dtype.itemsize, _TIE[8])


def are_tied(nearer: Array, further: Array) -> Array:
    """Return whether a search might put these distances in either order."""
    return ~(nearer < further * (1 - tie_tolerance(further)))


def auto_is_brute(n_neighbors: int, n_samples: int) -> bool:
    """Whether ``algorithm="auto"`` finds so many neighbours too many for a tree."""
    return n_neighbors >= n_samples // 2


def weigh(distances: Array, rule: Any) -> Array:
    """Return neighbours' weights. By distance, those at zero take all there is."""
    if callable(rule):
        return np.asarray(rule(distances.copy()), dtype=np.float64)
    if rule == "uniform":
        return np.broadcast_to(1.0, distances.shape)
    with np.errstate(divide="ignore"):
        weights = (1.0 / distances).astype(np.float64, copy=False)
    touching = np.isinf(weights[:, 0])
    weights[touching] = np.isinf(weights[touching])
    return weights


def _minkowski_power(setting: Params) -> float | None:
    """The metric's power, if it is a plain Minkowski metric that any tree accepts."""
    metric, p = setting["metric"], setting["p"]
    if setting["metric_params"] is not None or not isinstance(metric, str):
        return None
    if metric == "minkowski" and is_positive_or_infinite(p) and p >= 1:
        return float(p)
    return _POWERS.get(metric)


def _index(setting: Params, n_samples: int, n_features: int) -> Key:
    """A key that is equal for members of a family that index dense X alike."""
    algorithm = setting["algorithm"]
    if algorithm == "auto":
        is_wide = n_features > _MAX_TREE_FEATURES
        if is_wide or auto_is_brute(setting["n_neighbors"], n_samples):
            algorithm = "brute"
        elif _minkowski_power(setting) is not None:
            algorithm = "kd_tree"
    if algorithm == "brute":
        return algorithm
    # A tree is balanced, and leaf_size only sets its depth.
    return algorithm, int(np.log2(max(1, (n_samples - 1) / setting["leaf_size"])) + 1)


def _uses_tree(fitted: Estimator) -> bool:
    """scikit-learn's choice of algorithm for dense data, which it does not expose."""
    if fitted.algorithm != "auto":
        return bool(fitted.algorithm != "brute")
    metric, k = fitted.effective_metric_, fitted.n_neighbors
    return (
        (callable(metric) or metric in VALID_METRICS["ball_tree"])
        and fitted.n_features_in_ <= _MAX_TREE_FEATURES
        and not (k is not None and auto_is_brute(k, fitted.n_samples_fit_))
        and not (metric == "minkowski" and fitted.effective_metric_params_["p"] < 1)
    )


def _n_available(X: Data, metric: Any, n_samples: int) -> int:
    """How many neighbours every row has: fewer than all in a precomputed graph."""
    if sparse.issparse(X) and metric == "precomputed":
        return int(np.diff(X.tocsr().indptr).min(initial=n_samples))
    return n_samples
