"""Fits that failed, carried from the workers to one warning or error."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from sklearn.exceptions import FitFailedWarning

from .._validation import is_bool, require
from ..exceptions import NotAffineError

T = TypeVar("T")
_SHOWN = 3


class Failure(NamedTuple):
    message: str


# Candidates, each with its failure.
Failed = list[tuple[Any, Failure]]


def among(results: dict[int, Any], candidates: Sequence[Any]) -> Failed:
    """The failures among results that are filed by candidate."""
    return [(candidates[j], r) for j, r in results.items() if isinstance(r, Failure)]


class AllFitsFailedError(ValueError, TypeError):
    """Stands for the candidates' own errors, which are mostly of these two types."""


def check_error_score(error_score: Any) -> None:
    number = isinstance(error_score, int | float) or hasattr(error_score, "__float__")
    ok = error_score == "raise" if isinstance(error_score, str) else number
    require(
        "error_score", error_score, ok or is_bool(error_score), "'raise' or a number"
    )


def attempt(work: Callable[..., T], *args: Any, reraise: bool) -> T | Failure:
    """Run ``work``. Errors that no other candidate can make up for always pass."""
    try:
        return work(*args)
    except (MemoryError, NotAffineError):
        raise
    except Exception as error:
        if reraise:
            raise
        return Failure(f"{type(error).__name__}: {error}")


def report(failures: Failed, n_fits: int, outcome: str) -> None:
    """Warn of the failures, or raise if nothing else is left."""
    if not failures:
        return
    by_message: dict[str, list[str]] = {}
    for candidate, failure in failures:
        by_message.setdefault(failure.message, []).append(str(candidate))
    details = "Set error_score='raise' to see the traceback.\n"
    for message, names in by_message.items():
        distinct = list(dict.fromkeys(names))
        more = f" and {len(distinct) - _SHOWN} more" if len(distinct) > _SHOWN else ""
        details += f"\n{len(names)} fits failed, of {', '.join(distinct[:_SHOWN])}"
        details += f"{more}, with:\n{message}\n"
    if len(failures) == n_fits:
        raise AllFitsFailedError(f"\nAll the {n_fits} fits failed.\n{details}")
    warnings.warn(
        f"\n{len(failures)} fits failed out of a total of {n_fits}.\n"
        f"{outcome}\n{details}",
        FitFailedWarning,
        stacklevel=4,
    )
