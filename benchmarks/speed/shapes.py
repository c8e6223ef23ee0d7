"""Searches at the shapes that suit sharing least, as ratios to GridSearchCV.

``python -m benchmarks.speed.scale --part shapes`` runs them. Each search is fitted and
predicts once, in a process of its own. Time is processor time, and memory is the
growth of that process.
"""

import multiprocessing
import warnings
from concurrent.futures import ProcessPoolExecutor
from time import process_time

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.ensemble import (
    GradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso, LinearRegression, Ridge
from sklearn.model_selection import GridSearchCV, LeaveOneOut
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import normalize
from sklearn.svm import SVC

from benchmarks.timing import process_growth
from skaffine import QAggregatedSearchCV

# A process grows by this many megabytes for reasons other than the search.
NOISE = 5.0


def table(n, p, *, words=0, targets=1, classes=0, frame=False):
    """Draw X and y. With ``words``, X is sparse, with that many terms in a row."""
    rng = np.random.default_rng(0)
    if words:  # A few terms are frequent and most are rare, as in text.
        terms = (p ** rng.random(n * words)).astype(int) - 1
        where = np.repeat(np.arange(n), words), terms
        X = normalize(sparse.csr_matrix((np.ones(n * words), where), shape=(n, p)))
    else:
        X = rng.normal(size=(n, p))
    signal = X @ rng.normal(size=p)
    y = np.squeeze(signal[:, None] / signal.std() + rng.normal(size=(n, targets)))
    if classes:
        y = y.argsort().argsort() * classes // n
    return pd.DataFrame(X) if frame else X, y


def cases():
    """Yield a label, an estimator, a grid, the shape and options of X, and ``cv``."""

    def alphas(count):
        return {"alpha": np.geomspace(0.1, 100, count)}

    ridge, kernel = Ridge(), KernelRidge(kernel="rbf")
    text, two = {"words": 50}, {"classes": 2}
    yield "Ridge, sparse", ridge, alphas(3), (1200, 1000), text, 3
    yield "Ridge, sparse", ridge, alphas(10), (3000, 50_000), text, 3
    yield "Ridge, sparse", ridge, alphas(3), (50_000, 900), {"words": 5}, 3
    yield "Ridge", ridge, alphas(2), (1200, 900), {}, 3
    yield "Ridge", ridge, alphas(2), (500_000, 5), {}, 3
    yield "Ridge, a frame", ridge, alphas(2), (3000, 500), {"frame": True}, 3
    yield "Ridge, 50 targets", ridge, alphas(30), (60, 10_000), {"targets": 50}, 3
    yield "Ridge, 1,000 targets", ridge, alphas(3), (2000, 20), {"targets": 1000}, 3
    yield "Ridge, 40 folds", ridge, alphas(2), (1000, 400), {}, 40
    yield "Ridge, leave-one-out", ridge, alphas(2), (100, 20), {}, LeaveOneOut()
    grid = {"fit_intercept": [True, False]}
    yield "LinearRegression, sparse", LinearRegression(), grid, (20_000, 500), text, 3
    grid = {"pca__n_components": [2, 300]}
    yield "PCA and Ridge", make_pipeline(PCA(), ridge), grid, (3000, 300), {}, 3
    yield "KernelRidge", kernel, alphas(1), (1500, 10), {}, 3
    yield "KernelRidge", kernel, alphas(2), (200, 20_000), {}, 3
    yield (
        "KernelRidge, 1,000 targets",
        kernel,
        alphas(20),
        (400, 5),
        {"targets": 1000},
        3,
    )
    process = GaussianProcessRegressor(RBF(), optimizer=None)
    yield "Gaussian process", process, {"alpha": [1e-10, 1e-9]}, (1200, 2), {}, 3
    yield "Lasso, sparse", Lasso(), alphas(50), (300, 2**18), text, 3
    grid = {"n_components": range(1, 11)}
    yield "PLS, 200 targets", PLSRegression(), grid, (60, 3000), {"targets": 200}, 3

    grid = {"max_depth": [8, 9, None]}
    forest = RandomForestRegressor(3, random_state=0)
    yield "forest, 300 targets", forest, grid, (2000, 3), {"targets": 300}, 2
    forest = RandomForestClassifier(5, random_state=0)
    yield "forest, 300 classes", forest, grid, (3000, 5), {"classes": 300}, 2
    yield "forest, sparse", forest, grid, (2000, 200_000), text | two, 2
    booster, grid = GradientBoostingClassifier(), {"n_estimators": [1, 5]}
    yield "boosting, 20 classes", booster, grid, (1000, 5), {"classes": 20}, 2
    booster, grid = HistGradientBoostingRegressor(), {"max_iter": [1, 30]}
    yield "histogram boosting", booster, grid, (50_000, 5), {}, 2
    grid = {"n_neighbors": [1, 500]}
    yield "500 neighbours", KNeighborsRegressor(), grid, (4000, 3), {}, 3
    yield "500 neighbours, votes", KNeighborsClassifier(), grid, (4000, 3), two, 3
    grid = {"n_neighbors": [3, 5]}
    yield "neighbours, sparse", KNeighborsRegressor(), grid, (3000, 20_000), text, 3
    yield "SVC", SVC(), {"C": [1, 2]}, (3000, 2), two, 3
    yield "SVC, sparse", SVC(), {"C": [1, 2]}, (1000, 20_000), text | two, 3


def cost(kind, estimator, grid, shape, options, cv):
    """Return the seconds and megabytes that a search takes to fit and predict."""
    X, y = table(*shape, **options)
    scoring = None if "classes" in options else "neg_mean_squared_error"
    search = kind(estimator, grid, cv=cv, scoring=scoring)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        kind(Ridge(), {"alpha": [1, 2]}).fit(*table(20, 2))  # Finish the imports.
        start = process_time()
        megabytes, _ = process_growth(lambda: search.fit(X, y).predict(X))
    return process_time() - start, max(megabytes, NOISE)


def shapes():
    """Yield each case's costs for GridSearchCV and for us, and their ratios."""
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload([__name__])
    for label, estimator, grid, (n, p), *rest in cases():
        costs = []
        for kind in GridSearchCV, QAggregatedSearchCV:
            with ProcessPoolExecutor(1, context) as pool:
                job = pool.submit(cost, kind, estimator, grid, (n, p), *rest)
                costs.append(job.result())
        (seconds, memory), (our_seconds, our_memory) = costs
        yield {
            "case": label,
            "samples": n,
            "features": p,
            "seconds": our_seconds,
            "MB": our_memory,
            "time ratio": our_seconds / seconds,
            "memory ratio": our_memory / memory,
        }
