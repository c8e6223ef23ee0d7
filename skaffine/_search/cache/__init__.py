"""``memory``: results that are kept in a folder, for a later search to reuse."""

from .observer import Cache

__all__ = ["Cache"]
