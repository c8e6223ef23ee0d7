"""Fit times beside each peer's, in one process, on the same data and grid.

Usage: python -m benchmarks.speed [CASE ...] [--ours-only]

GridSearchCV runs with one job and with one for each core, and its better time counts.
Each case stops with an error unless the candidates' results agree with the peer's.
"""

import argparse
from functools import partial

import numpy as np
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, Ridge, RidgeCV
from sklearn.model_selection import GridSearchCV, ParameterGrid
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skaffine import QAggregatedRegressor, QAggregatedSearchCV, aggregate

from .timing import peak_megabytes, timed

ALPHAS = np.logspace(-3, 3, 50)
COLUMNS = "{:34}{:>9}{:>7}{:>8}  {:24}{:>9}{:>9}{:>9}{:>7}"


def linear_data(n, p):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, p))
    return X, X @ rng.normal(size=p) / np.sqrt(p) + rng.normal(size=n)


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
    floor, jobs = round(1 / 1.15, 2), (None, -1)
    grid = {"alpha": np.logspace(-4, 0, 20)}
    make("Lasso 5,000 x 200", Lasso(), grid, *linear_data(5000, 200)).search(
        floor, jobs
    )
    forest = RandomForestRegressor(30, random_state=0)
    grid = {
        "max_depth": [4, 8, None],
        "max_features": [0.3, 0.6],
        "min_samples_leaf": [1, 5],
    }
    make("forest 1,000 x 10", forest, grid, *linear_data(1000, 10)).search(floor, jobs)


def solver(make):
    """A path of 1,000 ridge fits. Peers get their matrix ready-made, untimed."""
    import clarabel
    import osqp
    from scipy import sparse

    X, y = linear_data(2000, 300)
    U, s, _ = np.linalg.svd(X / np.arange(1, 301) ** 0.5, full_matrices=False)
    gains = s[:, None] ** 2 / (s[:, None] ** 2 + np.logspace(-2, 4, 1000))
    fitted, traces = U @ (gains * (U.T @ y)[:, None]), gains.sum(axis=0)
    R, m = y[:, None] - fitted, len(traces)
    G = R.T @ R
    linear, goal = G.diagonal() / 2 + 2 * traces, 1e-6 * G.diagonal().min() / len(y)
    scale = G.diagonal().min()
    P, q = sparse.csc_matrix(np.triu(G / scale)), linear / scale
    A = sparse.vstack([np.ones((1, m)), -sparse.eye(m)], format="csc")

    def gap(weights):
        weights = np.maximum(weights, 0) / np.maximum(weights, 0).sum()
        gradient = G @ weights + linear
        return gradient @ weights - gradient.min()

    def by_clarabel(tol):
        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
        cones = [clarabel.ZeroConeT(1), clarabel.NonnegativeConeT(m)]
        return (
            clarabel.DefaultSolver(P, q, A, np.eye(m + 1)[0], cones, settings).solve().x
        )

    def by_osqp(tol):
        problem, lower = osqp.OSQP(), np.r_[1, np.full(m, -np.inf)]
        options = {"eps_abs": tol, "eps_rel": tol, "verbose": False, "time_limit": 10}
        problem.setup(P, q, A, lower, np.eye(m + 1)[0], polishing=True, **options)
        return problem.solve(raise_error=False).x

    seconds, result = timed(partial(aggregate, fitted, y, traces, 1.0))
    assert gap(result.weights) <= goal
    print(f"solver, M = 1,000: {seconds:.4f} s to a gap under {goal:.1e}; floor 10x")
    for name, solve in (("Clarabel", by_clarabel), ("OSQP", by_osqp)):
        # The loosest tolerance that reaches the same gap is the peer's best setting.
        for tol in 10.0 ** -np.arange(6, 14):
            took, weights = timed(partial(solve, tol))
            if gap(weights) <= goal or took > 9:
                break
        print(f"  {name}: {took:.3f} s, {took / seconds:.0f}x, gap {gap(weights):.1e}")


CASES = {
    f.__name__: f for f in (tall, square, wide, diabetes, kernel, pca, ordinary, solver)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=", ".join(CASES))
    parser.add_argument("--ours-only", action="store_true", help="skip the peers")
    arguments = parser.parse_args()
    print(
        COLUMNS.format(
            "case", "seconds", "fits", "MB", "peer", "seconds", "MB", "ratio", "floor"
        )
    )
    for name in arguments.cases or CASES:
        CASES[name](partial(Case, ours_only=arguments.ours_only))


if __name__ == "__main__":
    main()
