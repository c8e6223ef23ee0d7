"""The base of shared fits for boosting, whose first rounds are a smaller model."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from ..._data.isolation import input_for
from ..._data.rows import count_rows
from ..._typing import Array, Data, Estimator, Params
from .._real_fits import RealFits


class FirstRounds(RealFits):
    """Fit the member with the most rounds, and read the others off its first rounds.

    Attributes
    ----------
    counts : list of int
        For each member, how many rounds its own fit would keep. That is fewer than
        it asks for if boosting stops early.
    sources : list of estimators
        For each member, a fitted model that begins with those rounds.
    own_fits : dict
        By position, the members that were fitted by their own ``fit``.
    rows_to_compare : int
        With fewer rows than this, separate predictions cost less than finding out
        which models begin alike.
    """

    rows_to_compare: ClassVar[int] = 0

    def __init__(self, settings: Sequence[Params]) -> None:
        super().__init__(settings)
        self.own_fits: dict[int, Estimator] = {}

    def fit(self, X: Data, Y: Any, weights: Any) -> None:
        asked = [self.rounds_asked(index) for index in range(len(self.settings))]
        index = int(np.argmax(asked))
        longest = self.fit_longest(index, X, self.task.unfitted(index))
        kept = self.rounds_kept(longest)
        self.counts = [min(count, kept) for count in asked]
        self.sources = [longest] * len(asked)

    def fit_longest(self, index: int, X: Data, unfitted: Estimator) -> Estimator:
        """Return the fitted model of the member that asks for the most rounds."""
        return self.fit_own(index, X, unfitted)

    def predict(self, X: Data) -> Array:
        found = self.responses("predict", X)
        columns = [np.reshape(values, (len(values), -1)) for values in found]
        return np.stack(columns, axis=1)

    def predict_proba(self, X: Data) -> Array | None:
        return self._stacked("predict_proba", X)

    def decision_function(self, X: Data) -> Array | None:
        return self._stacked("decision_function", X)

    def fitted_estimator(self, index: int, unfitted: Estimator) -> Estimator | None:
        if index in self.own_fits:
            return self.own_fits[index]
        return self.cut(self.sources[index], self.counts[index], unfitted)

    @classmethod
    def predict_together(cls, estimators: Sequence[Estimator], X: Data) -> list[Array]:
        if len(estimators) == 1 or (count_rows(X) or 0) < cls.rows_to_compare:
            return super().predict_together(estimators, X)
        longest = max(estimators, key=cls.rounds_kept)
        sources = list(estimators)
        for index, each in enumerate(estimators):
            if each is not longest and cls.begins_with(longest, each):
                sources[index] = longest
        counts = [cls.rounds_kept(each) for each in estimators]
        return cls._predict_from(sources, counts, X, "predict")

    def responses(self, method: str, X: Data) -> list[Array]:
        """Return what each member's own method of this name would return."""
        return self._predict_from(self.sources, self.counts, X, method)

    def rounds_asked(self, index: int) -> int:
        """Return how many rounds a member's arguments ask for."""
        return int(self.settings[index][self.path[0]])

    @classmethod
    @abstractmethod
    def rounds_kept(cls, model: Estimator) -> int:
        """Return how many rounds a fitted model holds."""

    @classmethod
    def cut(cls, model: Estimator, count: int, unfitted: Estimator) -> Estimator | None:
        """Return the first rounds of a model, with the arguments of ``unfitted``.

        The default, None, has such a member fitted in the ordinary way.
        """
        return None

    @classmethod
    def begins_with(cls, model: Estimator, part: Estimator) -> bool:
        """Return whether ``part`` is known to be the first rounds of ``model``."""
        return False

    @classmethod
    def predict_rounds(
        cls, model: Estimator, X: Data, counts: list[int], method: str
    ) -> list[Array]:
        """Return a method's results after each of some rising counts of rounds."""
        wanted, found = set(counts), []
        for count, values in enumerate(getattr(model, f"staged_{method}")(X), start=1):
            if count in wanted:
                is_column = method == "decision_function" and values.shape[1:] == (1,)
                found.append(values[:, 0] if is_column else values)
            if count == counts[-1]:
                break
        return found

    def fit_own(
        self, index: int, X: Data, estimator: Estimator, **params: Any
    ) -> Estimator:
        """Fit a member's clone to the end, and keep it to be handed out as it is."""
        self.own_fits[index] = self.fit_with(X, estimator, **params)
        return estimator

    def _stacked(self, method: str, X: Data) -> Array | None:
        if not hasattr(self.sources[0], method):
            return None
        return np.stack(self.responses(method, X), axis=1)

    @classmethod
    def _predict_from(
        cls, sources: Sequence[Estimator], counts: Sequence[int], X: Data, method: str
    ) -> list[Array]:
        """Predict from the first rounds of each source, with one pass over a model."""
        found = {}
        for key, model in {id(each): each for each in sources}.items():
            wanted = sorted({n for n, each in zip(counts, sources) if each is model})
            given = input_for(model, X)
            if wanted == [cls.rounds_kept(model)]:
                predictions = [getattr(model, method)(given)]
            else:
                predictions = cls.predict_rounds(model, given, wanted, method)
            for count, values in zip(wanted, predictions, strict=True):
                found[key, count] = values
        return [found[id(model), count] for model, count in zip(sources, counts)]


class KnownArguments(dict[str, Callable[[Any], bool]]):
    """Tests of the arguments of a library that takes many, and reads None as unset.

    An argument that is not listed is honoured only when it is None.
    """

    def get(self, name: str, default: Any = None) -> Any:
        return super().get(name, _is_none)


def _is_none(value: Any) -> bool:
    return value is None


def with_fitted_state(unfitted: Estimator, model: Estimator) -> Estimator:
    """Give an estimator the attributes that ``fit`` added to a model, not copied."""
    for name, value in vars(model).items():
        unfitted.__dict__.setdefault(name, value)
    return unfitted


def same_objects(first: Sequence[Any], second: Sequence[Any]) -> bool:
    """Return whether two sequences hold the very same objects, in the same order."""
    return len(first) == len(second) and all(a is b for a, b in zip(first, second))
