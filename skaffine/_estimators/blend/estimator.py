"""QAggregatedBlend."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin
from sklearn.metrics import check_scoring
from sklearn.model_selection import GroupKFold, StratifiedGroupKFold
from sklearn.utils import ClassifierTags, Tags
from sklearn.utils.metadata_routing import UNUSED, MetadataRouter, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import assert_all_finite, check_is_fitted, column_or_1d

from ..._candidates.chain import routing_enabled
from ..._candidates.expansion import from_items
from ..._candidates.template import tags_of
from ..._persistence import atomic
from ..._search import routing
from ..._search.results import SINGLE
from ..._search.scoring.scorers import is_multimetric
from ..._search.settings import Settings
from ..._typing import Array, Data, Estimator, Params
from ..._validation import check_target, is_count, is_integer, require
from ..base import inherit_tags
from ..cross_validated import CrossValidatedAggregate
from ..export import export_classifiers
from ..regressor.frozen import assumed_unseen
from ..regressor.members import nested_params, set_nested
from . import items
from .frozen import warn_of_far_better
from .probabilities import probabilities_of


def _is_classifier(blend: "QAggregatedBlend") -> bool:
    if "weights_" in vars(blend):
        return "classes_" in vars(blend)
    return items.is_of_classifiers(blend.estimators)


class QAggregatedBlend(MetaEstimatorMixin, CrossValidatedAggregate):
    """A weighted mean of several regressors, or of several classifiers' probabilities.

    Each entry of ``estimators`` is an *item*, and gives one candidate or, if it is a
    search, several. Every candidate is cross-validated on the same folds, sharing fits
    as in :class:`QAggregatedSearchCV`. The weights are chosen on the out-of-fold
    predictions, and only the candidates that get weight, and the best one, are
    refitted.

    Parameters
    ----------
    estimators : list of estimators or of (name, estimator)
        All regressors or all classifiers. Each may be a pipeline with its own
        preprocessing. A grid or randomised search, skaffine's or scikit-learn's, stands
        for all its candidates; its own ``cv``, ``scoring`` and ``refit`` are ignored.
        The items are cloned, and never modified.
    scoring : str or callable, default=None
        The one metric of ``cv_results_``, ``best_*`` and ``score``. None is R² or
        accuracy. The weights of regressors follow it. Those of classifiers follow the
        log loss if it is "neg_log_loss", and otherwise the Brier score.
    cv : int, splitter or iterable, default=None
        The cross-validation splitting strategy. None means five folds. As in
        GridSearchCV, a number of folds is stratified for classifiers and is not
        shuffled. If ``fit`` gets ``groups``, such folds keep each group whole.
    penalty : float, default=0.1
        Strength of the penalty on combining candidates, in [0, 1]. With 1, the
        candidate with the lowest validation loss is selected. With 0, this is stacking
        with convex weights.
    exact : bool, default=True
        If True, candidates with a fixed ``random_state`` get the same scores as in
        GridSearchCV. With False, more work is shared.
    race : bool or "halving", default=False
        Whether to stop cross-validating candidates that score poorly on the first
        splits, as in :class:`QAggregatedSearchCV`. The best of each class of estimator
        stays in.
    max_time : float, default=None
        The seconds after which no new fit starts, as in :class:`QAggregatedSearchCV`.
    memory : str, path or joblib.Memory, default=None
        Where to keep finished fits' results, as in :class:`QAggregatedSearchCV`.
    store_oof : bool, default=False
        If True, store the out-of-fold predictions in ``oof_predictions_``.
    n_jobs : int, default=None
        Number of jobs to run in parallel, through joblib.
    verbose : int, default=0
        If greater than zero, show the progress of the fit. From 3 on, print each
        candidate's scores instead.
    error_score : "raise" or float, default=nan
        Value to assign to the score if a fit fails. If "raise", the error is raised. A
        candidate that fails on a split gets weight zero.

    Attributes
    ----------
    weights_ : ndarray of shape (n_candidates,)
        The weight of each candidate. The weights are non-negative and sum to one. The
        candidates are in the order of the items.
    support_ : ndarray of shape (n_support,)
        The indices of the candidates with positive weight.
    estimators_ : list of estimators
        Those candidates, refitted on the whole dataset.
    cv_results_ : dict
        The table of :class:`QAggregatedSearchCV`, with each candidate's item as
        ``name``. An item without a name is called after the class of its model.
    oof_predictions_ : ndarray, shaped as y, or (n_samples, n_classes)
        With ``store_oof``, the blend's out-of-fold predictions or probabilities. The
        weights were chosen on these samples, so their error is a little optimistic.
    classes_ : ndarray of shape (n_classes,)
        For classifiers, the labels.
    temperatures_ : ndarray of shape (n_candidates,)
        For classifiers. A candidate without ``predict_proba`` gives the softmax of its
        decision function over this number, which is fitted on the validation folds. It
        is NaN for the other candidates.
    best_index_ : int
        The candidate with the best mean cross-validated score.
    best_params_ : dict
        Its hyperparameters, from its item's grid.
    best_score_ : float
        Its score, which is not that of the blend.
    best_estimator_ : estimator
        That candidate, refitted on the whole dataset. It may have no weight.
    scorer_ : callable
        The scorer.
    n_splits_ : int
        The number of cross-validation splits.
    refit_time_ : float
        Seconds spent refitting the candidates with positive weight and the best one.
    dual_gap_ : float
        The duality gap: the objective at ``weights_`` exceeds its minimum by at most
        this much. NaN unless the weights minimise a squared error or the log loss.
    n_iter_ : int
        Number of iterations run by the solver.
    n_features_in_ : int
        Number of features seen during ``fit``. Defined only when X has features.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.

    See Also
    --------
    QAggregatedSearchCV : The same for the candidates of one grid.
    aggregate : The weights for out-of-fold predictions that you already have.

    Notes
    -----
    With L for the loss on the validation folds and ``p_j`` for candidate j's
    predictions, the weights minimise ``(1 - penalty) L(sum_j w_j p_j) + penalty sum_j
    w_j L(p_j)``. This is a heuristic: the theorems do not cover weights from
    cross-validation.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from sklearn.linear_model import Ridge
    >>> from sklearn.model_selection import GridSearchCV
    >>> from sklearn.neighbors import KNeighborsRegressor
    >>> from skaffine import QAggregatedBlend
    >>> X, y = load_diabetes(return_X_y=True)
    >>> ridge = GridSearchCV(Ridge(), {"alpha": [0.001, 10]})
    >>> blend = QAggregatedBlend([ridge, KNeighborsRegressor(15)]).fit(X, y)
    >>> blend.cv_results_["name"]
    ['Ridge', 'Ridge', 'KNeighborsRegressor']
    >>> blend.weights_.round(1)
    array([0.7, 0. , 0.3])
    """

    per_target = False
    # With metadata routing, it is the scorer that asks for the weights.
    __metadata_request__score = {"sample_weight": UNUSED}

    def __init__(
        self,
        estimators: Sequence[Estimator | tuple[str, Estimator]],
        *,
        scoring: Any = None,
        cv: Any = None,
        penalty: float = 0.1,
        exact: bool = True,
        race: bool | str = False,
        max_time: float | None = None,
        memory: Any = None,
        store_oof: bool = False,
        n_jobs: int | None = None,
        verbose: int = 0,
        error_score: float | str = np.nan,
    ) -> None:
        self.estimators = estimators
        self.scoring = scoring
        self.cv = cv
        self.penalty = penalty
        self.exact = exact
        self.race = race
        self.max_time = max_time
        self.memory = memory
        self.store_oof = store_oof
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.error_score = error_score

    @classmethod
    def from_searches(
        cls,
        fitted_searches: Sequence[Estimator | tuple[str, Estimator]],
        *,
        n_best: int = 3,
        **arguments: Any,
    ) -> "QAggregatedBlend":
        """Return an unfitted blend of the best few candidates of each fitted search.

        The searches chose those candidates on their own training data, so scores of the
        blend on the same samples are optimistic. To assess a blend by cross-validation,
        give unfitted searches to the class itself.

        Parameters
        ----------
        fitted_searches : list of searches or of (name, search)
            Searches with ``cv_results_``, skaffine's or scikit-learn's. They may have
            used different folds and metrics.
        n_best : int, default=3
            How many candidates to take from each, by the metric that picked its best.
        **arguments : dict
            The blend's other arguments. None is taken from the searches.

        Returns
        -------
        blend : QAggregatedBlend
            The blend, which is still to be fitted.
        """
        require("n_best", n_best, is_count(n_best), "an integer >= 1")
        named = items.named_items("fitted_searches", fitted_searches)
        best = [(n, items.shortlist(n, search, n_best)) for n, search in named.items()]
        return cls(best, **arguments)

    @atomic
    def fit(self, X: Data, y: ArrayLike, **params: Any) -> "QAggregatedBlend":
        """Cross-validate the candidates, weigh them, and refit those that are needed.

        Parameters
        ----------
        X : {array-like, sparse matrix, dataframe} of length n_samples
            Training data, in any form that the items accept. Each gets it unchanged.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Numbers for regressors, or one label for each sample for classifiers.
        **params : dict
            ``groups`` goes to the splitter. ``sample_weight`` goes to the last step of
            each item, and weights the validation losses. ``<name>__<parameter>`` goes
            to the item of that name, and anything else to all the items. With metadata
            routing enabled, each gets what it has requested.

        Returns
        -------
        self : QAggregatedBlend
            The fitted estimator.
        """
        self._check_shared_arguments()
        named = items.named_items("estimators", self.estimators, self.get_params(False))
        expanded = [items.expand(name, item) for name, item in named.items()]
        candidates, of_classifiers = from_items(expanded), _is_classifier(self)
        items.check_kinds(candidates, of_classifiers)
        y = self._check_target(y)
        is_weighted = params.get("sample_weight") is not None and not routing_enabled()
        items.check_candidates(
            candidates, len(getattr(self, "classes_", ())), is_weighted
        )
        settings = Settings.of(
            self,
            scoring=self._scoring(),
            scorers={SINGLE: self._scorer()},
            cv=self.cv if params.get("groups") is None else self._cv_for_groups(),
            item_names=tuple(named),
            mixes_classifiers=of_classifiers,
        )
        runner = self._fit_candidates(candidates, settings, X, y, params)
        self._fitted_with["items"] = {item.name: item.estimator for item in expanded}
        no_traces = np.zeros(len(candidates))
        if frozen := assumed_unseen(self.support_, self.estimators_, no_traces):
            names = ", ".join(map(str, frozen))
            self._remarks["frozen models"] = (
                f"candidate {names}, assumed not to have seen these rows"
            )
            warn_of_far_better(frozen, runner.problem, runner.results)
        return self

    def predict(self, X: Data) -> Array:
        """Return the weighted mean of the predictions, or the most probable class."""
        check_is_fitted(self, "estimators_")
        if _is_classifier(self):
            return self.classes_[self.predict_proba(X).argmax(axis=1)]
        return self._predict(X)

    @available_if(_is_classifier)
    def predict_proba(self, X: Data) -> Array:
        """Return the weighted mean of the probabilities, ordered as ``classes_``."""
        check_is_fitted(self, "estimators_")
        each = [
            probabilities_of(member, temperature, X, self.classes_)
            for member, temperature in zip(self.estimators_, self._temperatures)
        ]
        return np.minimum(self._combine(each), 1.0)

    @available_if(_is_classifier)
    def predict_log_proba(self, X: Data) -> Array:
        """Return the logarithm of ``predict_proba``."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def score(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        **params: Any,
    ) -> float:
        """Score the blend by ``scoring``, or by R² or accuracy if that is None.

        The keyword arguments go to the scorer.
        """
        check_is_fitted(self, "estimators_")
        if sample_weight is not None:
            params["sample_weight"] = sample_weight
        if routing_enabled():
            routed = process_routing(self, "score", **params)
            params = routed[f"scorer_{SINGLE}"]["score"]
            return self._scorer()(self, X, y, **params)
        return self.scorer_(self, X, y, **params)

    def to_sklearn(self) -> Estimator:
        """Return a fitted scikit-learn estimator that predicts the same.

        It holds copies of ``estimators_``, and loads without skaffine unless one of
        them is a model of skaffine's own.

        Returns
        -------
        estimator : estimator
            For regressors, what :meth:`QAggregatedSearchCV.to_sklearn` gives. For
            classifiers, a :class:`~sklearn.ensemble.VotingClassifier` with soft voting.
            There, an estimator that has only a decision function is inside a
            :class:`~sklearn.ensemble.StackingClassifier`, whose logistic regression
            holds its temperature.
        """
        check_is_fitted(self, "estimators_")
        if not _is_classifier(self):
            return super().to_sklearn()
        weights = self.weights_[self.support_]
        members = self.estimators_
        return export_classifiers(members, weights, self._temperatures, self.classes_)

    @property
    def _temperatures(self) -> Array:
        return self.temperatures_[self.support_]

    def _linear_form(self) -> Array:
        if _is_classifier(self):
            raise AttributeError("A mix of probabilities has no coef_ or intercept_.")
        return super()._linear_form()

    def _check_target(self, y: Any) -> Any:
        """Return y as the items get it, and set ``classes_``."""
        if y is None or not _is_classifier(self):
            check_target(y)
            return y
        if np.asarray(y).ndim != 1 or not hasattr(y, "__len__"):
            y = column_or_1d(y, warn=True)
        assert_all_finite(np.asarray(y), input_name="y")
        check_classification_targets(y)
        self.classes_ = np.unique(np.asarray(y))
        return y

    def _scoring(self) -> Any:
        """The metric. The items' own ``score`` methods need not agree on one."""
        ok = not is_multimetric(self.scoring)
        require("scoring", self.scoring, ok, "None, a name or a callable: one metric")
        default = "accuracy" if _is_classifier(self) else "r2"
        return default if self.scoring is None else self.scoring

    def _scorer(self) -> Any:
        scorer = check_scoring(self, self._scoring())
        if self.scoring is None and routing_enabled():
            scorer.set_score_request(sample_weight=True)
        return scorer

    def _cv_for_groups(self) -> Any:
        if not (self.cv is None or is_integer(self.cv)):
            return self.cv
        splitter = StratifiedGroupKFold if _is_classifier(self) else GroupKFold
        return splitter(5 if self.cv is None else self.cv)

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how ``fit`` and ``score`` pass on metadata, when routing is on."""
        named = items.named_items("estimators", self.estimators)
        models = dict(zip(named, items.examples_of(self.estimators)))
        scorers = {SINGLE: self._scorer()}
        return routing.router_of(self, models, self._cv_for_groups(), scorers)

    def get_params(self, deep: bool = True) -> Params:
        """Return the parameters; with ``deep``, those of up to 30 named items."""
        params = super().get_params(deep)
        return {**nested_params(self.estimators), **params} if deep else params

    def set_params(self, **params: Any) -> "QAggregatedBlend":
        """Set parameters. ``name`` replaces an item, and ``name__key`` modifies it."""
        estimators = params.pop("estimators", self.estimators)
        self.estimators, rest = set_nested(estimators, params, self.get_params(False))
        return super().set_params(**rest)

    @property
    def _estimator_type(self) -> str:
        """What scikit-learn 1.6 and other libraries read in place of the tag."""
        return "classifier" if _is_classifier(self) else "regressor"

    def __sklearn_tags__(self) -> Tags:
        examples = items.examples_of(self.estimators)
        tags = inherit_tags(super().__sklearn_tags__(), examples)
        each = [own for own in map(tags_of, examples) if own is not None]
        # An item that refuses the data gets no weight, unless that is an error.
        enough = all if isinstance(self.error_score, str) else any
        if each:
            inputs, given = tags.input_tags, [own.input_tags for own in each]
            inputs.sparse = enough(own.sparse for own in given)
            inputs.allow_nan = enough(own.allow_nan for own in given)
            inputs.positive_only = not enough(not own.positive_only for own in given)
        if _is_classifier(self):
            kinds = [own.classifier_tags for own in each if own.classifier_tags]
            multi_class = not kinds or enough(own.multi_class for own in kinds)
            tags.estimator_type, tags.regressor_tags = "classifier", None
            tags.classifier_tags = ClassifierTags(multi_class=multi_class)
            tags.target_tags.multi_output = False
        return tags
