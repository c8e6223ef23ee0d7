"""Errors and warnings that skaffine raises."""

__all__ = [
    "CandidateWarning",
    "GridEdgeWarning",
    "NoiseEstimateWarning",
    "NotAffineError",
    "SharedFitWarning",
]


class NotAffineError(ValueError, TypeError):
    """Raised when a candidate is not affine in y, or cannot be shown to be.

    An affine estimator's predictions on the training samples are ``A y + b``, for a hat
    matrix A and an offset b that do not depend on y.
    """


class CandidateWarning(UserWarning):
    """Warning that a candidate was fitted as asked, but is probably misconfigured."""


class GridEdgeWarning(UserWarning):
    """Warning that the criterion is still decreasing at one end of the alphas."""


class NoiseEstimateWarning(UserWarning):
    """Warning that the estimate of the noise variance is unreliable on this data."""


class SharedFitWarning(UserWarning):
    """Warning that a fit shared by several candidates failed.

    Those candidates were fitted one by one instead, which is correct but slower.
    """
