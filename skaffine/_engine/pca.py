"""Several ranks of one PCA from a single fit."""

import copy
from collections.abc import Iterator
from functools import partial

from scipy import sparse
from sklearn.decomposition import PCA
from sklearn.utils import _safe_indexing

from .._candidates.families import Family, grouped
from .._candidates.fingerprint import fingerprint
from .._data.rows import Rows, is_matrix
from .._linalg.moments import Moments, moments
from .._typing import Data, Estimator, Key, Params
from .._validation import check_weights, is_count
from ..sharing._registry import sets_unknown
from .failures import Failure
from .features import Features

# Families whose next step is the same.
Branch = list[Family]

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


def nest(branches: list[Branch], features: Features) -> list[list[Branch]]:
    """Group branches whose next steps are ranks of one PCA, the largest rank first."""
    depth = len(features.steps)

    def key(branch: Branch) -> Key:
        template = branch[0].template
        if len(branches) == 1 or template.step_types[depth] is not PCA:
            return id(branch)
        common = nesting_key(template.peek_at_step(depth).estimator, features.X)
        return (common, template.key_of_params(depth)) if common else id(branch)

    groups = grouped(branches, key)
    for group in groups:
        if len(group) > 1:
            group.sort(key=lambda branch: -_rank(branch, depth))
    return groups


def each_rank(
    nested: list[Branch], before: Features, after: Features
) -> Iterator[tuple[Branch, Features]]:
    """Yield each branch with its features, cut from those of the largest rank."""
    depth = len(before.steps)
    templates = [family.template for branch in nested for family in branch]
    endings = {(len(t.step_keys), t.key_of_params()) for t in templates}
    if len(endings) == 1 and len(templates[0].step_keys) == depth + 1:
        after = _with_shared_moments(after, templates[0].fit_params[-1])
    for branch in nested:
        rank = _rank(branch, depth)
        X, new_X = _first_columns(after.X, rank), []
        for rows in after.new_X:
            new_X.append(X if rows is after.X else _first_columns(rows, rank))
        steps = (*before.steps, _truncated(after.steps[-1], rank, before.X))
        yield branch, after.changed(X=X, new_X=new_X, steps=steps)


def _rank(branch: Branch, depth: int) -> int:
    return branch[0].template.peek_at_step(depth).estimator.n_components


def _with_shared_moments(features: Features, params: Params) -> Features:
    """Let linear fits to all the ranks share one Gram matrix."""
    if not is_matrix(features.X):
        return features
    shared = Rows(features.X)
    shared.known = partial(_moments_once, features, params, {})
    new_X = [shared if rows is features.X else rows for rows in features.new_X]
    return features.changed(X=shared, new_X=new_X)


def _moments_once(
    features: Features, params: Params, found: dict[bool, Moments], centre: bool
) -> Moments:
    if centre not in found:
        given = features.select(params).get("sample_weight")
        weights = check_weights(given, len(features.Y))
        found[centre] = moments(Rows(features.X), features.Y, weights, centre)
    return found[centre]


def nesting_key(step: Estimator, X: Data) -> Key | None:
    """Equal for PCAs of which one is the start of the other; None for other steps."""
    known = type(step) is PCA and not sets_unknown(step, ARGUMENTS)
    if not known or _exact_solver(step, X) is None:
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


def _first_columns(X: Data, k: int) -> Data:
    if isinstance(X, Failure):
        return X
    if isinstance(X, Rows) or is_matrix(X):
        return Rows.of(X).first_columns(k)
    return _safe_indexing(X, slice(k), axis=1)
