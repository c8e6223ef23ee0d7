"""Digests of all that an object holds, code included, which are equal across runs.

A pickle names a class or a function, and so stays the same when that is edited. Here
only a library's objects go by name, with the library's version. The user's go by their
compiled code, and by all that this code can reach.
"""

import copyreg
import hashlib
import os
import sys
import types
from collections.abc import Iterator
from functools import cache, cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from ..._data.rows import is_dask
from ..._typing import Array
from .code import (
    Attribute,
    NoKey,
    bound_values,
    namespace_of,
    parts_of_code,
    values_read,
)
from .libraries import source_of, version_of

_SCALARS = frozenset({type(None), bool, int, float, complex, str, bytes})
_CODE = (type, types.FunctionType, types.ModuleType)
_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType)
_BLOCK_BYTES = 2**22


class Digests:
    """Computes digests. Objects must not change while one instance is in use.

    Attributes
    ----------
    imported : set of (str, str)
        The user's modules and their attributes that were met, and that a worker would
        import for itself. An empty attribute stands for the whole module.
    """

    def __init__(self) -> None:
        self.version_of, self.source_of = cache(version_of), cache(source_of)
        self.imported: set[tuple[str, str]] = set()
        # By id. Each object is held too, so that its id is not used again.
        self._known: dict[int, tuple[Any, str]] = {}

    def of(self, value: Any) -> str:
        """Return the digest of a value, or raise NoKey."""
        stream = _Stream(self, is_code=isinstance(value, _CODE))
        try:
            stream.write(value)
        except (NoKey, MemoryError):
            raise
        except Exception as error:  # Any __reduce__ may raise anything.
            raise NoKey(f"{type(error).__name__}: {error}") from error
        return stream.state.hexdigest()[:32]

    def remembered(self, value: Any) -> str:
        """Return the digest of a value that is met many times."""
        if id(value) not in self._known:
            self._known[id(value)] = value, self.of(value)
        return self._known[id(value)][1]


