"""Seeded random searches beside GridSearchCV, with odd steps, scores and targets."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import BaseEstimator, RegressorMixin, clone
from sklearn.dummy import DummyRegressor
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.linear_model import Lasso, QuantileRegressor, Ridge
from sklearn.metrics import get_scorer, make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.naive_bayes import MultinomialNB
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from sklearn.tree import DecisionTreeRegressor

from skaffine import QAggregatedSearchCV
from skaffine._search.scoring.formulas import NAMES

SEEDS = range(4)


def both(estimator, grid, X, y, params=None, **arguments):
    """Fit both searches, and require the same scores and ranks."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not support sample_weight")
        theirs = GridSearchCV(
            estimator, grid, **{k: v for k, v in arguments.items() if k != "race"}
        )
        ours = QAggregatedSearchCV(estimator, grid, **arguments)
        for each in ours, theirs:
            each.fit(X, y, **params or {})
    for key, expected in theirs.cv_results_.items():
        if key.startswith(("split", "rank")):
            assert np.isfinite(expected).all()
            assert_allclose(
                ours.cv_results_[key], expected, rtol=1e-9, atol=0, err_msg=key
            )
    return ours, theirs


def table(seed, n=60):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, 3))
    return rng, X, X[:, 0] + 0.5 * rng.normal(size=n)


@pytest.mark.parametrize("seed", SEEDS)
def test_kept_members_equal_their_own_fits_and_are_independent(seed):
    rng, X, y = table(seed)
    models = [
        Ridge(),
        Lasso(0.1),
        KNeighborsRegressor(),
        DecisionTreeRegressor(random_state=0),
    ]
    pipeline = Pipeline([("scale", StandardScaler()), ("model", Ridge())])
    search = QAggregatedSearchCV(pipeline, {"model": models}, cv=3, penalty=0)
    members = search.fit(X, y + np.sign(X[:, 1])).estimators_
    own = [clone(member).fit(X, y + np.sign(X[:, 1])).predict(X) for member in members]
    assert len(members) > 1
    changed = members[rng.integers(len(members))]
    changed.set_params(scale__with_mean=False).fit(9 * X + 1, -y)
    for member, expected in zip(members, own):
        if member is not changed:
            assert_allclose(member.predict(X), expected)
            assert member[0].with_mean


class Stream:
    """It has no ``__next__``, but can be read only once."""

    def __init__(self, documents):
        self.source = iter(documents)

    def __iter__(self):
        yield from self.source


def pop_words(lists):
    return [" ".join(words.pop() for _ in range(len(words))) for words in lists]


ONE_USE = {
    "generator": [lambda docs: (doc for doc in docs)],
    "map": [lambda docs: map(str.lower, docs)],
    "stream": [Stream],
    "generators in a list": [
        lambda docs: [iter(d.split()) for d in docs],
        lambda docs: list(map(" ".join, docs)),
    ],
    "lists in a series": [lambda docs: pd.Series(docs).str.split(), pop_words],
}


@pytest.mark.parametrize("scoring", [None, ["accuracy", "neg_log_loss"]], ids=str)
@pytest.mark.parametrize("kind", ONE_USE)
def test_a_steps_output_that_serves_only_once(kind, scoring):
    rng = np.random.default_rng(len(kind))
    documents = [" ".join(rng.choice(["aa", "bb", "cc"], 5)) for _ in range(40)]
    y = np.array(["aa bb" in document for document in documents])
    first, *others = ONE_USE[kind]
    steps = [("first", FunctionTransformer(first)), ("second", "passthrough")]
    pipeline = Pipeline(
        [*steps, ("count", CountVectorizer()), ("model", MultinomialNB())]
    )
    grid = {"count__ngram_range": [(1, 1), (1, 2)], "model__alpha": [0.1, 9]}
    if others:
        grid["second"] = [
            FunctionTransformer(others[0], validate=False, check_inverse=c)
            for c in (True, False)
        ]
    refit = "accuracy" if scoring else True
    ours, theirs = both(
        pipeline, grid, documents, y, scoring=scoring, refit=refit, cv=2
    )
    assert_array_equal(ours.predict(documents), theirs.predict(documents))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "scoring", ["neg_mean_absolute_error", "neg_mean_squared_error"]
)
def test_ties_on_ratings_are_broken_as_in_grid_search(seed, scoring):
    _, X, y = table(seed)
    ratings = np.clip(np.round(y + 3), 1, 5)
    grid = {"n_neighbors": [3, 6], "p": [1, 1.2, 1.5, 2, 3, 4]}
    both(KNeighborsRegressor(), grid, X, ratings, scoring=scoring, cv=3)
    tree = DecisionTreeRegressor(criterion="absolute_error", random_state=0)
    both(tree, {"max_depth": range(1, 8)}, X, ratings / 10, scoring=scoring)


