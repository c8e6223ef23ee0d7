"""Simulations, in which the true signal is known."""