class _Stream:
    """Hashes a graph of objects. One that is met again is written as its number."""

    def __init__(self, digests: Digests, is_code: bool) -> None:
        self._digests, self._is_code = digests, is_code
        self._seen: dict[int, tuple[int, Any]] = {}
        self.state = hashlib.sha256()

    def write(self, value: Any) -> None:
        kind = type(value)
        is_flat = kind in (list, tuple) and _SCALARS.issuperset(map(type, value))
        if is_flat or kind in _SCALARS:
            self._text(repr(value))
        elif kind is tuple:
            self._text(f"tuple of {len(value)}")
            for item in value:
                self.write(item)
        elif kind in (np.ndarray, np.memmap) and not value.dtype.hasobject:
            self._array(value)
        elif isinstance(value, np.dtype):
            self._text(f"dtype {value!r} {value.str}")
        elif isinstance(value, _CODE) and not self._is_code:
            self._text(f"code {self._digests.remembered(value)}")
        elif id(value) in self._seen:
            self._text(f"object {self._seen[id(value)][0]}")
        else:
            self._seen[id(value)] = len(self._seen), value
            self._text(f"a {kind.__name__}")
            self.write(self._library_name(value) or self._parts(value))

    def _text(self, text: str) -> None:
        self.state.update(f"{len(text)}:{text}".encode(errors="surrogatepass"))

    def _array(self, array: Array) -> None:
        self._text(f"array {array.dtype!r} {array.dtype.str} {array.shape}")
        rows = np.atleast_1d(array)
        step = max(1, _BLOCK_BYTES // max(rows[:1].nbytes, 1))
        for start in range(0, len(rows) if rows.nbytes else 0, step):
            block = np.ascontiguousarray(rows[start : start + step])
            self.state.update(block.reshape(-1).view(np.uint8).data)

    def _library_name(self, value: Any) -> tuple[Any, ...] | None:
        """The name and version of a module, class or function of a library."""
        if isinstance(value, types.ModuleType):
            name, modules = "", [value.__name__]
        elif isinstance(value, np.ufunc):
            name, modules = value.__name__, ["numpy", "scipy.special"]
        elif callable(value) and isinstance(getattr(value, "__qualname__", 0), str):
            name, modules = value.__qualname__, [getattr(value, "__module__", "")]
        else:
            return None
        for module in modules:
            path = name.split(".") if name else []
            found = reduce(
                lambda a, b: getattr(a, b, None), path, sys.modules.get(module)
            )
            # A few classes, such as that of functions, are not found by their names.
            is_built_in = module == "builtins" and isinstance(value, type)
            if is_built_in and not value.__flags__ & 1 << 9:  # Not made at run time.
                found = value
            if found is value and (version := self._digests.version_of(module)):
                return "library", module, name, version, self._digests.source_of(module)
        return None

    def _parts(self, value: Any) -> Any:
        """Simpler values that together determine this one."""
        kind = type(value)
        if kind is list:
            return tuple(value)
        if kind in (dict, types.MappingProxyType):
            return tuple(value), tuple(value.values())
        if kind in (set, frozenset):
            return sorted(map(self._digests.of, value))
        if isinstance(value, _CODE):
            return self._parts_of_code(value)
        if kind is Attribute:
            self._note(value.module, value.name)
            return tuple(value)
        if kind is types.CodeType:
            return parts_of_code(value)
        if kind is types.MethodType:
            return value.__func__, value.__self__
        if kind in (staticmethod, classmethod):
            return value.__func__
        if kind is property:
            return value.fget, value.fset, value.fdel
        if kind is cached_property:
            return value.func
        if kind in _SLOTS:
            return value.__name__
        if kind is object or value is os.environ:
            return None
        return tuple(_parts_of_data(value)) or self._parts_of_instance(value)

    def _note(self, module: str, name: str) -> None:
        """Remember a name, if it is in a module that can be imported, of the user's."""
        held = getattr(sys.modules.get(module), "__dict__", {})
        is_named = held.get("__spec__") and (not name or name in held)
        if is_named and module != "__main__" and not self._digests.version_of(module):
            self._digests.imported.add((module, name))

    def _parts_of_code(self, value: Any) -> tuple[Any, ...]:
        if isinstance(value, types.ModuleType):
            self._note(value.__name__, "")
            return value.__name__, namespace_of(value)
        if "<" not in value.__qualname__:  # A local class or a lambda is sent whole.
            self._note(value.__module__, value.__qualname__.partition(".")[0])
        if isinstance(value, type):
            return value.__name__, type(value), value.__bases__, namespace_of(value)
        # A decorator copies ``__module__``, so only the globals tell whose code it is.
        code, home = value.__code__, value.__globals__.get("__name__")
        read = self._digests.version_of(home) or tuple(values_read(value, code))
        return code, bound_values(value), read

    def _parts_of_instance(self, value: Any) -> tuple[Any, ...]:
        """What a pickle would hold, and whatever a user's class leaves out of that."""
        kind = type(value)
        reducer: Any = copyreg.dispatch_table.get(kind)
        recipe = reducer(value) if reducer else value.__reduce_ex__(4)
        is_library = self._digests.version_of(kind.__module__)
        own = None if is_library else getattr(value, "__dict__", None)
        if not isinstance(recipe, str):
            items = (None if each is None else list(each) for each in recipe[3:5])
            return kind, *recipe[:3], *items, own
        if hasattr(value, "__wrapped__"):  # Such as the result of functools.cache.
            return kind, value.__wrapped__, own
        if callable(value):
            raise NoKey(f"the code of {recipe} cannot be read")
        return kind, recipe, own


def _parts_of_data(value: Any) -> Iterator[Any]:
    """The values of a table, where its pickle also shows how it happens to be held."""
    kind = type(value)
    is_pandas = kind.__module__.partition(".")[0] == "pandas"
    if kind is np.ndarray:
        yield from (value.dtype, value.shape, value.ravel().tolist())
    elif sparse.issparse(value) and value.format in ("csr", "csc"):
        yield from (kind, value.shape, value.data, value.indices, value.indptr)
    elif is_pandas and kind.__name__ == "DataFrame":
        yield from (value.columns, value.index, value.attrs)
        yield from (_column(column) for _, column in value.items())
    elif is_pandas and kind.__name__ == "Series":
        yield from (value.name, value.index, value.attrs, _column(value))
    elif is_pandas and kind.__name__ == "Index":
        yield from (value.name, _column(value))
    elif is_dask(value):  # Its graph may read files, which change.
        yield value.chunks
        for block in np.ndindex(value.numblocks):
            yield Digests().of(value.blocks[block].compute())


def _column(column: Any) -> tuple[Any, ...]:
    is_plain = isinstance(column.dtype, np.dtype)
    values = column.to_numpy() if is_plain else column.tolist()
    return type(column), column.dtype, values
