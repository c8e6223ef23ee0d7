"""Telling installed libraries, which a version identifies, from the user's own code."""

import hashlib
import sys
import sysconfig
from contextlib import suppress
from functools import cache, lru_cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_CORE = ("numpy", "scipy", "sklearn", "skaffine")


def core_versions() -> list[Any]:
    """Return the versions that every result depends on."""
    return [sys.version_info[:3], *map(version_of, _CORE), _own_source()]


def version_of(module_name: Any, is_imported: bool = True) -> str | None:
    """Return the version of the library that has a module, or None for user code.

    Code outside the folders of installed packages is the user's, whatever version it
    claims. So is a package that is installed in editable mode.
    """
    top = str(module_name).partition(".")[0]
    module = sys.modules.get(top)
    if top in _CORE:
        return str(getattr(module, "__version__", "")) if is_imported else "core"
    place = _place_of(top)
    if not {"site-packages", "dist-packages"}.isdisjoint(Path(place).parts):
        declared = getattr(module, "__version__", None) if is_imported else None
        return declared if isinstance(declared, str) else _installed_version(top)
    homes = sysconfig.get_path("stdlib"), sys.base_prefix, sys.base_exec_prefix
    is_standard = place in ("built-in", "frozen") or place.startswith(homes)
    return "python" if is_standard and top in sys.stdlib_module_names else None


def source_of(module_name: str) -> str:
    """Return a digest of a module's file, which may be edited under one version."""
    top = module_name.partition(".")[0]
    file = getattr(sys.modules.get(module_name), "__file__", None) or ""
    if top in _CORE or top in sys.stdlib_module_names or not file.endswith(".py"):
        return ""
    with suppress(OSError):
        return hashlib.sha256(Path(file).read_bytes()).hexdigest()
    return ""


def _place_of(top: str) -> str:
    """The file or folder of a top-level module, found without importing it."""
    if top != "__main__":
        with suppress(ImportError, ValueError):
            if spec := find_spec(top):
                folders = spec.submodule_search_locations or ()
                return spec.origin or next(iter(folders), "")
    return ""


def _installed_version(top: str) -> str | None:
    with suppress(metadata.PackageNotFoundError):
        return metadata.version(top)
    with suppress(metadata.PackageNotFoundError):
        return " ".join(sorted(map(metadata.version, _distributions(top)))) or None
    return None


@lru_cache(maxsize=64)
def _distributions(top: str) -> list[str]:
    return list(metadata.packages_distributions().get(top, ()))


@cache
def _own_source() -> str:
    """A digest of this package, whose private classes the entries hold."""
    found = hashlib.sha256()
    for file in sorted(Path(__file__).parents[2].rglob("*.py")):
        found.update(file.read_bytes())
    return found.hexdigest()
