"""What a fitted search does: predict, score, and whatever else its estimator does."""

from collections.abc import Callable
from copy import deepcopy
from typing import Any

from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin
from sklearn.pipeline import Pipeline
from sklearn.utils import Tags
from sklearn.utils.metadata_routing import MetadataRouter, process_routing
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from ..._candidates.chain import routing_enabled
from ..._candidates.template import tags_of, type_of
from ..._search import routing
from ..._search.results import SINGLE
from ..._search.scoring.recognition import known_scorer
from ..._search.scoring.scorers import Predicted, scorers_for
from ..._typing import Array, Data, Estimator
from ..base import inherit_tags
from ..cross_validated import CrossValidatedAggregate
from .as_estimator import score_aggregate


def _require_refit(search: "SearchInterface", name: str) -> None:
    if not search.refit:
        raise AttributeError(
            f"This {type(search).__name__} instance was initialized with "
            f"`refit=False`. {name} is available only after refitting on the best "
            "parameters. Set refit=True."
        )


def _best_has(name: str) -> Callable[["SearchInterface"], bool]:
    """A check that the best estimator, or before a fit the given one, has a method."""

    def check(search: "SearchInterface") -> bool:
        _require_refit(search, name)
        if hasattr(search, "best_estimator_"):
            getattr(search.best_estimator_, name)
        elif name != "predict" or type_of_whole(search.estimator) != "regressor":
            getattr(search.estimator, name)
        return True

    return check


class SearchInterface(MetaEstimatorMixin, CrossValidatedAggregate):
    """The methods of a search, other than ``fit``."""

    estimator: Estimator
    refit: Any
    scoring: Any
    cv: Any

    @available_if(_best_has("predict"))
    def predict(self, X: Data) -> Array:
        """Return the weighted sum of the predictions of ``estimators_``.

        If the estimator is not a regressor, call ``predict`` on ``best_estimator_``.
        """
        check_is_fitted(self, "estimators_")
        if self._fitted_with["is_regression"]:
            return self._predict(X)
        return self.best_estimator_.predict(X)

    def score(self, X: Data, y: ArrayLike | None = None, **params: Any) -> float:
        """Score what ``predict`` returns, by the metric that picks ``best_index_``.

        Keyword arguments reach the scorer when metadata routing is on.
        """
        _require_refit(self, "score")
        check_is_fitted(self, "estimators_")
        name = self.refit if isinstance(self.scorer_, dict) else SINGLE
        if not isinstance(name, str):
            raise ValueError(
                "With several metrics, set refit to the name of the one that score "
                "should use."
            )
        if routing_enabled():
            params = process_routing(self, "score", **params)[f"scorer_{name}"]["score"]
        elif params.keys() - {"sample_weight"}:
            raise ValueError(
                f"Passing {sorted(params)} to score is only supported if "
                "enable_metadata_routing=True, which sklearn.set_config sets."
            )
        scorer = self.scorer_[name] if isinstance(self.scorer_, dict) else self.scorer_
        own_metric = self._fitted_with["own_score"]
        if self.support_.tolist() == [self.best_index_]:
            score = scorer(self.best_estimator_, X, y, **params)
        elif own_metric and not params.keys() - {"sample_weight"}:
            mix = Predicted("regressor", predict=self.predict(X))
            score = known_scorer(own_metric)(mix, X, y, **params)
        else:
            score = score_aggregate(self, scorer, X, y, params)
        return score[self.refit] if isinstance(score, dict) else score

    @available_if(_best_has("predict_proba"))
    def predict_proba(self, X: Data) -> Array:
        """Call ``predict_proba`` on ``best_estimator_``."""
        return self._best().predict_proba(X)

    @available_if(_best_has("predict_log_proba"))
    def predict_log_proba(self, X: Data) -> Array:
        """Call ``predict_log_proba`` on ``best_estimator_``."""
        return self._best().predict_log_proba(X)

    @available_if(_best_has("decision_function"))
    def decision_function(self, X: Data) -> Array:
        """Call ``decision_function`` on ``best_estimator_``."""
        return self._best().decision_function(X)

    @available_if(_best_has("score_samples"))
    def score_samples(self, X: Data) -> Array:
        """Call ``score_samples`` on ``best_estimator_``."""
        return self._best().score_samples(X)

    @available_if(_best_has("transform"))
    def transform(self, X: Data) -> Data:
        """Call ``transform`` on ``best_estimator_``."""
        return self._best().transform(X)

    @available_if(_best_has("inverse_transform"))
    def inverse_transform(self, X: Data) -> Data:
        """Call ``inverse_transform`` on ``best_estimator_``."""
        return self._best().inverse_transform(X)

    @property
    def classes_(self) -> Array:
        """The class labels, if the estimator is a classifier."""
        _require_refit(self, "classes_")
        return self._best().classes_

    def _best(self) -> Estimator:
        check_is_fitted(self, "best_estimator_")
        return self.best_estimator_

    def get_metadata_routing(self) -> MetadataRouter:
        """Return how ``fit`` and ``score`` pass on metadata, when routing is on."""
        scorers = scorers_for(self.estimator, self.scoring)
        return routing.router_of(self, {None: self.estimator}, self.cv, scorers)

    @property
    def _estimator_type(self) -> str | None:
        """What scikit-learn 1.6 and other libraries read in place of the tag."""
        return type_of_whole(self.estimator)

    def __sklearn_tags__(self) -> Tags:
        tags = inherit_tags(super().__sklearn_tags__(), [self.estimator])
        own = tags_of(self.estimator)
        tags.estimator_type = type_of_whole(self.estimator)
        if own is not None and own.estimator_type == tags.estimator_type:
            tags.classifier_tags = deepcopy(own.classifier_tags)
            tags.regressor_tags = deepcopy(own.regressor_tags)
            tags.transformer_tags = deepcopy(own.transformer_tags)
        if own is not None and tags.estimator_type != "regressor":
            tags.target_tags.required = own.target_tags.required
        return tags


def type_of_whole(estimator: Estimator) -> str | None:
    """Return the type. One that names none is a regressor if it may predict."""
    tags = tags_of(estimator)
    if tags is not None and tags.estimator_type is not None:
        return tags.estimator_type
    # The grid may fill a pipeline's last place.
    while isinstance(estimator, Pipeline) and estimator.steps:
        estimator = estimator.steps[-1][1]
    is_blank = estimator is None or isinstance(estimator, str)
    predicts_numbers = hasattr(type(estimator), "predict") and not type_of(
        estimator, None
    )
    return "regressor" if is_blank or predicts_numbers else None
