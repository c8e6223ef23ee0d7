"""Predictions of several fitted estimators, computing common steps only once."""

from collections.abc import Sequence

import numpy as np
from sklearn.compose import TransformedTargetRegressor

from .._candidates.chain import fitted_links, replace_step
from .._candidates.families import grouped
from .._candidates.fingerprint import fingerprint
from .._data.isolation import input_for, is_stock
from .._data.memory import row_blocks
from .._data.rows import Rows, is_dask, loaded
from .._data.selection import is_large
from .._data.twins import same_state, twin_of
from .._engine.failures import Failure, attempt, emit, fallback_note
from .._typing import Array, Data, Estimator, Key
from ..sharing._base import SharedFit
from ..sharing._protocols import TiedToRows
from ..sharing._registry import shared_fit_for, unhonoured

# By the position of an estimator: the links of it that are still to be applied.
Chains = dict[int, list[Estimator]]


def predict_each(estimators: Sequence[Estimator], X: Data) -> list[Array]:
    """Return each estimator's predictions. X out of memory is read in blocks."""
    chains = dict(enumerate(joined_links(estimators)))
    if is_dask(X) or (isinstance(X, np.memmap) and is_large(X)):
        view = Rows(X)
        if not all(map(_is_row_wise, chains.values())):
            return predict_each(estimators, np.asarray(loaded(view)))
        parts = [_descend(chains, view.take(r).load()) for r in row_blocks(*view.shape)]
        return [np.concatenate([part[i] for part in parts]) for i in chains]
    found = _descend(chains, X)
    return [found[i] for i in chains]


def joined_links(estimators: Sequence[Estimator]) -> list[list[Estimator]]:
    """Return each estimator's links, with one object for steps in the same state."""
    chains = [fitted_links(estimator) for estimator in estimators]
    distinct: dict[Key, list[Estimator]] = {}
    for chain in chains:
        for depth, step in enumerate(chain[:-1]):
            met = distinct.setdefault(tuple(map(id, chain[:depth])), [])
            equal = next((other for other in met if same_state(other, step)), None)
            if equal is None:
                met.append(step)
            else:
                chain[depth] = equal
    return chains


def share_equal_steps(estimators: Sequence[Estimator]) -> None:
    """Store the arrays of equal steps once, but give each estimator its own steps.

    ``Pipeline.fit`` and ``set_params`` change steps in place, so a step that two
    pipelines held would let one of them change the other.
    """
    for estimator, chain in zip(estimators, joined_links(estimators)):
        for depth, step in enumerate(fitted_links(estimator)[:-1]):
            if chain[depth] is not step and is_stock(step):
                replace_step(estimator, depth, chain[depth])
    held: set[int] = set()
    for estimator in estimators:
        _separate(estimator, held)


def _separate(estimator: Estimator, held: set[int]) -> None:
    """Replace the steps that another estimator holds, and note the ids of the rest."""
    *steps, final = fitted_links(estimator)
    for depth, step in enumerate(steps):
        if id(step) in held:
            replace_step(estimator, depth, twin_of(step))
        held.add(id(step))
    if type(final) is TransformedTargetRegressor and hasattr(final, "regressor_"):
        final.transformer = twin_of(final.transformer)
        final.transformer_ = twin_of(final.transformer_)
        _separate(final.regressor_, held)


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
