"""A candidate: a lightweight record of one estimator and its hyperparameters."""

import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._typing import Estimator, Params
from .chain import model_name
from .template import Template


class Candidate(NamedTuple):
    """A template, with its own values of the hyperparameters that share a fit."""

    index: int  # type: ignore[assignment]
    name: str | None
    params: Params  # What the results show: its point of the grid.
    template: Template
    on_path: Params  # Arguments of the final estimator that replace the template's.

    @property
    def own_arguments(self) -> Params:
        """The final estimator's arguments that may differ within its family."""
        return {**self.template.own_arguments, **self.on_path}

    def build(self) -> Estimator:
        """Return a new, unfitted clone of the whole estimator."""
        prefix = self.template.final_path
        moved = {prefix + name: value for name, value in self.on_path.items()}
        return self.template.build({**self.template.params, **moved})

    def final(self) -> Estimator:
        """Return a new, unfitted clone of the final estimator."""
        return self.template.open(self.build())[-1].estimator

    def __str__(self) -> str:
        if self.name is not None:
            is_point = self.params and (self.on_path or self.template.params)
            point = f" ({describe(self.params)})" if is_point else ""
            return f"candidate {self.name!r}{point}"
        described = describe(self.params) or self.template.name
        return f"candidate {self.index} ({described})"


def one_for_each_template(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the first candidate of each distinct template."""
    first: dict[int, Candidate] = {}
    for candidate in candidates:
        first.setdefault(id(candidate.template), candidate)
    return list(first.values())


def describe(params: Params) -> str:
    """Return parameters on one short line."""
    return ", ".join(f"{name}={short(value)}" for name, value in params.items())


def short(value: Any) -> str:
    """Return a few characters that stand for a value."""
    if isinstance(value, float | np.floating):
        return f"{value:.4g}"
    if hasattr(value, "get_params") and not isinstance(value, type):
        return model_name(value)
    return reprlib.repr(value.item() if isinstance(value, np.generic) else value)
