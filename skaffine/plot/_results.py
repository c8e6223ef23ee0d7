"""What the displays read from a fitted regressor or search, or from plain arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import clone
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._candidates.candidate import describe
from .._candidates.fingerprint import fingerprint
from .._estimators.base import BaseAggregate, fitted_with
from .._estimators.summary import label
from .._typing import Array, Estimator, Key, Params
from .._validation import is_integer, one_of, require
from ._scales import levels

_CRITERIA = {"cp": "Cp", "loo": "Leave-one-out sum of squares"}


class Results:
    """One view of ``results_`` and ``cv_results_``."""

    def __init__(self, estimator: Estimator) -> None:
        if not isinstance(estimator, BaseAggregate):
            raise TypeError(
                "estimator must be a QAggregatedRegressor or a QAggregatedSearchCV, a "
                "QAggregatedBlend or a TabularRegressor; got "
                f"{type(estimator).__name__}. If it ends a pipeline, pass pipeline[-1]."
            )
        check_is_fitted(estimator, "weights_")
        self.estimator: Estimator = estimator
        self.settings = fitted_with(estimator)
        self.is_search = hasattr(estimator, "cv_results_")
        self.table = getattr(estimator, "cv_results_" if self.is_search else "results_")
        self.params = self.table["params"]
        # Whether the candidates come from several named items, each with its own grid.
        self.has_items = self.is_search and "name" in self.table

    def weights(self, target: int | None) -> Array:
        """The weights of one target, or their mean over the targets."""
        weights = self.estimator.weights_
        if target is None:
            return np.atleast_2d(weights).mean(axis=0)
        require("Without per_target=True, target", target, weights.ndim == 2, "None")
        check_target_index(target, len(weights))
        return weights[target]

    def labels(self) -> list[str]:
        """Each candidate in words, with its index where the words do not suffice."""
        varying = self.varying()
        points = [{n: v for n, v in p.items() if n in varying} for p in self.params]
        table = {**self.table, "params": _brief(points)}
        if not (self.has_items or self._is_list()):
            table.pop("name", None)
        labels = [label(table, j) for j in range(len(self.params))]
        if all(labels) and len(set(labels)) == len(labels):
            return labels
        return [f"[{j}] {text}".strip() for j, text in enumerate(labels)]

    def criterion(self, metric: str | None) -> tuple[Array, str]:
        """The score or the criterion, NaN for a failed candidate, and its name."""
        if not self.is_search:
            require("For a QAggregatedRegressor, metric", metric, not metric, "None")
            failed = np.isnan(self.table["df"])
            name = _CRITERIA[self.settings["criterion"]]
            if self.settings["prior"] is not None:
                name += " + prior term"
            return np.where(failed, np.nan, self.table["criterion"]), name
        metric = self._metric(metric)
        name = self.settings["scoring"] or metric
        return self.table[f"mean_test_{metric}"], f"Mean test {name}"

    def dropped(self) -> Array:
        """Which candidates a search with ``race`` dropped before the last split."""
        return self.table.get("status", np.full(len(self.params), "")) == "dropped"

    def standings(self, metric: str | None) -> Array:
        """The criterion, with a stand-in for each dropped candidate.

        Splits differ in how hard they are, so a mean over the first few would mislead.
        The stand-in is the best mean, less the gap to the best on the splits that ran.
        """
        means, dropped = self.criterion(metric)[0].copy(), self.dropped()
        if not dropped.any() or np.isnan(means).all():
            return means
        name, keys = self._metric(metric), range(self.estimator.n_splits_)
        scores = np.column_stack([self.table[f"split{k}_test_{name}"] for k in keys])
        best = np.nanargmax(means)
        gaps = np.ma.masked_invalid(scores[best] - scores[dropped]).mean(axis=1)
        means[dropped] = means[best] - np.ma.filled(gaps, np.nan)
        return means

    def varying(self) -> list[str]:
        """The parameters that set candidates apart, those with most values first."""
        counts = {}
        for name in self._names():
            values = [point[name] for point in self.params if name in point]
            counts[name] = len(levels(values)[1]) + (len(values) < len(self.params)) / 2
        return sorted((n for n in counts if counts[n] > 1), key=lambda n: -counts[n])

    def column(self, argument: str, name: str, *others: str) -> Array:
        """The values of a parameter, masked where a candidate lacks it."""
        allowed = [*self._names(), *others]
        require(argument, name, name in allowed, f"one of {allowed}")
        return self.table[f"param_{name}" if name in self._names() else name]

    def paths(self, along: str | None) -> list[str]:
        """A name for each candidate, shared by those that differ only in ``along``.

        None stands for whichever of a candidate's parameters has most values.
        """
        varying = self.varying()
        rest = []
        for point in self.params:
            own = [name for name in varying if name in point]
            others = [name for name in own if name != (along or own[0])]
            rest.append({name: point[name] for name in others})
        names: dict[Key, str] = {}
        taken: set[str] = set()
        keys = []
        for kind, point in zip(self._kinds(), _brief(rest)):
            keys.append((kind, *((n, fingerprint(v)) for n, v in point.items())))
            if keys[-1] not in names:
                name = f"{kind} {describe(point)}".strip() or "other candidates"
                names[keys[-1]] = f"{name} ({len(names)})" if name in taken else name
                taken.add(name)
        return self.labels() if len(names) == len(keys) else [names[k] for k in keys]

    def unfitted(self, indices: Sequence[int]) -> list[Estimator]:
        """Some candidates, or none if the fit did not keep what they are made of."""
        if not self.is_search:
            candidates = self.estimator.candidates()
            return [candidates[j] for j in indices]
        models = [self.settings.get("estimator")] * len(indices)
        if self.has_items:
            items = self.settings.get("items", {})
            models = [items[self.table["name"][j]] for j in indices if items]
        points = [clone(self.params[j], safe=False) for j in indices]
        return [clone(model).set_params(**p) for model, p in zip(models, points)]

    def _metric(self, metric: str | None) -> str:
        """The name of a search's metric, checked. None is the one that decided."""
        prefix = "mean_test_"
        metrics = [key[len(prefix) :] for key in self.table if key.startswith(prefix)]
        if metric is None:
            refit = self.settings["refit"]
            metric = refit if refit and refit in metrics else metrics[0]
        one_of(*metrics).check(metric=metric)
        return metric

    def _names(self) -> list[str]:
        return list(dict.fromkeys(name for point in self.params for name in point))

    def _is_list(self) -> bool:
        return isinstance(self.settings.get("estimators"), list)

    def _kinds(self) -> list[str]:
        """The class of each candidate's regressor, where a list may mix them."""
        if self.has_items:
            return list(self.table["name"])
        if not self._is_list():
            return [""] * len(self.params)
        return [
            type(each[-1] if isinstance(each, Pipeline) else each).__name__
            for each in self.estimator.candidates()
        ]


