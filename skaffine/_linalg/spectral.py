"""Residuals of ridge-type fits from a complete orthonormal basis."""

import numpy as np

from .._data.memory import row_blocks
from .._typing import Array

# With no penalty, a row whose slack is below this is interpolated.
_INTERPOLATED = 1e-12


def expand(basis: Array, factors: Array, coordinates: Array) -> Array:
    """``basis @ diag(factors[:, j]) @ coordinates`` for all j, as (rows, j, target)."""
    scaled = factors[:, :, None] * coordinates[:, None, :]
    flat = scaled.reshape(len(scaled), scaled.shape[1] * scaled.shape[2])
    return (basis @ flat).reshape(basis.shape[0], *scaled.shape[1:])


def diagonals(basis: Array, factors: Array) -> Array:
    """The diagonal of ``basis @ diag(factors[:, j]) @ basis'`` for all j."""
    return np.vstack([basis[rows] ** 2 @ factors for rows in row_blocks(*basis.shape)])


def leave_one_out(
    basis: Array, inverses: Array, shifts: Array, coordinates: Array
) -> tuple[Array, Array, Array]:
    """Residuals, ``1 - leverage`` and leave-one-out residuals.

    ``inverses`` holds ``1 / (eigenvalue + shift)``, or zero for a direction left
    out. The basis spans all that is not an intercept, so the slack is a sum of small
    terms, and keeps its digits where ``1 - leverage`` would lose them. A row that is
    interpolated gets the limit as the shift goes to zero.
    """
    damping = np.where(inverses == 0, 1.0, shifts * inverses)
    residuals, slack = expand(basis, damping, coordinates), diagonals(basis, damping)
    top, bottom = residuals, slack
    if (limit := (shifts == 0) & (slack < _INTERPOLATED)).any():
        top = np.where(limit[:, :, None], expand(basis, inverses, coordinates), top)
        bottom = np.where(limit, diagonals(basis, inverses), bottom)
    return residuals, slack, top * reciprocal(bottom)[:, :, None]


def reciprocal(values: Array, where: Array | None = None) -> Array:
    """``1 / values``, with zero for a value that is zero or not selected."""
    where = values != 0 if where is None else where
    return np.divide(1.0, values, out=np.zeros(values.shape), where=where)
