"""Boosted classifiers answer from their stages exactly as their own fits do."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn import ensemble

from tests.sharing.own_fits import fit_alone, fit_shared, members_of
from tests.sharing.random_families import BOOSTING, draw, table

CLASS_WEIGHTS = {
    "lightgbm": {"class_weight": "balanced"},
    "catboost": {"auto_class_weights": "Balanced"},
}


def assert_identical_responses(members, X, y, **params):
    fit = fit_shared(members, X, y, **params)
    own = [fit_alone(each, X, y, **params) for each in members]
    for method in ("predict", "predict_proba", "decision_function"):
        found = getattr(fit, method)(X)
        if not hasattr(own[0], method):
            assert found is None
            continue
        expected = np.stack([getattr(each, method)(X) for each in own], axis=1)
        if method == "predict":
            expected = expected.reshape(len(y), len(members), 1)
        assert_array_equal(found, expected, strict=True)
    return fit


@pytest.mark.parametrize("seed", range(100, 104))
@pytest.mark.parametrize("maker", BOOSTING)
def test_random_families(maker, seed):
    family = draw(maker, seed, classifier=True)
    name, y = maker.__name__, family.y
    if seed % 2 and name in CLASS_WEIGHTS:
        family.estimator.set_params(**CLASS_WEIGHTS[name])
    if seed // 2 % 2 and name != "xgboost":  # XGBoost takes only 0, 1, 2 and so on.
        y = np.array(["no", "yes", "maybe"])[y]
    members = members_of(family.estimator, family.grid)
    assert_identical_responses(members, family.X, y, **family.params)


@pytest.mark.parametrize("n_classes", [1, 2, 9])
def test_adaboost_with_any_number_of_classes(n_classes):
    X, y = table()
    labels = np.array(list("abcdefghi"))[y.argsort().argsort() % n_classes]
    estimator = ensemble.AdaBoostClassifier(random_state=0)
    members = members_of(estimator, {"n_estimators": [1, 9, 20]})
    assert_identical_responses(members, X, labels)


@pytest.mark.parametrize(
    "objective, n_classes",
    [("multi:softmax", 3), ("binary:logitraw", 2), ("reg:squarederror", 2)],
)
def test_xgboost_with_other_objectives(objective, n_classes):
    X, y = table()
    estimator = pytest.importorskip("xgboost").XGBClassifier(objective=objective)
    members = members_of(estimator.set_params(n_jobs=1), {"n_estimators": [2, 5]})
    assert_identical_responses(members, X, y.argsort().argsort() % n_classes)
