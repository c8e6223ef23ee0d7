"""Observers, which are told of each result as it arrives."""
