"""TabularRegressor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn import config_context
from sklearn.base import clone
from sklearn.metrics import check_scoring
from sklearn.preprocessing import FunctionTransformer
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, column_or_1d, validate_data

from ..._data.selection import take_values
from ..._persistence import atomic
from ..._search.results import SINGLE
from ..._search.settings import Settings
from ..._typing import Array, Data, Estimator, Params
from ..._validation import (
    check_lengths,
    check_target,
    check_weights,
    is_integer,
    require,
)
from ..cross_validated import CrossValidatedAggregate
from ..summary import Report
from .candidates import as_candidates, extra_groups
from .cells import DATE, Reading
from .columns import as_table, columns_of, names_of, select_columns
from .encoding import TableEncoder
from .folds import allow_for_copies, choose_splits
from .positive import deviance_of, for_deviance, least_prediction
from .reading import read_column
from .recipe import choose_groups
from .report import column_report, left_out, warn_of
from .rows import first_copies, warn_of_totals
from .trend import find_trends, follow_trends

# Many candidates differ in kind here, which repays more mixing than the search's 1/2.
_PENALTY = 0.25
# The squares of y's errors must neither overflow nor vanish.
_WIDEST_SPREAD = 1e150


class TabularRegressor(CrossValidatedAggregate):
    """A regressor for tables that needs no grid, scaler or encoder.

    It encodes the columns, cross-validates ridge, kernels with learned metrics and
    trees, and predicts with a weighted mean of these candidates, chosen by
    Q-aggregation. The candidates are chosen from the table's shape. This is a
    heuristic: the theorems do not cover it.

    Parameters
    ----------
    scoring : str or callable, default=None
        The single metric that the weights optimise and ``score`` reports. If None, the
        weights minimise the squared error, and ``score`` is R².
    cv : int, splitter or iterable, default=None
        The cross-validation splitting strategy. An integer is a number of shuffled
        folds, which keep each group together if ``fit`` gets ``groups``, and otherwise
        keep duplicate samples together if there are many. None means five folds, or
        three for more than 10,000 samples.
    n_jobs : int, default=None
        Number of jobs to run in parallel, through joblib.
    random_state : int, RandomState or None, default=0
        Controls the shuffling of the folds, the randomness of the trees, and the
        subsampling of the kernel models on large data.
    verbose : int, default=0
        If greater than zero, show the progress of the fit.
    store_oof : bool, default=False
        If True, store the out-of-fold predictions in ``oof_predictions_``.
    extra_estimators : list of regressors or of (name, regressor), default=None
        More candidates, which are cloned. One that is or contains a Pipeline or a
        FrozenEstimator gets X as it is. Any other gets the encoded columns, which are
        not scaled.

    Attributes
    ----------
    weights_ : ndarray of shape (n_candidates,)
        The weight of each candidate. The weights are non-negative and sum to one.
    support_ : ndarray of shape (n_support,)
        The indices of the candidates with positive weight.
    estimators_ : list of Pipeline
        Those candidates, refitted on the whole dataset. Each predicts from X as it is.
    cv_results_ : dict
        The table of :class:`QAggregatedBlend`, with a ``name`` for each candidate.
        Scores are negative mean squared errors unless ``scoring`` is given.
    best_index_ : int
        The candidate with the best mean cross-validated score.
    best_score_ : float
        That score.
    best_estimator_ : Pipeline
        That candidate, refitted on the whole dataset.
    oof_predictions_ : ndarray of shape (n_samples,)
        With ``store_oof``, the out-of-fold prediction for each training sample, or NaN
        if it is in no validation fold or its ``sample_weight`` is zero. The weights
        were chosen on these samples, so their error is a little optimistic.
    column_report_ : dict of list
        How each column of X was read, or why it was left out. Pass it to
        ``pandas.DataFrame``. The keys are "column", "kind", "used", "n_missing",
        "detail" and "warning".
    best_params_, scorer_, refit_time_, dual_gap_, n_iter_ : see QAggregatedBlend
        As in a blend.
    n_splits_ : int
        The number of cross-validation splits.
    n_features_in_ : int
        Number of features seen during ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    See Also
    --------
    QAggregatedBlend : The same mixing, of candidates of your own.
    skaffine.models.MetricKernelRidge : The kernels among the candidates.

    Notes
    -----
    The encoding and the kernels' metrics depend on y, so they are fitted on each
    training fold. The weights minimise the blend's objective with ``penalty=0.25``.

    Examples
    --------
    >>> from skaffine import TabularRegressor
    >>> X = [[size, colour] for size in range(12) for colour in ("red", "blue")]
    >>> y = [size + 10 * (colour == "red") for size, colour in X]
    >>> TabularRegressor().fit(X, y).predict([[5, "red"], [5, "blue"]]).round(1)
    array([15.,  5.])
    """

    per_target = False

    def __init__(
        self,
        *,
        scoring: Any = None,
        cv: Any = None,
        n_jobs: int | None = None,
        random_state: int | np.random.RandomState | None = 0,
        verbose: int = 0,
        store_oof: bool = False,
        extra_estimators: Sequence[Estimator | tuple[str, Estimator]] | None = None,
    ) -> None:
        self.scoring = scoring
        self.cv = cv
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.store_oof = store_oof
        self.extra_estimators = extra_estimators

    @atomic
    def fit(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        groups: ArrayLike | None = None,
    ) -> "TabularRegressor":
        """Cross-validate the candidates, weigh them, and refit those that are needed.

        Parameters
        ----------
        X : array-like or frame of shape (n_samples, n_features)
            Numbers, booleans, text, categories, dates and durations, with or without
            missing values. Numbers and dates may be written as text. A frame may be
            of pandas or of polars.
        y : array-like of shape (n_samples,)
            The target.
        sample_weight : array-like of shape (n_samples,), default=None
            Sample weights. Only their ratios matter, and samples with zero weight are
            ignored.
        groups : array-like of shape (n_samples,), default=None
            Group labels. Samples with the same label are in the same validation fold.

        Returns
        -------
        self : TabularRegressor
            The fitted estimator.
        """
        self._check_workers()
        extras = extra_groups(self.extra_estimators)
        ok = not isinstance(self.scoring, list | tuple | set | dict)
        require("scoring", self.scoring, ok, "None, a name or a callable: one metric")
        X = as_table(X)
        validate_data(self, X, skip_check_array=True)
        y = _one_target(y, X.shape[0])

        seed = int(check_random_state(self.random_state).randint(2**31 - 1))
        weights = check_weights(sample_weight, len(y))
        counted = _counted_rows(weights, len(y))
        splits = choose_splits(self.cv, X, y, groups, counted, seed)
        if weights is not None and not counted.all():
            rows = np.flatnonzero(counted)
            X, y, weights = take_values(X, rows), y[rows], weights[rows]

        readings = _read_table(X, y)
        are_own = groups is None and (self.cv is None or is_integer(self.cv))
        splits = allow_for_copies(splits, first_copies(readings, y), may_move=are_own)
        deviance = deviance_of(self.scoring, take_values(X, np.arange(2)), y)
        # The search copies and compares these, so plain floats are not listed.
        formats = {
            j: r.format for j, r in enumerate(readings) if "whole" not in r.format
        }
        encoder = TableEncoder(
            random_state=seed, formats=formats, log_target=bool(deviance), quiet=True
        )
        n_features = self._survey(clone(encoder), X, y, weights, readings)
        candidates = choose_groups(len(y), n_features, seed)
        if deviance:
            candidates = for_deviance(candidates, deviance, y)
        candidates += extras

        # The steps are not the user's, so they have made no requests for metadata.
        with config_context(enable_metadata_routing=False):
            params = _weight_parameters(weights)
            listed = as_candidates(encoder, candidates)
            self._fit_candidates(listed, self._settings(splits), X, y, params)
        self._prepare_members(X, y, weights, deviance)
        if self.store_oof:
            predictions = np.full(len(counted), np.nan)
            predictions[counted] = self.oof_predictions_
            self.oof_predictions_ = predictions
        return self

    def predict(self, X: Data) -> Array:
        """Return the weighted sum of the predictions of ``estimators_``.

        The columns of a frame are found by name, in any order. Others are ignored.
        """
        check_is_fitted(self, "estimators_")
        X = select_columns(X, self._names)
        validate_data(self, X, reset=False, skip_check_array=True)
        return self._predict(X)

    def score(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Score the predictions by ``scoring``, or by R² if that is None."""
        if self.scoring is None:
            return super().score(X, y, sample_weight)
        scorer = check_scoring(self, self.scoring)
        if sample_weight is None:
            return scorer(self, X, y)
        return scorer(self, X, y, sample_weight=sample_weight)

    def _settings(self, splits: Any) -> Settings:
        scoring = "neg_mean_squared_error" if self.scoring is None else self.scoring
        scorers = {SINGLE: check_scoring(self, scoring)}
        return Settings.of(
            self, scoring=scoring, scorers=scorers, cv=splits, penalty=_PENALTY
        )

    def _survey(
        self,
        encoder: TableEncoder,
        X: Data,
        y: Array,
        weights: Array | None,
        readings: list[Reading],
    ) -> int:
        """Encode all the rows, record how, and return the number of features."""
        # This also finds any unusable value, before the fits would all fail on it.
        n_features = encoder.fit_transform(X, y, weights).shape[1]
        self._names = names_of(X)
        names = list(X.columns) if self._names else range(X.shape[1])
        doubts = [reading.doubts for reading in readings]
        self.column_report_ = column_report(names, encoder.encodings_, doubts)
        return n_features

    def _prepare_members(
        self, X: Data, y: Array, weights: Array | None, deviance: str | None
    ) -> None:
        """Let the fitted members warn, find columns by name, and follow trends."""
        members = {id(each): each for each in [*self.estimators_, self.best_estimator_]}
        trends = None
        for member in members.values():
            encoder = member["encode"]
            if not isinstance(encoder, TableEncoder):
                select = FunctionTransformer(
                    select_columns, kw_args={"names": self._names}
                )
                select.set_output(transform="default")
                member.set_params(encode=select if self._names else encoder)
                continue
            if trends is None and DATE in self.column_report_["kind"]:
                trends = find_trends(encoder, X, y, weights)
            if trends:
                bounds = _prediction_bounds(y, deviance)
                member.set_params(model=follow_trends(member["model"], trends, bounds))
            encoder.quiet = False

    def _report(self) -> Report:
        """The candidates are not the user's, so nothing is said of their routes."""
        table, columns, every = super()._report()
        figures = {name: every[name] for name in ("best single candidate", "weights")}
        if unused := left_out(self.column_report_):
            figures["columns left out"] = unused
        return Report(table, columns, figures)

    def _upgrade(self, state: Params, version: int) -> None:
        super()._upgrade(state, version)
        if version == 2 and "estimators_" in state:
            state["_remarks"] = {"weights": state.pop("_figures")["weights"]}
            steps = [member[0] for member in state["estimators_"]]
            encoder = next((s for s in steps if isinstance(s, TableEncoder)), None)
            encodings = encoder.encodings_ if encoder else []
            state["_names"] = list(state.get("feature_names_in_", ()))
            state["_names"] = encoder._names if encoder else state["_names"]
            names = state["_names"] or range(len(encodings))
            doubts = [list[str]()] * len(encodings)
            state["column_report_"] = column_report(names, encodings, doubts)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


