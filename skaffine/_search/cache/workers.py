"""Checking that a worker runs the code that the keys describe.

A worker imports the user's modules for itself, and may outlive an edit. Its result
would then be that of the old code, and must not be stored under the key of the new.
"""

import os
import platform
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple

from ..._engine.schedule import Work
from ..results import SplitOutcome
from .code import NoKey
from .contents import Digests


class Witness(NamedTuple):
    """The digests of what a search takes from the user's modules."""

    process: tuple[str, int]
    search: str  # Differs between searches, so that each has its own check.
    digests: tuple[tuple[str, str, str | None], ...]  # With module and attribute.

    @classmethod
    def of(cls, names: Iterable[tuple[str, str]]) -> "Witness":
        """Record some attributes of modules, as this process has them."""
        found = _digests_of(sorted(names))
        return cls(_this_process(), uuid.uuid4().hex, tuple(found))


def checked(work: Work[Any], witness: Witness, *arguments: Any) -> Iterator[Any]:
    """Do some work, and mark its outcomes if this process has other code."""
    agrees = witness.process == _this_process() or _agrees(witness)
    for result in work(*arguments):
        # A fit that takes all splits at once gives its family and a list.
        for outcome in result[1] if isinstance(result, tuple) else [result]:
            if isinstance(outcome, SplitOutcome):
                outcome.ran_other_code = not agrees
        yield result


@lru_cache(maxsize=8)
def _agrees(witness: Witness) -> bool:
    """Asked before a search's first fit here, which may itself change a global."""
    own = _digests_of(each[:2] for each in witness.digests)
    return set(own) <= set(witness.digests)


def _digests_of(names: Iterable[tuple[str, str]]) -> Iterator[tuple[str, str, Any]]:
    digests = Digests()
    for module_name, name in names:
        with suppress(
            ImportError
        ):  # Then its objects were sent whole, with their code.
            module = import_module(module_name)
            try:
                value = getattr(module, name, None) if name else module
                yield module_name, name, digests.of(value)
            except NoKey:
                yield module_name, name, None


def _this_process() -> tuple[str, int]:
    return platform.node(), os.getpid()
