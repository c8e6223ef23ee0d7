"""Least squares on every leading set of columns, from one QR factorisation."""

from collections.abc import Iterable

import numpy as np

from .._typing import Array

# A direction must keep this share of the columns that combine to give it. The
# directions are then orthonormal to about five digits at the very worst.
_MIN_SHARE = 1e-11


def triangular_factor(blocks: Iterable[Array]) -> Array:
    """R in the QR factorisation of row blocks, which are never stacked whole."""
    held: list[Array] = []
    for block in blocks:
        held.append(block)
        if sum(map(len, held)) >= 2 * block.shape[1]:
            held = [_stacked_factor(held)]
    return _stacked_factor(held)


def _stacked_factor(blocks: list[Array]) -> Array:
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def nested_fit(R: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Orthonormalise columns in their order, passing over those that add nothing.

    R is the triangular factor of the design followed by the targets, and is
    overwritten. ``noise`` bounds the norm of the rounding error in each column of
    the design. A column is dependent if the errors of the columns that explain it
    could account for the rest, so the decision does not depend on units.

    Return the independent columns ``kept``, an upper triangular ``mixing`` such that
    ``design[:, kept] @ mixing`` is orthonormal, and the targets in that basis.
    """
    width = len(noise)
    noise = noise + _MIN_SHARE * np.linalg.norm(R[:, :width], axis=0)
    mixing = np.zeros((min(len(R), width),) * 2)
    kept = np.empty(len(mixing), dtype=np.intp)
    rank = 0
    for j in range(width):
        if rank == len(mixing):
            break
        explained = mixing[:rank, :rank] @ R[:rank, j]
        rest = R[rank : j + 1, j:]
        if np.linalg.norm(rest[:, 0]) <= noise[j] + abs(explained) @ noise[kept[:rank]]:
            continue
        if len(rest) > 1:
            _reflect(rest)
        mixing[: rank + 1, rank] = np.append(-explained, 1.0) / R[rank, j]
        kept[rank] = j
        rank += 1
    return kept[:rank], mixing[:rank, :rank], R[:rank, width:].copy()


def _reflect(block: Array) -> None:
    """Apply the Householder reflection that clears the first column below its top."""
    normal = block[:, 0] / np.linalg.norm(block[:, 0])
    normal[0] += np.copysign(1.0, normal[0])
    block -= np.outer(normal / abs(normal[0]), normal @ block)
