"""What the behaviour of a user's function or class depends on."""

import builtins
import dis
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib import import_module
from importlib.util import resolve_name
from itertools import takewhile
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from .libraries import version_of

# With these, code can reach objects that it does not name.
_DYNAMIC_BUILTINS = ("eval", "exec", "globals", "__import__")
_DYNAMIC_ATTRIBUTES = {("sys", "modules"), ("importlib", "import_module")}
# In pandas, these read the caller's globals that a string names, as in "age > @LIMIT".
_EVALUATING_METHODS = frozenset({"eval", "query"})
# What Python records about a class or a module, some of it only when first asked.
_BOOKKEEPING = frozenset(
    """__annotate__ __annotate_func__ __annotations__ __annotations_cache__
    __builtins__ __cached__ __dataclass_fields__ __dataclass_params__ __dict__ __doc__
    __file__ __firstlineno__ __loader__ __module__ __orig_bases__ __parameters__
    __path__ __slotnames__ __spec__ __warningregistry__ __weakref__ _abc_impl
    """.split()  # noqa: SIM905
)


class NoKey(Exception):
    """Something cannot be keyed soundly. The message says what."""


class Attribute(NamedTuple):
    """A value that code reads from one of the user's modules."""

    module: str
    name: str
    value: Any


def namespace_of(owner: type | ModuleType) -> list[tuple[str, Any]]:
    """Return the attributes that a class or a module defines."""
    held = vars(owner)
    return [(name, held[name]) for name in sorted(held) if name not in _BOOKKEEPING]


def parts_of_code(code: CodeType) -> tuple[Any, ...]:
    """Return compiled code, without the file and lines that change in a notebook."""
    return (
        code.co_name,
        code.co_code,
        code.co_consts,
        code.co_names,
        code.co_varnames,
        code.co_freevars,
        code.co_cellvars,
        (code.co_argcount, code.co_posonlyargcount, code.co_kwonlyargcount),
        code.co_flags,
        getattr(code, "co_exceptiontable", b""),
    )


def bound_values(function: FunctionType) -> tuple[Any, ...]:
    """Return a function's defaults, attributes and closure."""
    closure = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or ()):
        with suppress(ValueError):  # The cell is empty.
            closure[name] = cell.cell_contents
    return function.__defaults__, function.__kwdefaults__, vars(function), closure


def values_read(function: FunctionType, code: CodeType) -> Iterator[tuple[Any, ...]]:
    """Yield the globals that a function's code names, and the modules it imports."""
    steps = [s for s in dis.get_instructions(code) if s.opname != "EXTENDED_ARG"]
    for position, step in enumerate(steps):
        if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS"):
            later = (steps[k] for k in range(position + 1, len(steps)))
            reads = takewhile(lambda s: s.opname in ("LOAD_ATTR", "LOAD_METHOD"), later)
            yield _global(function, step.argval, [read.argval for read in reads])
        elif step.opname == "IMPORT_NAME":
            level, names = steps[position - 2].argval, steps[position - 1].argval
            yield _imported(function, "." * level + step.argval, names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from values_read(function, constant)
    if not _EVALUATING_METHODS.isdisjoint(code.co_names):
        yield from _named_in_strings(function, code)


def _named_in_strings(
    function: FunctionType, code: CodeType
) -> Iterator[tuple[Any, ...]]:
    """The globals named in the code's strings, or in global strings that it reads."""
    held = function.__globals__
    values = *code.co_consts, *map(held.get, code.co_names)
    text = " ".join(value for value in values if isinstance(value, str))
    for name in sorted(held.keys() & re.findall(r"\w+", text)):
        yield name, held[name]


def _global(function: FunctionType, name: str, path: list[str]) -> tuple[Any, ...]:
    """A global. Of a user's module, only the attribute that is read counts."""
    if name not in function.__globals__:
        if name in _DYNAMIC_BUILTINS:
            raise NoKey(f"{function.__qualname__} uses {name}")
        return name, getattr(builtins, name, None)
    found = value = function.__globals__[name]
    for attribute in path:
        if not isinstance(value, ModuleType):
            break
        if (value.__name__, attribute) in _DYNAMIC_ATTRIBUTES:
            raise NoKey(f"{function.__qualname__} uses {value.__name__}.{attribute}")
        if version_of(value.__name__) or attribute not in vars(value):
            break
        found = Attribute(value.__name__, attribute, vars(value)[attribute])
        value = found.value
    if value is import_module:
        raise NoKey(f"{function.__qualname__} uses import_module")
    return name, found


def _imported(function: FunctionType, name: str, names: Any) -> tuple[Any, ...]:
    """What an import inside a function gives. A library is not imported for this."""
    name = resolve_name(name, function.__globals__.get("__package__"))
    if name.partition(".")[0] == "importlib":
        raise NoKey(f"{function.__qualname__} uses importlib")
    if version := version_of(name, is_imported=False):
        return name, version
    try:
        module = __import__(name, fromlist=names or ())
    except ImportError:
        return (name,)
    if not names:
        return (module,)
    return tuple(Attribute(name, each, getattr(module, each, None)) for each in names)
