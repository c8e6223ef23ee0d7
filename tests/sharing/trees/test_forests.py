"""Shared fits of trees and forests, against scikit-learn's own fits."""

import copy
import inspect
import os
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn.base import clone, is_classifier
from sklearn.ensemble import (
    ExtraTreesClassifier,
    ExtraTreesRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sklearn.tree import (
    DecisionTreeClassifier,
    DecisionTreeRegressor,
    ExtraTreeClassifier,
    ExtraTreeRegressor,
)

from skaffine import QAggregatedSearchCV
from skaffine.sharing import FitTask
from skaffine.sharing._base import Declined
from skaffine.sharing._registry import shared_fit_for, unhonoured
from skaffine.sharing._trees import builder, growth, trees
from skaffine.sharing._trees import ensembles as _ensembles
from skaffine.sharing._trees import store as _tree_store
from skaffine.sharing._trees.recipes import RECIPE_ARGUMENTS

FORESTS = [
    RandomForestRegressor,
    ExtraTreesRegressor,
    RandomForestClassifier,
    ExtraTreesClassifier,
]
TREES = [
    DecisionTreeRegressor,
    ExtraTreeRegressor,
    DecisionTreeClassifier,
    ExtraTreeClassifier,
]
# Raise this for a longer run.
N_DRAWS = int(os.environ.get("SKAFFINE_DRAWS", "32"))


@pytest.fixture
def built(monkeypatch):
    """Always try the compiled builder, and list whether it was confirmed."""
    found, confirm = [], growth.TreeGrower._confirmed_builder

    def recording(*arguments):
        found.append(confirm(*arguments))
        return found[-1]

    monkeypatch.setattr(trees, "_MANY_TREES", 0)
    monkeypatch.setattr(growth.TreeGrower, "_confirmed_builder", recording)
    return found


def table(n_rows=120, n_columns=4, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, n_columns))
    return X, np.sin(2 * X[:, 0]) + X[:, -1] + rng.normal(size=n_rows) / 2


class Family:
    """A shared fit of every point of a grid."""

    def __init__(self, estimator, grid, X, y, exact=True, n_jobs=1, **params):
        self.unfitted = [clone(estimator).set_params(**p) for p in ParameterGrid(grid)]
        self.kind = shared_fit_for(type(estimator))
        settings = [each.get_params(deep=False) for each in self.unfitted]
        assert not any(unhonoured(self.kind, type(estimator), s) for s in settings)
        self.fit = self.kind(settings)
        exact = np.broadcast_to(exact, len(settings))
        self.fit.fit_task(FitTask(X, y, params, self.clone, exact, n_jobs))
        self.data = X, y, params

    def clone(self, index):
        return clone(self.unfitted[index])

    def members(self):
        indices = range(len(self.unfitted))
        return [self.fit.fitted_estimator(j, self.clone(j)) for j in indices]

    def own_fits(self):
        X, y, params = self.data
        return [clone(each).fit(X, y, **params) for each in self.unfitted]


def assert_identical(found, expected):
    np.testing.assert_array_equal(found, expected, strict=True)


def trees_of(model):
    return getattr(model, "estimators_", [model])


def shown(model):
    params = model.get_params()
    if isinstance(model.random_state, np.random.RandomState):
        params["random_state"] = copy.deepcopy(model.random_state).randint(10**9)
    return params


def assert_same_nodes(ours, theirs):
    ours, theirs = ours.tree_.__getstate__(), theirs.tree_.__getstate__()
    assert ours.keys() == theirs.keys()
    assert ours["max_depth"] == theirs["max_depth"]
    assert ours["node_count"] == theirs["node_count"]
    np.testing.assert_array_equal(ours["values"], theirs["values"])
    splits = theirs["nodes"]["left_child"] >= 0
    for field in theirs["nodes"].dtype.names:
        # Older releases leave this flag unset in a leaf.
        where = splits if field == "missing_go_to_left" else slice(None)
        np.testing.assert_array_equal(
            ours["nodes"][field][where], theirs["nodes"][field][where], err_msg=field
        )


