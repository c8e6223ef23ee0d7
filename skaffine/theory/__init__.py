"""The oracle inequalities of Bellec (2018), evaluated as numbers.

Every bound is on the excess loss ``|aggregate - f|^2 - min_j |candidate_j - f|^2``,
where f is the signal. Losses are sums over the training samples, weighted by any sample
weights. The bounds say nothing about predictions for new samples.
"""

from ._bounds import (
    estimated_variance_bound,
    gaussian_bound,
    prior_bound,
    subgaussian_bound,
)
from ._guarantee import Bound, Guarantee, guarantee

__all__ = [
    "Bound",
    "Guarantee",
    "estimated_variance_bound",
    "gaussian_bound",
    "guarantee",
    "prior_bound",
    "subgaussian_bound",
]
