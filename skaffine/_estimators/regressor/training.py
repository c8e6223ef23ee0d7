"""The training data, with and without its rows of weight zero."""

from dataclasses import replace

import numpy as np

from ..._candidates.affine import needs_all_rows, prepare
from ..._candidates.candidate import Candidate, Template, from_grid
from ..._candidates.data import take, take_values
from ..._candidates.stage import Stage
from ..._typing import Array
from .default_path import default_grid


class Training:
    """``root`` and ``weights`` cover the rows that count, which are ``kept``.

    A candidate that is tied to all the rows gets them, and its residuals are cut
    down afterwards.
    """

    def __init__(self, whole: Stage, weights: Array | None) -> None:
        self._all_weights = weights
        self.kept = (
            None if weights is None or weights.all() else np.flatnonzero(weights)
        )
        self.weights = None if weights is None else take_values(weights, self.kept)
        self._whole = whole
        X, y = take(whole.X, self.kept), take_values(whole.y, self.kept)
        self.root = replace(whole, X=X, y=y, others=(X,), n_rows=len(y))

    def is_tied(self, template: Template) -> bool:
        return self.kept is not None and needs_all_rows(template)

    def start(self, tied: bool) -> tuple[Stage, Array | None]:
        """Where candidates start from, and which of their residuals to keep."""
        return (self._whole, self.kept) if tied else (self.root, None)

    def deliver(self, candidates: list[Candidate]) -> list[Candidate]:
        for tied, weights in (False, self.weights), (True, self._all_weights):
            prepare(
                [c for c in candidates if self.is_tied(c.template) == tied], weights
            )
        return candidates

    def default_candidates(self) -> list[Candidate]:
        candidates = from_grid(*default_grid(self.root, self.weights))
        if self.weights is not None:
            candidates[0].template.fit_params = [{"sample_weight": self.weights}] * 2
        return candidates
