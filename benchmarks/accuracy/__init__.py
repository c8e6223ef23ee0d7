"""Errors on real data, beside other methods."""