@pytest.mark.parametrize("scoring", NAMES)
@pytest.mark.parametrize("scale", [1e-60, 1, 1e60])
def test_extreme_targets_and_masked_rows(scoring, scale):
    _, X, y = table(0)
    y[::10] = -1e9
    params = {"sample_weight": (y > -1e3) * 1.0}
    grid = [{"strategy": ["mean"]}, {"strategy": ["quantile"], "quantile": [0.2, 0.9]}]
    both(DummyRegressor(), grid, X, scale * y, params, scoring=scoring, cv=3)


def absolute(y_true, y_pred):
    return -np.abs(y_true - y_pred).mean()


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "scoring",
    [
        make_scorer(absolute),
        make_scorer(lambda a, b: -np.mean(a != b)),
        lambda e, X, y: absolute(y, e.predict(X)),
    ],
)
def test_a_metric_that_equals_the_squared_error_only_on_the_candidates(seed, scoring):
    _, X, y = table(seed)
    grid = {"max_features": [1, 2, 3], "splitter": ["best", "random"]}
    tree = DecisionTreeRegressor(random_state=0)
    search = QAggregatedSearchCV(tree, grid, scoring=scoring, cv=3, store_oof=True)
    mix = search.fit(X, (y > 0) * 1.0).oof_predictions_
    assert absolute(y > 0, mix) >= search.best_score_ - 1e-12


@pytest.mark.parametrize("race", [False, True, "halving"])
def test_refit_names_one_key_of_a_callables_scores(race):
    def scoring(model, X, y):
        loss = mean_pinball_loss(y, model.predict(X), alpha=0.95)
        return {"score": model.score(X, y), "pinball": -loss}

    _, X, y = table(0, 90)
    grid = {"quantile": [0.3, 0.5, 0.95]}
    options = {"scoring": scoring, "refit": "pinball", "cv": 3, "race": race}
    search = QAggregatedSearchCV(QuantileRegressor(alpha=0), grid, **options).fit(X, y)
    assert search.weights_.tolist() == [0, 0, 1]


class Tolerant(BaseEstimator):
    """Reads one number from each entry of y, and skips the missing ones."""

    def __init__(self, alpha=1.0):
        self.alpha = alpha

    def numbers(self, y):
        return np.array(
            [entry[0] if isinstance(entry, list | np.void) else entry for entry in y],
            float,
        )

    def fit(self, X, y):
        values = self.numbers(y)
        known = np.isfinite(values)
        self.model_ = Ridge(self.alpha).fit(X[known], values[known])
        return self

    def predict(self, X):
        return self.model_.predict(X).tolist()

    def score(self, X, y):
        return -np.nanmean((self.numbers(y) - self.predict(X)) ** 2)


class TolerantRegressor(RegressorMixin, Tolerant):
    score = Tolerant.score


UNUSUAL = {
    "ragged": lambda y: [[value] * (1 + j % 3) for j, value in enumerate(y)],
    "missing": lambda y: np.where(np.arange(len(y)) % 7, y, np.nan),
    "records": lambda y: np.array([(value, True) for value in y], "f8,?"),
}


@pytest.mark.parametrize("race", [False, True])
@pytest.mark.parametrize("kind", [Tolerant, TolerantRegressor])
@pytest.mark.parametrize("form", UNUSUAL)
def test_the_estimator_decides_what_y_it_accepts(form, kind, race):
    _, X, y = table(len(form))
    ours, theirs = both(
        kind(), {"alpha": [1, 30]}, X, UNUSUAL[form](y), race=race, cv=KFold(3)
    )
    assert ours.predict(X) == theirs.predict(X)


@pytest.mark.parametrize("form", UNUSUAL)
def test_if_every_fit_rejects_y_the_error_names_it(form):
    _, X, y = table(0)
    with pytest.raises(ValueError, match="No candidate accepts this y"):
        QAggregatedSearchCV(make_pipeline(Ridge()), {"ridge__alpha": [1, 2]}).fit(
            X, UNUSUAL[form](y)
        )
    with pytest.raises(ValueError, match="requires y"):
        QAggregatedSearchCV(Ridge(), {}).fit(X)


class Voter(BaseEstimator):
    def __init__(self, k=1):
        self.k = k

    def fit(self, X, y):
        self.model_ = KNeighborsClassifier(self.k).fit(X, y)
        return self

    def predict(self, X):
        return self.model_.predict(X)


@pytest.mark.parametrize("scoring", ["accuracy", "neg_mean_squared_error"])
def test_a_classifier_without_tags_is_not_mixed(scoring):
    _, X, y = table(0)
    ours, theirs = both(
        Voter(), {"k": [1, 3, 9]}, X, np.digitize(y, [-1, 0, 1]), scoring=scoring
    )
    assert_array_equal(ours.predict(X), theirs.predict(X), strict=True)
    assert ours.score(X, y > 0) == get_scorer(scoring)(theirs, X, y > 0)
