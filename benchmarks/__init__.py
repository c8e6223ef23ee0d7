"""Measurements that the documentation quotes. Run one as ``python -m benchmarks.x``."""
