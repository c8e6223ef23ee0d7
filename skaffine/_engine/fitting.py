"""Fitting the final estimators of a family: by its shared fit, or one by one."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from time import perf_counter
from typing import Any

from .._candidates.candidate import Candidate
from .._candidates.chain import assemble
from .._candidates.families import Family
from .._data.isolation import safe_to_apply
from .._data.memory import TOO_LARGE
from .._typing import Array, Data, Estimator
from ..exceptions import CandidateWarning
from ..sharing._base import FitTask, SharedFit, yields_estimators
from ..sharing._protocols import ReadsRows
from ..sharing._real_fits import OrdinaryFit
from ..smoothers._base import Need, Smoother
from .clock import Clock, Timer
from .failures import Failure, Note, attempt, fallback_note
from .features import Features
from .responses import Responses, responses_of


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
    was_cut_short: bool = False  # See ``Timer.has_forced``.
    notes: list[Note] = field(default_factory=list)
    # For each entry of ``features.new_X``: the responses, or why there are none.
    responses: list[Responses | Failure] = field(default_factory=list)

    @property
    def indices(self) -> Array:
        return Family(self.members).indices

    def final(self, position: int, unfitted: Estimator = None) -> Estimator:
        """Return one member's final estimator, fitted."""
        assert self.features is not None and self.fit is not None
        if isinstance(self.fit, OrdinaryFit):
            return self.fit.estimator
        candidate = self.members[position]
        unfitted = candidate.final() if unfitted is None else unfitted
        final = attempt(self.fit.fitted_estimator, position, unfitted, reraise=False)
        if final is not None and not isinstance(final, Failure):
            return final
        own = fit_ordinarily(candidate, self.features).estimator
        self.n_real_fits += 1
        if final is not None and not final.is_refusal:
            self.notes.append(fallback_note(type(self.fit), final))
        return own

    def estimator(self, position: int) -> Estimator:
        """Return one member as an ordinary fitted estimator, with its steps."""
        assert self.features is not None
        candidate = self.members[position]
        if not (candidate.template.is_opened and candidate.template.final_path):
            return self.final(position)  # It has no steps to be joined to.
        whole, steps = candidate.build(), list(self.features.steps)
        final = self.final(position, candidate.template.open(whole)[-1].estimator)
        if self.features.rows is not None:  # On a split, each member is scored in turn.
            steps = [safe_to_apply(step) for step in steps]
        return assemble(whole, [*steps, final])


