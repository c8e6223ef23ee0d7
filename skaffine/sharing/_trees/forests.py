"""Random forests and extra trees that differ in their size and in their trees."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn import ensemble
from sklearn.base import is_classifier, is_regressor

from ..._typing import Array, Data, Estimator, Params
from ..._validation import is_bool
from .._base import Declined
from .._registry import register_shared_fit
from .builder import training_arrays
from .ensembles import (
    ENSEMBLE_ARGUMENTS,
    by_blocks_of_rows,
    copy_with,
    with_fitted_state,
)
from .growth import ForestGrower
from .trees import TREE_ARGUMENTS, TREE_PATH, TreeFit, checked_rows


class ForestFit(TreeFit):
    """Forests that differ in their number of trees, and in the recipe of those.

    A forest draws one seed for each tree in turn, and that seed alone decides the
    tree's bootstrap sample and its splits. So a small forest is the start of a large
    one, and any tree can be grown again, under other limits, from its seed.
    """

    path = ("n_estimators", *TREE_PATH)
    arguments = {**TREE_ARGUMENTS, **ENSEMBLE_ARGUMENTS, "oob_score": is_bool}
    _grower_type = ForestGrower

    @classmethod
    def declines(cls, setting: Params, X: Data, n_targets: int) -> str | None:
        if setting["oob_score"] and not setting["bootstrap"]:
            return "oob_score=True needs bootstrap=True"
        return None

    @classmethod
    def saves_time(cls, X: Data, n_members: int) -> bool:
        return True  # Even one forest gains from skipping the checks of each tree.

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        super().fit(X, Y, weights)
        if self.settings[0]["oob_score"]:
            self._training_data = training_arrays(self._model, X, Y)
            n_classes = self._tree.tree_.n_classes
            if (
                len(n_classes) > 1
                and set(n_classes) != {2}
                and is_classifier(self._model)
            ):
                raise Declined(
                    "oob_score=True with several targets that are not binary"
                )

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator:
        recipe, _ = self._shapes[index]
        shown = {name: getattr(unfitted, name) for name in TREE_PATH}
        tree = copy_with(self._tree, max_features_=recipe.rule.max_features, **shown)
        unfitted.estimators_ = [
            copy_with(tree, tree_=nodes, random_state=seed)
            for nodes, seed in zip(self._member_nodes(index), self._seeds)
        ]
        forest = with_fitted_state(unfitted, self._model)
        if forest.oob_score:
            self._score_out_of_bag(forest)
        return forest

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        """Return the predictions of several forests, evaluating each tree once."""
        first = estimators[0]
        encodes = getattr(first, "categorical_features", None) is not None
        if encodes or not is_regressor(first):
            return super().predict_together(estimators, X)
        X, width = checked_rows(first, X), len(estimators) * first.n_outputs_
        means = by_blocks_of_rows(partial(_means, estimators), X, first.n_jobs, width)
        if first.n_outputs_ == 1:
            means = means[:, :, 0]
        return [means[:, column].copy() for column in range(len(estimators))]

    def _score_out_of_bag(self, forest: Estimator) -> None:
        """Run the step of the forest's ``fit`` that sets ``oob_score_``."""
        unfinished = copy_with(forest)
        if is_classifier(forest):  # At that step, even one target has a list.
            unfinished.n_classes_ = self._tree.tree_.n_classes.tolist()
        unfinished._set_oob_score_and_attributes(*self._training_data)
        for name in vars(unfinished).keys() - vars(forest).keys():
            setattr(forest, name, getattr(unfinished, name))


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