def assert_same_model(ours, theirs, X):
    assert vars(ours).keys() == vars(theirs).keys()
    assert shown(ours) == shown(theirs)
    for our_tree, their_tree in zip(trees_of(ours), trees_of(theirs), strict=True):
        assert shown(our_tree) == shown(their_tree)
        assert vars(our_tree).keys() == vars(their_tree).keys()
        assert our_tree.max_features_ == their_tree.max_features_
        assert_same_nodes(our_tree, their_tree)
    np.testing.assert_array_equal(ours.predict(X), theirs.predict(X))
    np.testing.assert_array_equal(ours.apply(X), theirs.apply(X))
    np.testing.assert_array_equal(
        ours.feature_importances_, theirs.feature_importances_
    )
    for name in ("oob_score_", "oob_prediction_", "oob_decision_function_"):
        if hasattr(theirs, name):
            assert_identical(getattr(ours, name), getattr(theirs, name))
    if hasattr(theirs, "estimators_"):
        assert ours.estimator_ is ours.estimator
        np.testing.assert_array_equal(
            ours.estimators_samples_, theirs.estimators_samples_
        )


def assert_predicts_as(family, models, X):
    expected = [model.predict(X) for model in models]
    np.testing.assert_array_equal(family.kind.predict_together(models, X), expected)
    if is_classifier(models[0]):
        if models[0].n_outputs_ > 1:
            return
        probabilities = np.stack([model.predict_proba(X) for model in models], axis=1)
        assert_identical(family.fit.predict_proba(X), probabilities)
    stacked = np.stack(expected, axis=1).reshape(X.shape[0], len(models), -1)
    assert_identical(family.fit.predict(X), stacked)


