"""TableEncoder, which turns any table into finite numbers.

Pickles name this module, so it must stay importable.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._persistence import VersionedState, atomic
from ..._typing import Array, Data, Params
from ..._validation import check_lengths, check_target, check_weights
from . import features
from .cells import CATEGORY, DATE, NUMBER, Reading
from .columns import Column, as_table, columns_of, names_of, select_columns
from .labels import label_codes, spelling_variants, standard_labels, used_apart
from .linear import AdditiveModel
from .reading import FEW_LABELS, read_column
from .report import warn_of
from .rows import first_copies

_INNER_FOLDS = 5


class TableEncoder(VersionedState, BaseEstimator):
    """Encode numbers, dates and categories, with missing values, as a float matrix.

    A table of numbers with no missing values comes out as it went in. ``transform``
    finds the columns of a frame by name.

    Parameters
    ----------
    kinds : dict, default=None
        "date", "duration" or "category" for the position of each column that is not a
        number. None reads that from X.
    random_state : int, default=0
        The seed of the inner folds on which the effects of labels are estimated.
    formats : dict, default=None
        In place of ``kinds``, the kind and spelling for the position of each column
        that is not plain floats. Giving them makes every fold read a column alike.
    log_target : bool, default=False
        If True, estimate effects on the logarithm of y, which must not be negative.
    quiet : bool, default=False
        If True, give no warnings about values, as inside a cross-validation.

    Attributes
    ----------
    encodings_ : list of dict
        For each column of X, its kind and what was learned about it.
    n_features_in_ : int
        Number of features seen during ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Names of the features seen during ``fit``. Defined only when X has feature names
        that are all strings.
    """

    encodings_: list[Params]

    def __init__(
        self,
        kinds: dict[int, str] | None = None,
        random_state: int = 0,
        *,
        formats: dict[int, Params] | None = None,
        log_target: bool = False,
        quiet: bool = False,
    ):
        self.kinds = kinds
        self.random_state = random_state
        self.formats = formats
        self.log_target = log_target
        self.quiet = quiet

    def fit(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "TableEncoder":
        """Learn each column's encoding, and return the encoder."""
        self.fit_transform(X, y, sample_weight)
        return self

    def fit_transform(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Fit, and encode the same rows so that none is encoded with its own target."""
        blocks: list[list[Array]] = []
        self._fit(X, y, sample_weight, blocks)
        return _stack(blocks)

    def transform(self, X: Data) -> Array:
        """Return the encoded rows."""
        check_is_fitted(self)
        X = select_columns(X, self._names)
        validate_data(self, X, reset=False, skip_check_array=True)
        blocks = []
        for column, encoding in zip(columns_of(X), self.encodings_):
            block, doubts = _encode(column, encoding)
            blocks.append(block)
            if not self.quiet and not encoding["left_out"]:
                warn_of(column.name, doubts)
        return _stack(blocks)

    @atomic
    def _fit(
        self,
        X: Data,
        y: ArrayLike,
        sample_weight: ArrayLike | None,
        blocks: list[list[Array]],
    ) -> None:
        """Learn the encodings, and put each column's features in ``blocks``."""
        X = as_table(X)
        validate_data(self, X, skip_check_array=True)
        self._names = names_of(X)
        columns = columns_of(X)
        target, weights = _checked(y, sample_weight, X.shape[0])
        if self.log_target and target.any():
            target = np.log(target if target.all() else target + target.mean() / 2)
        readings = list(map(read_column, columns, self._formats(len(columns))))
        if not self.quiet:
            for column, reading in zip(columns, readings):
                warn_of(column.name, reading.doubts)

        table = _TrainingTable(columns, readings, target, weights)
        table.learn_from_residuals()
        blocks += table.encode(self.random_state)
        self.encodings_ = table.encodings
        starts = np.cumsum([0, *map(len, blocks)]).tolist()
        for encoding, start in zip(self.encodings_, starts):
            encoding["first_feature"] = start

    def _formats(self, n_columns: int) -> Sequence[Params | None]:
        if self.formats is None and self.kinds is None:
            return [None] * n_columns
        formats = self.formats or {
            j: {"kind": k} for j, k in (self.kinds or {}).items()
        }
        return [formats.get(j, {"kind": NUMBER}) for j in range(n_columns)]

    def _upgrade(self, state: Params, version: int) -> None:
        if version == 2:
            state.update(formats=None, log_target=False, quiet=False)
            if "encodings_" in state:
                state["encodings_"] = list(map(_from_format_2, state["encodings_"]))

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags


class _TrainingTable:
    """The rows of one fit, and the parts of their encodings that depend on y."""

    def __init__(
        self, columns: list[Column], readings: list[Reading], y: Array, weights: Array
    ) -> None:
        self.columns, self.readings = columns, readings
        self.y, self.weights = y, weights
        self.encodings = [
            features.learn_labels(column, reading.format, [])
            if reading.format["kind"] == CATEGORY
            else features.learn_values(reading)
            for column, reading in zip(columns, readings)
        ]

    def learn_from_residuals(self) -> None:
        """Find the spellings and calendar fields that matter, given all the rest."""
        variants = {}
        for j in self._modelled_labels():
            column = self.columns[j]
            variants[j] = spelling_variants(column, standard_labels(column))
        if not (self._of_kind(DATE) or any(variants.values())):
            return
        residuals = self._model().residuals(self.y)
        for j, own in variants.items():
            if apart := used_apart(own, residuals):
                format = self.readings[j].format
                self.encodings[j] = features.learn_labels(
                    self.columns[j], format, apart
                )
        for j in self._of_kind(DATE):
            days, encoding = self.readings[j].values, self.encodings[j]
            encoding["calendar"] = features.learn_calendar(days, encoding, residuals)

    def encode(self, random_state: int) -> list[list[Array]]:
        """Return each column's features, with label effects taken from other rows."""
        blocks = [
            features.encode_labels(column, encoding)[0]
            if encoding["kind"] == CATEGORY
            else features.encode_values(reading.values, encoding)
            for column, reading, encoding in zip(
                self.columns, self.readings, self.encodings
            )
        ]
        if any(encoding.get("needs_effects") for encoding in self.encodings):
            order = check_random_state(random_state).permutation(len(self.y))
            folds = (order % _INNER_FOLDS)[first_copies(self.readings, self.y)]
            effects = self._model().effects(self.y, folds)
            for j, by_label, by_row in zip(self._modelled_labels(), *effects):
                if self.encodings[j]["needs_effects"]:
                    self.encodings[j]["effects"] = by_label
                    blocks[j].append(by_row)
        return blocks

    def _of_kind(self, kind: str) -> list[int]:
        return [j for j, each in enumerate(self.encodings) if each["kind"] == kind]

    def _modelled_labels(self) -> list[int]:
        """The columns of labels whose encodings list every label."""
        own = {j: self.encodings[j] for j in self._of_kind(CATEGORY)}
        return [j for j, e in own.items() if e["needs_effects"] or not e["expects_new"]]

    def _model(self) -> AdditiveModel:
        numbers = [
            np.clip(feature * 1.0, -features.LARGEST, features.LARGEST)
            for reading, encoding in zip(self.readings, self.encodings)
            if encoding["kind"] != CATEGORY
            for feature in features.encode_values(reading.values, encoding)
        ]
        codes = [
            label_codes(self.columns[j], self.encodings[j])
            for j in self._modelled_labels()
        ]
        return AdditiveModel(numbers, codes, self.weights)


def _encode(column: Column, encoding: Params) -> tuple[list[Array], list[str]]:
    """The features of a column of new rows, and the doubts about its values."""
    if encoding["kind"] == CATEGORY:
        return features.encode_labels(column, encoding)
    if encoding["kind"] == features.EMPTY:
        return features.encode_values(column.values, encoding), []
    values, _, doubts = read_column(column, encoding["format"])
    doubts += features.far_dates(values, encoding)
    return features.encode_values(values, encoding), doubts


def _from_format_2(encoding: Params) -> Params:
    """An encoding that gives the same features for all that format 2 could read."""
    kind = encoding["kind"]
    plain: Params = {NUMBER: {"decimal": ".", "unit": ""}, DATE: {"offset": 0.0}}
    added: Params = {
        "format": {"kind": kind, **plain.get(kind, {})},
        "left_out": "every value is missing" if kind == features.EMPTY else "",
        "n_missing": None,
    }
    if kind == CATEGORY:
        is_lost = not encoding["labels"] and "fill" not in encoding
        added.update(
            as_spelled=True,
            apart=[],
            n_indicators=min(len(encoding["labels"]), FEW_LABELS),
            expects_new="fill" in encoding,
            left_out=features.NO_REPEATS if is_lost else "",
        )
    return {**encoding, **added}


def _checked(
    y: ArrayLike, sample_weight: ArrayLike | None, n_rows: int
) -> tuple[Array, Array]:
    """The target, and weights of which the positive ones have a mean of one."""
    target = check_target(y).ravel()
    check_lengths(n_rows, len(target))
    weights = check_weights(sample_weight, n_rows)
    if weights is None:
        return target, np.ones(n_rows)
    return target, weights / weights[weights > 0].mean()


def _stack(blocks: list[list[Array]]) -> Array:
    columns = [column for block in blocks for column in block]
    matrix = np.array(columns, dtype=np.float64).T
    return np.clip(matrix, -features.LARGEST, features.LARGEST, order="C")
