"""The automatic noise variance. A heuristic: the theorems assume it known."""

import numpy as np

from .._typing import Array


def automatic_variance(
    rss: Array, cross: Array, loo: Array, traces: Array, n_samples: int
) -> float:
    """Estimate it for one target, from each usable candidate's sums of squares.

    ``cross`` sums residual times leave-one-out residual.
    """
    best = loo.argmin()
    return float(np.sqrt(max(cross[best], 0.0)) * np.sqrt(loo[best]) / n_samples)