def _read_table(X: Data, y: Array) -> list[Reading]:
    """Find each column's format from all its rows, and warn of what is doubtful."""
    columns = columns_of(X)
    readings = [read_column(column) for column in columns]
    for column, reading in zip(columns, readings):
        warn_of(column.name, reading.doubts)
    warn_of_totals(columns, readings, y)
    return readings


def _prediction_bounds(y: Array, deviance: str | None) -> tuple[float, ...]:
    """The range of y, and a floor, since prices and counts must not turn negative."""
    floor = 0.0 if y.min() >= 0 else -np.inf
    return float(y.min()), float(y.max()), least_prediction(y) if deviance else floor


def _one_target(y: ArrayLike, n_rows: int) -> Array:
    """y as a float64 vector, long enough to hold a row out."""
    try:
        target = check_target(y)
    except ValueError as error:
        if np.asarray(y).dtype.kind not in "OSU" or y is None:
            raise
        raise ValueError(
            f"{error}\nTabularRegressor predicts numbers. Convert y, or use "
            "QAggregatedBlend with classifiers if it holds class labels."
        ) from error
    if np.asarray(y).dtype.kind in "mM":
        raise ValueError(
            "y holds dates or durations. Convert them to numbers, in the unit that "
            "the predictions should have."
        )
    if np.ma.is_masked(y):
        raise ValueError(
            "y has masked entries, which are missing values. Drop those samples."
        )
    spread = np.ptp(target)
    if spread and not 1 / _WIDEST_SPREAD <= spread <= _WIDEST_SPREAD:
        raise ValueError(
            f"y spans {spread:.1e}, so its squared errors do not fit in a float. "
            "Rescale it."
        )
    if target.ndim == 2 and target.shape[1] > 1:
        raise ValueError(
            f"y has {target.shape[1]} columns, but TabularRegressor fits one target. "
            "Wrap it in sklearn.multioutput.MultiOutputRegressor."
        )
    check_lengths(n_rows, len(target))
    if n_rows < 2:
        raise ValueError("X has 1 sample, but cross-validation needs at least 2.")
    return column_or_1d(target, warn=True)


def _counted_rows(weights: Array | None, n_rows: int) -> Array:
    """A mask of the rows that have weight. The others are left out of everything."""
    if weights is None:
        return np.ones(n_rows, dtype=bool)
    if np.count_nonzero(weights) < 2:
        raise ValueError(
            "sample_weight is above zero for 1 sample, but cross-validation needs at "
            "least 2."
        )
    return weights > 0


def _weight_parameters(weights: Array | None) -> Params:
    """The weights for the encoder, and for the regressor and the scores."""
    if weights is None:
        return {}
    # Boosted trees refuse to split where the weights sum to little.
    weights = weights / weights.mean()
    return {"sample_weight": weights, "encode__sample_weight": weights}
