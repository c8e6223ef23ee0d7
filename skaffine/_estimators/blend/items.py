"""The items of a blend: estimators, and searches that stand for their candidates."""

import inspect
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, RandomizedSearchCV

from ..._candidates.candidate import Candidate, one_for_each_template
from ..._candidates.chain import model_name
from ..._candidates.expansion import Item, grid_points, sampled_points
from ..._candidates.fingerprint import fingerprint
from ..._typing import Estimator, Params
from ..._validation import require
from ..regressor.members import is_list, members
from ..search import QAggregatedRandomizedSearchCV, QAggregatedSearchCV
from ..search.interface import type_of_whole

_GRIDS = GridSearchCV, QAggregatedSearchCV
_RANDOMIZED = RandomizedSearchCV, QAggregatedRandomizedSearchCV


def model_of(item: Estimator) -> Estimator:
    """Return the estimator that a search tunes, or the item if it is no search."""
    return item.estimator if isinstance(item, _GRIDS + _RANDOMIZED) else item


def examples_of(estimators: Any) -> list[Estimator]:
    """Return a candidate of each item, to read tags from. Nothing is checked here."""
    examples = []
    for _, item in members(estimators):
        model = model_of(item)
        # The grid may put another model in the last place of a pipeline.
        with suppress(AttributeError, IndexError, KeyError, TypeError, ValueError):
            grid = getattr(item, "param_grid", None) or item.param_distributions
            last = model.steps[-1][0]
            final = (grid[0] if is_list(grid) else grid)[last][0]
            model = type(model)([*model.steps[:-1], (last, final)])
        examples.append(model)
    return examples


def is_of_classifiers(estimators: Any) -> bool:
    """Return whether the first item is a classifier."""
    examples = examples_of(estimators[:1] if is_list(estimators) else None)
    return bool(examples) and type_of_whole(examples[0]) == "classifier"


def named_items(
    argument: str, given: Any, reserved: Collection[str] = ()
) -> dict[str, Estimator]:
    """Check a list of items. One without a name is called after its model's class."""
    allowed = "a non-empty list of estimators, searches or (name, estimator) pairs"
    require(argument, given, is_list(given) and len(given), allowed)
    pairs = members(given)
    for position, (name, item) in enumerate(pairs):
        sound = all(
            hasattr(each, "fit") and not isinstance(each, type)
            for each in (item, model_of(item))
        )
        shown = f"Item {position if name is None else repr(name)} of {argument}"
        require(shown, item, sound, "an instance of an estimator, or a search of one")
        ok = name is None or (
            isinstance(name, str) and "__" not in name and name not in reserved
        )
        allowed = "a string without '__' that is not one of the blend's arguments"
        require(f"Each name in {argument}", name, ok, allowed)
    taken = [name for name, _ in pairs if name is not None]
    require(
        f"The names in {argument}", taken, len(set(taken)) == len(taken), "distinct"
    )
    wished = [
        model_name(example) if name is None else name
        for (name, _), example in zip(pairs, examples_of(given))
    ]
    counts, found = Counter(wished), {}
    for (name, item), wish in zip(pairs, wished):
        if name is None:
            numbered = (f"{wish}-{k}" for k in range(1, len(pairs) + 1))
            free = (each for each in numbered if each not in taken)
            name = wish if counts[wish] == 1 else next(free)
            taken.append(name)
        found[name] = item
    return found


def expand(name: str, item: Estimator) -> Item:
    """Return a clone of an item's estimator, with the points that it stands for."""
    points: list[Params] = [{}]
    try:
        if isinstance(item, _GRIDS):
            points = grid_points(item.param_grid)
        elif isinstance(item, _RANDOMIZED):
            seed = deepcopy(item.random_state)
            points = sampled_points(item.param_distributions, item.n_iter, seed)
    except (TypeError, ValueError) as error:
        raise ValueError(f"The search {name!r} is not valid. {error}") from error
    return Item(name, clone(model_of(item)), points)


