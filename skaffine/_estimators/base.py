"""What the aggregating estimators share: the weights, the members, and prediction."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypedDict

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin, is_regressor
from sklearn.utils import Tags
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from .._candidates.candidate import Candidate
from .._candidates.template import tags_of
from .._engine.failures import Failed, Failure, check_error_score
from .._persistence import VersionedState
from .._search.cv_results import status_of_saved
from .._typing import Array, Data, Estimator, Params
from .._validation import check_penalty, is_bool, is_integer, require
from .coefficients import linear_form
from .diagram import members_block
from .export import RowShape, export
from .importances import mean_importances
from .intervals import (
    SAVED_WITHOUT_ERRORS,
    ErrorQuantiles,
    check_level,
    interval_around,
)
from .prediction import predict_each, share_equal_steps
from .summary import Report, summarise


class FittedWith(TypedDict, total=False):
    """The settings of a fit, which reports use whatever ``set_params`` does later."""

    row_shape: RowShape | None
    # Those of an estimator that cross-validates.
    estimator: Estimator  # That of a search.
    items: dict[str, Estimator]  # The estimator of each item of a blend.
    refit: str | None
    scoring: str | None
    is_regression: bool
    own_score: str | None  # The metric that the estimator's own ``score`` computes.
    # Those of QAggregatedRegressor.
    estimators: Any
    criterion: str
    penalty: float
    prior: Array | None
    estimated_noise: bool


class BaseAggregate(VersionedState, RegressorMixin, BaseEstimator):
    """A convex combination of fitted regressors."""

    penalty: float
    per_target: bool
    n_jobs: int | None
    verbose: int
    error_score: float | str

    best_index_: int
    dual_gap_: float
    _fitted_with: FittedWith
    # What ``predict_interval`` needs, or the reason why there is none.
    _errors: ErrorQuantiles | str = SAVED_WITHOUT_ERRORS

    def _check_shared_arguments(self) -> None:
        check_penalty(self.penalty)
        check_error_score(self.error_score)
        require("per_target", self.per_target, is_bool(self.per_target), "a bool")
        self._check_workers()

    def _check_workers(self) -> None:
        ok = self.n_jobs is None or (is_integer(self.n_jobs) and self.n_jobs != 0)
        require("n_jobs", self.n_jobs, ok, "None or an integer other than 0")
        ok = is_bool(self.verbose) or (is_integer(self.verbose) and self.verbose >= 0)
        require("verbose", self.verbose, ok, "an integer >= 0")

    def _set_weights(self, weights: Array, dual_gap: float, n_iter: int) -> None:
        """Store weights that have a row for each target, or one row for all."""
        self.dual_gap_, self.n_iter_ = dual_gap, n_iter
        self.weights_ = weights if self.per_target else weights[0]
        self.support_ = np.flatnonzero(weights.any(axis=0))

    def _keep_members(
        self,
        candidates: Sequence[Candidate],
        fit_members: Callable[[list[Candidate]], dict[int, Estimator | Failure]],
        weigh_without: Callable[[Failed], None],
    ) -> None:
        """Store the support and the best candidate, fitted to all the rows.

        If one of them fails, drop it and weigh again.
        """
        while True:
            wanted = sorted({*self.support_.tolist(), int(self.best_index_)})
            fitted = fit_members([candidates[j] for j in wanted])
            failed = [
                (candidates[j], result)
                for j, result in fitted.items()
                if isinstance(result, Failure)
            ]
            if not failed:
                break
            weigh_without(failed)
        share_equal_steps(list(fitted.values()))
        self.estimators_: list[Estimator] = [fitted[j] for j in self.support_.tolist()]
        self.best_estimator_: Estimator = fitted[int(self.best_index_)]

    def _predict(self, X: Data) -> Array:
        check_is_fitted(self, "estimators_")
        each = predict_each(self.estimators_, X)
        total = self._combine([values.reshape(len(values), -1) for values in each])
        return total if any(values.ndim > 1 for values in each) else total[:, 0]

    def _combine(self, arrays: Sequence[Array]) -> Array:
        """The weighted sum, over the support, of arrays whose last axis is targets."""
        weights = np.atleast_2d(self.weights_)[:, self.support_].T
        return np.asarray(sum(w * array for w, array in zip(weights, arrays)))

    @available_if(lambda self: is_regressor(self) and hasattr(self, "predict"))
    def predict_interval(self, X: Data, *, confidence_level: float = 0.9) -> Array:
        """Return bounds that should hold the y of a new sample.

        They are centred on ``predict``. Their width comes from the out-of-fold or
        leave-one-out errors of ``fit``, and may grow or shrink with the prediction. The
        coverage is approximate, and is an average over samples like those of the fit.
        It does not hold under drift, or for each sample on its own.

        Parameters
        ----------
        X : {array-like, sparse matrix, dataframe} of length n_samples
            As for ``predict``.
        confidence_level : float, default=0.9
            The fraction of new samples to cover. It needs at least
            ``confidence_level / (1 - confidence_level)`` held-out samples.

        Returns
        -------
        bounds : ndarray of shape (n_samples, 2) or (n_samples, n_targets, 2)
            The lower and the upper bound.
        """
        check_is_fitted(self, "estimators_")
        errors = check_level(self._errors, confidence_level)
        predictions = np.asarray(self.predict(X))
        return interval_around(predictions, errors, confidence_level)

    def _linear_form(self) -> Array:
        if "estimators_" not in vars(self):
            raise AttributeError(
                "coef_ and intercept_ are available only after a fit that sets "
                "estimators_."
            )
        form = self._combine([linear_form(each) for each in self.estimators_]).T
        return form[0] if len(form) == 1 else form

    @property
    def coef_(self) -> Array:
        """Coefficients of the features, if the combined model is linear in them."""
        return self._linear_form()[..., :-1]

    @property
    def intercept_(self) -> float | Array:
        """The intercept that goes with ``coef_``."""
        return self._linear_form().T[-1]

    @property
    def feature_importances_(self) -> Array:
        """The weighted mean of the importances of ``estimators_``, each summing to one.

        It exists if all of them have importances for the same features. For pipelines,
        those are the features that reach the last step.
        """
        if "estimators_" not in vars(self):
            raise AttributeError(
                "feature_importances_ is available only after a fit that sets "
                "estimators_."
            )
        weights = np.atleast_2d(self.weights_).mean(axis=0)[self.support_]
        return mean_importances(self.estimators_, weights)

    def to_sklearn(self) -> Estimator:
        """Return a fitted scikit-learn estimator that predicts the same.

        It holds copies of ``estimators_``, and loads without skaffine unless one of
        them is a model of skaffine's own.

        Returns
        -------
        estimator : estimator
            The candidate itself, if only one has positive weight. Otherwise a
            :class:`~sklearn.ensemble.VotingRegressor`, or, if the predictions are
            two-dimensional, a :class:`~sklearn.ensemble.StackingRegressor` whose final
            linear model holds the weights. If the candidates are pipelines that differ
            only in their last step, it is one pipeline that ends with that ensemble.
        """
        check_is_fitted(self, "weights_")
        no_members = (
            "This %(name)s has no fitted estimators to export. Fit it with refit=True."
        )
        check_is_fitted(self, "estimators_", msg=no_members)
        weights = np.atleast_2d(self.weights_)[:, self.support_]
        return export(self.estimators_, weights, self._fitted_with.get("row_shape"))

    @available_if(lambda self: "estimators_" in vars(self))
    def _sk_visual_block_(self) -> Any:
        """What scikit-learn draws in a notebook, in place of the unfitted arguments."""
        return members_block(self.estimators_, self._report().results)

    def summary(self) -> None:
        """Print the candidates with positive weight, and how they were weighted."""
        check_is_fitted(self, "weights_")
        report = self._report()
        if hasattr(self, "best_estimator_") and self.best_index_ not in self.support_:
            report.figures["best_estimator_"] = (
                f"candidate {self.best_index_} has no weight, so predict does not use "
                "it. To explain the predictions, look at estimators_"
            )
        print(summarise(type(self).__name__, report))

    def _upgrade(self, state: Params, version: int) -> None:
        """Format 2 had no status in ``cv_results_``."""
        if version == 2 and "cv_results_" in state:
            table = state["cv_results_"]
            table["status"] = status_of_saved(table, state.get("error_score"))

    def _report(self) -> Report:
        raise NotImplementedError


def fitted_with(estimator: BaseAggregate) -> FittedWith:
    """Return the settings that an estimator had when it was fitted."""
    return estimator._fitted_with


def inherit_tags(tags: Tags, estimators: Iterable[Estimator]) -> Tags:
    """Make the tags accept what every candidate accepts."""
    each = [own for own in map(tags_of, estimators) if own is not None]
    if each:
        for name in ("sparse", "allow_nan", "pairwise"):
            accepted = all(getattr(own.input_tags, name) for own in each)
            setattr(tags.input_tags, name, accepted)
        tags.input_tags.positive_only = any(t.input_tags.positive_only for t in each)
        tags.target_tags.multi_output = all(t.target_tags.multi_output for t in each)
        tags.target_tags.positive_only = any(t.target_tags.positive_only for t in each)
    return tags
