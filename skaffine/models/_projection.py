"""Least squares on the first functions of an ordered basis."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from .._persistence import atomic
from .._typing import Array, Data
from .._validation import check_target
from .._warn import warn
from ..exceptions import CandidateWarning
from ..smoothers._projection import ProjectionSmoother, combine
from ..smoothers._registry import register_smoother
from ._base import Model, checked_setting


class ProjectionRegressor(Model):
    """Least squares on the first features, principal components or basis functions.

    The fitted values are an orthogonal projection of y. A grid over
    ``n_components`` costs one factorisation.

    Parameters
    ----------
    n_components : int or None, default=None
        How many components are used, apart from the intercept; zero is allowed. None
        means one for each feature, and needs ``basis="columns"`` or ``"pca"``.
    basis : {"columns", "pca", "polynomial", "cosine", "fourier"}, default="columns"
        What the components are, in order. With t the position of x in its domain,
        from 0 to 1:

        - ``"columns"``: the features, in their order in X.
        - ``"pca"``: the principal components of X, which is weighted, and centred
          if there is an intercept, but not scaled.
        - ``"polynomial"``: x, x^2, x^3, ...
        - ``"cosine"``: cos(pi t), cos(2 pi t), cos(3 pi t), ...
        - ``"fourier"``: cos(2 pi t), sin(2 pi t), cos(4 pi t), sin(4 pi t), ...

        The last three give each feature its own ``n_components`` functions, and add
        them up, with no interactions.
    fit_intercept : bool, default=True
        Whether the constant function comes before all the others.
    domain : array-like of shape (2,) or (n_features, 2), default=None
        The interval ``(low, high)`` of the cosine and Fourier bases; for the latter it
        is one period. None takes each feature's range, widened on both sides by half
        the mean step between its distinct values. Other bases ignore it.

    Attributes
    ----------
    rank_ : int
        The dimension of the space projected on, with the intercept. This is the
        trace of the hat matrix.
    coef_ : ndarray of shape (n_features,) or (n_targets, n_features)
        The coefficient of each feature. Only for ``"columns"`` and ``"pca"``.
    intercept_ : float or ndarray of shape (n_targets,)
        The prediction at zero. Only for ``"columns"`` and ``"pca"``.
    n_features_in_ : int
        Number of features seen during ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    Notes
    -----
    A component that earlier ones explain, to about eleven digits or to the rounding of
    X, gets coefficient zero and adds nothing to the rank. With collinear features the
    fitted values are therefore those of any least-squares fit, but ``coef_`` is not the
    solution of least norm.

    Powers of x are never formed: polynomials are made orthogonal over the training
    values, so high degrees and distant origins keep their accuracy. Isolated
    values limit the degree that can be evaluated; a warning says when.

    Sparse X is made dense a block of samples at a time, and the factorisation is dense.
    For very many sparse features use :class:`~sklearn.linear_model.Ridge`.

    Examples
    --------
    >>> from skaffine.models import ProjectionRegressor
    >>> X, y = [[0], [1], [2], [3]], [1, 2, 5, 10]
    >>> parabola = ProjectionRegressor(2, basis="polynomial").fit(X, y)
    >>> parabola.predict([[10]]).round(6)
    array([101.])
    >>> parabola.rank_
    3
    """

    _state: dict[str, Any]

    def __init__(
        self,
        n_components: int | None = None,
        *,
        basis: str = "columns",
        fit_intercept: bool = True,
        domain: ArrayLike | None = None,
    ) -> None:
        self.n_components = n_components
        self.basis = basis
        self.fit_intercept = fit_intercept
        self.domain = domain

    @atomic
    def fit(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "ProjectionRegressor":
        """Project y on the components.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            Training data.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Target values.
        sample_weight : array-like of shape (n_samples,), default=None
            The weight of each squared residual. Samples with zero weight are ignored.

        Returns
        -------
        self : ProjectionRegressor
            The fitted regressor.
        """
        setting = checked_setting(self, ProjectionSmoother)
        target = check_target(y)
        weights = self._keep_weights(sample_weight, len(target))
        smoother = ProjectionSmoother([setting], "predictions")
        smoother.fit(X, target.reshape(len(target), -1), weights)
        for note in smoother.notes:
            warn(note, CandidateWarning)
        self.__dict__.update(smoother.fitted_attributes(0, target.ndim == 1))
        return self

    def predict(self, X: Data) -> Array:
        """Evaluate the fitted combination of components.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_queries, n_features)
            The samples to predict.

        Returns
        -------
        y : ndarray of shape (n_queries,) or (n_queries, n_targets)
            The predictions.
        """
        check_is_fitted(self)
        X = validate_data(self, X, reset=False, accept_sparse="csr")
        state = self._state
        return combine(state["basis"], X, state["coefficients"]) + state["level"]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags


register_smoother(ProjectionRegressor, ProjectionSmoother)
