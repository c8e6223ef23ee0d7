"""Everyday grids: the estimators and values that regression searches tune most."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import GradientBoostingRegressor, RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Lasso
from sklearn.svm import SVR


@dataclass(frozen=True)
class Grid:
    """A search, and how fast it should be.

    ``make`` returns the estimator, seeded and on one thread. ``floor`` is the least
    ratio of GridSearchCV's time to ours, with ``exact`` as given. ``tables`` are where
    the speed benchmark runs it: the costlier the grid, the narrower the table, so that
    GridSearchCV ends within minutes.
    """

    label: str
    make: Callable
    values: dict
    floor: float
    tables: tuple[str, ...]
    exact: bool = True


def forest():
    return RandomForestRegressor(random_state=0)


def gradient_boosting():
    return GradientBoostingRegressor(random_state=0)


def xgboost():
    from xgboost import XGBRegressor

    return XGBRegressor(n_jobs=1, random_state=0)


def kernel_ridge():
    return KernelRidge(kernel="rbf")


DEPTHS = [None, 10, 20]
SMALL_FOREST = {"n_estimators": [50, 100, 200], "max_depth": DEPTHS}
LARGE_FOREST = {
    "n_estimators": [50, 100, 150],
    "max_depth": DEPTHS,
    "min_samples_split": [2, 5, 10],
    "min_samples_leaf": [1, 2, 4],
}
GRIDS = {
    "forest": Grid(
        "forest, exact=False", forest, SMALL_FOREST, 3.5, ("wine_red",), exact=False
    ),
    "forest_seeded": Grid("forest, seeded", forest, SMALL_FOREST, 1.7, ("wine_red",)),
    "forest_large": Grid(
        "large forest, exact=False", forest, LARGE_FOREST, 10, ("airfoil",), exact=False
    ),
    "gradient_boosting": Grid(
        "gradient boosting",
        gradient_boosting,
        {
            "n_estimators": [50, 100, 200],
            "learning_rate": [0.05, 0.1, 0.2],
            "max_depth": [3, 5, 7],
        },
        1.5,
        ("concrete",),
    ),
    "xgboost": Grid(
        "XGBoost",
        xgboost,
        {
            "n_estimators": [100, 200, 300],
            "learning_rate": [0.01, 0.05, 0.1],
            "max_depth": [3, 5, 7],
        },
        1.7,
        ("cpu_act",),
    ),
    "lasso": Grid(
        "Lasso", Lasso, {"alpha": np.logspace(-4, 1, 8)}, 4, ("cpu_act", "parkinsons")
    ),
    "kernel_ridge": Grid(
        "RBF kernel ridge",
        kernel_ridge,
        {"alpha": np.logspace(-3, 0, 4), "gamma": np.logspace(-3, 0, 5)},
        3,
        ("cpu_act", "parkinsons"),
    ),
    # Nothing is shared here, so the aim is only to cost at most 15% more.
    "svr": Grid(
        "SVR",
        SVR,
        {"C": [0.1, 1, 10], "epsilon": [0.1, 0.5], "gamma": [0.01, 0.1, 1]},
        round(1 / 1.15, 2),
        ("cpu_act",),
    ),
}
