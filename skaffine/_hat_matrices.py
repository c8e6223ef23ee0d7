"""Fitting candidates in order to read their hat matrices, at any rows."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ._candidates.candidate import Candidate
from ._candidates.families import find_families
from ._data.isolation import input_for
from ._data.rows import loaded
from ._engine.affine import affine_maps, fit_affine
from ._engine.features import Features
from ._engine.fitting import FittedFamily
from ._engine.steps import StepFitter, walk
from ._linalg.operators import chain, selection
from ._typing import Array, Data


class FamilyMaps:
    """The maps from y to a fitted family's predictions. Its members share the work.

    The family was fitted on the rows ``kept`` of X, or on all of them for None. The
    maps always take a y for all the rows, and ignore those that were left out.
    """

    def __init__(self, fitted: FittedFamily, X: Data, n_rows: int, kept: Array | None):
        assert fitted.features is not None
        self.maps, self.notes = affine_maps(fitted), fitted.notes
        self.is_flat = fitted.features.y.ndim == 1
        self.n_rows, self.kept = n_rows, kept
        self._X, self._steps = X, fitted.features.steps
        self._last: tuple[Data, Data] = None, None

    @cached_property
    def traces(self) -> Array:
        return self.maps.traces()

    @cached_property
    def leverages(self) -> Array:
        if self.kept is None:
            return self.maps.leverages()
        return selection(self.kept, self.n_rows).T @ self.maps.leverages()

    @cached_property
    def offsets(self) -> Array:
        if self.kept is None:
            return self.maps.offsets()
        return self.maps.smoother._offsets_at(self._features(self._X))

    def operator(self, position: int) -> LinearOperator:
        """Return one member's A."""
        if self.kept is None:
            return self.maps.operator(position)
        return self.operator_at(position, self._X)

    def operator_at(self, position: int, X_new: Data) -> LinearOperator:
        """Return the map from y to one member's predictions at some rows."""
        L = self.maps.smoother._operator_at(position, self._features(X_new))
        return L if self.kept is None else chain(L, selection(self.kept, self.n_rows))

    def _features(self, X_new: Data) -> Data:
        """Some rows as the steps transform them. The last result is kept."""
        if self._last[0] is not X_new:
            features = loaded(X_new)
            for step in self._steps:
                features = step.transform(input_for(step, features))
            self._last = X_new, features
        return self._last[1]


class Member(NamedTuple):
    """One candidate of a fitted family."""

    family: FamilyMaps
    position: int


def fit_members(
    candidates: Sequence[Candidate],
    rows: Features,
    fit_step: StepFitter,
    X: Data,
    n_rows: int,
    kept: Array | None = None,
) -> dict[int, Member]:
    """Fit candidates on ``rows``, which are those ``kept`` of X. Key them by index."""
    members = {}
    for family, features in walk(rows, find_families(candidates), fit_step):
        for fitted in fit_affine(family, features, "leverages"):
            if fitted.failure is not None:
                raise ValueError(fitted.failure.message)
            maps = FamilyMaps(fitted, X, n_rows, kept)
            for position, candidate in enumerate(fitted.members):
                members[candidate.index] = Member(maps, position)
    return members


def stand_in_target(*shape: int) -> Array:
    """Return a y for when none is given. No frozen model can have seen it."""
    return np.random.default_rng(0x5CAFF).normal(size=shape)
