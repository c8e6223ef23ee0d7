"""Failures and notes, carried from the workers to one warning or error."""

import traceback
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

from sklearn.exceptions import FitFailedWarning

from .._candidates.candidate import Candidate
from .._data.memory import TooLargeError
from .._typing import Array
from .._validation import is_bool, require
from .._warn import warn
from ..exceptions import NotAffineError, SharedFitWarning
from ..sharing._base import Declined

T = TypeVar("T")
_SHOWN = 3


class Failure(NamedTuple):
    """An error that was caught."""

    kind: str  # The name of its class.
    text: str
    place: str = ""  # The file and line that raised it.

    @classmethod
    def of(cls, error: Exception) -> "Failure":
        """Record an error, but re-raise those that must end the whole fit."""
        if isinstance(error, TooLargeError | NotAffineError):
            raise error
        *_, (frame, line) = traceback.walk_tb(error.__traceback__)
        place = f"{frame.f_code.co_filename}, line {line}"
        return cls(type(error).__name__, str(error), place)

    @property
    def message(self) -> str:
        return f"{self.kind}: {self.text}"

    @property
    def is_refusal(self) -> bool:
        """Whether a shared fit declined the data or lacked memory: no fault."""
        return self.kind in (Declined.__name__, MemoryError.__name__)


class Note(NamedTuple):
    """A warning, to be given by the process that the user called."""

    message: str
    category: type[Warning]


@dataclass
class Outcome:
    """The result of one fit, for the candidates at ``indices``."""

    indices: Array
    failure: Failure | None
    notes: list[Note]


# Candidates, each with its failure.
Failed = list[tuple[Candidate, Failure]]


class AllFitsFailedError(ValueError, TypeError):
    """Raised if all fits fail. It has the two usual types of the candidates' errors."""


def check_error_score(error_score: Any) -> None:
    if isinstance(error_score, str):
        ok = error_score == "raise"
    else:
        ok = hasattr(error_score, "__float__") or is_bool(error_score)
    require("error_score", error_score, ok, "'raise' or a number")


def attempt(work: Callable[..., T], *args: Any, reraise: bool) -> T | Failure:
    """Run ``work``, and return its result or its failure."""
    try:
        return work(*args)
    except Exception as error:
        if reraise:
            raise
        return Failure.of(error)


def fallback_note(shared_fit: type, failure: Failure) -> Note:
    """Return the warning for a shared fit that raised where ordinary fits work."""
    return Note(
        f"The shared fit {shared_fit.__name__} failed with "
        f"{failure.message}\n({failure.place})\nIts candidates were fitted one by one "
        "instead, so the results are correct but the fit was slower. This is a bug in "
        "the shared fit; please report it to its author.",
        SharedFitWarning,
    )


def emit(notes: Iterable[Note]) -> None:
    """Give each distinct note once."""
    for note in dict.fromkeys(notes):
        warn(note.message, note.category)


def report(failures: Failed, n_fits: int, consequence: str) -> None:
    """Warn of the failures, or raise if nothing else is left."""
    if not failures:
        return
    by_message: dict[str, list[str]] = {}
    for candidate, failure in failures:
        by_message.setdefault(failure.message, []).append(str(candidate))
    details = (
        "To see the traceback, fit such a candidate by itself, or set "
        "error_score='raise' if the estimator has that argument.\n"
    )
    for message, names in by_message.items():
        distinct = list(dict.fromkeys(names))
        details += f"\n{len(names)} fits failed with the following error, for "
        details += ", ".join(distinct[:_SHOWN])
        if len(distinct) > _SHOWN:
            details += f" and {len(distinct) - _SHOWN} more"
        details += f":\n{message}\n"
    if len(failures) == n_fits:
        raise AllFitsFailedError(
            f"\nAll the {n_fits} fits failed, so either the data is not valid for the "
            f"estimator, or your model is misconfigured.\n{details}"
        )
    warn(
        f"\n{len(failures)} fits failed out of a total of {n_fits}.\n"
        f"{consequence}\n{details}",
        FitFailedWarning,
    )


def report_outcomes(
    outcomes: Sequence[Outcome], candidates: Sequence[Candidate], consequence: str
) -> None:
    """Give the outcomes' warnings. Raise if every fit failed."""
    failed = [
        (candidates[j], outcome.failure)
        for outcome in outcomes
        if outcome.failure
        for j in outcome.indices
    ]
    report(failed, sum(len(outcome.indices) for outcome in outcomes), consequence)
    emit(note for outcome in outcomes for note in outcome.notes)
