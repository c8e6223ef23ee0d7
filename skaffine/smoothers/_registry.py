"""The registered shared fits that are smoothers."""

from ..sharing._registry import register_shared_fit, shared_fit_for
from ._base import Smoother


def register_smoother(estimator_type: type, smoother: type[Smoother]) -> None:
    """Let candidates of one affine regressor class share their fits.

    This applies in :class:`~skaffine.QAggregatedRegressor` and in the searches.

    Parameters
    ----------
    estimator_type : type
        A regressor class. Only this exact type matches, never a subclass, since a
        subclass may fit differently.
    smoother : type
        The subclass of :class:`Smoother` that fits several such regressors at once.
    """
    if not (isinstance(smoother, type) and issubclass(smoother, Smoother)):
        raise TypeError(f"smoother must be a subclass of Smoother; got {smoother!r}.")
    register_shared_fit(estimator_type, smoother)


def smoother_for(estimator_type: type) -> type[Smoother] | None:
    """Return the smoother that is registered for exactly this type, if any."""
    shared_fit = shared_fit_for(estimator_type)
    return shared_fit if shared_fit and issubclass(shared_fit, Smoother) else None
