"""The regressor's training data, with and without its rows of weight zero."""

import numpy as np

from ..._candidates.candidate import Candidate
from ..._candidates.template import Template
from ..._data.selection import take, take_values
from ..._engine.affine import deliver_weights, fit_step_without_y
from ..._engine.features import Features
from ..._typing import Array, Data


class TrainingRows:
    """The rows that count, which are those of positive weight.

    ``counted`` and ``weights`` cover only those rows, whose numbers are ``kept``. A
    candidate that is tied to all the rows gets them all, and its residuals are cut
    down afterwards.
    """

    fit_step = staticmethod(fit_step_without_y)

    def __init__(self, X: Data, y: Array, weights: Array | None, reraise: bool) -> None:
        self.X, self.all_weights = X, weights
        self.kept = None
        if weights is not None and not weights.all():
            self.kept = np.flatnonzero(weights)
        self.weights = take_values(weights, self.kept)
        self._all = Features(X, y, None, len(y), reraise, [X])
        X, y = take(X, self.kept), take_values(y, self.kept)
        self.counted = Features(X, y, None, len(y), reraise, [X])

    def features(self, split: None, template: Template) -> Features:
        """Return the rows that a template is fitted on, before any step."""
        features = self._all if self.gets_all_rows(template) else self.counted
        return features.changed()

    def gets_all_rows(self, template: Template) -> bool:
        return self.kept is not None and template.needs_all_rows

    def deliver_weights(self, candidates: list[Candidate]) -> None:
        """Give each candidate the weights of the rows that it is fitted on."""
        tied = [c for c in candidates if self.gets_all_rows(c.template)]
        others = [c for c in candidates if not self.gets_all_rows(c.template)]
        deliver_weights(tied, self.all_weights)
        deliver_weights(others, self.weights)
