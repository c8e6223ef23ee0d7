"""The formulas for a family of classifiers, against scikit-learn's scorers."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.metrics import (
    accuracy_score,
    f1_score,
    get_scorer,
    make_scorer,
    mean_absolute_error,
    roc_auc_score,
)
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.neighbors import KNeighborsClassifier
from sklearn.tree import DecisionTreeClassifier

from skaffine import QAggregatedSearchCV
from skaffine._data.target import Labels
from skaffine._engine.responses import Responses
from skaffine._search.scoring.classification import NAMES, family_scores
from skaffine._search.scoring.scorers import Metric, Predicted, known_name

CLASSES = [
    [0, 1],
    [False, True],
    [-1, 1],
    [1, 2],
    ["no", "yes"],
    [3, 5, 9],
    list("cab"),
]


def random_family(rng):
    classes = np.sort(CLASSES[rng.integers(len(CLASSES))])
    n, k = rng.choice([6, 40, 300]), len(classes)
    codes = np.r_[np.arange(k), rng.integers(k, size=n)]
    logits = rng.normal(size=(4, len(codes), k)) + np.eye(k)[codes]
    logits = np.round(logits * rng.choice([1, 50]), rng.choice([0, 9]))  # With ties.
    by_method = {
        "predict": classes[logits.argmax(axis=2)],
        "predict_proba": softmax(logits, axis=2).astype(rng.choice(["f4", "f8", "f8"])),
    }
    if k == 2 and rng.random() < 0.5:
        by_method["decision_function"] = logits[:, :, 1] - logits[:, :, 0]
    weights = [None, None, rng.choice([0.1, 0.7], len(codes)), rng.random(len(codes))]
    return Responses(by_method, None, classes), classes[codes], weights[rng.integers(4)]


@pytest.mark.parametrize("name", NAMES)
def test_a_formula_equals_the_scorer_or_leaves_the_member_to_it(name):
    rng, scorer, n_compared = np.random.default_rng(0), get_scorer(name), 0
    for _ in range(25):
        responses, y, weights = random_family(rng)
        scores = family_scores(name, responses, Labels(y), weights)
        for position in (
            [] if scores is None else np.flatnonzero(np.isfinite(scores))[:2]
        ):
            member = Predicted.member(responses, position, "classifier")
            expected = scorer(
                member, None, y, sample_weight=weights
            )  # Nor may it warn.
            is_counted = weights is None and name != "neg_log_loss"
            assert_allclose(scores[position], expected, rtol=0 if is_counted else 1e-14)
            n_compared += 1
    assert n_compared >= 8


X = np.random.default_rng(0).normal(size=(60, 3))
TREES = DecisionTreeClassifier(random_state=0), {"max_depth": [1, 2, 3, 5]}


@pytest.mark.parametrize("scoring", [None, "f1", "roc_auc", "neg_log_loss"])
def test_a_search_takes_the_formula(monkeypatch, scoring):
    y = X[:, 0] + X[::-1, 1] > 0
    theirs = GridSearchCV(*TREES, scoring=scoring).fit(X, y).cv_results_
    monkeypatch.setattr(Metric, "ask", None)
    monkeypatch.setattr("skaffine._search.scoring.members.Members._ask", None)
    ours = QAggregatedSearchCV(*TREES, scoring=scoring).fit(X, y).cv_results_
    assert_allclose(ours["mean_test_score"], theirs["mean_test_score"], rtol=1e-14)
    assert_array_equal(ours["rank_test_score"], theirs["rank_test_score"])


@pytest.mark.parametrize(
    "scoring", ["precision", "f1_macro", "roc_auc", "neg_log_loss"]
)
@pytest.mark.parametrize("labels", [[0, 1], ["no", "yes"]])
def test_a_rare_class_gives_the_same_scores_and_warnings(labels, scoring):
    y, found = np.array(labels)[(np.arange(60) % 20 == 0) * 1], []
    for kind in QAggregatedSearchCV, GridSearchCV:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            results = kind(*TREES, scoring=scoring).fit(X, y).cv_results_
        splits = [results[f"split{k}_test_score"] for k in range(5)]
        found.append((splits, {warning.category for warning in caught}))
    assert_allclose(found[0][0], found[1][0], rtol=1e-14)
    assert found[0][1] == found[1][1]


@pytest.mark.parametrize(
    ("scorer", "name"),
    [
        (make_scorer(accuracy_score), "accuracy"),
        (make_scorer(f1_score), "f1"),
        (make_scorer(f1_score, pos_label=0), None),
        (make_scorer(roc_auc_score), None),  # It reads predict, not the ranking.
        (make_scorer(mean_absolute_error), None),
        (
            make_scorer(mean_absolute_error, greater_is_better=False),
            "neg_mean_absolute_error",
        ),
    ],
)
def test_a_scorer_is_known_by_its_function_and_arguments(scorer, name):
    assert known_name(scorer) == name


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("scoring", [["accuracy", "f1"], ["f1", "accuracy"]], ids=str)
@pytest.mark.parametrize(
    "case", [TREES, (KNeighborsClassifier(), {"n_neighbors": [1, 3]})]
)
def test_a_training_fold_of_one_class_under_several_metrics(case, scoring):
    y = (np.arange(60) > 20) & (X[:, 0] > 0)
    options = {
        "scoring": [*scoring, "neg_log_loss"],
        "refit": False,
        "cv": TimeSeriesSplit(3),
    }
    ours, theirs = (
        kind(*case, **options).fit(X, 1 * y).cv_results_
        for kind in (QAggregatedSearchCV, GridSearchCV)
    )
    for name in options["scoring"]:
        assert_allclose(ours[f"split0_test_{name}"], theirs[f"split0_test_{name}"])
