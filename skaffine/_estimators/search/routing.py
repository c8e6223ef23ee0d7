"""Where the keyword arguments of ``fit`` go, by GridSearchCV's rules."""

import inspect
import warnings
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from ..._candidates.candidate import Candidate, distinct_templates
from ..._candidates.chain import route, routing_enabled
from ..._typing import Array, Estimator, Params
from ..._validation import check_weights
from .scoring import MADE_SCORER, Metric, scorers_for, specs


class Routed(NamedTuple):
    fit: Params
    split: Params
    metrics: dict[str, Metric]


def router_of(search: Estimator) -> MetadataRouter:
    def mapping(callee: str, *callers: str) -> MethodMapping:
        methods = MethodMapping()
        for caller in callers:
            methods.add(caller=caller, callee=callee)
        return methods

    router = MetadataRouter(owner=type(search).__name__)
    router.add(estimator=search.estimator, method_mapping=mapping("fit", "fit"))
    router.add(splitter=search.cv, method_mapping=mapping("split", "fit"))
    for name, scorer in scorers_for(search.estimator, search.scoring).items():
        methods = mapping("score", "fit", "score")
        router.add(method_mapping=methods, **{f"scorer_{name}": scorer})
    return router


def route_fit(search: Estimator, scorers: Params, params: Params) -> Routed:
    params = {name: value for name, value in params.items() if value is not None}
    given = specs(search.scoring)
    if routing_enabled():
        routed = process_routing(search, "fit", **params)
        fit, split = routed["estimator"]["fit"], routed["splitter"]["split"]
        shares = {name: dict(routed[f"scorer_{name}"]["score"]) for name in scorers}
    else:
        fit, split = params, {"groups": params.pop("groups", None)}
        shares = {name: {} for name in scorers}
        if "sample_weight" in params and _scorers_get_weights():
            for name, scorer in scorers.items():
                if _takes_weights(search.estimator, given[name], scorer):
                    shares[name]["sample_weight"] = params["sample_weight"]
    metrics = {n: Metric(given[n], scorers[n], shares[n]) for n in scorers}
    return Routed(dict(fit), dict(split), metrics)


def deliver(
    candidates: Sequence[Candidate], params: Params, n_rows: int
) -> Array | None:
    """Hand out the fit parameters. Return the weights that all final steps get."""
    templates = distinct_templates(candidates)
    for template in templates:
        try:
            shares = route(template.estimator, params)
        except (TypeError, ValueError):
            shares = None  # Its own fit will say what is wrong, as a failed fit.
        template.receive(shares, params)
    reaching = {id(w := t.fit_params[-1].get("sample_weight")): w for t in templates}
    checked = [check_weights(weights, n_rows) for weights in reaching.values()]
    given = [weights for weights in checked if weights is not None]
    if "sample_weight" in params:
        return check_weights(params["sample_weight"], n_rows)
    return (
        given[0] if given and all(np.array_equal(w, given[0]) for w in given) else None
    )


def _takes_weights(estimator: Estimator, spec: Any, scorer: Any) -> bool:
    if type(scorer) is MADE_SCORER:
        takes = not any("does not support sample_weight" in w for w in _try_out(scorer))
    else:
        function = estimator.score if spec is None else scorer
        takes = "sample_weight" in inspect.signature(function).parameters
    if not takes:
        warnings.warn(
            f"The scoring {scorer} does not support sample_weight, so its scores are "
            "not weighted.",
            UserWarning,
            stacklevel=5,
        )
    return takes


@cache
def _scorers_get_weights() -> bool:
    """Whether the installed GridSearchCV, without routing, weighs its scores."""
    seen = []

    def scorer(
        estimator: Estimator, X: Any, y: Any, sample_weight: Any = None
    ) -> float:
        seen.append(sample_weight is not None)
        return 0.0

    _try_out(scorer)
    return any(seen)


def _try_out(scorer: Any) -> list[str]:
    """The warnings of a tiny weighted GridSearchCV, which has no public way to ask."""
    rows = np.arange(2)
    search = GridSearchCV(
        DummyRegressor(), {}, scoring=scorer, cv=[(rows, rows)], n_jobs=1
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        search.fit(rows[:, None], rows + 1.0, sample_weight=np.ones(2))
    return [str(warning.message) for warning in caught]
