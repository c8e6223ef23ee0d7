"""The automatic noise variance. A heuristic: the theorems assume it known."""

import numpy as np

from .._typing import Array
from .costs import cp_cost

# A fit that leaves less than this share of its leave-one-out error in its residuals
# nearly interpolates, and says little about the noise.
_LEAST_SHARE = 0.25
_TRIALS = 9


def automatic_variance(
    rss: Array, cross: Array, loo: Array, traces: Array, n_samples: int
) -> float:
    """Estimate it for one target, from each usable candidate's sums of squares.

    ``cross`` sums residual times leave-one-out residual. Its mean tends to lie below
    the variance, and the leave-one-out error above. The estimate starts at their
    geometric mean, for the best candidate that does not nearly interpolate. It then
    rises, at most to the least leave-one-out error, if that makes Cp choose a
    candidate that leave-one-out prefers.
    """
    highest = loo.min() / n_samples
    informative = np.flatnonzero(cross >= _LEAST_SHARE * loo)
    if not (len(informative) and highest):
        return float(highest)
    best = informative[loo[informative].argmin()]
    start = min(np.sqrt(cross[best]) * np.sqrt(loo[best]) / n_samples, highest)
    trials = np.geomspace(start, highest, _TRIALS)
    choices = (rss + cp_cost(traces, trials[:, None])).argmin(axis=1)
    return float(trials[loo[choices].argmin()])
