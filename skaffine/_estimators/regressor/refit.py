"""Fitting a fitted regressor's candidates again, to read their hat matrices.

The regressor keeps no rows and no decomposition. It keeps an ``InputRecord``, by which
it knows its training input when it is given that again.
"""

from collections.abc import Sequence
from functools import partial
from typing import TypedDict

import numpy as np
from numpy.typing import ArrayLike

from ..._affine_form import warn_if_y_is_needed
from ..._candidates.candidate import Candidate
from ..._candidates.chain import fitted_links
from ..._candidates.families import check_memory
from ..._data.digest import digest
from ..._data.isolation import input_for, safe_to_apply
from ..._data.rows import is_dask
from ..._data.selection import check_rows, indexable
from ..._engine.features import Features
from ..._engine.steps import StepFitter
from ..._hat_matrices import Member, fit_members, stand_in_target
from ..._typing import Array, Data, Estimator, Key
from ..._validation import check_target, check_weights
from ..._warn import warn
from ...smoothers._frozen import FrozenSmoother
from .in_sample import Figures
from .training import TrainingRows


class InputRecord(TypedDict):
    """What a fit remembers of its input."""

    X: str | None  # A digest, unless that would take another pass over a Dask array.
    sample_weight: str | None  # A digest, unless there were none or all were one.
    # The frozen candidates that had been fitted on these rows, with which weights.
    frozen: dict[int, str]


def record_input(data: TrainingRows, figures: Sequence[Figures]) -> InputRecord:
    frozen = {
        each.fitted.members[0].index: each.fitted.fit.recognised
        for each in figures
        if isinstance(each.fitted.fit, FrozenSmoother) and each.fitted.fit.recognised
    }
    return {
        "X": None if is_dask(data.X) else digest(data.X),
        "sample_weight": _weights_digest(data.all_weights),
        "frozen": frozen,
    }


class Refit:
    """Some input for a fitted regressor, which may or may not be its training input.

    ``differs`` names the argument that is known not to be that of the fit, if any.
    """

    def __init__(
        self,
        model: Estimator,
        X: Data,
        y: ArrayLike | None,
        sample_weight: ArrayLike | None,
    ) -> None:
        self._model, self._has_y = model, y is not None
        self.record: InputRecord | None = model._input_record
        X = indexable(X)
        self.n_rows = check_rows(X, y)
        if y is None:
            targets = () if model.n_targets_ == 1 else (model.n_targets_,)
            y = stand_in_target(self.n_rows, *targets)
        weights = check_weights(sample_weight, self.n_rows)
        self.data = TrainingRows(X, check_target(y), weights, reraise=True)
        self.differs = self._first_difference()

    @property
    def has_digest(self) -> bool:
        return self.record is not None and self.record["X"] is not None

    def _first_difference(self) -> str | None:
        record, weights = self.record, _weights_digest(self.data.all_weights)
        if record and record["X"] and digest(self.data.X) != record["X"]:
            return "X"
        if record and weights != record["sample_weight"]:
            return "sample_weight"
        if len(self.data.counted.y) != self._model.n_samples_fit_:
            return "X or sample_weight"
        return None

    def members_as_in_fit(self, indices: Sequence[int]) -> list[Member] | None:
        """Fit these candidates as the model did. Return None if the input differs."""
        if self.differs is None:
            members = self._fit(indices, as_in_fit=True)
            if self.has_digest or self._have_their_traces(indices, members):
                return members
            self.differs = "X or sample_weight"
        return None

    def members(self, indices: Sequence[int]) -> list[Member]:
        """Fit these candidates, whether or not this is the training input."""
        if members := self.members_as_in_fit(indices):
            return members
        if self.differs == "sample_weight" and self.data.all_weights is None:
            warn(
                "The model was fitted with sample_weight, but none is given here. Pass "
                "it again to get the hat matrices of the fit."
            )
        members = self._fit(indices, as_in_fit=False)
        if not self._has_y:
            warn_if_y_is_needed(members)
        return members

    def _fit(self, indices: Sequence[int], as_in_fit: bool) -> list[Member]:
        data, every = self.data, self._model._candidates()
        candidates = [every[j] for j in indices]
        data.deliver_weights(candidates)
        check_memory(candidates, len(data.counted.y))
        fit_step: StepFitter = data.fit_step
        if as_in_fit:
            fit_step = partial(_as_in_fit, fit_step, self._kept_steps(every))
        found: dict[int, Member] = {}
        for tied in (False, True):
            if group := [
                c for c in candidates if data.gets_all_rows(c.template) == tied
            ]:
                rows, kept = data.features(None, group[0].template), data.kept
                kept = None if tied else kept
                found |= fit_members(group, rows, fit_step, data.X, self.n_rows, kept)
        if as_in_fit and not self._has_y:
            self._recall_frozen(found)
        return [found[j] for j in indices]

    def _kept_steps(self, candidates: Sequence[Candidate]) -> dict[Key, Estimator]:
        """The fitted steps of the members that have weight."""
        return {
            _step_key(candidates[j], depth): step
            for j, member in zip(self._model.support_, self._model.estimators_)
            for depth, step in enumerate(fitted_links(member)[:-1])
        }

    def _recall_frozen(self, members: dict[int, Member]) -> None:
        """Without y, use the fit's record of which frozen models were fitted on it."""
        for j, member in members.items():
            smoother, df = member.family.maps.smoother, self._model.results_["df"][j]
            if not isinstance(smoother, FrozenSmoother) or df == 0:
                continue
            if self.record is not None:
                smoother.assume(self.record["frozen"][j])
                continue
            smoother.assume("given")
            if not np.isclose(self._trace(member), df):
                smoother.assume("none")

    def _have_their_traces(self, indices: Sequence[int], members: list[Member]) -> bool:
        """The best check of the input that a model without a digest allows."""
        traces = self._model.results_["df"][list(indices)]
        return np.allclose([self._trace(member) for member in members], traces)

    def _trace(self, member: Member) -> float:
        """The trace over the rows of positive weight, as ``results_`` has it."""
        leverages = member.family.maps.leverages()[:, member.position]
        is_tied = member.family.kept is None and self.data.kept is not None
        return float(leverages[self.data.kept if is_tied else slice(None)].sum())


def _weights_digest(weights: Array | None) -> str | None:
    return None if weights is None or (weights == 1).all() else digest(weights[:, None])


def _step_key(candidate: Candidate, depth: int) -> Key:
    template = candidate.template
    return template.needs_all_rows, *template.step_keys[: depth + 1]


def _as_in_fit(
    fit_step: StepFitter,
    kept_steps: dict[Key, Estimator],
    features: Features,
    candidate: Candidate,
    depth: int,
) -> Features:
    """Refit a step. If its output differs, as a random step's does, use the old step.

    The new fit is preferred because only it gives the output of ``fit_transform``.
    """
    refitted = fit_step(features, candidate, depth)
    if (step := kept_steps.get(_step_key(candidate, depth))) is None:
        return refitted
    step = safe_to_apply(step)
    X = step.transform(input_for(step, features.new_X[0]))
    if digest(X) == digest(refitted.new_X[0]):
        return refitted
    return features.changed(X=X, new_X=[X], steps=(*features.steps, step))
