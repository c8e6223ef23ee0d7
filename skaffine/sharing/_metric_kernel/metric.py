"""A metric that stretches the directions in which the target changes.

It is a vector, one factor for each column, or a matrix that multiplies the rows.
"""

import numpy as np

from ..._linalg.lapack import product
from ..._typing import Array
from .kernels import kernel_values, pairwise, solve_exactly

# The pilot fit, whose gradients are read. It is the same for every width and alpha.
_PILOT_WIDTH = 3.0
_PILOT_ALPHA = 0.1
# Manhattan gradients take no matrix product, so they are read at only so many rows.
_MANHATTAN_ROWS = 500
# A direction is dropped if its mean squared gradient is this share of the largest.
_FLAT = 1e-10


def apply_metric(Z: Array, metric: Array) -> Array:
    """Return the rows in coordinates where the metric is the plain distance."""
    if metric.ndim == 1:
        return Z * metric
    return product(Z, metric)


def typical_distance(rows: Array, weights: Array, geometry: str) -> float:
    """Return about how far apart two random rows are, or one if all are alike."""
    deviations = rows - np.average(rows, axis=0, weights=weights)
    if geometry == "manhattan":
        radius = np.average(np.abs(deviations).sum(axis=1), weights=weights)
    else:
        radius = np.average(np.sum(deviations**2, axis=1), weights=weights) ** 0.5
    return float(np.sqrt(2) * radius) or 1.0


def learn_metric(
    Z: Array, y: Array, weights: Array, geometry: str, full: bool, n_rounds: int
) -> Array:
    """Fit a kernel, take the metric from its gradients, and repeat.

    The rows must be in random order. The metric is returned up to a factor.
    """
    if full and geometry != "manhattan" and Z.shape[1] > len(Z):
        # Gradients lie in the span of the rows, which has fewer dimensions.
        basis = np.linalg.qr(Z.T)[0]
        within = learn_metric(Z @ basis, y, weights, geometry, full, n_rounds)
        return apply_metric(basis, within)
    metric = np.ones(Z.shape[1])
    if np.ptp(y) == 0:
        return metric
    y = (y - np.average(y, weights=weights)) / np.ptp(y)
    for _ in range(n_rounds):
        metric = metric / typical_distance(apply_metric(Z, metric), weights, geometry)
        gradients = _pilot_gradients(apply_metric(Z, metric), y, weights, geometry)
        # By the chain rule, these are the gradients with respect to Z.
        gradients = apply_metric(gradients, metric.T)
        gradients *= np.sqrt(weights[: len(gradients), None])
        if not gradients.any():
            break
        metric = _root_of_outer_products(gradients, full)
    return metric


def _pilot_gradients(rows: Array, y: Array, weights: Array, geometry: str) -> Array:
    """Gradients of a fit of ``exp(-distance)`` at the first rows, up to a factor.

    A kernel function has a kink at its own row, where it counts as flat.
    """
    if geometry != "manhattan":
        geometry = "euclidean"
    distances = pairwise(geometry, rows, rows)
    K = kernel_values("exponential", _PILOT_WIDTH, distances)
    coefficients, _ = solve_exactly(K.copy(), y, weights, [_PILOT_ALPHA])
    terms = K * coefficients[:, 0]
    if geometry == "manhattan":
        first = range(min(len(rows), _MANHATTAN_ROWS))
        return np.array([terms[i] @ np.sign(rows - rows[i]) for i in first])
    distances[distances == 0] = np.inf
    terms /= distances
    return product(terms, rows) - terms.sum(axis=1, keepdims=True) * rows


def _root_of_outer_products(gradients: Array, full: bool) -> Array:
    """R such that ``R R'`` is ``gradients' gradients``, or the diagonal of that."""
    if not full:
        return np.linalg.norm(gradients, axis=0)
    values, vectors = np.linalg.eigh(gradients.T @ gradients)
    kept = values > _FLAT * values[-1]
    return vectors[:, kept] * np.sqrt(values[kept])
