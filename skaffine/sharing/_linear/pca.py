"""Several ranks of one PCA from a single fit."""

import copy
from operator import attrgetter

from scipy import sparse
from sklearn.decomposition import PCA

from ..._candidates.fingerprint import fingerprint
from ..._typing import Data, Estimator, Key
from ..._validation import is_count
from .._registry import sets_unknown
from .._steps import NESTED_STEPS, NestedStep

# Under none of these do the first components of an exact solver depend on the rank.
ARGUMENTS = (
    "n_components",
    "copy",
    "whiten",
    "svd_solver",
    "tol",
    "iterated_power",
    "n_oversamples",
    "power_iteration_normalizer",
    "random_state",
)
_BY_COMPONENT = (
    "components_",
    "explained_variance_",
    "explained_variance_ratio_",
    "singular_values_",
)


def nesting_key(step: Estimator, X: Data) -> Key | None:
    """Equal for PCAs of which one is the start of the other; None for other steps."""
    if sets_unknown(step, ARGUMENTS) or _exact_solver(step, X) is None:
        return None
    any_rank = copy.copy(step)
    any_rank.n_components = None
    return _exact_solver(step, X), fingerprint(any_rank)


def _exact_solver(pca: PCA, X: Data) -> str | None:
    """The solver that PCA documents for this shape, if it finds every component."""
    shape: tuple[int, ...] = getattr(X, "shape", ())
    k = pca.n_components
    if sparse.issparse(X) or len(shape) != 2 or not is_count(k) or k > min(shape):
        return None
    if pca.svd_solver != "auto":
        return pca.svd_solver if pca.svd_solver in ("full", "covariance_eigh") else None
    if shape[1] <= 1000 and shape[0] >= 10 * shape[1]:
        return "covariance_eigh"
    return "full" if max(shape) <= 500 or k >= 0.8 * min(shape) else None


def _truncated(pca: PCA, k: int, X: Data) -> PCA:
    """What the fit to X with k components would have been."""
    if k == pca.n_components:
        return pca
    small = copy.copy(pca)
    small.n_components = small.n_components_ = k
    for name in _BY_COMPONENT:
        setattr(small, name, getattr(pca, name)[:k].copy())
    by_covariance = _exact_solver(pca, X) == "covariance_eigh"
    found = X.shape[1] if by_covariance else min(X.shape)
    dropped = pca.noise_variance_ * (found - pca.n_components)
    small.noise_variance_ = (dropped + pca.explained_variance_[k:].sum()) / (found - k)
    return small


NESTED_STEPS[PCA] = NestedStep(nesting_key, attrgetter("n_components"), _truncated)
