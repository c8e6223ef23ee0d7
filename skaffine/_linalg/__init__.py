"""Decompositions, row blocks and memory limits. Knows nothing of estimators."""
