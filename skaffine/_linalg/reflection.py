"""Exact removal of the constant direction, for models with an intercept."""

import numpy as np

from .._data.memory import row_blocks
from .._typing import Array


class Reflection:
    """The Householder map H that turns a non-negative direction into the first axis.

    Centring leaves the constant as an eigenvector with a rounding error for its
    eigenvalue, mixed with any other null vector. After H it is a row to be dropped.
    """

    def __init__(self, direction: Array) -> None:
        vector = direction / np.linalg.norm(direction)
        vector[0] += 1.0
        self._vector = vector / np.sqrt(vector[0])

    def apply(self, matrix: Array) -> Array:
        """Overwrite a matrix with ``H @ matrix``. H is its own inverse."""
        product = self._vector @ matrix
        for rows in row_blocks(*matrix.shape):
            matrix[rows] -= self._vector[rows, None] * product
        return matrix

    def apply_both_sides(self, matrix: Array) -> Array:
        """Overwrite a symmetric matrix with ``H @ matrix @ H``."""
        v = self._vector
        other = matrix @ v
        other -= (v @ other) / 2 * v
        for rows in row_blocks(*matrix.shape):
            matrix[rows] -= v[rows, None] * other + other[rows, None] * v
        return matrix

    def restore(self, rest: Array) -> Array:
        """Map columns that lack the first axis back to the original rows."""
        return self.apply(np.vstack([np.zeros(rest.shape[1]), rest]))
