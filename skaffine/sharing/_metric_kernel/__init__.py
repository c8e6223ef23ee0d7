"""Kernel ridge with a learned metric: its coordinates, its solves, its shared fit."""
