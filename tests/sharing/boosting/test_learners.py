"""Trees that skip their checks are those of the booster's own fit, in every field."""

import numpy as np
import pytest
from sklearn import ensemble
from sklearn.base import clone
from sklearn.tree import DecisionTreeClassifier, DecisionTreeRegressor

from skaffine.sharing._boosting import learners
from tests.sharing.boosting.states import N_DRAWS, assert_same_state
from tests.sharing.own_fits import fit_alone, fit_shared
from tests.sharing.random_families import pick, some, table, with_data

KINDS = [
    ensemble.GradientBoostingRegressor,
    ensemble.GradientBoostingClassifier,
    ensemble.AdaBoostRegressor,
    ensemble.AdaBoostClassifier,
]


def n_usual_fits(monkeypatch, member, X, y, **params):
    """Compare a member with its own fit. Return how many trees ran their ``fit``."""
    own, calls = fit_alone(member, X, y, **params), []
    for kind in (DecisionTreeClassifier, DecisionTreeRegressor):

        def fit(tree, X, y, sample_weight=None, original=kind.fit, **more):
            calls.append(tree)
            return original(tree, X, y, sample_weight, **more)

        monkeypatch.setattr(kind, "fit", fit)
    shared = fit_shared([member], X, y, **params)
    assert_same_state(shared.fitted_estimator(0, clone(member)), own)
    return len(calls)


def random_booster(kind, rng, n_classes):
    growth = some(
        rng,
        max_features=[2, "sqrt", 0.7],
        max_leaf_nodes=[3, 6],
        min_impurity_decrease=[0.002],
        min_samples_leaf=[4, 0.06],
        min_samples_split=[9, 0.3],
        min_weight_fraction_leaf=[0.1],
    )
    growth["max_depth"] = pick(rng, 1, 3, None)
    seed = pick(rng, 1, np.random.RandomState(2))
    if "AdaBoost" in kind.__name__:
        tree = DecisionTreeClassifier(criterion=pick(rng, "gini", "entropy"))
        if not n_classes:
            tree = DecisionTreeRegressor(
                criterion=pick(rng, "absolute_error", "squared_error")
            )
        return kind(tree.set_params(**growth), n_estimators=9, random_state=seed)
    losses = {0: ["huber", "quantile"], 2: ["exponential"], 3: ["log_loss"]}[n_classes]
    options = some(rng, subsample=[0.6], loss=losses, n_iter_no_change=[2])
    return kind(n_estimators=9, random_state=seed, **growth, **options)


@pytest.mark.filterwarnings("ignore:divide by zero")  # AdaBoost, on weights of zero.
@pytest.mark.parametrize("seed", range(N_DRAWS))
@pytest.mark.parametrize("kind", KINDS)
def test_only_the_first_tree_is_fitted_as_usual(kind, seed, monkeypatch):
    rng = np.random.default_rng(seed)
    n_classes = pick(rng, 2, 3) if "Classifier" in kind.__name__ else 0
    member = random_booster(kind, rng, n_classes)
    data = with_data(rng, member, {}, ["float32"], n_classes)
    X = data.X.round(pick(rng, 0, 3))  # Rounded features give tied splits.
    y = np.array(["no", "yes", "maybe"])[data.y] if n_classes and seed % 2 else data.y
    params = {n: v.astype(pick(rng, "f4", "f8")) for n, v in data.params.items()}
    assert n_usual_fits(monkeypatch, member, X, y, **params) == 1


@pytest.mark.parametrize(
    "member",
    [
        KINDS[0](ccp_alpha=0.01),
        KINDS[2](DecisionTreeRegressor(max_depth=1, criterion="poisson")),
        KINDS[3](DecisionTreeClassifier(max_depth=1, class_weight={True: 2})),
        KINDS[3](DecisionTreeClassifier(max_depth=1, splitter="random")),
    ],
)
def test_trees_with_other_arguments_are_fitted_as_usual(member, monkeypatch):
    X, y = table()
    member = clone(member).set_params(n_estimators=9, random_state=0)
    assert n_usual_fits(monkeypatch, member, X, y > 10) > 1


@pytest.mark.parametrize("change", [lambda X: X + 1, lambda X: X.no_such_attribute])
def test_a_builder_that_has_changed_is_not_used(change, monkeypatch):
    original = learners._Trees._build
    monkeypatch.setattr(
        learners._Trees, "_build", lambda s, X, *rest: original(s, change(X), *rest)
    )
    member = KINDS[0](n_estimators=9, random_state=0)
    assert n_usual_fits(monkeypatch, member, *table()) == 9
