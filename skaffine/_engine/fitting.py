"""Fitting the final estimators of a family: by its shared fit, or one by one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter

import numpy as np

from .._candidates.candidate import Candidate
from .._candidates.chain import assemble
from .._candidates.families import Family
from .._data.isolation import safe_to_apply
from .._data.memory import is_small
from .._data.rows import Rows
from .._typing import Array, Data, Estimator
from ..exceptions import CandidateWarning
from ..sharing._base import FitTask, SharedFit, yields_estimators
from ..sharing._protocols import ReadsRows
from ..sharing._real_fits import OrdinaryFit
from ..smoothers._base import Need, Smoother
from .failures import Failure, Note, attempt, fallback_note
from .features import Features
from .held_out import HeldOut, HeldPredictions, HeldResiduals, Recomputed


@dataclass(frozen=True)
class Terms:
    """What the caller wants of a family's fit."""

    # Whether seeded candidates must equal their own fits. The best always must.
    exact: bool = True
    best_index: int | None = None
    # Whether the members will be asked for as fitted estimators.
    needs_estimators: bool = False
    # A refit takes the shared route whenever the folds might have, even if slower.
    is_refit: bool = False
    n_jobs: int = 1


@dataclass
class FittedFamily:
    """Some candidates, after one fit or its failure."""

    members: list[Candidate]
    route: str
    features: Features | None = None
    fit: SharedFit | None = None
    failure: Failure | None = None
    seconds: float = 0.0
    n_real_fits: float = 1
    # For each of ``features.new_X``: the predictions, or why there are none.
    held_out: list[HeldOut | Failure] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)

    @property
    def columns(self) -> Array:
        return Family(self.members).columns

    def estimator(self, position: int) -> Estimator:
        """Return one member as an ordinary fitted estimator, with its steps."""
        assert self.features is not None and self.fit is not None
        candidate = self.members[position]
        if isinstance(self.fit, OrdinaryFit) and not candidate.template.final_path:
            return self.fit.estimator  # It has no steps to be joined to.
        whole = candidate.build()
        unfitted = candidate.template.open(whole)[-1].estimator
        final = attempt(self.fit.fitted_estimator, position, unfitted, reraise=False)
        if final is None or isinstance(final, Failure):
            failure, final = final, fit_ordinarily(candidate, self.features).estimator
            self.n_real_fits += 1
            if failure is not None and not failure.is_refusal:
                self.notes.append(fallback_note(type(self.fit), failure))
        if not candidate.template.is_opened:
            return final
        steps = list(self.features.steps)
        if self.features.rows is not None:  # On a split, each member is scored in turn.
            steps = [safe_to_apply(step) for step in steps]
        return assemble(whole, [*steps, final])


def fit_family(
    family: Family, features: Features | Failure, terms: Terms
) -> Iterator[FittedFamily]:
    """Fit what can be shared at once, and then the other members one by one.

    If the shared fit raises, its members are fitted one by one too. Then bad input
    shows its own error, and a fault of the shared fit gives a warning.
    """
    if isinstance(features, Failure):
        route = "no fit (a step failed)"
        yield FittedFamily(family.members, route, failure=features, n_real_fits=0)
        return
    shared, reasons = divide(family, features, terms)
    for candidate in family.members:
        if candidate.index in reasons:
            yield _fit_alone(candidate, features, reasons[candidate.index])
    while shared.members:
        fitted = attempt(_fit_together, shared, features, terms, reraise=False)
        if isinstance(fitted, Failure):
            yield from _fall_back(shared, features, fitted)
            return
        assert fitted.fit is not None
        shared = Family([shared.members[j] for j in fitted.fit.postponed])
        yield fitted
        if shared.members:
            fitted.fit = None  # Make room for the members that it postponed.


def divide(
    family: Family, features: Features, terms: Terms
) -> tuple[Family, dict[int, str]]:
    """Return the members that can share on these features, and the others' reasons."""
    kind, members = family.template.shared_fit, family.members
    reason = family.why_ordinary
    if kind and not reason and terms.needs_estimators and not yields_estimators(kind):
        reason = "each fitted estimator is needed"
    if reason or kind is None:
        return Family([]), {member.index: reason or "" for member in members}

    X = features.X if issubclass(kind, ReadsRows) else features.loaded
    reasons, n_targets = {}, features.n_targets
    for member, setting in zip(members, family.settings()):
        try:
            reason = kind.declines(setting, X, n_targets)
        except Exception as error:  # If X is at fault, an ordinary fit will say so.
            reason = f"{kind.__name__}.declines raised {error!r}"
        if reason:
            reasons[member.index] = reason
    shared = [member for member in members if member.index not in reasons]
    if shared and not terms.is_refit and not kind.saves_time(X, len(shared)):
        reason = "sharing would be slower on this X"
        if len(shared) == 1:
            reason = "no other candidate could share its fit"
        reasons.update({member.index: reason for member in shared})
        shared = []
    return Family(shared), reasons


