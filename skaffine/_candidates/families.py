"""Grouping candidates by the work that they share, and walking down their steps."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from .._linalg.rows import Rows, describe_columns
from .._typing import Estimator, Key
from ..sharing._registry import why_declined
from ..smoothers._base import Need, Smoother, reads_rows
from . import pca
from .candidate import Candidate, Template
from .data import input_for
from .failures import Failure, attempt
from .fingerprint import fingerprint
from .stage import Stage

T = TypeVar("T")
# Candidates with the same steps whose final regressors may share one smoother.
Family = list[Candidate]
StepFitter = Callable[[Stage, Candidate, int], Stage]


def grouped(items: Iterable[T], key: Callable[[T], Key]) -> list[list[T]]:
    groups: dict[Key, list[T]] = {}
    for item in items:
        groups.setdefault(key(item), []).append(item)
    return list(groups.values())


def find_families(candidates: Sequence[Candidate]) -> list[Family]:
    """Group candidates. One with no smoother is a family of its own."""
    numbers: dict[Key, int] = {}
    by_template: dict[int, int] = {}

    def key(candidate: Candidate) -> int:
        template = candidate.template
        if template.smoother is None:
            return -1 - candidate.index
        if id(template) not in by_template:
            shared = fingerprint(template.smoother.shared_arguments(template.setting))
            kind = type(template.final), template.pairwise, _params_key(template)
            whole = template.step_keys, kind, shared
            by_template[id(template)] = numbers.setdefault(whole, len(numbers))
        return by_template[id(template)]

    return grouped(candidates, key)


def is_direct(family: Family) -> bool:
    """Whether a family reads X itself, in blocks.

    That is a few matrix products, which BLAS spreads over the cores. Sending X to a
    worker would cost more than it saves.
    """
    template = family[0].template
    return not template.steps and bool(
        template.smoother and reads_rows(template.smoother)
    )


def batches(families: Sequence[Family], at_least: int) -> list[list[Family]]:
    """Tasks. Families that start alike stay together, unless workers would idle."""

    def root(family: Family) -> Key:
        template = family[0].template
        if not template.steps:
            return family[0].index
        first = template.steps[0].estimator
        # Ranks of a PCA may turn out to be nested, once the data's shape is known.
        nested = isinstance(first, pca.PCA)
        return template.pairwise, "pca" if nested else template.step_keys[0]

    tasks = grouped(families, root)
    while 0 < len(tasks) < at_least and len(largest := max(tasks, key=len)) > 1:
        tasks = [task for task in tasks if task is not largest]
        ordered = _in_tree_order(largest)
        tasks += [ordered[: len(ordered) // 2], ordered[len(ordered) // 2 :]]
    return tasks


def _in_tree_order(families: list[Family]) -> list[Family]:
    groups = grouped(families, lambda family: family[0].template.step_keys)
    return [family for group in groups for family in group]


def fit_step(stage: Stage, candidate: Candidate, depth: int) -> Stage:
    template = candidate.template
    return stage.after(template.steps[depth].estimator, template.fit_params[depth])


def walk(
    stage: Stage, families: Sequence[Family], fit: StepFitter = fit_step
) -> Iterator[tuple[Family, Stage | Failure]]:
    """Fit each distinct prefix of steps once, and yield each family with its data."""
    depth = len(stage.steps)
    deeper = []
    for family in families:
        if len(family[0].template.steps) == depth:
            yield family, stage
        else:
            deeper.append(family)
    branches = grouped(deeper, lambda family: family[0].template.step_keys[depth])

    def step_of(branch: list[Family]) -> Estimator:
        return branch[0][0].template.steps[depth].estimator

    def nesting(branch: list[Family]) -> Key:
        return pca.nesting_key(step_of(branch), stage.X) or id(branch)

    for nested in grouped(branches, nesting):
        if len(nested) > 1:
            nested.sort(key=lambda branch: -step_of(branch).n_components)
        child = attempt(fit, stage, nested[0][0][0], depth, reraise=stage.reraise)
        below = [family for branch in nested for family in branch]
        if isinstance(child, Failure):
            yield from ((family, child) for family in below)
        elif len(nested) == 1:
            yield from walk(child, below, fit)
        else:
            templates = [family[0].template for family in below]
            alike = {(len(t.steps), _params_key(t)) for t in templates}
            if len(alike) == 1 and len(templates[0].steps) == depth + 1:
                child = child.with_shared_moments(templates[0].fit_params[-1])
            for branch in nested:
                rank = step_of(branch).n_components
                yield from walk(child.at_rank(rank, stage), branch, fit)


def _params_key(template: Template) -> Key:
    return tuple((name, id(value)) for name, value in template.fit_params[-1].items())


def declined(family: Family, stage: Stage) -> dict[int, str]:
    """By candidate, the reason why its smoother cannot stand in for it here."""
    smoother, kind = family[0].template.smoother, type(family[0].template.final)
    if smoother is None:
        return {candidate.index: "" for candidate in family}
    data = stage.X if reads_rows(smoother) else stage.loaded
    reasons = {}
    for candidate in family:
        setting, n_targets = candidate.setting, stage.Y.shape[1]
        if reason := why_declined(smoother, kind, setting, data, n_targets):
            reasons[candidate.index] = reason
    return reasons


def fit_smoother(family: Family, stage: Stage, need: Need) -> Smoother:
    template = family[0].template
    assert template.smoother is not None
    smoother = template.smoother([candidate.setting for candidate in family], need)
    X = Rows.of(stage.X) if reads_rows(smoother) else stage.loaded
    return smoother._fit(X, stage.Y, stage.weights(template.fit_params[-1]))


def fit_ordinarily(candidate: Candidate, stage: Stage) -> Estimator:
    """One candidate's final regressor, fitted by its own ``fit``."""
    final = candidate.final()
    params = stage.select(candidate.template.fit_params[-1])
    final.fit(input_for(final, stage.loaded), input_for(final, stage.y), **params)
    return final


def fitted_final(
    candidate: Candidate, stage: Stage, smoother: Smoother, position: int
) -> Estimator:
    """A fitted final regressor: from the smoother if it can say, else by a fit."""
    if smoother._model is not None:
        return smoother._model
    attributes = smoother.fitted_attributes(position, stage.flat)
    if attributes is None:
        return fit_ordinarily(candidate, stage)
    final = candidate.final()
    final.__dict__.update(describe_columns(stage.X), **attributes)
    return final
