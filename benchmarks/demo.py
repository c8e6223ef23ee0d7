"""A tour of skaffine beside GridSearchCV, on real data that scikit-learn ships.

Usage: python -m benchmarks.demo

Times are processor seconds on one thread, with five folds and the refit. Errors are on
test samples that no fit has seen, over several random splits. The tables are small, so
this is an illustration; the manual has the measurements.
"""

import argparse
from time import process_time

import numpy as np
from sklearn.base import clone
from sklearn.datasets import load_breast_cancer, load_diabetes, load_digits
from sklearn.ensemble import ExtraTreesClassifier, RandomForestClassifier
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.metrics import log_loss, mean_squared_error
from sklearn.model_selection import GridSearchCV, train_test_split
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import Pipeline
from sklearn.svm import SVC
from threadpoolctl import threadpool_limits

from skaffine import (
    ProjectionRegressor,
    QAggregatedBlend,
    QAggregatedRegressor,
    QAggregatedSearchCV,
)

N_SPLITS = 3


def timed_fit(estimator, X, y):
    """Fit a clone, and return it with the seconds that the fit took."""
    model, start = clone(estimator), process_time()
    model.fit(X, y)
    return model, process_time() - start


def heading(title, text):
    print(f"\n{title}\n{'=' * len(title)}\n{text}\n", flush=True)


def print_change(name, ours, theirs):
    """Print the mean relative change in test error, and its range over the splits."""
    changes = np.divide(ours, theirs) - 1
    print(
        f"\nTest error of {name}: {changes.mean():+.1%} on average, "
        f"{changes.min():+.1%} to {changes.max():+.1%} by split."
    )


def smoothers():
    candidates = [
        *(Ridge(alpha) for alpha in np.logspace(-3, 1, 10)),
        *(
            KernelRidge(alpha, kernel="rbf", gamma=gamma)
            for gamma in (1, 10)
            for alpha in np.logspace(-2, 1, 10)
        ),
        *(ProjectionRegressor(k, basis="pca") for k in range(1, 11)),
    ]
    heading(
        "1. Weigh linear smoothers, with no cross-validation",
        f"Diabetes progression, {len(candidates)} ridge, kernel ridge and projection "
        "candidates.\nQAggregatedRegressor fits each once, and weighs them by their "
        "hat matrices.",
    )
    X, y = load_diabetes(return_X_y=True)
    rivals = {
        "GridSearchCV": GridSearchCV(
            Pipeline([("model", Ridge())]),
            {"model": candidates},
            scoring="neg_mean_squared_error",
        ),
        "QAggregatedRegressor": QAggregatedRegressor(candidates),
    }
    seconds, errors = {name: [] for name in rivals}, {name: [] for name in rivals}
    for seed in range(N_SPLITS):
        X_train, X_test, y_train, y_test = train_test_split(X, y, random_state=seed)
        for name, estimator in rivals.items():
            model, spent = timed_fit(estimator, X_train, y_train)
            seconds[name].append(spent)
            errors[name].append(mean_squared_error(y_test, model.predict(X_test)))
    title = f"mean of {N_SPLITS} splits"
    print(f"{title:32}{'seconds':>8}{'faster':>8}{'test MSE':>10}")
    for name in rivals:
        spent = np.mean(seconds[name])
        ratio = np.mean(seconds["GridSearchCV"]) / spent
        print(f"{name:32}{spent:8.2f}{ratio:7.1f}x{np.mean(errors[name]):10.0f}")
    print_change("the mix", errors["QAggregatedRegressor"], errors["GridSearchCV"])
    print("\nThe last split's summary():")
    model.summary()


def classifier_search():
    forest = RandomForestClassifier(random_state=0)
    grid = {
        "n_estimators": [10, 20, 40],
        "max_depth": [4, 10, None],
        "min_samples_leaf": [1, 5],
    }
    heading(
        "2. Replace GridSearchCV",
        "Breast cancer diagnosis, 18 random forests. QAggregatedSearchCV shares trees\n"
        "among them. With halving, those that fall behind skip the remaining folds.",
    )
    X, X_test, y, y_test = train_test_split(
        *load_breast_cancer(return_X_y=True), random_state=0
    )
    rivals = {
        "GridSearchCV": GridSearchCV(forest, grid),
        "QAggregatedSearchCV": QAggregatedSearchCV(forest, grid),
        '  race="halving", exact=False': QAggregatedSearchCV(
            forest, grid, race="halving", exact=False
        ),
    }
    print(f"{'one split':32}{'seconds':>8}{'faster':>8}{'test accuracy':>15}")
    searches, seconds = [], []
    for name, estimator in rivals.items():
        search, spent = timed_fit(estimator, X, y)
        searches.append(search)
        seconds.append(spent)
        accuracy = search.score(X_test, y_test)
        print(f"{name:32}{spent:8.2f}{seconds[0] / spent:7.1f}x{accuracy:15.3f}")
    scores = [search.cv_results_["mean_test_score"] for search in searches[:2]]
    np.testing.assert_allclose(*scores, rtol=1e-12)
    print(
        "\nWithout the two options, every candidate's score equals GridSearchCV's.\n"
        "This grid has much to share. The README gives the gain on a typical one."
    )


def blend():
    trees = ExtraTreesClassifier(30, random_state=0)
    searches = {
        "SVC": GridSearchCV(SVC(), {"C": [1, 10], "gamma": [0.03, 0.1, 0.3]}),
        "neighbours": GridSearchCV(KNeighborsClassifier(), {"n_neighbors": [1, 3, 9]}),
        "trees": GridSearchCV(trees, {"max_depth": [8, None]}),
    }
    heading(
        "3. Blend models of different kinds",
        "Handwritten digits, 600 to train on. QAggregatedBlend cross-validates three\n"
        "grids, and mixes their probabilities. Its rival is their best candidate.\n"
        "These data are favourable: the typical gain is 3%, and some tables lose.",
    )
    X, y = load_digits(return_X_y=True)
    model = QAggregatedBlend(list(searches.items()), scoring="neg_log_loss")
    print(f"{'':5}{'weights':^36}{'test log loss':>22}")
    columns = [*searches, "best single", "blend"]
    print("split" + "".join(f"{name:>12}" for name in columns))
    losses = []
    for seed in range(N_SPLITS):
        X_train, X_test, y_train, y_test = train_test_split(
            X / 16, y, train_size=600, stratify=y, random_state=seed
        )
        model.fit(X_train, y_train)
        names = np.array(model.cv_results_["name"])
        weights = [model.weights_[names == name].sum() for name in searches]
        # With penalty=1, all the weight goes to one candidate.
        single = clone(model).set_params(penalty=1).fit(X_train, y_train)
        pair = single, model
        losses.append([log_loss(y_test, each.predict_proba(X_test)) for each in pair])
        print(f"{seed:5}" + "".join(f"{v:12.3f}" for v in [*weights, *losses[-1]]))
    theirs, ours = np.transpose(losses)
    print_change("the blend", ours, theirs)


def main():
    argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    ).parse_args()
    with threadpool_limits(1):
        smoothers()
        classifier_search()
        blend()


if __name__ == "__main__":
    main()
