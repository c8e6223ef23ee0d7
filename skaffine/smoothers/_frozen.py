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
from .._typing import Array, Data, Estimator
from ..sharing._registry import why_declined
from ._base import InSample, Need, Smoother
from ._evidence import evidence_of_fit
from ._registry import smoother_for

SEEN = (
    "A frozen {} seems to have been fitted on these very rows ({}). It is scored as "
    "if it had never seen y, so it will get too much weight. Fit it on other rows, "
    "or pass it unfrozen to QAggregatedSearchCV."
)


class FrozenSmoother(Smoother):
    """A frozen model: a pure offset, unless it is a known smoother of this y."""

    def __init__(self, frozen: FrozenEstimator, need: Need) -> None:
        super().__init__([{}], need)
        self._model = frozen
        self._known: Smoother | None = None

    def fit(self, X: Data, Y: Array, weights: Array | None) -> None:
        self._values = self.predict(X)
        if self._values.shape[2] != Y.shape[1]:
            raise ValueError(
                f"The frozen model predicts {self._values.shape[2]} targets, but y "
                f"has {Y.shape[1]}."
            )
        steps, final, features = _opened(self._model.estimator, X)
        for tried in [weights] if weights is None else [weights, None]:
            self._known = self._known or _recognise(
                final, features, Y, tried, self._values[:, 0]
            )
        if self._known is None:
            evidence = evidence_of_fit(final, features, Y, self._values[:, 0])
        else:
            evidence = "it has a step that read y" if _reads_y(steps, X) else None
        if evidence:
            self.notes.append(SEEN.format(type(final).__name__, evidence))

    def predict(self, X: Data) -> Array:
        return predicted(self._model, X)[:, None]

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        return self._model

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

    def _offset_at(self, X_new: Data) -> Array:
        known = self._known
        return known._offset_at(known._training[0]) if known else self._values[:, 0]

    def operator(self, index: int) -> LinearOperator:
        if self._known:
            return self._known.operator(0)
        return aslinearoperator(sparse.csr_matrix((len(self._values),) * 2))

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

    def release(self) -> None:
        super().release()
        self._known = None


def has_seen(frozen: FrozenEstimator, X: Data, Y: Array) -> str | None:
    """A warning, if it is evident that a frozen model was fitted on X and Y."""
    with suppress(Exception):  # A model that cannot predict X is reported elsewhere.
        smoother = FrozenSmoother(frozen, "leverages")._fit(X, Y, None)
        if smoother._known and smoother._known.traces()[0] > 0:
            name = type(frozen.estimator).__name__
            return SEEN.format(name, "a refit gives the same values")
        return next(iter(smoother.notes), None)
    return None


def _opened(model: Estimator, X: Data) -> tuple[list[Estimator], Estimator, Data]:
    """A model's steps, its final regressor, and the features that this gets."""
    *steps, final = fitted_links(getattr(model, "best_estimator_", model))
    if hasattr(model, "support_") and hasattr(model, "dual_gap_"):
        return [], model, X  # An aggregate is more than its best estimator.
    for step in steps:
        X = step.transform(input_for(step, X))
    return steps, final, X


def _recognise(
    final: Estimator, X: Data, Y: Array, weights: Array | None, values: Array
) -> Smoother | None:
    """The smoother whose fit to X and Y gives these values, if there is one."""
    kind = smoother_for(type(final))
    if kind is None:
        return None
    setting = final.get_params(deep=False)
    if isinstance(final, GaussianProcessRegressor):
        setting.update(kernel=final.kernel_, optimizer=None)
    stored = getattr(final, "X_fit_", getattr(final, "X_train_", None))
    n_fitted = getattr(
        final, "n_samples_fit_", len(Y) if stored is None else stored.shape[0]
    )
    if n_fitted != len(Y) or why_declined(kind, type(final), setting, X, Y.shape[1]):
        return None
    try:
        smoother = kind([setting], "leverages")._fit(X, Y, weights)
    except (TypeError, ValueError):
        return None
    refit = smoother.predict(X)[:, 0]
    # A fit to other rows differs by about a noise deviation for each degree of
    # freedom; an iterative or single-precision fit to these, by its tolerance.
    rough = sparse.issparse(X) or getattr(X, "dtype", None) == np.float32
    spread = np.linalg.norm(refit - refit.mean(axis=0))
    allowed = 0.02 * np.sqrt(np.mean((Y - refit) ** 2)) + 1e-12 * np.linalg.norm(refit)
    allowed += 1e-7 * spread + rough * min(
        1e-3 * spread, 0.1 * np.linalg.norm(Y - refit)
    )
    return smoother if np.linalg.norm(values - refit) <= allowed else None


def _reads_y(steps: list[Estimator], X: Data) -> bool:
    try:
        for step in steps:
            X = fit_transform(clone(step, safe=False), input_for(step, X), None, {})
    except (TypeError, ValueError):
        return True
    return False
