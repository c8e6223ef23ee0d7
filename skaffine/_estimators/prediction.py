"""Predictions of several fitted estimators, sharing their steps and kernels."""

from collections.abc import Sequence

import numpy as np

from .._candidates.chain import fitted_links, replace_step
from .._candidates.data import input_for, is_large, is_stock
from .._candidates.families import grouped
from .._candidates.fingerprint import fingerprint, state_of
from .._linalg.memory import row_blocks
from .._linalg.rows import Rows, is_dask, loaded
from .._typing import Array, Data, Estimator, Key
from ..sharing._registry import sets_unknown
from ..smoothers._base import Smoother, is_tied
from ..smoothers._registry import smoother_for

Chain = tuple[int, list[Estimator]]


def predict_each(estimators: Sequence[Estimator], X: Data) -> list[Array]:
    chains = list(enumerate(map(fitted_links, estimators)))
    if is_dask(X) or (isinstance(X, np.memmap) and is_large(X)):
        view = Rows(X)
        if not all(_is_row_wise(chain) for _, chain in chains):
            return predict_each(estimators, np.asarray(loaded(view)))
        parts = [_descend(chains, view.take(r).load()) for r in row_blocks(*view.shape)]
        return [np.concatenate([part[i] for part in parts]) for i, _ in chains]
    found = _descend(chains, X)
    return [found[i] for i, _ in chains]


def _is_row_wise(chain: list[Estimator]) -> bool:
    """Whether a row's prediction is known not to depend on the rows beside it."""
    smoother = _smoother_of(chain[-1])
    return is_stock(chain) and not (smoother and is_tied(smoother))


def _descend(chains: list[Chain], X: Data) -> dict[int, Array]:
    found: dict[int, Array] = {}
    finals = [(i, chain[0]) for i, chain in chains if len(chain) == 1]
    for family in grouped(finals, lambda item: _family_key(item[1])):
        indices, members = zip(*family)
        given = input_for(members[0], X)
        if smoother := _smoother_of(members[0]):
            each = smoother.predict_together(members, given)
        else:
            each = [members[0].predict(given)]
        found.update(zip(indices, map(np.asarray, each)))
    longer = [(i, chain) for i, chain in chains if len(chain) > 1]
    for branch in grouped(longer, lambda item: id(item[1][0])):
        step = branch[0][1][0]
        rest = [(i, chain[1:]) for i, chain in branch]
        found.update(_descend(rest, step.transform(input_for(step, X))))
    return found


def _smoother_of(final: Estimator) -> type[Smoother] | None:
    smoother = smoother_for(type(final))
    return (
        smoother if smoother and not sets_unknown(final, smoother.arguments) else None
    )


def _family_key(final: Estimator) -> Key:
    if (smoother := _smoother_of(final)) is None:
        return id(final)
    return type(final), fingerprint(
        smoother.shared_arguments(final.get_params(deep=False))
    )


def share_equal_steps(estimators: Sequence[Estimator]) -> None:
    """Make one object of steps that different workers fitted to the same state."""
    places = [
        (estimator, depth, step)
        for estimator in estimators
        for depth, step in enumerate(fitted_links(estimator)[:-1])
    ]
    for alike in grouped(places, lambda place: (place[1], type(place[2]))):
        distinct = {id(step): step for *_, step in alike}
        if len(distinct) == 1:
            continue
        states = {key: state_of(step) for key, step in distinct.items()}
        first: dict[Key, Estimator] = {}
        for estimator, depth, step in alike:
            replace_step(estimator, depth, first.setdefault(states[id(step)], step))
