"""Where the keyword arguments of ``fit`` go, by GridSearchCV's rules."""

import inspect
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from sklearn.metrics import get_scorer
from sklearn.utils.metadata_routing import (
    MetadataRouter,
    MethodMapping,
    process_routing,
)

from .._candidates.candidate import Candidate, one_for_each_template
from .._candidates.chain import routing_enabled
from .._typing import Array, Estimator, Params
from .._validation import check_weights
from .._warn import warn
from .observers.callbacks import callback_router
from .results import SINGLE
from .scoring.scorers import Metric, known_name, specs
from .settings import Settings

_ACCEPTS = "_accept_sample_weight"


class Routed(NamedTuple):
    """The keyword arguments of the estimator and the splitter, and the metrics."""

    fit: Params
    split: Params
    metrics: dict[str, Metric]
    by_item: dict[str | None, Params]  # In a blend, what each item gets beside ``fit``.


def router_of(
    search: Estimator, models: dict[Any, Estimator], cv: Any, scorers: Params
) -> MetadataRouter:
    """Return who may ask for metadata, when routing is on.

    ``models`` has the items of a blend by name, or a search's estimator under None.
    """

    def mapping(callee: str, *callers: str) -> MethodMapping:
        methods = MethodMapping()
        for caller in callers:
            methods.add(caller=caller, callee=callee)
        return methods

    router = MetadataRouter(owner=type(search).__name__)
    for name, model in models.items():
        key = "estimator" if name is None else f"item_{name}"
        router.add(method_mapping=mapping("fit", "fit"), **{key: model})
    router.add(splitter=cv, method_mapping=mapping("split", "fit"))
    for name, scorer in scorers.items():
        methods = mapping("score", "fit", "score")
        router.add(method_mapping=methods, **{f"scorer_{name}": scorer})
    if (callbacks := callback_router(search)) is not None:
        router.add(callbacks=callbacks, method_mapping=mapping("fit", "fit"))
    return router


def route_fit(search: Estimator, settings: Settings, params: Params) -> Routed:
    """Divide the keyword arguments among the estimator, splitter and scorers."""
    params, scorers, names = dict(params), settings.scorers, settings.item_names
    by_item: dict[str | None, Params] = {}
    if params.get("sample_weight") is None:
        params.pop("sample_weight", None)
    if routing_enabled():
        routed = process_routing(search, "fit", **params)
        fit = {} if names else routed["estimator"]["fit"]
        split = routed["splitter"]["split"]
        by_item = {name: dict(routed[f"item_{name}"]["fit"]) for name in names}
        shares = {name: dict(routed[f"scorer_{name}"]["score"]) for name in scorers}
    else:
        fit, split = params, {"groups": params.pop("groups", None)}
        for key in list(fit):
            item, _, parameter = key.partition("__")
            if item in names and parameter:
                by_item.setdefault(item, {})[parameter] = fit.pop(key)
        shares = {name: _weights_for(name, scorers[name], params) for name in scorers}
    given = specs(settings.scoring)
    metrics = {
        n: Metric(known_name(given[n]) or given[n], scorers[n], shares[n])
        for n in scorers
    }
    return Routed(dict(fit), dict(split), metrics, by_item)


def residual_weights(
    candidates: Sequence[Candidate], params: Params, n_rows: int
) -> Array | None:
    """Return the sample weights on which all the final estimators agree, if any."""
    reaching: dict[int, Any] = {}
    for candidate in one_for_each_template(candidates):
        weights = candidate.template.fit_params[-1].get("sample_weight")
        if weights is not None and id(weights) not in reaching:
            reaching[id(weights)] = check_weights(weights, n_rows)
    if "sample_weight" in params:
        return check_weights(params["sample_weight"], n_rows)
    given: list[Array] = list(reaching.values())
    if given and all(np.array_equal(weights, given[0]) for weights in given):
        return given[0]
    return None


def _weights_for(name: str, scorer: Estimator, params: Params) -> Params:
    """A scorer's share of the keyword arguments, when routing is off."""
    # Releases whose scorers lack this method give sample weights to no scorer.
    if "sample_weight" not in params or not hasattr(get_scorer("r2"), _ACCEPTS):
        return {}
    if hasattr(scorer, _ACCEPTS):
        accepts = getattr(scorer, _ACCEPTS)()
    else:
        accepts = "sample_weight" in inspect.signature(scorer).parameters
    if not accepts:
        shown = scorer if name == SINGLE else f"{name}={scorer}"
        warn(
            f"The scoring {shown} does not support sample_weight, so its scores are "
            "not weighted."
        )
    return {"sample_weight": params["sample_weight"]} if accepts else {}
