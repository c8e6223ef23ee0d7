"""The candidates of ``QAggregatedRegressor()``: a ridge path that suits X."""

import numpy as np
from scipy import sparse
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ..._candidates.candidate import Candidate
from ..._candidates.chain import Link
from ..._candidates.expansion import from_points
from ..._data.rows import Rows
from ..._engine.steps import apply_step
from ..._linalg.design import decompose
from .training import TrainingRows

LENGTH = 40


def default_candidates(data: TrainingRows) -> list[Candidate]:
    """Return standardised ridge, from nearly least squares to nearly the mean of y."""
    rows, weights = data.counted, data.weights
    params = {} if weights is None else {"sample_weight": weights}
    scaler = StandardScaler(with_mean=not sparse.issparse(rows.X))
    try:
        X = Rows.of(apply_step(rows, Link("", clone(scaler)), params).X)
        singular = decompose(X, rows.Y[:, :1], weights, True, np.inf).singular
    except (TypeError, ValueError) as error:
        raise type(error)(
            f"{error}\nWith estimators=None, X must hold finite numbers. For text or "
            "missing values, pass a Pipeline that encodes and imputes, and a "
            "param_grid."
        ) from error
    top = singular.max(initial=0.0) ** 2 or 1.0
    bottom = (singular[singular**2 > 1e-10 * top] ** 2).min(initial=top)
    alphas = np.geomspace(max(1e-4 * bottom, 1e-10 * top), 1e3 * top, LENGTH)
    points = [{"ridge__alpha": alpha} for alpha in alphas.tolist()]
    candidates = from_points(make_pipeline(scaler, Ridge()), points)
    candidates[0].template.fit_params = [params, params]
    return candidates
