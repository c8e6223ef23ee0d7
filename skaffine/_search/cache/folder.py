"""The files of the cache: a folder for each split, with files of one or more fits.

A file has a line with the keys of its candidates, a line with a checksum, and a pickle.
It is written under a temporary name and then renamed, so no reader sees part of one.
joblib's store would not do: it has no checksum, and finds an entry by one key only.
"""

import os
import pickle
import uuid
import zlib
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from joblib import Memory

from .keys import joined

_SUFFIX = ".entry"


def location_of(memory: Any) -> str | None:
    """Return the folder that a ``memory`` argument names, if it names one."""
    path = memory.location if isinstance(memory, Memory) else memory
    return path and os.path.abspath(os.path.expanduser(os.fsdecode(path)))


class Folder:
    """The entries of one split."""

    def __init__(self, location: str, key: str) -> None:
        # Here, ``clear`` and ``reduce_size`` of a joblib.Memory find the entries.
        self._path, self._key = os.path.join(location, "joblib", "skaffine", key), key
        self._names: dict[str, list[str]] | None = None

    def names_for(self, key: str) -> list[str]:
        """Return the entries that claimed to hold a key when this was first asked."""
        if self._names is None:
            self._names = {}
            for name in self._listing():
                path = os.path.join(self._path, name)
                with suppress(OSError), open(path, "rb") as file:
                    for each in file.readline().decode(errors="replace").split():
                        self._names.setdefault(each, []).append(name)
        return self._names.get(key, [])

    def read(self, name: str) -> tuple[list[str], Any]:
        """Return an entry's keys and its outcomes. A damaged entry has none."""
        with suppress(Exception), open(os.path.join(self._path, name), "rb") as file:
            head, checksum, body = file.readline(), file.readline(), file.read()
            if checksum == self._checksum(head, body):
                return head.decode().split(), pickle.loads(body)
        return [], ()

    def write(self, keys: Sequence[str], body: bytes) -> None:
        """Store a pickle under some keys, or raise OSError."""
        head = " ".join(keys).encode() + b"\n"
        temporary = os.path.join(self._path, f"{uuid.uuid4().hex}.tmp")
        if not os.path.isdir(self._path):
            os.makedirs(self._path, exist_ok=True)
        try:
            with open(temporary, "wb") as file:
                file.writelines([head, self._checksum(head, body), body])
            os.replace(temporary, os.path.join(self._path, joined(*keys) + _SUFFIX))
        except BaseException:
            with suppress(OSError):
                os.remove(temporary)
            raise

    def _listing(self) -> list[str]:
        with suppress(OSError):
            return sorted(n for n in os.listdir(self._path) if n.endswith(_SUFFIX))
        return []

    def _checksum(self, head: bytes, body: bytes) -> bytes:
        return b"%08x\n" % zlib.crc32(body, zlib.crc32(self._key.encode() + head))
