"""Models that were fitted before, and whether they have seen these very rows."""

from contextlib import suppress

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, aslinearoperator
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor

from .._candidates.chain import fit_transform, fitted_links
from .._data.isolation import input_for, predicted
from .._data.rows import count_rows
from .._typing import Array, Data, Estimator
from ..sharing._registry import why_declined
from ._base import InSample, Need, Smoother
from ._evidence import evidence_of_fit
from ._registry import smoother_for

SEEN = (
    "A frozen {} seems to have been fitted on these very rows ({}). It is scored as if "
    "it did not depend on y, so it will get too much weight. Fit it on other samples, "
    "or pass it unfrozen to QAggregatedSearchCV."
)


class FrozenSmoother(Smoother):
    """A frozen model: a pure offset, unless it is a known smoother of this y.

    ``recognised`` is None for an offset. Otherwise it says which sample weights the
    model was fitted with: "given" for those of this fit, "none", or "stored" for those
    that it kept itself.
    """

    _released = ("_known",)

    def __init__(self, frozen: FrozenEstimator, need: Need) -> None:
        super().__init__([{}], need)
        self.model = frozen
        self._known: Smoother | None = None
        self.recognised: str | None = None

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self._values = self.predict(X)
        if self._values.shape[2] != Y.shape[1]:
            raise ValueError(
                f"The frozen model predicts {self._values.shape[2]} targets, but y "
                f"has {Y.shape[1]}."
            )
        steps, final, features = opened(self.model.estimator, X)
        for name, tried in _weights_to_try(final, weights, len(Y)).items():
            refit = _refit(final, features, Y, tried)
            if refit and _gives(refit, features, Y, self._values[:, 0]):
                self._known, self.recognised = refit, name
                break
        if self._known is None:
            evidence = evidence_of_fit(final, features, Y, self._values[:, 0])
            if not evidence and _is_aggregate(final):
                member = FrozenEstimator(final.estimators_[0])
                if has_seen(member, features, Y):
                    evidence = "one of its members was"
        else:
            evidence = "it has a step that read y" if _reads_y(steps, X) else None
        if evidence:
            self.notes.append(SEEN.format(type(final).__name__, evidence))

    def assume(self, recognised: str) -> None:
        """Take the model as fitted on these rows, with the weights of that name.

        This is for when y is not at hand, but an earlier fit recognised the model.
        """
        X, weights = self._training
        _, final, features = opened(self.model.estimator, X)
        tried = _weights_to_try(final, weights, self._shape[0]).get(recognised)
        self._known = _refit(final, features, np.zeros(self._shape), tried)

    def depends_on_y(self) -> bool:
        """Return whether some y would have the model recognised."""
        X, weights = self._training
        _, final, features = opened(self.model.estimator, X)
        options = _weights_to_try(final, weights, self._shape[0]).values()
        return any(_smoother_of(final, features, self._shape, w) for w in options)

    def predict(self, X: Data) -> Array:
        return predicted(self.model, X)[:, None]

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        return self.model

    def leverages(self) -> Array:
        known = self._known
        return known.leverages() if known else np.zeros((len(self._values), 1))

    def in_sample(self, X: Data, Y: Array, weights: Array | None) -> InSample:
        residuals = Y[:, None] - self._values
        if not (known := self._known):
            return InSample(residuals, self.leverages(), residuals)
        own_X, own_weights = known._training
        refit, leverages, loo = known.in_sample(own_X, Y, own_weights)
        # The residuals are always the frozen model's own, not the refit's.
        return InSample(residuals, leverages, loo + (residuals - refit))

    def _offsets_at(self, X_new: Data) -> Array:
        if self._known:
            return self._known._offsets_at(opened(self.model.estimator, X_new)[2])
        return self.predict(X_new)

    def operator(self, index: int) -> LinearOperator:
        return self._known.operator(0) if self._known else super().operator(0)

    def _operator_at(self, index: int, X_new: Data) -> LinearOperator:
        if self._known:
            return self._known._operator_at(0, opened(self.model.estimator, X_new)[2])
        shape = count_rows(X_new), len(self._values)
        return aslinearoperator(sparse.csr_matrix(shape))

    def _in_own_metric(self) -> bool:
        """Whether the model was fitted with the weights that now weigh its errors."""
        return self._known is not None and self._known._training[1] is self._training[1]

    def norm_bounds(self) -> Array:
        if self._known and self._in_own_metric():
            return self._known.norm_bounds()
        return super().norm_bounds() if self._known else np.zeros(1)

    def projectors(self) -> Array:
        if self._known:
            return self._known.projectors() & self._in_own_metric()
        return np.ones(1, dtype=bool)


