"""Filters for signals and images on a regular grid."""

from typing import ClassVar, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils.validation import check_is_fitted, validate_data

from .._persistence import atomic
from .._typing import Array
from .._validation import check_target
from ..smoothers import register_smoother
from ..smoothers._filters import DiagonalSmoother, FilterSmoother, PinskerSmoother
from ..smoothers._grid import interpolate
from ._base import Model, checked_setting

F = TypeVar("F", bound="_Filter")


class _Filter(Model):
    """Base class of the filters, which runs their shared fit for a single setting."""

    _smoother: ClassVar[type[FilterSmoother]]

    @atomic
    def fit(self: F, X: ArrayLike, y: ArrayLike) -> F:
        """Filter y.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_axes)
            Every point of an equally spaced grid, once, in any order: one column of
            positions for a signal, two of pixel coordinates for an image.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            The value at each point. Several targets, such as colour channels, get the
            same filter.

        Returns
        -------
        object
            This estimator, fitted.
        """
        setting = checked_setting(self, self._smoother)
        points, y = validate_data(self, X, y, dtype=np.float64, multi_output=True)
        target = check_target(y)
        family = self._smoother([setting], "predictions")
        family.fit(points, target.reshape(len(target), -1), None)
        filtered = family.filtered(slice(1))[0]
        self.axes_ = family.grid.axes
        self.gains_ = family.gains(slice(1))[0]
        self.filtered_ = filtered[0] if target.ndim == 1 else filtered
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the filtered values at any points, on the grid or off it.

        Between grid points they are interpolated linearly along each axis. Beyond
        the grid they are those of the nearest edge, in every basis.

        Parameters
        ----------
        X : array-like of shape (n_queries, n_axes)
            The query points.

        Returns
        -------
        ndarray of shape (n_queries,) or (n_queries, n_targets)
            The values at those points.
        """
        check_is_fitted(self)
        points = validate_data(self, X, dtype=np.float64, reset=False)
        return interpolate(self.axes_, self.filtered_, points).T


class PinskerFilter(_Filter):
    """Pinsker's low-pass filter, for a signal or an image on a regular grid.

    The wave of frequency k is multiplied by ``max(1 - k**smoothness / width, 0)``.
    With the right width, this is asymptotically minimax over a Sobolev ellipsoid of
    that smoothness.

    Parameters
    ----------
    smoothness : float, default=2.0
        How many derivatives the signal is taken to have. Larger values give a sharper
        cut-off.
    width : float, default=100.0
        Frequencies from ``width ** (1 / smoothness)`` up are removed.
    basis : {"cosine", "sine", "fourier"}, default="cosine"
        Cosines suit most data. Sines suit a signal that is zero at both ends, and
        shrink its mean too. Fourier waves suit a periodic one.

    Attributes
    ----------
    axes_ : list of ndarray
        The positions along each axis of the grid.
    gains_ : ndarray of shape grid_shape
        The gain of each wave, ordered as for :class:`DiagonalFilter`.
    filtered_ : ndarray of shape grid_shape or (n_targets, *grid_shape)
        The fitted values, laid out on the grid.
    n_features_in_ : int
        Number of features seen during ``fit``: one for each axis of the grid.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    See Also
    --------
    skaffine.procedures.denoise : Aggregates these filters, in one call.

    Notes
    -----
    k counts half periods across the signal: 0, 1, 2, ... for cosines, 1, 2, 3, ...
    for sines, and 0, 2, 2, 4, 4, ... for Fourier waves. In an image it counts them
    over the length of the longer side, in any direction, with pixels taken as square.

    Off the grid, :meth:`predict` interpolates linearly and is constant beyond the
    edges. Leaving a sample out makes the grid incomplete, so filters cannot be
    cross-validated: aggregate them with ``criterion="cp"``, where the oracle inequality
    holds with ``phi = 1``. For them ``criterion="loo"`` divides each residual by one
    minus its leverage, which is a heuristic.

    Examples
    --------
    >>> import numpy as np
    >>> from skaffine.models import PinskerFilter
    >>> X = np.arange(6)[:, None]
    >>> model = PinskerFilter(smoothness=1, width=4).fit(X, [0, 0, 0, 6, 6, 6])
    >>> model.gains_
    array([1.  , 0.75, 0.5 , 0.25, 0.  , 0.  ])
    >>> model.predict([[0], [2.5], [5]]).round(2)
    array([0.45, 3.  , 5.55])
    """

    _smoother = PinskerSmoother

    def __init__(
        self, smoothness: float = 2.0, width: float = 100.0, *, basis: str = "cosine"
    ) -> None:
        self.smoothness = smoothness
        self.width = width
        self.basis = basis


class DiagonalFilter(_Filter):
    """A filter with given gains, for a signal or an image on a regular grid.

    Parameters
    ----------
    gains : float or array-like of shape grid_shape, default=1.0
        The factor for each coefficient of ``scipy.fft.dctn``, ``dstn`` or ``fftn``,
        in that function's order. Fourier gains must be real, and equal at opposite
        frequencies.
    basis : {"cosine", "sine", "fourier"}, default="cosine"
        Which of the three transforms is used.

    Attributes
    ----------
    axes_ : list of ndarray
        The positions along each axis of the grid.
    gains_ : ndarray of shape grid_shape
        The gain of each wave.
    filtered_ : ndarray of shape grid_shape or (n_targets, *grid_shape)
        The fitted values, laid out on the grid.
    n_features_in_ : int
        Number of features seen during ``fit``: one for each axis of the grid.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    Notes
    -----
    The oracle inequality needs gains that were chosen without looking at y. The
    notes of :class:`PinskerFilter` on points off the grid and on cross-validation
    apply here too.

    Examples
    --------
    >>> from skaffine.models import DiagonalFilter
    >>> pixels = [[0, 0], [0, 1], [1, 0], [1, 1]]
    >>> row_means = DiagonalFilter(gains=[[1, 0], [1, 0]]).fit(pixels, [1, 3, 5, 9])
    >>> row_means.filtered_
    array([[2., 2.],
           [7., 7.]])
    """

    _smoother = DiagonalSmoother

    def __init__(self, gains: ArrayLike = 1.0, *, basis: str = "cosine") -> None:
        self.gains = gains
        self.basis = basis


register_smoother(PinskerFilter, PinskerSmoother)
register_smoother(DiagonalFilter, DiagonalSmoother)
