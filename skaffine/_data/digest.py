"""A short digest of the values in X, by which the training input is recognised."""

import hashlib
import re
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from .._typing import Array, Data
from .rows import Rows, loaded

_TEXT_ROWS = 4096


def digest(X: Data) -> str:
    """Return a digest that depends on the values and their order, not the container.

    Numbers are read a block of rows at a time, so X is never copied whole.
    """
    try:
        return _hashed(_row_checksums(Rows.of(X)))
    except (TypeError, ValueError):
        return _hashed(_texts(loaded(X)))


def _hashed(parts: Iterator[bytes]) -> str:
    found = hashlib.sha256()
    for part in parts:
        found.update(part)
    return found.hexdigest()


def _row_checksums(rows: Rows) -> Iterator[bytes]:
    """64 bits for each row, which is several times faster than hashing every byte."""
    yield f"{rows.shape[0]} x {rows.shape[1]}".encode()
    factors = np.arange(1, rows.shape[1] + 1, dtype=np.uint64)
    for odd in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
        factors = _folded(factors * np.uint64(odd))
    factors |= np.uint64(1)
    for _, block in rows.blocks():
        if sparse.issparse(block):
            block = sparse.csr_matrix(block, copy=True)
            block.sum_duplicates()
            running = np.zeros(block.nnz + 1, np.uint64)
            np.cumsum(_bits(block.data) * factors[block.indices], out=running[1:])
            sums = np.diff(running[block.indptr])
        else:
            sums = np.einsum("ij,j->i", _bits(block), factors)
        yield sums.astype("<u8").tobytes()


def _bits(values: Array) -> Array:
    return _folded((values + 0.0).view(np.uint64))  # Adding zero turns -0.0 into 0.0.


def _folded(bits: Array) -> Array:
    """Mix the high bits into the low, in place: a product would let them overflow."""
    bits ^= bits >> np.uint64(32)
    return bits


def _texts(X: Data) -> Iterator[bytes]:
    """Each row as text, without the addresses that change when it is loaded again."""
    cells = X if isinstance(X, list | tuple) else np.asarray(X)
    for start in range(0, len(cells), _TEXT_ROWS):
        texts = (
            repr(row.tolist() if isinstance(row, np.ndarray | np.generic) else row)
            for row in cells[start : start + _TEXT_ROWS]
        )
        yield re.sub(r" at 0x\w+", "", "\n".join(texts) + "\n").encode()
