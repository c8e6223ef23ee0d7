"""Fitting candidates as affine maps of y, and refusing those that are not."""

import inspect
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator
from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.linear_model import RidgeCV
from sklearn.utils.metadata_routing import get_routing_for_object

from .._linalg.norms import operator_norm
from .._linalg.rows import loaded
from .._typing import Array, Data, Estimator, Params
from ..exceptions import NotAffineError
from ..smoothers._base import InSample, Need, Smoother, is_tied
from ..smoothers._gaussian_process import SELF_TUNING
from .candidate import Candidate, Template, distinct_templates, is_pairwise
from .chain import routing_enabled
from .data import is_stock
from .failures import Failure, attempt
from .families import Family, declined, fit_smoother, fit_step, walk
from .frozen import FrozenSmoother
from .probing import ProbedSmoother
from .stage import Stage

_WAY_OUT = (
    "QAggregatedSearchCV takes any regressor. Or fit it on other rows, and wrap it in "
    "sklearn.frozen.FrozenEstimator."
)
_ADVICE = {
    GaussianProcessRegressor: "Fix its kernel with optimizer=None, and put the "
    "kernels to try in the grid. ",
    RidgeCV: "It chooses alpha from y: use Ridge, with its alphas as the grid. ",
    TransformedTargetRegressor: "Wrap the other way round: "
    "TransformedTargetRegressor(QAggregatedRegressor(...), ...). ",
}


def refusal(candidate: Candidate, reason: str, culprit: Estimator) -> NotAffineError:
    return NotAffineError(
        f"The {candidate} cannot be used as an affine estimator A y + b: {reason}. "
        f"{_ADVICE.get(type(culprit), '')}{_WAY_OUT}"
    )


def needs_all_rows(template: Template) -> bool:
    """Whether a candidate is tied to the rows as given, those of weight zero too."""
    positional = template.smoother and is_tied(template.smoother)
    frozen = isinstance(template.final, FrozenEstimator)
    return bool(
        positional or frozen or template.pairwise or is_pairwise(template.final)
    )


def prepare(candidates: Sequence[Candidate], weights: Array | None) -> None:
    """Refuse what is plainly not affine, and send the weights to where they go."""
    first = {id(c.template): c for c in reversed(candidates)}
    for template in distinct_templates(candidates):
        candidate, final = first[id(template)], template.final
        for _, step in template.steps:
            if not hasattr(step, "transform"):
                raise refusal(candidate, "it transforms the target", step)
        name = type(final).__name__
        if template.smoother is None and _is_known_not_affine(final):
            raise refusal(candidate, f"{name} is not affine in y", final)
        if weights is None:
            continue
        share: Params = {"sample_weight": weights}
        if not (isinstance(final, FrozenEstimator) or _takes_weights(final)):
            raise ValueError(
                f"sample_weight was given, but {name}, in the {candidate}, takes "
                "none. Drop that candidate, or the weights."
            )
        for params, (_, step) in zip(template.fit_params, template.steps):
            if routing_enabled() and _requests_weights(step):
                params.update(share)
        template.fit_params[-1] = share


def _is_known_not_affine(final: Estimator) -> bool:
    """scikit-learn's own affine regressors have smoothers, or wrap ones that do."""
    if not type(final).__module__.startswith("sklearn."):
        return False
    wrapped = final.get_params(deep=False)
    wraps = isinstance(final, FrozenEstimator) or "steps" in wrapped
    wraps = wraps or any(
        wrapped.get(k) is not None for k in ("estimator", "estimators")
    )
    return not wraps or (
        hasattr(final, "cv") and not isinstance(final, FrozenEstimator)
    )


def _takes_weights(final: Estimator) -> bool:
    if routing_enabled():
        requests = getattr(
            getattr(get_routing_for_object(final), "fit", None), "requests", {}
        )
        if requests.get("sample_weight") is False:
            return False
    parameters = inspect.signature(final.fit).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in parameters)


def _requests_weights(step: Estimator) -> bool:
    request = get_routing_for_object(step)
    return any(request.consumes(m, ["sample_weight"]) for m in ("fit", "fit_transform"))


def fit_step_without_y(stage: Stage, candidate: Candidate, depth: int) -> Stage:
    """Fit a step blind to y, so that it cannot make the candidate non-affine."""
    step = candidate.template.steps[depth].estimator
    reads_y = refusal(candidate, f"its step {type(step).__name__} reads y", step)
    blind = replace(stage, y=None)
    try:
        child = fit_step(blind, candidate, depth)
    except MemoryError:
        raise
    except Exception:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            fit_step(stage, candidate, depth)  # If this fails too, y is not the cause.
        raise reads_y from None
    # Other code may use y when it is there. A step that is random cannot be told.
    if (
        not is_stock(step)
        and not _same(child.X, fit_step(stage, candidate, depth).X)
        and _same(child.X, fit_step(blind, candidate, depth).X)
    ):
        raise reads_y
    again = child.others[0]
    if isinstance(again, Failure):
        raise ValueError(again.message)
    others = (child.X if _same(child.X, again) else again,)
    return replace(child, y=stage.y, others=others)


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


