"""Fitting candidates as affine maps of y, and refusing those that are not."""

import inspect
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import RidgeCV
from sklearn.utils.metadata_routing import get_routing_for_object

from .._candidates.candidate import Candidate, one_for_each_template
from .._candidates.chain import routing_enabled
from .._candidates.families import Family
from .._data.isolation import is_stock
from .._data.rows import loaded
from .._typing import Array, Data, Estimator
from ..exceptions import NotAffineError
from ..sharing._base import Declined, SharedFit
from ..smoothers._affine_maps import AffineMaps
from ..smoothers._base import Need, Smoother
from ..smoothers._frozen import FrozenSmoother
from ..smoothers._gaussian_process import SELF_TUNING
from ..smoothers._probing import ProbedSmoother
from .failures import Failure, attempt
from .features import Features
from .fitting import FittedFamily, Fitter, notes_of, shared_route
from .steps import fit_step

_WAY_OUT = (
    "QAggregatedBlend takes a list of any regressors, and QAggregatedSearchCV a grid. "
    "Or fit it on other samples, and wrap it in sklearn.frozen.FrozenEstimator."
)
_ADVICE = {
    GaussianProcessRegressor: "Fix its kernel with optimizer=None, and put the "
    "kernels to try in the grid. ",
    RidgeCV: "It chooses alpha from y: use Ridge, with its alphas as the grid. ",
    TransformedTargetRegressor: "Wrap the other way round: "
    "TransformedTargetRegressor(QAggregatedRegressor(...), ...). ",
}


def refuse_non_affine(candidates: Sequence[Candidate]) -> None:
    """Raise, before any fit, for a candidate that is plainly not affine in y."""
    for candidate in one_for_each_template(candidates):
        template = candidate.template
        kind = template.final_type
        if template.estimator_type not in (None, "regressor"):
            raise TypeError(
                f"{kind.__name__} is a {template.estimator_type}, but Q-aggregation "
                "combines regressors here. Use QAggregatedBlend, which mixes "
                "classifiers, or QAggregatedSearchCV, which selects the best as "
                "GridSearchCV does."
            )
        if "predict" not in template.methods or not hasattr(kind, "fit"):
            raise TypeError(
                f"Each candidate must have fit and predict; got {template.estimator!r}."
            )
        if TransformedTargetRegressor in template.step_types:
            reason = "it transforms the target"
            raise _refusal(candidate, reason, TransformedTargetRegressor)
        if not template.has_ability(Smoother) and _is_known_not_affine(candidate):
            raise _refusal(candidate, f"{kind.__name__} is not affine in y", kind)


def deliver_weights(candidates: Sequence[Candidate], weights: Array | None) -> None:
    """Send sample weights to each final estimator, and to steps that request them."""
    if weights is None:
        return
    for candidate in one_for_each_template(candidates):
        template = candidate.template
        *steps, final = (link.estimator for link in template.links())
        if not (isinstance(final, FrozenEstimator) or _takes_weights(final)):
            raise ValueError(
                f"sample_weight was given, but {type(final).__name__}, in the "
                f"{candidate}, takes none. Drop that candidate, or the weights."
            )
        for params, step in zip(template.fit_params, steps):
            if routing_enabled() and _requests_weights(step):
                params["sample_weight"] = weights
        template.fit_params[-1]["sample_weight"] = weights


def fit_step_without_y(
    features: Features, candidate: Candidate, depth: int
) -> Features:
    """Fit a step without y, so that it cannot make the candidate non-affine."""
    kind = candidate.template.step_types[depth]
    reads_y = _refusal(candidate, f"its step {kind.__name__} reads y", kind)
    blind = replace(features, y=None)
    child = attempt(fit_step, blind, candidate, depth, reraise=False)
    if isinstance(child, Failure):
        fit_step(features, candidate, depth)  # If this fails too, y is not the cause.
        raise reads_y
    # Other code may use y when it is there. A step that is random cannot be told.
    if (
        not is_stock(child.steps[-1])
        and not _same(child.X, fit_step(features, candidate, depth).X)
        and _same(child.X, fit_step(blind, candidate, depth).X)
    ):
        raise reads_y
    [again] = child.new_X
    if isinstance(again, Failure):
        raise ValueError(again.message)
    if _same(child.X, again):
        again = child.X
    return replace(child, y=features.y, new_X=[again])


def fit_affine(
    family: Family, features: Features | Failure, need: Need
) -> Iterator[FittedFamily]:
    """Fit a family by its smoother, and members that it declines by probing.

    ``features.new_X`` holds the training rows as the steps give them at predict.
    """
    if isinstance(features, Features) and features.new_X[0] is not features.X:
        need = "leverages"
    return _AffineFitter(need=need).fit(family, features)


