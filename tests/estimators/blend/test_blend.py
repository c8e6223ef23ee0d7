"""The blend, against scikit-learn's own fits and a general-purpose optimiser."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import minimize, minimize_scalar
from scipy.special import softmax
from scipy.stats import loguniform
from sklearn import config_context
from sklearn.base import clone, is_classifier, is_regressor
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.datasets import make_classification, make_friedman1
from sklearn.exceptions import FitFailedWarning
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.feature_selection import RFECV
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression, Ridge, RidgeClassifier
from sklearn.metrics import get_scorer, log_loss
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    HalvingGridSearchCV,
    RandomizedSearchCV,
    StratifiedKFold,
    cross_val_predict,
    cross_val_score,
    cross_validate,
)
from sklearn.multiclass import OutputCodeClassifier
from sklearn.naive_bayes import GaussianNB
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skaffine import (
    QAggregatedBlend,
    QAggregatedRegressor,
    QAggregatedSearchCV,
    affine_form,
)
from skaffine.exceptions import NotAffineError

X, y = make_friedman1(120, n_features=5, noise=1, random_state=0)
WEIGHTS = np.random.default_rng(0).integers(0, 4, len(y)).astype(float)
TREE = DecisionTreeRegressor(max_depth=4, random_state=0)
REGRESSORS = [Ridge(0.01), Ridge(30.0), TREE]
CLASSIFIERS = [
    LogisticRegression(),
    GaussianNB(),
    DecisionTreeClassifier(max_depth=3, random_state=0),
    SVC(C=1.0),
    SVC(C=10.0),
]


def labelled(n_classes):
    X, codes = make_classification(
        120, 5, n_informative=3, n_classes=n_classes, flip_y=0.1, random_state=1
    )
    return X, np.array(["pear", "apple", "fig"])[codes]


def regressors():
    return [GridSearchCV(Ridge(), {"alpha": [0.01, 30.0]}), ("tree", TREE)]


def classifiers():
    return [*CLASSIFIERS[:3], GridSearchCV(SVC(), {"C": [1.0, 10.0]}, refit=False)]


def assert_minimises(blend, loss, columns):
    def objective(w):
        own = np.array([loss(column) for column in columns])
        mix = np.tensordot(w, columns, 1)
        return (1 - blend.penalty) * loss(mix) + blend.penalty * w @ own

    size = len(columns)
    found = minimize(
        objective,
        np.full(size, 1 / size),
        bounds=[(0, 1)] * size,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    assert len(blend.support_) > 1
    assert_allclose(blend.weights_.sum(), 1)
    assert_allclose(objective(blend.weights_), found.fun, rtol=1e-6)


def tempered(decisions, temperature):
    logits = decisions if decisions.ndim == 2 else np.c_[0 * decisions, decisions]
    return softmax(logits / temperature, axis=1)


@pytest.mark.parametrize("weights", [None, WEIGHTS])
def test_regressors_are_weighed_on_their_held_out_predictions(weights):
    params = {} if weights is None else {"sample_weight": weights}
    blend = QAggregatedBlend(regressors(), cv=3, store_oof=True).fit(X, y, **params)
    columns = [cross_val_predict(m, X, y, cv=3, params=params) for m in REGRESSORS]
    assert_minimises(blend, lambda p: np.average((y - p) ** 2, None, weights), columns)
    assert_allclose(blend.oof_predictions_, blend.weights_ @ columns)
    refits = [clone(m).fit(X, y, **params).predict(X) for m in REGRESSORS]
    assert_allclose(blend.predict(X), blend.weights_ @ refits)
    assert_allclose(blend.to_sklearn().predict(X), blend.predict(X))
    assert blend.cv_results_["name"] == ["Ridge", "Ridge", "tree"]
    assert blend.cv_results_["route"][0].startswith("shared fit")
    assert is_regressor(blend)
    assert not hasattr(blend, "predict_proba")


@pytest.mark.parametrize(
    ("n_classes", "scoring", "weights"),
    [
        (2, None, None),
        (2, "neg_log_loss", WEIGHTS),
        (2, "roc_auc", None),
        (3, "f1_macro", WEIGHTS),
        (3, "neg_log_loss", None),
    ],
)
def test_classifiers_mix_probabilities(n_classes, scoring, weights):
    X, y = labelled(n_classes)
    params = {} if weights is None else {"sample_weight": weights}
    blend = QAggregatedBlend(classifiers(), scoring=scoring, cv=3, store_oof=True)
    blend.fit(X, y, **params)
    is_true = y[:, None] == blend.classes_

    def log(p):
        return np.average(-np.log(np.maximum(p[is_true], 2.0**-52)), None, weights)

    def brier(p):
        return np.average(((p - is_true) ** 2).sum(axis=1), None, weights)

    columns, refits = [], []
    for model, temperature in zip(CLASSIFIERS, blend.temperatures_):
        method = "decision_function" if type(model) is SVC else "predict_proba"
        held_out = cross_val_predict(model, X, y, cv=3, method=method, params=params)
        refit = getattr(clone(model).fit(X, y, **params), method)(X)
        if type(model) is SVC:
            best = minimize_scalar(lambda t, d=held_out: log(tempered(d, np.exp(t))))
            assert_allclose(temperature, np.exp(best.x), rtol=1e-5)
            held_out, refit = (tempered(d, temperature) for d in (held_out, refit))
        columns.append(held_out)
        refits.append(refit)
    assert_minimises(blend, log if scoring == "neg_log_loss" else brier, columns)
    assert_allclose(blend.oof_predictions_, np.tensordot(blend.weights_, columns, 1))
    expected = np.tensordot(blend.weights_, refits, 1)
    assert np.isfinite(blend.temperatures_[blend.support_]).any()
    exported = pickle.dumps(blend.to_sklearn())
    assert b"skaffine" not in exported
    for model in (pickle.loads(pickle.dumps(blend)), pickle.loads(exported)):
        assert_allclose(model.predict_proba(X), expected)
        assert_array_equal(model.predict(X), np.unique(y)[expected.argmax(axis=1)])
    assert blend.score(X, y) == get_scorer(scoring or "accuracy")(blend, X, y)
    assert is_classifier(blend)
    assert not hasattr(blend, "predict_interval")
    assert not hasattr(blend, "coef_")
    if weights is None:
        if scoring == "neg_log_loss":
            tests = [test for _, test in StratifiedKFold(3).split(X, y)]
            scores = [[-log_loss(y[t], p[t]) for t in tests] for p in columns]
        else:
            scores = [
                cross_val_score(m, X, y, cv=3, scoring=scoring) for m in CLASSIFIERS
            ]
        assert_allclose(blend.cv_results_["mean_test_score"], np.mean(scores, axis=1))


def test_a_classifier_that_makes_no_mistake_is_not_made_certain():
    X, y = np.linspace(-1, 1, 40)[:, None], np.arange(40) >= 20
    X[y] += 1
    blend = QAggregatedBlend([RidgeClassifier()], store_oof=True).fit(X, y)
    assert_allclose(log_loss(y, blend.oof_predictions_, normalize=False), 1)
    assert_allclose(blend.to_sklearn().predict_proba(X), blend.predict_proba(X))


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_class_may_be_missing_from_a_training_fold():
    X, y = labelled(2)
    y[0] = "fig"
    blend = QAggregatedBlend(classifiers(), cv=3, store_oof=True).fit(X, y)
    assert blend.oof_predictions_[0, 1] == 0
    assert_allclose(blend.oof_predictions_.sum(axis=1), 1)
    assert_allclose(blend.predict_proba(X).sum(axis=1), 1)


@pytest.mark.parametrize("race", [True, "halving"])
def test_a_race_keeps_each_kind_of_classifier(race):
    X, y = labelled(3)
    items = [GaussianNB(), GridSearchCV(SVC(), {"gamma": [0.3, 30, 100, 300, 1000]})]
    full = QAggregatedBlend(items, scoring="neg_log_loss").fit(X, y)
    raced = clone(full).set_params(race=race).fit(X, y)
    status = raced.cv_results_["status"].tolist()
    assert status[:2] == ["complete", "complete"]
    assert "dropped" in status
    assert_allclose(raced.temperatures_[1], full.temperatures_[1])
    assert raced.weights_[1] > 0


def test_a_second_fit_reads_the_cache_and_a_time_limit_leaves_a_model(tmp_path):
    X, y = labelled(3)
    blend = QAggregatedBlend(classifiers(), scoring="neg_log_loss", cv=3)
    first = clone(blend.set_params(memory=tmp_path)).fit(X, y)
    again = clone(blend).fit(X, y)
    for key in ("mean_fit_time", "mean_test_score", "weight"):
        assert_array_equal(again.cv_results_[key], first.cv_results_[key])
    cut = blend.set_params(memory=None, max_time=1e-9).fit(X, y)
    assert "not run" in cut.cv_results_["status"]
    assert set(cut.cv_results_["status"][cut.support_]) == {"complete"}
    assert cut.score(X, y) > np.log(1 / 3)


def test_each_item_reads_a_raw_frame_in_its_own_way(capsys):
    pd = pytest.importorskip("pandas")
    frame = pd.DataFrame(X, columns=list("abcde")).assign(
        town=np.where(y > 15, "u", "v")
    )
    coded = make_column_transformer(
        (OneHotEncoder(), ["town"]), (StandardScaler(), ["a"])
    )
    plain = make_column_transformer(("passthrough", list("abcd")))
    items = [make_pipeline(coded, Ridge()), make_pipeline(plain, KNeighborsRegressor())]
    target = pd.Series(y, index=np.arange(len(y))[::-1])
    blend = QAggregatedBlend(items, cv=3).fit(frame, target)
    refits = [clone(item).fit(frame, y).predict(frame) for item in items]
    assert_allclose(blend.predict(frame), blend.weights_ @ refits)
    assert_allclose(blend.to_sklearn().predict(frame), blend.predict(frame))
    assert not hasattr(items[0][-1], "coef_")
    blend.summary()
    assert "  KNeighborsRegressor\n" in capsys.readouterr().out


def test_a_randomised_search_stands_for_its_own_draws():
    seed = np.random.RandomState(0)
    search = RandomizedSearchCV(Ridge(), {"alpha": loguniform(1, 9)}, random_state=seed)
    blend = QAggregatedBlend([search, Ridge()], cv=3).fit(X, y)
    expected = search.set_params(cv=3).fit(X, y).cv_results_
    assert blend.cv_results_["params"] == [*expected["params"], {}]
    assert blend.cv_results_["name"][-2:] == ["Ridge-1", "Ridge-2"]
    scores = blend.cv_results_["mean_test_score"][:-1]
    assert_allclose(scores, expected["mean_test_score"])


def test_a_grid_may_fill_the_last_step():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", "passthrough")])
    blend = QAggregatedBlend([GridSearchCV(pipeline, {"model": CLASSIFIERS[:2]})], cv=2)
    assert is_classifier(blend)
    assert blend.fit(*labelled(2)).classes_.tolist() == ["apple", "pear"]


@pytest.mark.parametrize("routing", [False, True])
def test_it_nests_with_groups_and_weights(routing):
    groups, folds = np.arange(len(y)) % 9, GroupKFold(3)
    params = {"groups": groups, "sample_weight": WEIGHTS}
    with config_context(enable_metadata_routing=routing):
        items = [clone(model) for model in REGRESSORS]
        for item in items if routing else ():
            item.set_fit_request(sample_weight=True)
        blend = QAggregatedBlend(items, cv=3, store_oof=True)
        outer = list(folds.split(X, y, groups))[:1]
        found = cross_validate(
            blend, X, y, cv=outer, params=params, return_estimator=True
        )
    [blend], [(rows, _)] = found["estimator"], outer
    inner = list(folds.split(rows, groups=groups[rows]))
    own = {"sample_weight": WEIGHTS[rows]}
    columns = [
        cross_val_predict(m, X[rows], y[rows], cv=inner, params=own) for m in REGRESSORS
    ]
    assert_allclose(blend.oof_predictions_, blend.weights_ @ columns)
    assert found["test_score"][0] > 0.3


def test_a_fit_parameter_may_go_to_one_item():
    blend = QAggregatedBlend(
        [("ridge", Ridge()), ("near", KNeighborsRegressor())], cv=3
    )
    with pytest.raises(ValueError, match="'near' .* does not accept sample_weight"):
        blend.fit(X, y, sample_weight=WEIGHTS)
    ridge = blend.fit(X, y, ridge__sample_weight=WEIGHTS).estimators_[0]
    assert_allclose(ridge.coef_, Ridge().fit(X, y, WEIGHTS).coef_)
    assert blend.set_params(ridge__alpha=3).get_params()["ridge__alpha"] == 3


def test_from_searches_takes_the_best_few_of_each():
    several = {"mae": "neg_mean_absolute_error", "r2": "r2"}
    grid = {"n_neighbors": [1, 60, 5, 10]}
    near = GridSearchCV(KNeighborsRegressor(), grid, scoring=several, refit="r2", cv=2)
    ridge = QAggregatedSearchCV(Ridge(), {"alpha": [0.1]}, cv=3)
    searches = [("near", near.fit(X, y)), ridge.fit(X, y)]
    blend = QAggregatedBlend.from_searches(searches, n_best=2, cv=3)
    assert not hasattr(blend, "weights_")
    table = blend.fit(X, y).cv_results_
    order = np.argsort(near.cv_results_["rank_test_r2"])[:2]
    best = [near.cv_results_["params"][j] for j in order]
    assert table["params"] == [*best, {"alpha": 0.1}]
    assert table["name"] == ["near", "near", "Ridge"]


@pytest.mark.parametrize(
    ("item", "message"),
    [
        (GridSearchCV(Ridge(), {}), "search 'mine' is not fitted"),
        (Ridge(), "'mine' is a Ridge, not a search"),
        (RFECV(Ridge(), cv=2).fit(X, y), "'mine' is a RFECV, not a search"),
    ],
)
def test_from_searches_names_what_it_cannot_take(item, message):
    with pytest.raises(ValueError, match=message):
        QAggregatedBlend.from_searches([("mine", item)])


@pytest.mark.parametrize(
    ("items", "message"),
    [
        ([], "non-empty list"),
        (Ridge(), "non-empty list"),
        ([Ridge(), Ridge], "Item 1 of estimators"),
        ([("a", Ridge()), ("a", Ridge())], "distinct"),
        ([("cv", Ridge())], "not one of the blend's arguments"),
        ([Ridge(), ("b", SVC())], r"'b' \(SVC\) is a classifier.*'Ridge', is a regr"),
        ([SVC(), GridSearchCV(Ridge(), {})], "'Ridge' .* is a regressor"),
        ([KMeans()], "'KMeans' .* neither a classifier nor"),
        ([("g", GridSearchCV(Ridge(), {"alpha": 1}))], "search 'g' is not valid"),
        ([("codes", OutputCodeClassifier(SVC()))], "'codes' .* neither predict_proba"),
        ([SVC(decision_function_shape="ovo")], "'SVC' .* each pair of classes"),
    ],
)
def test_bad_items_are_named(items, message):
    with pytest.raises(ValueError, match=message):
        QAggregatedBlend(items).fit(X, np.arange(len(X)) % 3)


@pytest.mark.parametrize("scoring", [["r2"], lambda model, X, y: {"a": 1.0, "b": 2.0}])
def test_a_blend_has_one_metric(scoring):
    with pytest.raises(ValueError, match="scoring must be .*one metric"):
        QAggregatedBlend([Ridge()], scoring=scoring).fit(X, y)


def test_the_regressor_points_to_the_blend():
    with pytest.raises(NotAffineError, match="QAggregatedBlend"):
        QAggregatedRegressor([Ridge(), TREE]).fit(X, y)


class Broken(GaussianNB):
    def predict_proba(self, X):
        raise RuntimeError("no probabilities today")


class NotFinite(GaussianNB):
    def predict_proba(self, X):
        return super().predict_proba(X) * np.nan


@pytest.mark.parametrize(("kind", "cause"), [(Broken, "today"), (NotFinite, "finite")])
def test_the_most_accurate_item_gets_no_weight_without_probabilities(kind, cause):
    X, labels = labelled(3)
    stump = DecisionTreeClassifier(max_depth=1, random_state=0)
    with pytest.warns(FitFailedWarning, match=f"{kind.__name__}.*{cause}"):
        blend = QAggregatedBlend([kind(), stump], cv=3).fit(X, labels)
    assert blend.best_index_ == 0
    assert_allclose(blend.predict_proba(X), stump.fit(X, labels).predict_proba(X))


class Abstaining(GaussianNB):
    def predict_proba(self, X):
        return super().predict_proba(X) * (X[:, :1] < 50)


def test_a_member_that_abstains_leaves_the_choice_to_the_others():
    X, labels = labelled(3)
    blend = QAggregatedBlend([Abstaining(), CLASSIFIERS[2]], cv=3).fit(X, labels)
    far = X + np.array([100, 0, 0, 0, 0])
    assert_array_equal(blend.predict(far), blend.estimators_[1].predict(far))


@pytest.mark.filterwarnings("ignore:The frozen candidate")
def test_the_summary_names_frozen_models_that_have_weight(capsys):
    X, labels = labelled(2)
    frozen = FrozenEstimator(DecisionTreeClassifier(random_state=0).fit(X, labels))
    QAggregatedBlend([GaussianNB(), frozen], cv=3).fit(X, labels).summary()
    assert "candidate 1, assumed not to have seen" in capsys.readouterr().out


def test_a_fitted_blend_of_smoothers_has_a_hat_matrix():
    blend = QAggregatedBlend([Ridge(), KNeighborsRegressor()], cv=3).fit(X, y)
    assert blend.weights_.all()
    assert_allclose(affine_form(blend, X).operator @ y, blend.predict(X))


def test_from_searches_looks_at_every_round_of_halving():
    grid = {"alpha": [1e3, 0.1, 100.0, 10.0]}
    search = HalvingGridSearchCV(Ridge(), grid, factor=2, cv=2, random_state=0).fit(
        X, y
    )
    blend = QAggregatedBlend.from_searches([search], cv=2).fit(X, y)
    assert blend.cv_results_["params"][0] == search.best_params_
    assert len(blend.cv_results_["params"]) == 3
