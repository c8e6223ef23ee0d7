"""A regressor made from an explicit matrix and offset."""

from typing import Any

from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from .._persistence import atomic
from .._typing import Array, Data
from .._validation import check_target, check_weights
from ..smoothers._explicit import AffineMap, ExplicitSmoother, require_training_rows
from ..smoothers._registry import register_smoother
from ._base import Model


class AffineRegressor(Model):
    """Regressor that predicts ``A y + b``, for a given hat matrix A and offset b.

    Use it to aggregate any linear smoother, that is, any method whose predictions on
    the training samples are a fixed matrix times y. It can predict only the training
    samples, so it cannot be cross-validated.

    Parameters
    ----------
    A : {array-like, sparse matrix, LinearOperator} of shape (n_samples, n_samples)
        The hat matrix. It need not be symmetric.
    b : float or array-like of shape (n_samples,) or (n_samples, n_targets), \
default=None
        The offset. None means zero.
    trace : float, default=None
        The trace of A. Computing it for a ``LinearOperator`` takes ``n_samples``
        matrix-vector products. Giving it avoids those, unless the diagonal is needed
        too. It is checked whenever the diagonal is known, and is otherwise assumed to
        be correct.
    diagonal : array-like of shape (n_samples,), default=None
        The diagonal of A, which always avoids those products. Three entries are checked
        for a ``LinearOperator``, and all of them for a matrix.

    Attributes
    ----------
    fitted_values_ : ndarray of shape (n_samples,) or (n_samples, n_targets)
        ``A y + b``.
    n_features_in_ : int
        Number of features seen during ``fit``. Defined only when X has features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    Notes
    -----
    The oracle inequality needs an A and a b that were chosen without looking at y.
    Leave-one-out residuals are taken to be ``residual / (1 - A[i, i])``.
    The regressor can be pickled if A can.

    Examples
    --------
    >>> from skaffine.models import AffineRegressor
    >>> running_mean = [[1, 0, 0], [1 / 2, 1 / 2, 0], [1 / 3, 1 / 3, 1 / 3]]
    >>> days = [[1], [2], [3]]
    >>> AffineRegressor(running_mean).fit(days, [3, 9, 12]).predict(days)
    array([3., 6., 8.])
    """

    def __init__(
        self,
        A: Any,
        b: ArrayLike | None = None,
        *,
        trace: float | None = None,
        diagonal: ArrayLike | None = None,
    ) -> None:
        self.A = A
        self.b = b
        self.trace = trace
        self.diagonal = diagonal

    @atomic
    def fit(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "AffineRegressor":
        """Compute ``A y + b``.

        Parameters
        ----------
        X : array-like of length n_samples
            Training data, of any kind. It is used only so that :meth:`predict` can
            check that it gets the same samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Target values.
        sample_weight : array-like of shape (n_samples,), default=None
            Accepted so that an aggregating estimator can weight its criterion. It does
            not change A or b.

        Returns
        -------
        self : AffineRegressor
            The fitted regressor.
        """
        target = check_target(y)
        weights = check_weights(sample_weight, len(target))
        setting = {name: getattr(self, name) for name in AffineMap._fields}
        smoother = ExplicitSmoother([setting], "predictions")
        smoother.fit(X, target.reshape(len(target), -1), weights)
        validate_data(self, X, skip_check_array=True)
        self.fitted_values_ = smoother.fitted[:, 0].reshape(target.shape)
        self._rows = smoother.rows
        return self

    def predict(self, X: Data) -> Array:
        """Return the fitted values.

        Parameters
        ----------
        X : array-like of length n_samples
            The training samples, in the same order. Any others raise a ValueError.

        Returns
        -------
        y : ndarray of shape (n_samples,) or (n_samples, n_targets)
            ``A y + b``.
        """
        check_is_fitted(self)
        validate_data(self, X, reset=False, skip_check_array=True)
        require_training_rows(X, self._rows)
        return self.fitted_values_.copy()

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        inputs = tags.input_tags
        inputs.sparse = inputs.allow_nan = inputs.string = True
        return tags


register_smoother(AffineRegressor, ExplicitSmoother)