def new_shared_fit(family: Family, need: Need = "predictions") -> SharedFit:
    """Return the family's shared fit, not yet fitted. A smoother is told its need."""
    kind = family.template.shared_fit
    assert kind is not None
    if issubclass(kind, Smoother):
        return kind(family.settings(), need)
    return kind(family.settings())


def task_for(family: Family, features: Features, terms: Terms) -> FitTask:
    """Return what a shared fit is given."""
    template = family.template
    return FitTask(
        X=features.X if template.has_ability(ReadsRows) else features.loaded,
        y=features.y,
        params=features.select(template.fit_params[-1]),
        unfitted=partial(_unfitted, family.members),
        exact=[terms.exact or m.index == terms.best_index for m in family.members],
        n_jobs=terms.n_jobs,
        cache=features.caches.setdefault(template.key_of_params(), {}),
        is_classifier=template.estimator_type == "classifier",
    )


def fit_ordinarily(candidate: Candidate, features: Features) -> OrdinaryFit:
    """Fit one candidate's final estimator by its own ``fit``."""
    fit, estimator = OrdinaryFit([{}]), candidate.final()
    task = task_for(Family([candidate]), features, Terms())
    with features.around_fit(estimator):
        fit.fit_task(replace(task, unfitted=lambda position: estimator))
    return fit


def shared_route(fit: SharedFit) -> str:
    """Return the route of the members of a shared fit."""
    return f"shared fit ({type(fit).__name__})"


def notes_of(fit: SharedFit) -> list[Note]:
    """Return a shared fit's warnings for the user."""
    return [Note(message, CandidateWarning) for message in fit.notes]


def _unfitted(members: list[Candidate], position: int) -> Estimator:
    return members[position].final()


def _fit_together(family: Family, features: Features, terms: Terms) -> FittedFamily:
    start, fit = perf_counter(), new_shared_fit(family)
    fit.fit_task(task_for(family, features, terms))
    fit.release()
    postponed = set(fit.postponed)
    members = [m for j, m in enumerate(family.members) if j not in postponed]
    fitted = FittedFamily(members, shared_route(fit), features, fit)
    fitted.seconds, fitted.n_real_fits = perf_counter() - start, fit.n_real_fits
    for X, Y in zip(features.new_X, features.new_Y):
        fitted.held_out.append(_predict(fit, features, X, Y))
    fitted.notes = notes_of(fit)
    return fitted


def _fit_alone(candidate: Candidate, features: Features, reason: str) -> FittedFamily:
    start = perf_counter()
    fit = attempt(fit_ordinarily, candidate, features, reraise=features.reraise)
    fitted = FittedFamily([candidate], f"ordinary fit ({reason})", features)
    fitted.seconds = perf_counter() - start
    if isinstance(fit, Failure):
        fitted.failure = fit
        return fitted
    fitted.fit = fit
    for X, Y in zip(features.new_X, features.new_Y):
        # An error here is the scorer's to show, if the scorer predicts at all.
        fitted.held_out.append(attempt(_predict, fit, features, X, Y, reraise=False))
    return fitted


def _fall_back(
    family: Family, features: Features, failure: Failure
) -> Iterator[FittedFamily]:
    """Fit the members one by one. If all of them work, the shared fit is at fault."""
    kind = family.template.shared_fit
    assert kind is not None
    is_fault = not failure.is_refusal
    reason = f"{kind.__name__} failed" if is_fault else failure.text
    for candidate in family.members:
        fitted = _fit_alone(candidate, features, reason)
        if fitted.failure or any(isinstance(h, Failure) for h in fitted.held_out):
            is_fault = False
        if is_fault and candidate is family.members[-1]:
            fitted.notes.append(fallback_note(kind, failure))
        yield fitted


def _predict(
    fit: SharedFit, features: Features, X: Data, Y: Array
) -> HeldOut | Failure:
    """Predict some rows. A large table of a linear fit is recomputed, not held."""
    if isinstance(X, Failure):
        return X
    shape = len(Y), len(fit.settings), Y.shape[1]
    if isinstance(fit, ReadsRows) and not features.target_transforms:
        width = shape[1] * shape[2]
        rows = Rows.of(X)
        if rows.shape[0] != len(Y):
            raise ValueError("The predictions do not have the shape of y.")
        is_large = not is_small(features.n_rows * width)
        if not (is_large and features.is_cheaper_to_keep_than(width)):
            return HeldResiduals(fit, rows, Y)
        fit.residuals(rows.take(slice(1)), Y[:1])  # A fault should show now.
        return Recomputed(fit, rows, Y)
    given = features.to_original_units(np.asarray(fit.predict(fit.prepare(X))))
    predictions = given.astype(np.float64, copy=False)
    if predictions.shape != shape:
        raise ValueError(
            "The predictions do not have the shape of y. In rows, members and targets "
            f"they have {predictions.shape}, and should have {shape}."
        )
    if isinstance(fit, OrdinaryFit) and not features.target_transforms:
        return HeldPredictions(predictions, Y, [fit.returned])
    if given.dtype == np.float32:
        by_member = given[:, :, 0].T if shape[2] == 1 else given.transpose(1, 0, 2)
        return HeldPredictions(predictions, Y, list(by_member))
    return HeldPredictions(predictions, Y)
