"""The candidates of ``QAggregatedRegressor()``: a ridge path that suits X."""

import numpy as np
from scipy import sparse
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ..._candidates.stage import Stage
from ..._linalg.design import decompose
from ..._linalg.rows import Rows
from ..._typing import Array, Estimator, Params

LENGTH = 40


def default_grid(root: Stage, weights: Array | None) -> tuple[Estimator, Params]:
    """Standardised ridge, from all but least squares to all but the mean."""
    scaler = StandardScaler(with_mean=not sparse.issparse(root.X))
    try:
        X = Rows.of(root.after(scaler, {"sample_weight": weights}).X)
        singular = decompose(X, root.Y[:, :1], weights, True, np.inf).singular
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{error}\nWith estimators=None, X must hold finite numbers. For text or "
            "gaps, pass a Pipeline that encodes and imputes, and a param_grid."
        ) from error
    top = singular.max(initial=0.0) ** 2 or 1.0
    bottom = (singular[singular**2 > 1e-10 * top] ** 2).min(initial=top)
    alphas = np.geomspace(max(1e-4 * bottom, 1e-10 * top), 1e3 * top, LENGTH)
    return make_pipeline(scaler, Ridge()), {"ridge__alpha": alphas.tolist()}
