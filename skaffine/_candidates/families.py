"""Grouping candidates by the work that they share."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from .._data.memory import TOO_LARGE, has_room_for
from .._typing import Array, Data, Key, Params
from ..sharing._registry import unhonoured
from ..smoothers._dual import DualSmoother
from .candidate import Candidate, one_for_each_template
from .template import Template

T = TypeVar("T")


class Family(NamedTuple):
    """Candidates with the same steps, whose final estimators may share one fit.

    A candidate that cannot share is a family of one, with the reason.
    """

    members: list[Candidate]
    why_ordinary: str | None = None

    @property
    def template(self) -> Template:
        """That of the first member, which is right for all that they share."""
        return self.members[0].template

    @property
    def indices(self) -> Array:
        """The members' indices among all the candidates."""
        return np.array([member.index for member in self.members])

    @property
    def is_cheap(self) -> bool:
        shared_fit = self.template.shared_fit
        return not self.why_ordinary and bool(shared_fit and shared_fit.is_cheap)

    def settings(self) -> list[Params]:
        """Return the arguments of each member's final estimator."""
        common = self.template.common_setting()
        return [{**common, **member.own_arguments} for member in self.members]


def find_families(candidates: Sequence[Candidate]) -> list[Family]:
    """Group candidates into families, in the order of their first members."""
    numbers: dict[Key, int] = {}
    by_template: dict[int, int] = {}
    families: dict[Key, Family] = {}
    for candidate in candidates:
        template = candidate.template
        if reason := _why_ordinary(candidate):
            families["alone", candidate.index] = Family([candidate], reason)
            continue
        if id(template) not in by_template:
            key = _family_key(template)
            by_template[id(template)] = numbers.setdefault(key, len(numbers))
        family = families.setdefault(by_template[id(template)], Family([]))
        family.members.append(candidate)
    return list(families.values())


def check_memory(candidates: Sequence[Candidate], n_rows: int) -> None:
    """Raise MemoryError, before anything is fitted, if some candidate cannot fit."""
    for candidate in one_for_each_template(candidates):
        if shared_fit := candidate.template.shared_fit:
            [setting] = Family([candidate]).settings()
            shared_fit.check_memory(setting, n_rows)


def avoid_shared_fits_too_large(
    candidates: Sequence[Candidate], n_rows: int, X: Data
) -> None:
    """Send candidates whose shared fit would not fit in memory to ordinary fits.

    Raise MemoryError for a kernel that those could not hold either. They need two
    matrices too, but may keep them in float32 if X is.
    """
    for candidate in one_for_each_template(candidates):
        try:
            check_memory([candidate], n_rows)
        except MemoryError:
            dtypes = getattr(X, "dtypes", [getattr(X, "dtype", None)])
            is_single = any(str(dtype).lower() == "float32" for dtype in dtypes)
            may_fit = is_single and has_room_for(n_rows**2)
            if candidate.template.has_ability(DualSmoother) and not may_fit:
                raise
            candidate.template.why_ordinary = TOO_LARGE


def only(families: Sequence[Family], mask: Array) -> list[Family]:
    """Return the families, less the candidates that a mask leaves out."""
    parts = (
        Family([m for m in family.members if mask[m.index]], family.why_ordinary)
        for family in families
    )
    return [part for part in parts if part.members]


def grouped(items: Iterable[T], key: Callable[[T], Key]) -> list[list[T]]:
    """Return the items in groups of equal key, each in its first order."""
    groups: dict[Key, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def _why_ordinary(candidate: Candidate) -> str | None:
    template = candidate.template
    if template.why_ordinary or template.shared_fit is None:
        return template.why_ordinary
    return unhonoured(template.shared_fit, template.final_type, candidate.own_arguments)


def _family_key(template: Template) -> Key:
    steps = tuple(map(template.key_of_link, range(len(template.step_keys))))
    return steps, template.is_pairwise, template.family_key, template.key_of_params()