class AffineFit:
    """Candidates fitted to all the rows, each an affine map of y."""

    def __init__(self, family: Family, stage: Stage, smoother: Smoother) -> None:
        self.family, self.stage, self.smoother = family, stage, smoother
        self.X, self.weights = smoother._training
        # The features at predict, if a step does not repeat those that it fitted.
        again = stage.others[0]
        self._again = None if again is stage.X else loaded(again)

    @property
    def streams(self) -> bool:
        return self.smoother._streams and self._again is None

    def in_sample(self) -> InSample:
        smoother, Y = self.smoother, self.stage.Y
        if self._again is None:
            return smoother.in_sample(self.X, Y, self.weights)
        residuals = Y[:, None] - smoother.predict(self._again)
        return smoother._with_loo(residuals, self.leverages(), Y, self.weights)

    def offset(self) -> Array:
        """That of the first candidate."""
        return self.smoother._offset_at(self.X if self._again is None else self._again)

    def leverages(self) -> Array:
        if self._again is None:
            return self.smoother.leverages()
        return self.smoother._leverages_at(self._again)

    def traces(self) -> Array:
        if self._again is None:
            return self.smoother.traces()
        return self.leverages().sum(axis=0)

    def operator(self, position: int) -> LinearOperator:
        if self._again is None:
            return self.smoother.operator(position)
        return self.smoother._operator_at(position, self._again)

    def projectors(self) -> Array:
        return self.smoother.projectors() & (self._again is None)

    def norm_bounds(self, even_if_costly: bool) -> Array:
        """Bounds on the operator norms; NaN where they would take an iteration."""
        own = type(self.smoother).norm_bounds is not Smoother.norm_bounds
        if own and self._again is None:
            return self.smoother.norm_bounds()
        positions = range(len(self.family))
        if not even_if_costly:
            return np.full(len(positions), np.nan)
        return np.array(
            [operator_norm(self.operator(j), self.weights) for j in positions]
        )


def fit_affine(
    root: Stage, families: Sequence[Family], need: Need
) -> Iterator[tuple[Family, AffineFit | Failure]]:
    """Fit families as affine maps, one smoother at a time."""
    for family, stage in walk(root, families, fit_step_without_y):
        if isinstance(stage, Failure):
            yield family, stage
            continue
        reasons = declined(family, stage)
        asked: Need = need if stage.others[0] is stage.X else "leverages"
        if fast := [c for c in family if c.index not in reasons]:
            yield from _shared(fast, stage, asked)
        for candidate in (c for c in family if c.index in reasons):
            arguments = candidate, stage, asked, reasons[candidate.index]
            yield [candidate], attempt(_alone, *arguments, reraise=stage.reraise)


def _shared(
    family: Family, stage: Stage, need: Need
) -> Iterator[tuple[Family, AffineFit | Failure]]:
    """Fit a family; if that fails, its halves, so that only the culprits fail."""
    smoother = attempt(fit_smoother, family, stage, need, reraise=stage.reraise)
    if not isinstance(smoother, Failure):
        yield family, AffineFit(family, stage, smoother)
    elif len(family) == 1 or not smoother.message.startswith("LinAlgError"):
        yield family, smoother
    else:
        yield from _shared(family[: len(family) // 2], stage, need)
        yield from _shared(family[len(family) // 2 :], stage, need)


def _alone(candidate: Candidate, stage: Stage, need: Need, reason: str) -> AffineFit:
    """A candidate that no registered smoother computes."""
    final = candidate.final()
    if reason == SELF_TUNING:
        raise refusal(candidate, f"it has {reason}", final)
    if isinstance(final, FrozenEstimator):
        smoother: Smoother = FrozenSmoother(final, need)
        stage = replace(stage, X=stage.others[0])
    elif stage.others[0] is not stage.X:
        reason = "its steps give other features at predict than at fit"
        raise refusal(candidate, f"{reason}, so it cannot be probed", None)
    else:
        smoother = ProbedSmoother(final, stage.flat, need)
    weights = stage.weights(candidate.template.fit_params[-1])
    try:
        smoother._fit(stage.loaded, stage.Y, weights)
    except NotAffineError as error:
        cause = f"with {reason}, {error}" if reason else str(error)
        raise refusal(candidate, cause, final) from None
    return AffineFit([candidate], stage, smoother)
