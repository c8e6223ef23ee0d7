"""Fitting families of candidates: the data, the steps, the schedule, the failures."""