@dataclass(frozen=True)
class Fitter:
    """The fitting loop. The regressor's subclass probes what cannot be shared."""

    # Whether a fixed random_state must be reproduced. It always is for the best.
    exact: bool = True
    best_index: int | None = None
    n_jobs: int = 1
    need: Need = "predictions"
    # Whether the members will be asked for as fitted estimators.
    needs_estimators: bool = False
    # For each response to compute, the methods that may give it, the preferred first.
    responses: tuple[tuple[str, ...], ...] = ()
    clock: Clock = Clock()  # noqa: RUF009
    n_splits: int = 1  # How many splits one shared fit answers for.

    def fit(
        self, family: Family, features: Features | Failure
    ) -> Iterator[FittedFamily]:
        """Fit the members that cannot share one by one, and the others at once."""
        if isinstance(features, Failure):
            route = "no fit (a step failed)"
            yield FittedFamily(family.members, route, failure=features, n_real_fits=0)
            return
        shared, reasons = self.divide(family, features)
        for candidate in family.members:
            if candidate.index in reasons:
                yield self.fit_alone(candidate, features, reasons[candidate.index])
        while shared.members:
            try:
                fitted, shared = self.fit_together(shared, features)
            except Exception as error:
                failure = self.failure_of(error, features)
                break
            yield fitted
            if shared.members:
                fitted.fit = None  # Make room for the members that it postponed.
        if shared.members:
            yield from self.fall_back(shared, features, failure)

    def divide(
        self, family: Family, features: Features
    ) -> tuple[Family, dict[int, str]]:
        """Return the members that can share here, and the others' reasons by index."""
        kind, members = family.template.shared_fit, family.members
        reason = family.why_ordinary
        if kind and not reason and not self.can_use(kind):
            reason = "each fitted estimator is needed"
        if reason or kind is None:
            return Family([]), {member.index: reason or "" for member in members}

        X = features.X if issubclass(kind, ReadsRows) else features.loaded
        reasons = {}
        for member, setting in zip(members, family.settings()):
            try:
                reason = kind.declines(setting, X, features.n_targets)
            except Exception as error:  # If the data are at fault, a fit will say so.
                reason = f"{kind.__name__}.declines raised {error!r}"
            if reason:
                reasons[member.index] = reason
        shared = [member for member in members if member.index not in reasons]
        if shared and not self.pays(kind, X, len(shared)):
            reason = "sharing would be slower on this X"
            if len(shared) == 1:
                reason = "no other candidate could share its fit"
            reasons.update({member.index: reason for member in shared})
            shared = []
        return Family(shared), reasons

    def can_use(self, kind: type[SharedFit]) -> bool:
        """Return whether a kind of shared fit gives all that is wanted of it."""
        answers = all(
            any(getattr(kind, m) is not getattr(SharedFit, m) for m in methods)
            for methods in self.responses
        )
        return yields_estimators(kind) or (answers and not self.needs_estimators)

    def pays(self, kind: type[SharedFit], X: Data, n_members: int) -> bool:
        """Return whether a shared fit is likely to beat fits one by one."""
        return kind.saves_time(X, n_members * self.n_splits)

    def new_fit(self, family: Family) -> SharedFit:
        """Return the family's shared fit, not yet fitted."""
        kind = family.template.shared_fit
        assert kind is not None
        if issubclass(kind, Smoother):
            return kind(family.settings(), self.need)
        return kind(family.settings())

    def task(self, family: Family, features: Features) -> FitTask:
        """Return what a shared fit is given."""
        template = family.template
        return FitTask(
            X=features.X if template.has_ability(ReadsRows) else features.loaded,
            y=features.y,
            params=features.select(template.fit_params[-1]),
            unfitted=partial(_unfitted, family.members),
            exact=[self.exact or m.index == self.best_index for m in family.members],
            n_jobs=self.n_jobs,
            cache=features.caches.setdefault(template.key_of_params(), {}),
            is_classifier=template.estimator_type == "classifier",
        )

    def fit_together(
        self, family: Family, features: Features
    ) -> tuple[FittedFamily, Family]:
        """Run the shared fit. Return it, and the members that it postponed."""
        start, fit = perf_counter(), self.new_fit(family)
        timer, task = Timer(self.clock), self.task(family, features)
        fit.fit_task(replace(task, should_pause=timer.should_pause))
        postponed = set(fit.postponed)
        members = [m for j, m in enumerate(family.members) if j not in postponed]
        fitted = FittedFamily(members, shared_route(fit), features, fit)
        fitted.seconds, fitted.n_real_fits = perf_counter() - start, fit.n_real_fits
        fitted.was_cut_short = timer.has_forced
        if self.need == "predictions":
            fit.release()
            fitted.responses = [
                self._respond(fitted, side) for side in range(len(features.new_X))
            ]
        fitted.notes += notes_of(fit)
        return fitted, Family([family.members[j] for j in fit.postponed])

    def fit_alone(
        self, candidate: Candidate, features: Features, reason: str
    ) -> FittedFamily:
        """Fit one candidate by its own ``fit``."""
        start = perf_counter()
        fit = attempt(fit_ordinarily, candidate, features, reraise=features.reraise)
        fitted = FittedFamily([candidate], f"ordinary fit ({reason})", features)
        fitted.seconds = perf_counter() - start
        if isinstance(fit, Failure):
            return replace(fitted, failure=fit)
        fitted.fit = fit
        # An error here is the scorer's to show, if the scorer predicts at all.
        for side in range(len(features.new_X)):
            fitted.responses.append(attempt(self._respond, fitted, side, reraise=False))
        return fitted

    def failure_of(self, error: Exception, features: Features) -> Failure:
        """Return the failure of a shared fit, or raise if nothing can replace it."""
        if isinstance(error, MemoryError):
            features.caches.clear()
            return Failure(MemoryError.__name__, TOO_LARGE)
        return Failure.of(error)

    def fall_back(
        self, family: Family, features: Features, failure: Failure
    ) -> Iterator[FittedFamily]:
        """Fit the members one by one, after their shared fit raised.

        Bad input then shows its own error. If all work, the shared fit is at fault.
        """
        kind: Any = family.template.shared_fit
        is_fault = not failure.is_refusal
        reason = f"{kind.__name__} failed" if is_fault else failure.text
        for candidate in family.members:
            fitted = self.fit_alone(candidate, features, reason)
            if fitted.failure or any(isinstance(r, Failure) for r in fitted.responses):
                is_fault = False
            if is_fault and candidate is family.members[-1]:
                fitted.notes.append(fallback_note(kind, failure))
            yield fitted

    def _respond(self, fitted: FittedFamily, side: int) -> Responses | Failure:
        fit, features = fitted.fit, fitted.features
        assert fit is not None and features is not None
        if isinstance(features.new_X[side], Failure):
            return features.new_X[side]
        # Some estimators have a method only once they are fitted.
        has = fitted.members[0].template.methods.__contains__
        if isinstance(fit, OrdinaryFit):
            has = partial(hasattr, fit.estimator)
        methods = {next(filter(has, choices), "") for choices in self.responses}
        return responses_of(fit, features, side, sorted(methods - {""}), fitted.final)


def fit_ordinarily(candidate: Candidate, features: Features) -> OrdinaryFit:
    """Fit one candidate's final estimator by its own ``fit``."""
    fit, estimator = OrdinaryFit([{}]), candidate.final()
    task = Fitter().task(Family([candidate]), features)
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
