"""Random forests and extra trees that differ in their size and in their limits."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn import ensemble
from sklearn.base import is_regressor
from sklearn.utils import check_random_state

from ..._typing import Array, Data, Estimator
from ..._validation import is_nonnegative
from .._base import Declined
from .._registry import register_shared_fit
from .ensembles import ENSEMBLE_ARGUMENTS, by_blocks_of_rows, with_fitted_state
from .limits import Limits
from .store import Order
from .trees import GROWTH_ARGUMENTS, LIMIT_ARGUMENTS, TreeFit, checked_rows

_OTHER_SEEDING = "this scikit-learn does not draw one seed for each tree"


class ForestFit(TreeFit):
    """Forests that differ in their number of trees, and in where those stop growing.

    A forest draws one seed for each tree in turn, and that seed alone decides the
    tree's bootstrap sample and its splits. So a small forest is the start of a large
    one, and any tree can be grown again, under other limits, from its seed.
    """

    path = ("n_estimators", *LIMIT_ARGUMENTS)
    arguments = {**GROWTH_ARGUMENTS, **ENSEMBLE_ARGUMENTS, "ccp_alpha": is_nonnegative}

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        unfitted.estimators_ = self._member_trees(index)
        return with_fitted_state(unfitted, self._template)

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        """Return the predictions of several forests, evaluating each tree once."""
        first = estimators[0]
        encodes = getattr(first, "categorical_features", None) is not None
        if encodes or not is_regressor(first):
            return super().predict_together(estimators, X)
        X = checked_rows(first, X)
        means = by_blocks_of_rows(partial(_means, estimators), X, first.n_jobs)
        if first.n_outputs_ == 1:
            means = means[:, :, 0]
        return [means[:, column].copy() for column in range(len(estimators))]

    def _n_at_once(self) -> int:
        return 1

    def _grow(self, X: Data, order: Order) -> list[list[Estimator]]:
        return [self._grow_forest(X, limits, order[limits]) for limits in order]

    def _grow_forest(
        self, X: Data, limits: Limits, positions: Sequence[int]
    ) -> list[Estimator]:
        """Fit a forest of just the trees at these positions, by its own code."""
        seeds = _SeedsAt(positions, check_random_state(copy.deepcopy(self._seed)))
        forest = self.fit_member(
            0,
            X,
            n_estimators=len(positions),
            n_jobs=self._n_jobs,
            random_state=seeds,
            **limits.as_arguments(),
        )
        trees = forest.estimators_
        if [tree.random_state for tree in trees] != seeds.given:
            raise Declined(_OTHER_SEEDING)
        forest.estimators_ = trees[:1]
        self._template = forest
        return trees


class _SeedsAt(np.random.RandomState):
    """A generator that passes on only those draws of another at some positions."""

    def __init__(self, positions: Sequence[int], source: np.random.RandomState) -> None:
        super().__init__(0)
        self._wanted, self._source = set(positions), source
        self._n_drawn = 0
        self.given: list[int] = []

    def randint(self, *args: Any, **kwargs: Any) -> Any:
        if len(self.given) == len(self._wanted):
            raise Declined(_OTHER_SEEDING)
        while True:
            seed = self._source.randint(*args, **kwargs)
            self._n_drawn += 1
            if self._n_drawn - 1 in self._wanted:
                self.given.append(seed)
                return seed


def _means(forests: Sequence[Estimator], X: Data) -> Array:
    """Return predictions of shape (n_rows, n_forests, n_targets)."""
    totals = np.zeros((len(forests), X.shape[0], forests[0].n_outputs_))
    sizes = [len(forest.estimators_) for forest in forests]
    for position in range(max(sizes)):
        owners = defaultdict(list)
        for column, forest in enumerate(forests):
            if position < sizes[column]:
                owners[forest.estimators_[position].tree_].append(column)
        for tree, columns in owners.items():
            prediction = tree.predict(X).reshape(totals.shape[1:])
            for column in columns:
                totals[column] += prediction
    totals /= np.reshape(sizes, (-1, 1, 1))
    return totals.swapaxes(0, 1)


register_shared_fit(ensemble.ExtraTreesClassifier, ForestFit)
register_shared_fit(ensemble.ExtraTreesRegressor, ForestFit)
register_shared_fit(ensemble.RandomForestClassifier, ForestFit)
register_shared_fit(ensemble.RandomForestRegressor, ForestFit)
