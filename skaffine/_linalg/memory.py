"""How much memory a block of rows, or a square matrix, may take."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sklearn import get_config

# Blocks of this size stay in the processor's cache between operations.
_CACHE_BYTES = 2**22
# Fewer rows than this would leave matrix products waiting on memory.
_MIN_ROWS = 2048
# Tables of residuals above this size are recomputed in blocks, not kept.
_TABLE_BYTES = 2**26
_CGROUP_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


def working_bytes() -> int:
    """scikit-learn's ``working_memory``, in bytes."""
    return int(get_config()["working_memory"] * 2**20)


def row_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Slices of rows, for work that holds ``width`` numbers for each row."""
    row_bytes = 8 * max(width, 1)
    size = max(_MIN_ROWS, _CACHE_BYTES // row_bytes)
    size = max(1, min(size, min(working_bytes(), _TABLE_BYTES) // row_bytes))
    return (slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size))


def is_small(n_numbers: int) -> bool:
    """Whether a table of so many numbers is cheap to keep."""
    return 8 * n_numbers <= min(working_bytes(), _TABLE_BYTES)


def require_memory(n: int, copies: int, what: str) -> None:
    """Refuse, before allocating, n x n matrices that this machine cannot hold."""
    needed = 8 * copies * n * n
    if needed > _TABLE_BYTES and needed > (total := total_memory()):
        raise MemoryError(
            f"The {n} x {n} {what} takes {8 * n * n / 1e9:.1f} GB, and "
            f"{needed / 1e9:.1f} GB with its work space, but this machine has "
            f"{total / 1e9:.1f} GB. Use fewer rows, or approximate with "
            "make_pipeline(Nystroem(n_components=1000), Ridge())."
        )


def total_memory() -> float:
    """The machine's memory, or its container's limit; infinite if unknown."""
    limits = [float("inf")]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