def check_candidates(
    candidates: Sequence[Candidate], n_classes: int, is_weighted: bool
) -> None:
    """Raise, naming the item, for a candidate that the blend cannot use.

    ``n_classes`` is zero for regressors.
    """
    for candidate in one_for_each_template(candidates):
        template = candidate.template
        item = f"The item {candidate.name!r} ({template.final_type.__name__})"
        if n_classes and "predict_proba" not in template.methods:
            if "decision_function" not in template.methods:
                raise ValueError(
                    f"{item} has neither predict_proba nor decision_function, and a "
                    "blend of classifiers mixes probabilities. Leave it out, or set "
                    "the argument that gives it one before it is fitted, such as "
                    "voting='soft', or a StackingClassifier's final_estimator."
                )
            shape = getattr(candidate.final(), "decision_function_shape", None)
            if shape == "ovo" and n_classes > 2:
                raise ValueError(
                    f"{item} has a decision function for each pair of classes, which "
                    "gives no probabilities. Set decision_function_shape='ovr'."
                )
        if is_weighted and not _takes_weights(template.final_type):
            raise ValueError(
                f"{item} does not accept sample_weight. Leave it out, or give the "
                "weights to the other items alone, as <name>__sample_weight."
            )


def check_kinds(candidates: Sequence[Candidate], of_classifiers: bool) -> None:
    """Raise, naming the item, unless all are classifiers or all are regressors."""
    wanted = "classifier" if of_classifiers else "regressor"
    for candidate in one_for_each_template(candidates):
        template = candidate.template
        kind = template.estimator_type
        kind = "regressor" if kind is None and "predict" in template.methods else kind
        item = f"The item {candidate.name!r} ({template.final_type.__name__})"
        if kind not in ("classifier", "regressor"):
            raise ValueError(f"{item} is neither a classifier nor a regressor.")
        if kind != wanted:
            raise ValueError(
                f"{item} is a {kind}, but the first item, {candidates[0].name!r}, is "
                f"a {wanted}. A blend takes only classifiers or only regressors."
            )


def _takes_weights(kind: Any) -> bool:
    arguments = inspect.signature(kind.fit).parameters.values()
    return any(p.name == "sample_weight" or p.kind is p.VAR_KEYWORD for p in arguments)


def shortlist(name: str, search: Estimator, n_best: int) -> QAggregatedSearchCV:
    """Return an unfitted search of the best few candidates of a fitted one."""
    # In scikit-learn 1.10, successive halving has only its last round in cv_results_.
    table = getattr(search, "all_cv_results_", getattr(search, "cv_results_", {}))
    is_search = hasattr(search, "estimator") and hasattr(search, "cv")
    if not is_search or (table and "params" not in table):
        raise ValueError(
            f"The item {name!r} is a {type(search).__name__}, not a search. Give plain "
            "estimators to QAggregatedBlend itself."
        )
    if not table:
        raise ValueError(
            f"The search {name!r} is not fitted. Fit it first, or give it to "
            "QAggregatedBlend itself, which tries all its candidates."
        )
    metrics = [key for key in table if key.startswith("mean_test_")]
    deciding = f"mean_test_{getattr(search, 'refit', '')}"
    means = np.asarray(table[deciding if deciding in metrics else metrics[0]], float)
    # Successive halving lists a candidate in each round, and later rounds count more.
    order = np.lexsort((-means, -np.asarray(table.get("iter", np.zeros(len(means))))))
    has_best = hasattr(search, "best_index_") and table is search.cv_results_
    ranked = [search.best_index_, *order] if has_best else order
    resource = getattr(search, "resource", None)
    best: dict[Any, Params] = {}
    for j in ranked:
        point = table["params"][j]
        if len(best) < n_best and not np.isnan(means[j]):
            key = fingerprint({k: v for k, v in point.items() if k != resource})
            best.setdefault(key, clone(point, safe=False))
    if not best:
        raise ValueError(f"The search {name!r} has no candidate with a score.")
    grid = [{key: [value] for key, value in point.items()} for point in best.values()]
    return QAggregatedSearchCV(clone(search.estimator), grid)
