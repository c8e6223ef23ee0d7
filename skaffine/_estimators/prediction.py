"""Predictions of several fitted estimators, sharing their steps and their parts."""

from collections.abc import Sequence

import joblib
import numpy as np

from .._candidates.chain import fitted_links, replace_step
from .._candidates.families import grouped
from .._candidates.fingerprint import fingerprint
from .._data.isolation import input_for, is_stock
from .._data.memory import row_blocks
from .._data.rows import Rows, is_dask, loaded
from .._data.selection import is_large
from .._engine.failures import Failure, attempt, emit, fallback_note
from .._typing import Array, Data, Estimator, Key
from ..sharing._base import SharedFit
from ..sharing._protocols import TiedToRows
from ..sharing._registry import shared_fit_for, unhonoured

# By the position of an estimator: the links of it that are still to be applied.
Chains = dict[int, list[Estimator]]


def predict_each(estimators: Sequence[Estimator], X: Data) -> list[Array]:
    """Return each estimator's predictions. X out of memory is read in blocks."""
    chains = dict(enumerate(map(fitted_links, estimators)))
    if is_dask(X) or (isinstance(X, np.memmap) and is_large(X)):
        view = Rows(X)
        if not all(map(_is_row_wise, chains.values())):
            return predict_each(estimators, np.asarray(loaded(view)))
        parts = [_descend(chains, view.take(r).load()) for r in row_blocks(*view.shape)]
        return [np.concatenate([part[i] for part in parts]) for i in chains]
    found = _descend(chains, X)
    return [found[i] for i in chains]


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
        states = {key: _state_of(step) for key, step in distinct.items()}
        first: dict[Key, Estimator] = {}
        for estimator, depth, step in alike:
            replace_step(estimator, depth, first.setdefault(states[id(step)], step))


def _state_of(step: Estimator) -> Key:
    """A key for all that a fitted step holds. One with code of a user's is unique."""
    state = attempt(joblib.hash, step, reraise=False) if is_stock(step) else None
    return state if isinstance(state, str) else id(step)


def _is_row_wise(chain: list[Estimator]) -> bool:
    """Whether a row's prediction is known not to depend on the rows beside it."""
    shared_fit = shared_fit_for(type(chain[-1]))
    return is_stock(chain) and not (shared_fit and issubclass(shared_fit, TiedToRows))


def _descend(chains: Chains, X: Data) -> dict[int, Array]:
    """Apply each distinct first link once, and go on with what is left."""
    found: dict[int, Array] = {}
    finals = [i for i, chain in chains.items() if len(chain) == 1]
    for family in grouped(finals, lambda i: _family_key(chains[i][0])):
        each = _predict_family([chains[i][0] for i in family], X)
        found.update(zip(family, map(np.asarray, each)))
    longer = [i for i, chain in chains.items() if len(chain) > 1]
    for branch in grouped(longer, lambda i: id(chains[i][0])):
        step = chains[branch[0]][0]
        rest = {i: chains[i][1:] for i in branch}
        found.update(_descend(rest, step.transform(input_for(step, X))))
    return found


def _predict_family(members: list[Estimator], X: Data) -> list[Array]:
    """Predict through the members' shared fit; if that raises, one by one."""
    shared_fit = _shared_fit_of(members[0])
    if shared_fit is None:
        return SharedFit.predict_together(members, X)
    given = input_for(members, X)
    together = attempt(shared_fit.predict_together, members, given, reraise=False)
    if not isinstance(together, Failure):
        return together
    each = SharedFit.predict_together(members, X)  # Bad input raises here.
    emit([fallback_note(shared_fit, together)])
    return each


def _shared_fit_of(final: Estimator) -> type[SharedFit] | None:
    shared_fit = shared_fit_for(type(final))
    if shared_fit and not unhonoured(
        shared_fit, type(final), final.get_params(deep=False)
    ):
        return shared_fit
    return None


def _family_key(final: Estimator) -> Key:
    shared_fit = _shared_fit_of(final)
    if shared_fit is None:
        return id(final)
    return type(final), fingerprint(
        shared_fit.shared_arguments(final.get_params(deep=False))
    )
