"""Errors and warnings that skaffine raises."""

__all__ = [
    "CandidateWarning",
    "GridEdgeWarning",
    "NoiseEstimateWarning",
    "NotAffineError",
    "SharedFitWarning",
]


class NotAffineError(ValueError, TypeError):
    """A candidate's fitted values cannot be written, or shown to be, ``A y + b``."""


class CandidateWarning(UserWarning):
    """A candidate was fitted as asked, but is probably not what was meant."""


class GridEdgeWarning(UserWarning):
    """The criterion is still falling at one end of a grid of ``alpha``."""


class NoiseEstimateWarning(UserWarning):
    """The data make the estimate of the noise variance doubtful."""


class SharedFitWarning(UserWarning):
    """A shared fit failed, and its candidates took the slower, ordinary route."""
