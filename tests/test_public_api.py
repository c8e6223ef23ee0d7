"""The public names, their signatures, and the modules that pickles name.

To add to the API, add its lines to public_api.txt; run this file to print them all.
Changing or removing a line breaks users' programs or their saved models.
"""

import importlib
import inspect
import pkgutil
from pathlib import Path

from sklearn.base import BaseEstimator

import skaffine


def signature(function):
    plain = inspect.signature(function)
    parameters = [p.replace(annotation=p.empty) for p in plain.parameters.values()]
    return plain.replace(parameters=parameters, return_annotation=plain.empty)


def members(kind):
    for name, member in inspect.getmembers(kind):
        owner = next((base for base in kind.__mro__ if name in vars(base)), object)
        generated = name.startswith("set_") and name.endswith("_request")
        if owner.__module__.startswith("skaffine") and name[0] != "_" and not generated:
            is_method = inspect.isfunction(member) or inspect.ismethod(member)
            yield name + (str(signature(member)) if is_method else "")


def public_api():
    inner = (m.name for m in pkgutil.iter_modules(skaffine.__path__))
    for path in ["skaffine", *(f"skaffine.{m}" for m in inner if m[0] != "_")]:
        module = importlib.import_module(path)
        for name in sorted(module.__all__):
            item = getattr(module, name)
            if inspect.ismodule(item):
                continue
            assert inspect.getdoc(item), name
            if inspect.isclass(item) and issubclass(item, Exception):
                yield f"{path}.{name}"
                continue
            yield f"{path}.{name}{signature(item)}"
            if inspect.isclass(item):
                if issubclass(item, BaseEstimator):
                    yield f"    saved as {item.__module__}"
                yield from (f"    .{line}" for line in members(item))


def test_the_public_api_is_as_pinned():
    pinned = Path(__file__).with_name("public_api.txt").read_text().splitlines()
    assert list(public_api()) == pinned


if __name__ == "__main__":
    print(*public_api(), sep="\n")
