"""The keys of a search's cells, which cover all that a result depends on."""

import hashlib
from dataclasses import fields
from typing import Any

from sklearn import get_config

from ..._candidates.candidate import Candidate, one_for_each_template
from ..._candidates.families import Family
from ..._candidates.template import Template
from ..._data.isolation import is_scalar
from ..._data.rows import is_dask
from ..._data.target import Numbers
from ..._typing import Params
from ..problem import Problem
from .code import NoKey
from .contents import Digests
from .libraries import core_versions, version_of

# The containers of other libraries may only point at values that are in a file.
_CONTAINERS = ("builtins", "numpy", "pandas", "polars", "pyarrow", "scipy")
_ONLY_DISPLAY = ("display", "print_changed_only")
# These fields of an Evaluation are keyed apart, or change no result that is kept.
_NOT_SETTINGS = ("data", "metrics", "raced", "error_score", "clock")


class Keys:
    """Keys for a problem, all computed before its first fit can change anything.

    Attributes
    ----------
    of_splits : list of str
        For each split, a key that also covers the data, the scorers and the libraries.
    of_candidates : dict
        By index, a key for what the candidate builds, and for its fit parameters.
    obstacle : str or None
        Why some candidates have no key.
    imported : set
        What the keys cover of the user's modules, as in :class:`Digests`.
    """

    def __init__(self, problem: Problem) -> None:
        self.of_splits: list[str] = []
        self.of_candidates: dict[int, str] = {}
        self.obstacle: str | None = None
        digests = Digests()
        self.imported = digests.imported
        try:
            common = digests.of(_common_parts(problem))
        except NoKey as error:
            self.obstacle = f"the data or the scorer cannot be keyed ({error})"
            return
        self.of_splits = [
            digests.of((common, split.test, split.given_train))
            for split in problem.splits
        ]
        templates = {}
        for candidate in one_for_each_template(problem.candidates):
            try:
                templates[id(candidate.template)] = _key_of(candidate.template, digests)
            except NoKey as error:
                self.obstacle = f"{candidate} cannot be keyed ({error})"
        for candidate in problem.candidates:
            if found := templates.get(id(candidate.template)):
                self.of_candidates[candidate.index] = _moved(candidate, *found, digests)

    def of_family(self, family: Family, mark: str | None) -> dict[int, str]:
        """Return the members' keys. With a mark, each covers it and all the members."""
        indices = family.indices.tolist()
        keys = {j: self.of_candidates[j] for j in indices if j in self.of_candidates}
        if mark is None:
            return keys
        if len(keys) < len(indices):
            return {}
        whole = joined(mark, *keys.values())
        return {index: joined(whole, key) for index, key in keys.items()}


def joined(*keys: str) -> str:
    """Return one key for several."""
    return hashlib.sha256(" ".join(keys).encode()).hexdigest()[:32]


def _common_parts(problem: Problem) -> tuple[Any, ...]:
    evaluation, data = problem.evaluation, problem.data
    for table in (data.X, data.target.y):
        library = type(table).__module__.partition(".")[0]
        if library not in _CONTAINERS and version_of(library) and not is_dask(table):
            raise NoKey(f"a {type(table).__name__} may not hold its own values")
    # With no spec, the scorer calls the ``score`` of the candidate, whichever that is.
    metrics = [
        (name, None if metric.spec is None else metric.scorer, metric.params)
        for name, metric in sorted(evaluation.metrics.items())
    ]
    # A race of regressors finds its losses from the predictions, and stores none.
    raced = None if isinstance(data.target, Numbers) else evaluation.raced
    names = [each.name for each in fields(evaluation) if each.name not in _NOT_SETTINGS]
    settings = {name: getattr(evaluation, name) for name in names}
    config = {k: v for k, v in get_config().items() if k not in _ONLY_DISPLAY}
    target = type(data.target), data.target.response, data.target.y
    return core_versions(), config, data.X, target, metrics, raced, settings


def _key_of(template: Template, digests: Digests) -> tuple[str, Params]:
    """A key for a template, and the arguments on its path, which the key leaves out."""
    whole = template.build(template.params)
    on_path = {}
    if template.shared_fit:
        held: Any = vars(template.open(whole)[-1].estimator)
        for name in template.shared_fit.path:
            if name in held and is_scalar(held[name]):
                on_path[name], held[name] = held[name], None
    fit_params = [
        {name: digests.remembered(params[name]) for name in sorted(params)}
        for params in template.fit_params
    ]
    return digests.of((whole, template.shared_fit, fit_params)), on_path


def _moved(candidate: Candidate, key: str, on_path: Params, digests: Digests) -> str:
    arguments = sorted({**on_path, **candidate.on_path}.items())
    return digests.of((key, *arguments))
