"""Warnings that point at the user's line."""

import inspect
import warnings

# Frames of these packages lie between the user's call and a warning of ours.
_PASSED_OVER = ("skaffine", "sklearn", "joblib", "numpy", "contextlib", "functools")


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Issue a warning from the nearest frame that is the user's own."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_back is not None:
        if frame.f_globals.get("__name__", "").partition(".")[0] not in _PASSED_OVER:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
