import warnings
from types import SimpleNamespace

import pytest

from skaffine import _warn
from skaffine.exceptions import SharedFitWarning


@pytest.fixture(autouse=True)
def no_hidden_fallback(request, monkeypatch):
    """Fail a test in which a shared fit falls back, even if warnings are ignored."""
    fallbacks = []

    def watched(message, category, stacklevel):
        if category is SharedFitWarning:
            fallbacks.append(message)
        warnings.warn(message, category, stacklevel=stacklevel + 1)

    monkeypatch.setattr(_warn, "warnings", SimpleNamespace(warn=watched))
    yield
    if not request.node.get_closest_marker("falls_back"):
        assert not fallbacks
