"""The user's data, from which each split's fits start."""

import copy
from functools import cached_property
from typing import Any

from .._candidates.template import Template
from .._data.rows import Rows, is_dask
from .._data.selection import take, take_values
from .._data.splits import Split
from .._data.target import Numbers, Target
from .._typing import Data, Params
from ..sharing._protocols import ReadsRows
from .features import Features
from .steps import fit_step


class Dataset:
    """X and y as the user gave them, cut into splits on demand.

    ``sides`` names the rows of a split that go through the steps to be predicted:
    "test", "train", both or neither.
    """

    fit_step = staticmethod(fit_step)

    def __init__(
        self,
        X: Data,
        target: Target,
        splits: list[Split],
        sides: tuple[str, ...],
        reraise: bool,
    ) -> None:
        self.X, self.target, self.splits = X, target, splits
        self.n_rows, self.sides, self.reraise = splits[0].n_rows, sides, reraise
        self._views: dict[int, Any] | None = {}

    def __getstate__(self) -> Params:
        """Leave out the views: only families fitted in the main process use them."""
        return {**vars(self), "_views": None}

    def features(self, split: Split | None, template: Template) -> Features:
        """Return the rows of one split, or all the rows for None, before any step."""
        rows = split.train if split else None
        columns = rows if template.is_pairwise else None
        view = self._training_views(template)
        X = view(split) if view else self.take(rows, columns)
        new_X, new_targets = [], []
        for side in self.sides if split else ():
            new_rows = getattr(split, side)
            new_X.append(X if side == "train" else self.take(new_rows, columns))
            new_targets.append(self.target.take(new_rows))
        y = take_values(self.target.y, rows)
        return Features(X, y, rows, self.n_rows, self.reraise, new_X, new_targets)

    def take(self, rows: Any, columns: Any = None) -> Data:
        """Return some rows of X. Those of a numeric matrix are a lazy view."""
        is_view = rows is not None and columns is None and is_dask(self.X)
        X = take(self._chunked if is_view else self.X, rows, columns)
        if isinstance(X, Rows):
            X.is_users = True
        return X

    def raising(self) -> "Dataset":
        """Return this data set, but with errors raised instead of recorded."""
        twin = copy.copy(self)
        twin.reraise = True
        return twin

    @cached_property
    def _chunked(self) -> Data:
        """One view of a Dask array for all the splits, so one chunk is held in all."""
        return take(self.X, None)

    def _training_views(self, template: Template) -> Any:
        """The views that a fit which reads X in blocks wants of the training rows."""
        if self._views is None or not isinstance(self.target, Numbers):
            return None
        if template.step_keys or not template.has_ability(ReadsRows):
            return None
        weights = template.fit_params[-1].get("sample_weight")
        if id(weights) not in self._views:
            arguments = self.X, self.target.Y, weights, self.splits
            self._views[id(weights)] = ReadsRows.training_views(*arguments)
        return self._views[id(weights)]