def has_seen(frozen: FrozenEstimator, X: Data, Y: Array) -> str | None:
    """A warning, if it is evident that a frozen model was fitted on X and Y."""
    with suppress(Exception):  # A model that cannot predict X is reported elsewhere.
        smoother = FrozenSmoother(frozen, "leverages")._fit(X, Y, None)
        if smoother._known and smoother._known.traces()[0] > 0:
            name = type(frozen.estimator).__name__
            return SEEN.format(name, "a refit gives the same values")
        return next(iter(smoother.notes), None)
    return None


def opened(model: Estimator, X: Data) -> tuple[list[Estimator], Estimator, Data]:
    """A model's steps, its final regressor, and the features that this gets."""
    *steps, final = fitted_links(getattr(model, "best_estimator_", model))
    if _is_aggregate(model):
        return [], model, X  # An aggregate is more than its best estimator.
    for step in steps:
        X = step.transform(input_for(step, X))
    return steps, final, X


def _is_aggregate(model: Estimator) -> bool:
    return all(
        hasattr(model, name) for name in ("support_", "dual_gap_", "estimators_")
    )


def _weights_to_try(
    final: Estimator, weights: Array | None, n_rows: int
) -> dict[str, Array | None]:
    """The sample weights that a model may have been fitted with, by name."""
    options = {"given": weights}
    stored = getattr(final, "_fit_weights", None)
    if stored is not None and len(stored) == n_rows:
        is_new = weights is None or not np.array_equal(stored, weights)
        return {"stored": stored} if is_new else options
    return options if weights is None else {**options, "none": None}


def _smoother_of(
    final: Estimator, X: Data, shape: tuple[int, ...], weights: Array | None
) -> Smoother | None:
    """The model's smoother, unfitted, if it may be a fit to a y of this shape."""
    kind = smoother_for(type(final))
    if kind is None:
        return None
    setting = final.get_params(deep=False)
    if isinstance(final, GaussianProcessRegressor):
        setting.update(kernel=final.kernel_, optimizer=None)
    stored = getattr(final, "X_fit_", getattr(final, "X_train_", None))
    n_fitted = getattr(
        final, "n_samples_fit_", shape[0] if stored is None else stored.shape[0]
    )
    n_counted = shape[0] if weights is None else np.count_nonzero(weights)
    if n_fitted not in (shape[0], n_counted):
        return None
    if why_declined(kind, type(final), setting, X, shape[1]):
        return None
    return kind([setting], "leverages")


def _refit(
    final: Estimator, X: Data, Y: Array, weights: Array | None
) -> Smoother | None:
    """The model's smoother, fitted to X and Y, if it has one that accepts them."""
    smoother = _smoother_of(final, X, Y.shape, weights)
    try:
        return smoother and smoother._fit(X, Y, weights)
    except (TypeError, ValueError):
        return None


def _gives(smoother: Smoother, X: Data, Y: Array, values: Array) -> bool:
    """Whether a smoother's fit to X and Y has these values."""
    refit = smoother.predict(X)[:, 0]
    # A fit to other rows differs by about a noise deviation for each degree of
    # freedom; an iterative or single-precision fit to these, by its tolerance.
    rough = sparse.issparse(X) or getattr(X, "dtype", None) == np.float32
    spread = np.linalg.norm(refit - refit.mean(axis=0))
    allowed = 0.02 * np.sqrt(np.mean((Y - refit) ** 2)) + 1e-12 * np.linalg.norm(refit)
    allowed += 1e-7 * spread + rough * min(
        1e-3 * spread, 0.1 * np.linalg.norm(Y - refit)
    )
    return bool(np.linalg.norm(values - refit) <= allowed)


def _reads_y(steps: list[Estimator], X: Data) -> bool:
    try:
        for step in steps:
            X = fit_transform(clone(step, safe=False), input_for(step, X), None, {})
    except (TypeError, ValueError):
        return True
    return False
