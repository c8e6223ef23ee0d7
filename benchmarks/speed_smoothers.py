"""Fit times of ridge and kernel paths, in one process with each peer.

GridSearchCV runs with one job and with one for each core, and its better time counts.
"""

from functools import partial

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import HuberRegressor, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedRegressor, QAggregatedSearchCV

from .tables import linear_data
from .timing import peak_megabytes, timed

ALPHAS = np.logspace(-3, 3, 50)
COLUMNS = "{:34}{:>9}{:>7}{:>8}  {:24}{:>9}{:>9}{:>9}{:>7}"


class Case:
    """One data set and grid. Each peer is timed once, however many rows cite it."""

    def __init__(self, name, estimator, grid, X, y, ours_only):
        self.name, self.arguments, self.data = name, (estimator, grid), (X, y)
        self.ours_only, self._peers = ours_only, {}
        points = list(ParameterGrid(grid))
        self.plain = clone(estimator).set_params(**points[len(points) // 2])
        self.one_fit = timed(partial(self.plain.fit, X, y))[0]

    def measure(self, model):
        fit = partial(model.fit, *self.data)
        return timed(fit)[0], peak_megabytes(fit), model

    def peer(self, name, *models):
        """The best time among some settings of a peer, its memory, and its fit."""
        if name not in self._peers:
            times = [timed(partial(model.fit, *self.data))[0] for model in models]
            # For a search, memory is that of one candidate: it fits one at a time.
            small = clone(models[0])
            if isinstance(small, GridSearchCV):
                point = ParameterGrid(small.param_grid)[0]
                small.set_params(param_grid={k: [v] for k, v in point.items()})
            memory = peak_megabytes(partial(small.fit, *self.data))
            self._peers[name] = min(times), memory, models[0]
        return self._peers[name]

    def grid_search(self):
        searches = (GridSearchCV(*self.arguments, n_jobs=n) for n in (None, -1))
        return self.peer("GridSearchCV", *searches)

    def ridge_cv(self):
        return self.peer("RidgeCV", RidgeCV(ALPHAS))

    def report(self, label, ours, name, find_peer, floor, agree):
        cells = [f"{ours[0]:.3f}", f"{ours[0] / self.one_fit:.1f}", f"{ours[1]:.0f}"]
        if self.ours_only:
            cells += [""] * 5
        else:
            seconds, memory, peer = find_peer()
            agree(ours[2], peer)
            ratio = seconds / ours[0]
            missed = "" if ratio >= floor else " missed"
            cells += [name, f"{seconds:.3f}", f"{memory:.0f}", f"{ratio:.2f}x"]
            cells.append(f"{floor:g}x".rjust(7) + missed)
        print(COLUMNS.format(f"{self.name}: {label}", *cells), flush=True)

    def search(self, floor, jobs=(None,)):
        each = [
            self.measure(QAggregatedSearchCV(*self.arguments, n_jobs=n)) for n in jobs
        ]
        ours = min(each, key=lambda found: found[0])
        self.report(
            "search", ours, "GridSearchCV", self.grid_search, floor, same_scores
        )
        return ours

    def regressor_against_ridge_cv(self, floor):
        loo = self.measure(QAggregatedRegressor(*self.arguments, criterion="loo"))
        cp = self.measure(QAggregatedRegressor(*self.arguments))

        def same_error(ours, peer):
            found = loo[2].results_["criterion"].min() / len(self.data[1])
            assert_allclose(found, -peer.best_score_, rtol=1e-7)
            assert_allclose(ours.results_["rss"], loo[2].results_["rss"])

        for label, ours in (("cp", cp), ("loo", loo)):
            self.report(label, ours, "RidgeCV", self.ridge_cv, floor, same_error)


def same_scores(ours, peer):
    key = "mean_test_score"
    assert_allclose(ours.cv_results_[key], peer.cv_results_[key], atol=1e-7)


def tall(make):
    case = make(
        "ridge 100,000 x 100", Ridge(), {"alpha": ALPHAS}, *linear_data(100_000, 100)
    )
    case.search(100)
    case.regressor_against_ridge_cv(8)


def square(make):
    case = make(
        "ridge 20,000 x 500", Ridge(), {"alpha": ALPHAS}, *linear_data(20_000, 500)
    )
    case.regressor_against_ridge_cv(8)


def wide(make):
    case = make(
        "ridge 500 x 20,000", Ridge(), {"alpha": ALPHAS}, *linear_data(500, 20_000)
    )
    case.regressor_against_ridge_cv(1.3)


def diabetes(make):
    make(
        "ridge diabetes", Ridge(), {"alpha": ALPHAS}, *load_diabetes(return_X_y=True)
    ).search(15)


def kernel(make):
    X, y = linear_data(2000, 10)
    y, alphas = y + np.sin(2 * X[:, 0]), np.logspace(-3, 2, 30)
    case = make(
        "RBF 2,000 x 10", KernelRidge(kernel="rbf", gamma=0.1), {"alpha": alphas}, X, y
    )
    ours = case.search(12, jobs=(None, -1))

    def himalaya():
        from himalaya.kernel_ridge import KernelRidgeCV

        options = {"kernel": "rbf", "kernel_params": {"gamma": 0.1}, "cv": 5}
        return case.peer("himalaya", KernelRidgeCV(alphas, **options))

    def same_choice(ours, peer):
        chosen = clone(case.plain).set_params(alpha=float(peer.best_alphas_[0]))
        assert_allclose(peer.predict(X), chosen.fit(X, y).predict(X), atol=1e-4)
        assert_allclose(chosen.alpha, ours.best_params_["alpha"], rtol=0.5)

    def same_residuals(ours, peer):
        rss = np.sum((y - peer.best_estimator_.predict(X)) ** 2)
        assert_allclose(ours.results_["rss"][peer.best_index_], rss, rtol=1e-7)

    case.report("search", ours, "himalaya KernelRidgeCV", himalaya, 5, same_choice)
    for label, noise, floor in (
        ("automatic noise", "auto", 20),
        ("noise given", 1.0, 50),
    ):
        ours = case.measure(QAggregatedRegressor(*case.arguments, noise_variance=noise))
        case.report(
            label, ours, "GridSearchCV", case.grid_search, floor, same_residuals
        )


def pca(make):
    grid = {
        "pca__n_components": range(20, 201, 20),
        "ridge__alpha": np.logspace(-3, 3, 20),
    }
    pipeline = make_pipeline(StandardScaler(), PCA(), Ridge())
    make("PCA 20,000 x 200", pipeline, grid, *linear_data(20_000, 200)).search(
        50, (None, -1)
    )


def ordinary(make):
    """Grids in which no two candidates share work: the search's own overhead."""
    floor, jobs = round(1 / 1.15, 2), (None, -1)
    grid = {"alpha": np.logspace(-4, 0, 20)}
    make("Huber 5,000 x 20", HuberRegressor(), grid, *linear_data(5000, 20)).search(
        floor, jobs
    )
    forest = RandomForestRegressor(30, random_state=0)
    grid = {"max_features": [0.3, 0.6, 1.0], "min_samples_leaf": [1, 3, 5, 10]}
    make("forest 1,000 x 10", forest, grid, *linear_data(1000, 10)).search(floor, jobs)


CASES = {f.__name__: f for f in (tall, square, wide, diabetes, kernel, pca, ordinary)}


def run(names, ours_only):
    header = "case", "seconds", "fits", "MB", "peer", "seconds", "MB", "ratio", "floor"
    print(COLUMNS.format(*header))
    for name in names:
        CASES[name](partial(Case, ours_only=ours_only))
