"""The results that workers return, and the combined report of their failures."""

from collections.abc import Sequence
from dataclasses import dataclass

from .._candidates.candidate import Candidate
from .._typing import Array
from .failures import Failure, Note, emit, report


@dataclass
class Outcome:
    """The result of one fit, for the candidates at ``indices``."""

    indices: Array
    failure: Failure | None
    notes: list[Note]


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