def _brief(points: list[Params]) -> list[Params]:
    """Parameters without the names of their steps, if that leaves them distinct."""
    brief = {name: name.rpartition("__")[2] for point in points for name in point}
    if len(set(brief.values())) < len(brief):
        return points
    return [{brief[name]: value for name, value in p.items()} for p in points]


def check_target_index(target: Any, n_targets: int) -> None:
    ok = is_integer(target) and 0 <= target < n_targets
    require("target", target, ok, f"an integer from 0 to {n_targets - 1}")


def read_weights(weights: ArrayLike, **columns: Any) -> Array:
    """Check the weights, and that each column given has an entry for each of them."""
    values = np.asarray(weights, dtype=float)
    ok = values.ndim == 1 and values.size > 0
    require("The shape of weights", values.shape, ok, "(n_candidates,)")
    ok = bool(np.isfinite(values).all() and (values >= 0).all())
    require("weights", weights, ok, "finite and >= 0")
    for name, column in columns.items():
        if column is not None:
            ok = len(column) == len(values)
            allowed = f"{len(values)}, the number of weights"
            require(f"The length of {name}", len(column), ok, allowed)
    return values


def read_dropped(dropped: ArrayLike | None, n_candidates: int) -> Array:
    """Check the flags that say which candidates a race dropped."""
    if dropped is None:
        return np.zeros(n_candidates, dtype=bool)
    flags = np.asarray(dropped)
    ok = flags.dtype == bool and flags.shape == (n_candidates,)
    require("dropped", dropped, ok, f"None or {n_candidates} bools")
    return flags


def losses(criterion: Array, greater_is_better: bool) -> Array:
    """The criterion, signed so that less is better."""
    return -criterion if greater_is_better else criterion


def require_some(shown: Array) -> None:
    if not shown.any():
        raise ValueError(
            "There is nothing to draw: no candidate has both a finite criterion and "
            "a value on each axis. Choose other parameters or another metric."
        )
