"""Policies, which decide what candidates run on what splits."""
