"""Fit and save one of everything that a user may store, with what it predicts.

``test_pickles.py`` runs this script against the source of each release, so it may use
only what the first release has.
"""

import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
from sklearn.decomposition import PCA
from sklearn.ensemble import RandomForestRegressor
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

import skaffine
from skaffine import QAggregatedRegressor, QAggregatedSearchCV, models, procedures
from skaffine.smoothers import InSample

X = np.linspace(0, 1, 40)[:, None]
y = np.sin(6 * X[:, 0]) + 0.3 * np.random.default_rng(0).normal(size=40)
PIPELINE = Pipeline([("pca", PCA(1)), ("model", Ridge())])
GRID = {
    "model": [Ridge(), KernelRidge(kernel="rbf", gamma=9)],
    "model__alpha": [0.01, 0.1, 1],
}
MODELS = [
    models.AffineRegressor(np.eye(40) / 2),
    models.DiagonalFilter(),
    models.InterceptKernelRidge(kernel="rbf"),
    models.LocalRegressor(0.1),
    models.PinskerFilter(),
    models.ProjectionRegressor(4, basis="polynomial"),
    models.SmoothingSpline(1e-3),
]
ESTIMATORS = {
    "default regressor": QAggregatedRegressor(),
    "regressor on a grid": QAggregatedRegressor(PIPELINE, GRID, criterion="loo"),
    "regressor on a list": QAggregatedRegressor(MODELS, noise_variance=0.09),
    "search": QAggregatedSearchCV(PIPELINE, GRID),
    "search by two metrics": QAggregatedSearchCV(
        PIPELINE,
        GRID,
        scoring=["r2", "neg_mean_absolute_error"],
        refit="neg_mean_absolute_error",
    ),
    "search of forests": QAggregatedSearchCV(
        RandomForestRegressor(random_state=0),
        {"n_estimators": [2, 4], "max_depth": [1, 5]},
        penalty=0,
    ),
    "pipeline": make_pipeline(
        StandardScaler(), QAggregatedSearchCV(Ridge(), {"alpha": [1, 100]})
    ),
    **{type(model).__name__: model for model in MODELS},
}


def everything():
    fitted = {name: estimator.fit(X, y) for name, estimator in ESTIMATORS.items()}
    fits = np.column_stack([y / 2, 0 * y])
    return {
        "skaffine": skaffine.__file__,
        "estimators": fitted,
        "predictions": {name: each.predict(X) for name, each in fitted.items()},
        "scores": {name: each.score(X, y) for name, each in fitted.items()},
        "results": results_with_fields(
            skaffine.aggregate(fits, y, [20, 0], 0.09),
            procedures.denoise(y, 0.09),
            skaffine.theory.guarantee(fitted["regressor on a list"]),
            InSample(fits[:, :, None]),
        ),
    }


def results_with_fields(*results):
    """Each result with its text, which shows every field."""
    return [(result, repr(result)) for result in results]


if __name__ == "__main__":
    folder, saved = Path(sys.argv[1]), everything()
    (folder / "saved.pickle").write_bytes(pickle.dumps(saved))
    joblib.dump(saved, folder / "saved.joblib")
