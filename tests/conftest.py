import pytest

from skaffine._engine import failures
from skaffine.exceptions import SharedFitWarning


@pytest.fixture(autouse=True)
def no_hidden_fallback(request, monkeypatch):
    """Fail a test in which a shared fit falls back, even if warnings are ignored."""
    fallbacks, warn = [], failures.warn

    def watched(message, category):
        if category is SharedFitWarning:
            fallbacks.append(message)
        warn(message, category)

    monkeypatch.setattr(failures, "warn", watched)
    yield
    if not request.node.get_closest_marker("falls_back"):
        assert not fallbacks
