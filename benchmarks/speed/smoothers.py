"""Fit times of ridge, Lasso and kernel paths, in one process with each peer.

Usage: python -m benchmarks.speed.smoothers [CASE ...]

Time is wall time, with the refit. GridSearchCV runs with one job and with one for each
core, and its better time counts. Each case stops with an error unless the candidates'
results agree with the peer's. Memory is the peak of what numpy and Python hold.
"""

import argparse
import warnings
from functools import partial

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from benchmarks import public_tables, stored
from benchmarks.tables import linear_data, split
from benchmarks.timing import peak_megabytes, timed
from skaffine import QAggregatedRegressor, QAggregatedSearchCV

ALPHAS = np.logspace(-3, 3, 50)


class Case:
    """One data set and grid. Each peer is timed once, however many rows cite it."""

    def __init__(self, name, estimator, grid, X, y):
        self.name, self.arguments, self.data = name, (estimator, grid), (X, y)
        self._peers = {}

    def measure(self, model):
        fit = partial(model.fit, *self.data)
        return timed(fit)[0], peak_megabytes(fit), model

    def peer(self, name, *models):
        """A peer's name, its best time among some settings, its memory and its fit."""
        if name not in self._peers:
            times = [timed(partial(model.fit, *self.data))[0] for model in models]
            # For a search, memory is that of one candidate: it fits one at a time.
            small = clone(models[0])
            if isinstance(small, GridSearchCV):
                point = ParameterGrid(small.param_grid)[0]
                small.set_params(param_grid={k: [v] for k, v in point.items()})
            memory = peak_megabytes(partial(small.fit, *self.data))
            self._peers[name] = name, min(times), memory, models[0]
        return self._peers[name]

    def grid_search(self):
        searches = (GridSearchCV(*self.arguments, n_jobs=n) for n in (None, -1))
        return self.peer("GridSearchCV", *searches)

    def row(self, label, ours, peer, agree):
        seconds, megabytes, model = ours
        peer_name, peer_seconds, peer_megabytes, peer_model = peer
        agree(model, peer_model)
        return {
            "case": self.name,
            "estimator": label,
            "peer": peer_name,
            "seconds": seconds,
            "peer seconds": peer_seconds,
            "speed": peer_seconds / seconds,
            "MB": megabytes,
            "peer MB": peer_megabytes,
        }

    def search(self, jobs=(None,)):
        """Our search's best time among some numbers of jobs, its memory and its fit."""
        searches = (QAggregatedSearchCV(*self.arguments, n_jobs=n) for n in jobs)
        return min(map(self.measure, searches), key=lambda found: found[0])

    def against_grid_search(self, ours=None):
        return self.row(
            "search", ours or self.search(), self.grid_search(), same_scores
        )

    def against_ridge_cv(self):
        loo = self.measure(QAggregatedRegressor(*self.arguments, criterion="loo"))
        cp = self.measure(QAggregatedRegressor(*self.arguments))

        def same_error(ours, peer):
            found = loo[2].results_["criterion"].min() / len(self.data[1])
            assert_allclose(found, -peer.best_score_, rtol=1e-7)
            assert_allclose(ours.results_["rss"], loo[2].results_["rss"])

        peer = self.peer("RidgeCV", RidgeCV(ALPHAS))
        for label, ours in (("regressor, cp", cp), ("regressor, loo", loo)):
            yield self.row(label, ours, peer, same_error)


def same_scores(ours, peer):
    key = "mean_test_score"
    assert_allclose(ours.cv_results_[key], peer.cv_results_[key], atol=1e-7)


def ridge_case(n, p):
    return Case(f"ridge {n:,} x {p:,}", Ridge(), {"alpha": ALPHAS}, *linear_data(n, p))


def real_case(label, estimator, grid, table):
    """A search on up to 1,000 standardised samples of a public table."""
    X, y = split(*public_tables.arrays(table), 0, 1000)[:2]
    yield Case(f"{label}, {table}", estimator, grid, X, y).against_grid_search()


def tall():
    case = ridge_case(100_000, 100)
    yield case.against_grid_search()
    yield from case.against_ridge_cv()


def square():
    return ridge_case(20_000, 500).against_ridge_cv()


def wide():
    return ridge_case(500, 20_000).against_ridge_cv()


def ridge():
    return real_case("ridge", Ridge(), {"alpha": ALPHAS}, "diabetes")


def lasso():
    return real_case("Lasso", Lasso(), {"alpha": np.logspace(-4, 1, 8)}, "College")


def kernel_ridge():
    grid = {"alpha": np.logspace(-3, 0, 4), "gamma": np.logspace(-3, 0, 5)}
    return real_case("kernel ridge", KernelRidge(kernel="rbf"), grid, "diamonds")


def pca():
    grid = {"pca__n_components": range(5, 51, 5), "ridge__alpha": ALPHAS[::5]}
    pipeline = make_pipeline(StandardScaler(), PCA(), Ridge())
    return real_case("PCA and ridge", pipeline, grid, "meats")


def kernel_path():
    from himalaya.kernel_ridge import KernelRidgeCV

    X, y = linear_data(2000, 10)
    y, alphas = y + np.sin(2 * X[:, 0]), np.logspace(-3, 2, 30)
    plain = KernelRidge(kernel="rbf", gamma=0.1)
    case = Case("RBF 2,000 x 10", plain, {"alpha": alphas}, X, y)

    def same_choice(ours, peer):
        chosen = clone(plain).set_params(alpha=float(peer.best_alphas_[0]))
        assert_allclose(peer.predict(X), chosen.fit(X, y).predict(X), atol=1e-4)
        assert_allclose(chosen.alpha, ours.best_params_["alpha"], rtol=0.5)

    def same_residuals(ours, peer):
        rss = np.sum((y - peer.best_estimator_.predict(X)) ** 2)
        assert_allclose(ours.results_["rss"][peer.best_index_], rss, rtol=1e-7)

    search = case.search(jobs=(None, -1))
    yield case.against_grid_search(search)
    himalaya = KernelRidgeCV(alphas, kernel="rbf", kernel_params={"gamma": 0.1}, cv=5)
    yield case.row("search", search, case.peer("himalaya", himalaya), same_choice)
    for label, noise in ("regressor, cp", "auto"), ("regressor, noise given", 1.0):
        ours = case.measure(QAggregatedRegressor(*case.arguments, noise_variance=noise))
        yield case.row(label, ours, case.grid_search(), same_residuals)


CASES = {
    case.__name__: case
    for case in (ridge, lasso, kernel_ridge, pca, tall, square, wide, kernel_path)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    names = parser.parse_args().cases
    if set(names) - set(CASES):
        parser.error(f"Choose the cases from {', '.join(CASES)}.")
    warnings.simplefilter("ignore")
    rows = stored.show(row for name in names or CASES for row in CASES[name]())
    if not names:
        stored.save("smoothers", rows)


if __name__ == "__main__":
    main()