def affine_maps(fitted: FittedFamily) -> AffineMaps:
    """Return the maps from y to the fitted values of a family from ``fit_affine``."""
    features = fitted.features
    assert features is not None and isinstance(fitted.fit, Smoother)
    [again] = features.new_X
    X_again = None if again is features.X else loaded(again)
    return AffineMaps(fitted.fit, features.Y, X_again)


class _AffineFitter(Fitter):
    """Uses a smoother wherever it is right, and otherwise probes the estimator."""

    def divide(
        self, family: Family, features: Features
    ) -> tuple[Family, dict[int, str]]:
        if family.template.has_ability(Smoother):
            return super().divide(family, features)
        return Family([]), {member.index: "" for member in family.members}

    def pays(self, kind: type[SharedFit], X: Data, n_members: int) -> bool:
        return True

    def failure_of(self, error: Exception, features: Features) -> Failure:
        is_fatal = features.reraise or isinstance(error, MemoryError)
        if is_fatal and not isinstance(error, Declined):
            raise error
        return Failure.of(error)

    def fall_back(
        self, family: Family, features: Features, failure: Failure
    ) -> Iterator[FittedFamily]:
        """Probe declined members. On LinAlgError, bisect to isolate the failures."""
        members, middle = family.members, len(family.members) // 2
        if failure.is_refusal:
            yield from (self.fit_alone(m, features, failure.text) for m in members)
        elif middle and failure.kind == "LinAlgError":
            yield from self.fit(Family(members[:middle]), features)
            yield from self.fit(Family(members[middle:]), features)
        else:
            yield FittedFamily(members, "no fit", failure=failure)

    def fit_alone(
        self, candidate: Candidate, features: Features, reason: str
    ) -> FittedFamily:
        """Fit a candidate that no registered smoother computes, for that reason."""
        kind = candidate.template.final_type
        if reason == SELF_TUNING:
            raise _refusal(candidate, f"it has {reason}", kind)
        if issubclass(kind, FrozenEstimator):
            smoother: Smoother = FrozenSmoother(candidate.final(), self.need)
            features = features.changed(X=features.new_X[0])
        elif features.new_X[0] is not features.X:
            reason = (
                "its steps give different features in transform and in fit_transform"
            )
            raise _refusal(
                candidate,
                f"{reason}, so its hat matrix cannot be found by repeated fits",
                None,
            )
        else:
            smoother = ProbedSmoother(candidate.final, "leverages")
        try:
            task = self.task(Family([candidate]), features)
            failure = attempt(smoother.fit_task, task, reraise=features.reraise)
        except NotAffineError as error:
            cause = f"with {reason}, {error}" if reason else str(error)
            raise _refusal(candidate, cause, kind) from None
        route, notes = shared_route(smoother), notes_of(smoother)
        if failure is not None:
            return FittedFamily([candidate], route, failure=failure)
        return FittedFamily([candidate], route, features, smoother, notes=notes)


def _refusal(candidate: Candidate, reason: str, culprit: type | None) -> NotAffineError:
    return NotAffineError(
        f"The {candidate} cannot be used as an affine estimator A y + b: {reason}. "
        f"{_ADVICE.get(culprit, '')}{_WAY_OUT}"
    )


def _is_known_not_affine(candidate: Candidate) -> bool:
    """scikit-learn's own affine regressors have smoothers, or wrap ones that do."""
    kind = candidate.template.final_type
    if not kind.__module__.startswith("sklearn.") or kind is FrozenEstimator:
        return False
    arguments = candidate.final().get_params(deep=False)
    inner = [arguments.get(name) for name in ("steps", "estimator", "estimators")]
    return "cv" in arguments or all(wrapped is None for wrapped in inner)


def _takes_weights(final: Estimator) -> bool:
    if routing_enabled():
        fit_request = getattr(get_routing_for_object(final), "fit", None)
        if getattr(fit_request, "requests", {}).get("sample_weight") is False:
            return False
    parameters = inspect.signature(final.fit).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)


def _requests_weights(step: Estimator) -> bool:
    request = get_routing_for_object(step)
    return any(request.consumes(m, ["sample_weight"]) for m in ("fit", "fit_transform"))


def _same(one: Data, other: Data) -> bool:
    """Whether two feature matrices agree to rounding, column by column."""
    if one is other:
        return True
    one, other = loaded(one), loaded(other)
    if np.shape(one) != np.shape(other):
        return False
    if sparse.issparse(one):
        return bool(abs(one - other).max() <= 1e-12 * abs(one).max())
    one, other = np.asarray(one), np.asarray(other)
    if one.dtype.kind != "f":
        return np.array_equal(one.astype(str), other.astype(str))
    size = np.nan_to_num(np.abs(one)).max(axis=0, initial=0.0)
    rounding = 1e-4 if one.dtype == np.float32 else 1e-9
    close = np.abs(one - other) <= rounding * size
    return bool((close | (np.isnan(one) & np.isnan(other))).all())