def random_case(seed):
    """An estimator with random settings, a grid, and awkward data."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    estimator = (FORESTS + TREES)[seed % 8](
        random_state=pick(seed, np.random.RandomState(seed)),
        max_features=pick(None, "sqrt", 1, 0.7),
        min_samples_leaf=pick(1, 1, 2, 0.04),
        min_impurity_decrease=pick(0.0, 0.0, 0.004),
        min_weight_fraction_leaf=pick(0.0, 0.0, 0.02),
        max_leaf_nodes=pick(None, None, 12),
    )
    X, y = table(70, seed=seed)
    # Coarse columns give nodes that are searched for a split, but have none.
    X = pick(X, np.round(X), np.sign(X) * (abs(X) > 0.5))
    y = pick(y, y, np.column_stack([y, X[:, 1] + y**2]))
    form = pick("dense", "frame", "sparse", "gaps")
    if is_classifier(estimator):
        y = np.digitize(y, pick([0.0], [-0.5, 0.8], [-0.5, 0.2, 0.8, 2.2]))
        if y.ndim == 1:
            y = pick(y, y * 2.0, np.array(list("edcba"))[y])
        estimator.set_params(criterion=pick("gini", "entropy"))
        by_label = {y[0]: 2.5} if y.ndim == 1 else None
        estimator.set_params(class_weight=pick(None, "balanced", by_label))
    elif form != "gaps":
        y = np.exp(y / 4)
        estimator.set_params(
            criterion=pick("squared_error", "poisson", "absolute_error")
        )
    if form == "frame":
        X = pd.DataFrame(X, columns=list("abcd"))
    elif form == "sparse":
        X = sparse.csr_matrix(X)
    elif form == "gaps":
        X = np.where(rng.random(X.shape) < 0.1, np.nan, X)
    grid = {
        "max_depth": [None, int(rng.integers(1, 9))],
        "min_samples_split": [2, pick(3, 5, 9, 0.07, 1.0)],
        **pick(
            {"max_depth": [None, int(rng.integers(1, 5)), int(rng.integers(5, 9))]},
            {"max_features": ["log2", pick(2, 0.3, 1.0, 9)]},
            {"min_samples_leaf": [1, pick(3, 0.1)]},
            {"max_leaf_nodes": [None, 5]},
            {"min_impurity_decrease": [0.01, 0]},
            {"min_weight_fraction_leaf": [0, 0.1]},
            {"ccp_alpha": [pick(0.0, 0.001), 0.02]},
        ),
    }
    estimator.set_params(ccp_alpha=pick(0.0, 0.0, 0.0, 0.01))
    if type(estimator) in FORESTS:
        grid["n_estimators"] = [3, 1]
        estimator.set_params(bootstrap=pick(True, True, False))
        if estimator.bootstrap:
            estimator.set_params(max_samples=pick(None, 0.8, 50))
            is_scored = y.ndim == 1 or not is_classifier(estimator)
            estimator.set_params(oob_score=is_scored and pick(True, False))
        if is_classifier(estimator) and pick(True, False):
            estimator.set_params(class_weight="balanced_subsample")
    weights = rng.choice([0.0, 0.5, 1.0, 3.0], size=len(y))
    for column in y.reshape(len(y), -1).T if is_classifier(estimator) else ():
        weights[np.unique(column, return_index=True)[1]] = 1  # No class may weigh zero.
    return estimator, grid, X, y, pick({}, {"sample_weight": weights})


@pytest.mark.filterwarnings("ignore:Some inputs do not have OOB scores")
@pytest.mark.parametrize("seed", range(N_DRAWS))
def test_seeded_members_are_their_own_fits(seed, built, monkeypatch):
    estimator, grid, X, y, params = random_case(seed)
    family = Family(estimator, grid, X, y, **params)
    assert len(built) == 1 and built[0] is not None
    members, own_fits = family.members(), family.own_fits()
    for ours, theirs in zip(members, own_fits):
        assert_same_model(ours, theirs, X)
    assert_predicts_as(family, members, X)

    monkeypatch.setattr(trees, "_builder_pays", lambda *arguments: False)
    assert_predicts_as(Family(estimator, grid, X, y, **params), members, X)
    assert len(built) == 1


@pytest.mark.parametrize("change", ["other samples", "other arguments"])
def test_a_builder_that_differs_from_the_own_fit_is_not_used(
    change, built, monkeypatch
):
    if change == "other samples":
        monkeypatch.setattr(builder._Sampler, "bootstrap", lambda *_: np.ones(120))
    else:
        monkeypatch.setattr(builder._Sampler, "bootstrap", lambda: None)
    X, y = table()
    family = Family(
        RandomForestRegressor(3, random_state=0), {"max_depth": [2, 4]}, X, y
    )
    assert built == [None]
    assert_predicts_as(family, family.own_fits(), X)


def test_one_forest_takes_one_real_fit_of_one_tree(monkeypatch):
    sizes, real_fit = [], RandomForestClassifier.fit

    def fit(self, X, y):
        sizes.append(self.n_estimators)
        return real_fit(self, X, y)

    monkeypatch.setattr(RandomForestClassifier, "fit", fit)
    X, y = table()
    family = Family(RandomForestClassifier(10, random_state=0), {}, X, y > 0)
    assert sizes == [1]
    assert_predicts_as(family, family.own_fits(), X)


def test_a_few_large_trees_are_not_grown_twice():
    recipe = trees.Recipe.of(RandomForestRegressor().get_params(), 10**5, 20)
    assert not trees._builder_pays({recipe: 10}, {recipe: 10}, 10**5)
    assert trees._builder_pays({recipe: 100}, {recipe: 100}, 10**5)


def test_names_for_the_same_setting_take_one_fit():
    X, y = table()
    grid = {"criterion": ["entropy", "log_loss"], "max_features": ["sqrt", "log2", 0.5]}
    family = Family(RandomForestClassifier(3, random_state=0), grid, X, y > 0)
    shared = [family.kind.shared_arguments(each) for each in family.fit.settings]
    assert all(each == shared[0] for each in shared)
    assert family.fit.n_real_fits == 1
    for ours, theirs in zip(family.members(), family.own_fits()):
        assert_same_model(ours, theirs, X)


def test_numpy_numbers_and_pandas_columns(built):
    X, y = table()
    y = pd.Series(np.where(y > 0, "up", "down"), dtype="category")
    weights = pd.Series(np.arange(120) % 3 + 1, index=np.arange(120)[::-1])
    grid = {"max_depth": np.int8([3, 99]), "n_estimators": np.int32([1, 3])}
    forest = RandomForestClassifier(class_weight={"up": 2}, random_state=np.int64(0))
    family = Family(forest, grid, pd.DataFrame(X), y, sample_weight=weights)
    assert len(built) == 1 and built[0] is not None
    assert_predicts_as(family, family.own_fits(), pd.DataFrame(X))


@pytest.mark.parametrize(
    ("kind", "bootstrap", "message"),
    [
        (RandomForestRegressor, False, "bootstrap"),
        (RandomForestClassifier, True, "target"),
    ],
)
def test_an_impossible_out_of_bag_score_fails_as_in_a_real_fit(
    kind, bootstrap, message
):
    X, y = table()
    y = np.digitize(np.c_[y, -y], [-0.5, 0.8])
    forest = kind(oob_score=True, bootstrap=bootstrap)
    search = QAggregatedSearchCV(forest, {"n_estimators": [2, 3]}, error_score="raise")
    with pytest.raises(ValueError, match=message):
        search.set_params(refit=False, scoring=lambda *_: 0.0).fit(X, y)


def test_a_path_of_pruning_takes_one_fit():
    X, y = table()
    grid = {"ccp_alpha": [0.001, 0.01, 0.1, 10]}
    family = Family(DecisionTreeRegressor(random_state=0), grid, X, y)
    assert family.fit.n_real_fits == 1
    assert_predicts_as(family, family.own_fits(), X)


@pytest.mark.parametrize("seed", [0, np.random.RandomState(0)], ids=["int", "state"])
@pytest.mark.parametrize("warm_start", [False, True])
def test_a_member_is_fitted_again_as_its_own_fit_would_be(seed, warm_start):
    X, y = table()
    forest = RandomForestClassifier(random_state=seed, warm_start=warm_start)
    family = Family(forest, {"n_estimators": [2, 3]}, X, y > 0)
    members, own_fits = family.members(), family.own_fits()
    for forest in (members[0], own_fits[0]):
        forest.set_params(n_estimators=4).fit(X[:60], y[:60] > 0)
        forest.estimators_[0].set_params(max_depth=1).fit(X, y > 1)
    for ours, theirs in zip(members, own_fits):
        assert_same_model(ours, theirs, X)


def test_no_tree_is_grown_far_larger_than_any_member():
    X, y = table(400)
    grid = [{"max_depth": [2]}, {"min_samples_split": [200]}]
    family = Family(RandomForestRegressor(2), grid, X, y)
    held = [tree for forest in family.fit._forests.values() for tree in forest]
    assert len(held) == 4
    assert max(tree.nodes.node_count for tree in held) < 20


def test_rows_are_predicted_in_blocks(monkeypatch):
    X, y = table()
    labels = np.array(["a", "bb", "ccc"])[np.digitize(y, [-0.5, 0.8])]
    family = Family(ExtraTreesClassifier(3), {"max_depth": [1, 2, 3, None]}, X, labels)
    monkeypatch.setattr(_ensembles, "_BLOCK_BYTES", 3000)
    monkeypatch.setattr("skaffine.sharing._trees.limits._MOST_CELLS", 1)
    assert_predicts_as(family, family.members(), X)


def test_a_failed_search_for_a_split_counts_as_meeting_the_limit():
    # Rows come in identical pairs, so no pair can be split, but each is searched.
    X, _ = table(15)
    X, y = np.repeat(X, 2, axis=0), table(30, seed=1)[1]
    tree = ExtraTreeRegressor(max_features=1, random_state=0)
    family = Family(tree, {"min_samples_split": [2, 3]}, X, y)
    loose, tight = family.own_fits()
    assert loose.tree_.n_node_samples[loose.tree_.children_left >= 0].min() >= 3
    assert not np.array_equal(loose.tree_.threshold, tight.tree_.threshold)
    assert_same_model(family.members()[1], tight, X)


def test_only_the_trees_that_met_a_limit_are_grown_again():
    X, y = table()
    forest = RandomForestRegressor(n_estimators=20, random_state=0)
    depths = np.array([tree.get_depth() for tree in clone(forest).fit(X, y)])
    limit = int(np.median(depths))
    grid = {"n_estimators": [5, 20], "max_depth": [None, 50, limit]}
    fit = Family(forest, grid, X, y).fit
    assert 1 < fit.n_real_fits < 2
    assert fit.n_real_fits == pytest.approx(1 + np.mean(depths > limit))


def test_a_large_shallow_forest_does_not_make_a_large_deep_one():
    X, y = table()
    grid = [{"n_estimators": [2]}, {"n_estimators": [8], "max_depth": [2]}]
    family = Family(RandomForestRegressor(), grid, X, y)
    _, shallow = family.fit._forests.values()
    depths = [tree.nodes.max_depth for tree in shallow]
    assert min(depths[:2]) > 2
    assert depths[2:] == [2] * 6
    assert_predicts_as(family, family.members(), X)


def walk(tree, row, max_depth, min_rows):
    """The value at which a row stops, found one node at a time."""
    node = depth = 0
    while tree.children_left[node] >= 0:
        if depth == max_depth or tree.n_node_samples[node] < min_rows:
            break
        value = np.float32(row[tree.feature[node]])
        goes_left = value <= tree.threshold[node]
        if np.isnan(value):
            goes_left = tree.missing_go_to_left[node]
        node = tree.children_left[node] if goes_left else tree.children_right[node]
        depth += 1
    return tree.value[node, :, 0]


@pytest.mark.parametrize("kind", [RandomForestRegressor, ExtraTreesRegressor])
def test_inexact_members_stop_early_in_one_deep_forest(kind):
    X, y = table()
    X[::7, 0], y = np.nan, np.column_stack([y, y**2])
    grid = {
        "n_estimators": [2, 4],
        "max_depth": [None, 1, 4],
        "min_samples_split": [2, 7, 0.2],
    }
    family = Family(kind(random_state=3), grid, X, y, exact=False)
    assert family.fit.n_real_fits == 1
    deep = kind(n_estimators=4, random_state=3).fit(X, y)
    new = table(15, seed=1)[0]
    new[::4, 0] = np.nan
    members = family.members()
    for member in members:
        rows = {0.2: 24}.get(member.min_samples_split, member.min_samples_split)
        walks = [
            [walk(tree.tree_, row, member.max_depth, rows) for row in new]
            for tree in deep.estimators_[: member.n_estimators]
        ]
        np.testing.assert_allclose(member.predict(new), np.mean(walks, axis=0))
    assert_predicts_as(family, members, new)


@pytest.mark.parametrize(
    "estimator",
    [
        DecisionTreeRegressor(),
        DecisionTreeRegressor(criterion="absolute_error", min_samples_leaf=3),
        DecisionTreeRegressor(monotonic_cst=[1]),
        DecisionTreeRegressor(min_impurity_decrease=0.003),
        DecisionTreeRegressor(max_leaf_nodes=9),
        DecisionTreeClassifier(class_weight="balanced"),
        RandomForestRegressor(3, random_state=0),
        RandomForestRegressor(3, random_state=0, ccp_alpha=0.01),
        RandomForestRegressor(3, random_state=0, max_leaf_nodes=9),
        RandomForestClassifier(3, random_state=0),
    ],
    ids=repr,
)
def test_with_no_ties_to_break_an_inexact_member_is_its_own_fit(estimator):
    X, y = table(n_columns=1)
    if is_classifier(estimator):
        y = np.digitize(y, [-0.5, 0.8])
    grid = {"max_depth": [None, 1, 3], "min_samples_split": [2, 30, 1.0]}
    family = Family(estimator, grid, X, y, exact=False)
    if estimator.max_leaf_nodes is None:
        assert family.fit.n_real_fits == 1
    members = pickle.loads(pickle.dumps(family.members()))
    for ours, theirs in zip(members, family.own_fits()):
        assert_same_model(ours, theirs, X)
        assert (ours.decision_path(X)[0] != theirs.decision_path(X)[0]).nnz == 0


def test_cut_trees_are_distributed_as_shallow_ones():
    X, y = table(60)
    new = table(1, seed=5)[0]
    limits = {"max_depth": 3, "min_samples_split": 12}
    forest = RandomForestRegressor(n_estimators=400, max_features=1, random_state=0)
    grid = [{}, {name: [value] for name, value in limits.items()}]
    deep, cut = Family(forest, grid, X, y, exact=False).members()
    shallow = forest.set_params(random_state=1, **limits).fit(X, y)
    for measure in (
        lambda tree: tree.tree_.predict(np.float32(new)).item(),
        lambda tree: tree.tree_.node_count,
        lambda tree: tree.tree_.compute_feature_importances()[0],
    ):
        ours, theirs, uncut = (list(map(measure, f)) for f in (cut, shallow, deep))
        assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 0.01
        assert stats.ks_2samp(uncut, theirs, method="asymp").pvalue < 0.01


def test_one_exact_member_among_cut_ones():
    X, y = table()
    grid = {"max_depth": [None, 3], "n_estimators": [2, 8]}
    exact = [False, False, True, False]
    family = Family(
        RandomForestRegressor(random_state=0, max_features=1), grid, X, y, exact
    )
    members = family.members()
    assert_same_model(members[2], family.own_fits()[2], X)
    assert family.fit.n_real_fits == 10 / 8
    assert_predicts_as(family, members, X)


@pytest.mark.parametrize("estimator", [RandomForestRegressor(3), ExtraTreeRegressor()])
def test_unseeded_fits_follow_the_global_seed(estimator):
    X, y = table()
    state, predictions = np.random.get_state(), []
    try:
        for seed in (0, 0, 1):
            np.random.seed(seed)
            family = Family(estimator, {"max_depth": [2, 4]}, X, y)
            predictions.append(family.fit.predict(X))
    finally:
        np.random.set_state(state)
    np.testing.assert_array_equal(predictions[0], predictions[1])
    assert not np.array_equal(predictions[0], predictions[2])
    assert family.fit.n_real_fits == 1
    assert family.members()[0].random_state is None


def test_members_share_their_trees_in_memory_and_on_disk():
    X, y = table(300)
    grid = {"n_estimators": [4, 7, 10], "max_depth": [None, 90]}
    members = Family(RandomForestRegressor(random_state=0), grid, X, y).members()
    assert len(pickle.dumps(members)) < 1.1 * len(pickle.dumps(members[2]))
    loaded = pickle.loads(pickle.dumps(members))
    assert len({id(tree.tree_) for forest in loaded for tree in forest}) == 10


def test_members_share_cut_trees_in_any_order():
    X, y = table()
    grid = [{"max_depth": [2, None], "n_estimators": [size]} for size in (3, 5)]
    small, _, large, _ = Family(RandomForestRegressor(), grid, X, y).members()
    assert [tree.tree_ for tree in small] == [tree.tree_ for tree in large[:3]]


def test_predicting_together_evaluates_each_tree_once():
    X, y = table()
    family = Family(RandomForestRegressor(), {"n_estimators": [2, 3, 5]}, X, y)
    members, calls = family.members(), []

    class Counted:
        def __init__(self, nodes):
            self.nodes, self.apply = nodes, nodes.apply

        def predict(self, X):
            calls.append(self)
            return self.nodes.predict(X)

    counted = [Counted(tree.tree_) for tree in members[-1]]
    for member in members:
        for tree, nodes in zip(member, counted):
            assert tree.tree_ is nodes.nodes
            tree.tree_ = nodes
    family.kind.predict_together(members, X)
    assert len(calls) == len(set(calls)) == 5


@pytest.mark.parametrize("seed", range(N_DRAWS // 4))
def test_scattered_members_under_any_memory_allowance(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(_tree_store, "MEMORY_ALLOWANCE", rng.choice([0, 2e4, 1e7]))
    choices = {
        "max_depth": [1, 3, 6, None],
        "min_samples_split": [2, 10, 60],
        "max_features": [1, 2],
        "ccp_alpha": [0.0, 0.0, 0.001, 0.02],
    }
    estimator = DecisionTreeRegressor(random_state=0)
    if seed % 3:
        estimator = RandomForestRegressor(random_state=0)
        choices["n_estimators"] = [1, 2, 5]
    points = ParameterSampler(choices, 8, random_state=seed)
    grid = [{name: [value] for name, value in point.items()} for point in points]
    X, y = table()
    exact = rng.random(8) < rng.choice([0.2, 0.8])
    family = Family(estimator, grid, X, y, exact, n_jobs=1 + seed % 2)
    held = [j for j in range(8) if j not in family.fit.postponed]
    family.unfitted = [family.unfitted[j] for j in held]
    members = family.members()
    assert_predicts_as(family, members, X)
    for ours, theirs, is_exact in zip(members, family.own_fits(), exact[held]):
        if is_exact:
            assert_same_model(ours, theirs, X)
        for tree in trees_of(ours):
            nodes = tree.tree_
            assert nodes.max_depth <= (ours.max_depth or np.inf)
            split = nodes.children_left >= 0
            assert all(nodes.n_node_samples[split] >= ours.min_samples_split)


@pytest.mark.parametrize("exact", [False, True])
def test_pruned_trees_beyond_the_memory_allowance_are_postponed(exact, monkeypatch):
    monkeypatch.setattr(_tree_store, "MEMORY_ALLOWANCE", 0)
    X, y = table()
    grid = {"ccp_alpha": [1e-5, 2e-5, 3e-5]}
    family = Family(ExtraTreesRegressor(3, random_state=0), grid, X, y, exact)
    assert family.fit.postponed == [1, 2]
    del family.unfitted[1:]
    assert_predicts_as(family, family.own_fits(), X)


@pytest.mark.parametrize("name", RECIPE_ARGUMENTS)
def test_the_values_that_are_shared_are_those_that_a_fit_accepts(name):
    X, y = table(10)
    values = [None, "sqrt", "auto", -1, 0, 1, 2, 50, 0.0, 0.5, 0.6, 1.0, 2.0, np.inf]
    for value in values:
        try:
            is_accepted = bool(DecisionTreeRegressor(**{name: value}).fit(X, y))
        except ValueError:
            is_accepted = False
        assert RECIPE_ARGUMENTS[name](value) == is_accepted, value


def test_forests_beyond_the_memory_allowance_are_postponed(monkeypatch):
    monkeypatch.setattr(_tree_store, "MEMORY_ALLOWANCE", 0)
    X, y = table()
    grid = {"max_depth": [4, None, 5, 90], "n_estimators": [8, 10]}
    family = Family(ExtraTreesRegressor(random_state=0), grid, X, y)
    assert family.fit.postponed == [0, 1, 4, 5]
    assert family.fit.n_real_fits == 1
    del family.unfitted[4:6], family.unfitted[:2]
    members = family.members()
    for ours, theirs in zip(members, family.own_fits()):
        assert_same_model(ours, theirs, X)
    assert_predicts_as(family, members, X)


@pytest.mark.parametrize(
    ("own_jobs", "spare_jobs", "used"), [(None, 2, 2), (2, 1, 2), (3, 2, 3), (1, 1, 1)]
)
def test_jobs_are_used_but_change_nothing(own_jobs, spare_jobs, used, monkeypatch):
    X, y = table()
    grid = {"max_depth": [None, 3], "n_estimators": [2, 4]}
    expected = Family(RandomForestRegressor(random_state=0), grid, X, y).fit.predict(X)
    seen, real_grow = set(), builder.TreeBuilder.grow

    def grow(self, jobs, n_threads):
        seen.add(n_threads)
        return real_grow(self, jobs, n_threads)

    monkeypatch.setattr(builder.TreeBuilder, "grow", grow)
    monkeypatch.setattr(_ensembles, "ROWS_PER_THREAD", 10)
    forest = RandomForestRegressor(random_state=0, n_jobs=own_jobs)
    family = Family(forest, grid, X, y, n_jobs=spare_jobs)
    assert seen == {used}
    np.testing.assert_array_equal(family.fit.predict(X), expected)
    assert {member.n_jobs for member in family.members()} == {own_jobs}


@pytest.mark.parametrize("by_builder", [False, True])
def test_single_trees_grow_side_by_side(by_builder, monkeypatch):
    monkeypatch.setattr(trees, "_builder_pays", lambda *arguments: by_builder)
    X, y = table()
    tree = DecisionTreeRegressor(max_features=2, random_state=np.random.RandomState(0))
    grid = {"max_depth": [None, 80, 90, 2, 3, 4]}
    family = Family(tree, grid, sparse.csc_matrix(X), y, n_jobs=2)
    assert family.fit.n_real_fits == 5
    for ours, theirs in zip(family.members(), family.own_fits()):
        assert_same_model(ours, theirs, X)


@pytest.mark.parametrize("estimator", [RandomForestRegressor(2), ExtraTreeRegressor()])
def test_bad_rows_get_the_estimators_own_error(estimator):
    X, y = table()
    X = pd.DataFrame(X, columns=list("abcd"))
    family = Family(estimator, {"max_depth": [2, 3]}, X, y)
    for bad, message in [(X[list("bacd")], "same order"), (X + np.inf, "infinity")]:
        with pytest.raises(ValueError, match=message):
            family.fit.predict(bad)
        with pytest.raises(ValueError, match=message):
            family.kind.predict_together(family.members(), bad)


@pytest.mark.parametrize("n_draws", [0, 2])
def test_another_way_of_seeding_trees_is_declined(n_draws, monkeypatch):
    real_fit = RandomForestRegressor.fit

    def fit(self, X, y):
        for _ in range(n_draws * self.n_estimators):
            self.random_state.randint(100)
        return real_fit(self.set_params(random_state=0), X, y)

    monkeypatch.setattr(RandomForestRegressor, "fit", fit)
    with pytest.raises(Declined, match="one seed for each tree"):
        Family(RandomForestRegressor(), {"n_estimators": [2, 3]}, *table())


@pytest.mark.parametrize("kind", FORESTS + TREES)
def test_every_argument_is_classified(kind):
    assert inspect.signature(kind).parameters.keys() <= set(
        shared_fit_for(kind).arguments
    )
    assert unhonoured(shared_fit_for(kind), kind, kind().get_params()) is None


@pytest.mark.parametrize(
    ("kind", "name", "value"),
    [
        (RandomForestRegressor, "warm_start", "yes"),
        (RandomForestRegressor, "verbose", -1),
        (RandomForestRegressor, "max_features", "auto"),
        (RandomForestRegressor, "oob_score", max),
        (RandomForestRegressor, "n_estimators", 0),
        (RandomForestRegressor, "n_jobs", 0),
        (RandomForestRegressor, "random_state", -1),
        (RandomForestRegressor, "categorical_features", [0]),
        (RandomForestRegressor, "max_depth", 0),
        (RandomForestRegressor, "max_depth", 2.0),
        (RandomForestRegressor, "min_samples_split", 1),
        (RandomForestRegressor, "min_samples_split", 2.0),
        (DecisionTreeRegressor, "ccp_alpha", -0.1),
        (DecisionTreeRegressor, "criterion", object()),
    ],
)
def test_other_settings_are_not_honoured(kind, name, value):
    assert unhonoured(shared_fit_for(kind), kind, {name: value}).startswith(name)
