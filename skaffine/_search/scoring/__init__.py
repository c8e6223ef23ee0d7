"""Scoring the members of a family on one split."""
