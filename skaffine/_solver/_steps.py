"""Two ways to lower ``w'Qw / 2 + linear'w`` over a small simplex."""

import numpy as np

from .._typing import Array

EPS = float(np.finfo(np.float64).eps)


def project(point: Array) -> Array:
    """The nearest point of the simplex."""
    point = point - point.max()
    ordered = np.sort(point)[::-1]
    levels = (np.cumsum(ordered) - 1) / np.arange(1, len(point) + 1)
    return np.maximum(point - levels.max(), 0.0)


def gradient_steps(Q: Array, linear: Array, start: Array, n_steps: int) -> Array:
    """Projected gradient with momentum, restarted whenever it points uphill."""
    # Only the curvature along the simplex limits the step.
    centred = Q - Q.mean(axis=0)
    centred -= centred.mean(axis=1, keepdims=True)
    lipschitz = np.linalg.norm(centred)
    if lipschitz <= EPS * Q.diagonal().max():
        return start
    weights, ahead, age = start, start, 0
    for _ in range(n_steps):
        new = project(ahead - (Q @ ahead + linear) / lipschitz)
        move = new - weights
        age = 0 if (ahead - new) @ move > 0 else age + 1
        weights, ahead = new, new + age / (age + 3) * move
    move = weights - start
    return weights if move @ (Q @ (start + move / 2) + linear) < 0 else start


def minimise_on_face(Q: Array, linear: Array, start: Array, free: Array) -> Array:
    """Newton steps over the ``free`` weights, dropping each that reaches zero."""
    weights = start.copy()
    while len(free) > 1:
        block, point = Q[np.ix_(free, free)], weights[free]
        gradient = block @ point + linear[free]
        direction = _newton_direction(block, gradient, int(point.argmax()))
        blocked = (point == 0) & (direction <= 0)
        if blocked.any():
            free = free[~blocked]
            continue
        falling = np.flatnonzero(direction < 0)
        if not len(falling):
            break
        room = point[falling] / -direction[falling]
        point = np.maximum(point + min(room.min(), 1.0) * direction, 0.0)
        if room.min() <= 1:
            point[falling[room.argmin()]] = 0.0
        weights[free] = point / point.sum()
        if room.min() > 1:
            break
        free = free[point > 0]
    return weights


def _newton_direction(Q: Array, gradient: Array, pivot: int) -> Array:
    """The Newton step that keeps the sum of the weights, by eliminating ``pivot``.

    Q is often singular. A ridge at rounding level turns a flat, descending
    direction into a very long step, which the caller cuts at the boundary.
    """
    rest = np.arange(len(Q)) != pivot
    cross = Q[rest, pivot]
    reduced = Q[np.ix_(rest, rest)] - cross - cross[:, None] + Q[pivot, pivot]
    slope = gradient[rest] - gradient[pivot]
    scale = np.sqrt(Q.diagonal()[rest] + Q[pivot, pivot] + EPS * np.abs(slope))
    scale[scale == 0] = 1.0
    reduced /= np.outer(scale, scale)
    ridge = 8 * EPS
    while True:
        shifted = reduced + ridge * np.eye(len(reduced))
        try:
            np.linalg.cholesky(shifted)
            step = np.linalg.solve(shifted, -slope / scale) / scale
            break
        except np.linalg.LinAlgError:
            ridge *= 10
    return np.insert(step, pivot, -step.sum())
