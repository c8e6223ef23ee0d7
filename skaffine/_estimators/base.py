"""What the regressor and the search share: the weights, and prediction from them."""

from collections.abc import Iterable, Sequence
from typing import Any
from warnings import warn

import numpy as np
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from .._candidates.candidate import Candidate, Template, distinct_templates
from .._candidates.failures import check_error_score
from .._linalg.rows import count_rows
from .._persistence import VersionedState
from .._solver import MAX_ITER, TOL, Objective
from .._typing import Array, Data, Estimator, Params
from .._validation import (
    check_penalty,
    check_target,
    is_bool,
    is_integer,
    require,
)
from ..exceptions import CandidateWarning
from ..procedures._aggregate import solve
from .coefficients import linear_form
from .prediction import predict_each, share_equal_steps
from .summary import summarise


class BaseAggregate(VersionedState, RegressorMixin, BaseEstimator):
    """A convex combination of fitted regressors."""

    penalty: float
    per_target: bool
    n_jobs: int | None
    verbose: int
    error_score: float | str

    def _check_shared_arguments(self) -> None:
        check_penalty(self.penalty)
        check_error_score(self.error_score)
        require("per_target", self.per_target, is_bool(self.per_target), "a bool")
        ok = self.n_jobs is None or (is_integer(self.n_jobs) and self.n_jobs != 0)
        require("n_jobs", self.n_jobs, ok, "None or an integer other than 0")
        ok = is_bool(self.verbose) or (is_integer(self.verbose) and self.verbose >= 0)
        require("verbose", self.verbose, ok, "an integer >= 0")

    def _solve(
        self,
        objectives: Sequence[Objective],
        tol: float = TOL,
        max_iter: int = MAX_ITER,
    ) -> None:
        solutions = [solve(objective, tol, max_iter) for objective in objectives]
        weights = np.array([solution.weights for solution in solutions])
        self.weights_ = weights if self.per_target else weights[0]
        self.support_ = np.flatnonzero(weights.any(axis=0))
        self.dual_gap_ = sum(solution.dual_gap for solution in solutions)
        self.n_iter_ = max(solution.n_iter for solution in solutions)

    def _keep(self, fitted: dict[int, Estimator], best_index: int) -> None:
        """Store the support and the best candidate, and nothing else."""
        share_equal_steps(list(fitted.values()))
        self.estimators_ = [fitted[index] for index in self.support_.tolist()]
        self.best_estimator_ = fitted[best_index]

    def _predict(self, X: Data) -> Array:
        check_is_fitted(self, "estimators_")
        each = predict_each(self.estimators_, X)
        total = self._combine([values.reshape(len(values), -1) for values in each])
        return total if any(values.ndim > 1 for values in each) else total[:, 0]

    def _combine(self, arrays: Sequence[Array]) -> Array:
        """The weighted sum, over the support, of arrays whose last axis is targets."""
        weights = np.atleast_2d(self.weights_)[:, self.support_].T
        return np.asarray(sum(w * array for w, array in zip(weights, arrays)))

    def _linear_form(self) -> Array:
        if "estimators_" not in vars(self):
            raise AttributeError("coef_ and intercept_ exist only after a full fit.")
        form = self._combine([linear_form(each) for each in self.estimators_]).T
        return form[0] if len(form) == 1 else form

    @property
    def coef_(self) -> Array:
        """Coefficients on the columns of X, if the aggregate is linear in them."""
        return self._linear_form()[..., :-1]

    @property
    def intercept_(self) -> float | Array:
        """The intercept that goes with ``coef_``."""
        return self._linear_form().T[-1]

    def summary(self) -> None:
        """Print the support, its weights, and the certificate of the solver."""
        check_is_fitted(self, "weights_")
        print(summarise(*self._report()))

    def _report(self) -> tuple[str, Params, dict[str, str], Params]:
        """A title, the results, headings for the columns to show, and figures."""
        raise NotImplementedError


def check_data(X: Data, y: Any) -> Array:
    """Return y in float64, after checking that it has as many rows as X."""
    target = check_target(y)
    n_rows = count_rows(X)
    if n_rows is None:
        raise TypeError(f"X must hold rows, as an array or a frame does; got {X!r}.")
    if n_rows != len(target):
        raise ValueError(
            "Found input variables with inconsistent numbers of samples: "
            f"X has {n_rows} and y has {len(target)}."
        )
    return target


def check_regressors(candidates: Sequence[Candidate]) -> None:
    for template in distinct_templates(candidates):
        if _kind(template) not in (None, "regressor"):
            raise TypeError(
                f"{type(template.final).__name__} is a {_kind(template)}, but "
                "Q-aggregation combines regressors under squared error. Use "
                "GridSearchCV for it."
            )
        # Some regressors have predict only once they are fitted.
        owners = template.final, type(template.final)
        if not any(hasattr(o, "fit") and hasattr(o, "predict") for o in owners):
            raise TypeError(
                f"Each candidate must have fit and predict; got {template.estimator!r}."
            )


def _kind(template: Template) -> str | None:
    tags = tags_of(template.final)
    return tags and tags.estimator_type


def tags_of(estimator: Estimator) -> Tags | None:
    try:
        return get_tags(estimator) if hasattr(estimator, "__sklearn_tags__") else None
    except (AttributeError, TypeError, ValueError):
        return None


def inherit_tags(tags: Tags, estimators: Iterable[Estimator]) -> Tags:
    """Accept what every candidate accepts."""
    each = [own for own in map(tags_of, estimators) if own is not None]
    if each:
        for name in ("sparse", "allow_nan", "pairwise"):
            accepted = all(getattr(own.input_tags, name) for own in each)
            setattr(tags.input_tags, name, accepted)
        tags.input_tags.positive_only = any(t.input_tags.positive_only for t in each)
        tags.target_tags.multi_output = all(t.target_tags.multi_output for t in each)
        tags.target_tags.positive_only = any(t.target_tags.positive_only for t in each)
    return tags


def emit(notes: Iterable[str]) -> None:
    """Give each distinct note from the smoothers once."""
    for note in dict.fromkeys(notes):
        warn(note, CandidateWarning, stacklevel=4)
