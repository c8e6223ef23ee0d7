"""How much memory a block of rows, or a square matrix, may take."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from sklearn import get_config

# Blocks of this size stay in the processor's cache between operations.
_CACHE_BYTES = 2**22
# Fewer rows than this would leave matrix products waiting on memory.
_MIN_ROWS = 2048
# Tables of residuals above this size are recomputed in blocks, not kept.
_TABLE_BYTES = 2**26
# A block of so many numbers stays in the cache while it is passed over many times.
_CACHED_NUMBERS = 2**16
TOO_LARGE = "its shared fit would not fit in memory"
_PROCESS = Path("/proc/self")
_CONTROL_GROUPS = Path("/sys/fs/cgroup")


class TooLargeError(MemoryError):
    """A refusal to allocate what this process could not hold."""


def working_bytes() -> int:
    """Return scikit-learn's ``working_memory``, in bytes."""
    return int(get_config()["working_memory"] * 2**20)


def row_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Return slices of rows, for work that holds ``width`` numbers for each row."""
    row_bytes = 8 * max(width, 1)
    size = max(_MIN_ROWS, _CACHE_BYTES // row_bytes)
    size = max(1, min(size, min(working_bytes(), _TABLE_BYTES) // row_bytes))
    return (slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size))


def cached_blocks(n_rows: int, width: int) -> Iterator[slice]:
    """Return slices of rows of ``width`` numbers, for repeated elementwise work."""
    size = max(1, _CACHED_NUMBERS // width)
    return (slice(i, min(i + size, n_rows)) for i in range(0, n_rows, size))


def small_table() -> int:
    """Return how many numbers a table may have and still be cheap to keep."""
    return min(working_bytes(), _TABLE_BYTES) // 8


def is_small(n_numbers: int) -> bool:
    """Return whether a table of so many numbers is cheap to keep."""
    return n_numbers <= small_table()


def n_affordable(each: int, ordinary: int = 0) -> int:
    """Return how many tables of ``each`` numbers may be held at once; at least one.

    Together they are small, or within the numbers that an ``ordinary`` fit holds.
    """
    return max(1, max(small_table(), ordinary) // each) if each else sys.maxsize


def has_room_for(n_numbers: int) -> bool:
    """Return whether so many numbers would fit in this process's memory."""
    return 8 * n_numbers <= _TABLE_BYTES or 8 * n_numbers <= total_memory()


def require_memory(n: int, copies: int, what: str) -> None:
    """Refuse, before allocating, n x n matrices that this process cannot hold."""
    n = int(n)
    needed = 8 * copies * n * n
    if not has_room_for(copies * n * n):
        raise TooLargeError(
            f"The {n} x {n} {what} takes {8 * n * n / 1e9:.1f} GB, and "
            f"{needed / 1e9:.1f} GB with its work space, but this process may use only "
            f"{total_memory() / 1e9:.1f} GB. Use fewer samples, or approximate with "
            "make_pipeline(Nystroem(n_components=1000), Ridge())."
        )


def total_memory() -> float:
    """Return the bytes that this process may use, or infinity if that is unknown.

    That is the least of the machine's memory, the limits of the process's control
    groups, and what is left of its address space.
    """
    limits = [_address_space_left()]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _limit_files():
        # A group without a limit has no such file, or has "max" in it.
        with suppress(OSError, ValueError):
            limits.append(int(path.read_text()))
    return min(limits)


def _limit_files() -> Iterator[Path]:
    """Yield the files that may limit the process's control group or any above it."""
    version_1 = version_2 = "/"
    with suppress(OSError, ValueError):
        for line in (_PROCESS / "cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers:
                version_2 = group
            elif "memory" in controllers.split(","):
                version_1 = group
    for folder in _group_and_ancestors(version_1):
        yield _CONTROL_GROUPS / "memory" / folder / "memory.limit_in_bytes"
    for folder in _group_and_ancestors(version_2):
        yield _CONTROL_GROUPS / folder / "memory.max"


def _group_and_ancestors(group: str) -> list[PurePosixPath]:
    """Return their folders below the mount, where a container has its own group."""
    folder = PurePosixPath(group.lstrip("/"))
    return [folder, *folder.parents]


def _address_space_left() -> float:
    """Return the limit that ``ulimit -v`` sets, less what is mapped already."""
    if sys.platform == "win32":
        return float("inf")
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return float("inf")
    with suppress(OSError, ValueError, IndexError):
        pages = int((_PROCESS / "statm").read_text().split()[0])
        limit -= pages * resource.getpagesize()
    return max(limit, 0)
