"""TableEncoder, which turns any table into finite numbers.

Pickles name this module, so it must stay importable.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._persistence import VersionedState, atomic
from ..._typing import Array, Data, Params
from ..._validation import check_lengths, check_target, check_weights
from ..._warn import warn
from . import reading
from .reading import CATEGORY, DATE, DURATION, NUMBER, Column

# So many of a column's commonest categories get an indicator each.
_MAX_INDICATORS = 12
# A category's mean target is pulled towards the overall mean as if by so many rows.
_PRIOR_ROWS = 5.0
_INNER_FOLDS = 5
# A year, a week and a day.
_PERIODS = (365.2425, 7.0, 1.0)
# Trees work in single precision, which must not overflow.
_LARGEST = 1e30
# The kind of a column that had only gaps. It is not read again, so any value will do.
_EMPTY = "empty"
_READERS = {
    NUMBER: reading.read_numbers,
    DATE: reading.read_dates,
    DURATION: reading.read_durations,
}


class TableEncoder(VersionedState, BaseEstimator):
    """Encode numbers, dates and categories, with gaps, as a matrix of floats.

    A table of numbers with no gaps comes out as it went in.

    Parameters
    ----------
    kinds : dict, default=None
        "date", "duration" or "category" for the position of each column that is not a
        number. None reads that from X. Giving it makes every fold read a column alike.
    random_state : int, default=0
        The seed of the inner folds on which categories' mean targets are taken.

    Attributes
    ----------
    encodings_ : list of dict
        For each column of X, its kind and what was learned about it.
    n_features_in_ : int
        The number of columns seen in ``fit``.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if X had any.
    """

    encodings_: list[Params]

    def __init__(self, kinds: dict[int, str] | None = None, random_state: int = 0):
        self.kinds = kinds
        self.random_state = random_state

    @atomic
    def fit(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> "TableEncoder":
        """Learn each column's encoding, and return the encoder."""
        columns = self._columns(X, reset=True)
        target, weights = _checked(y, sample_weight, len(columns[0].values))
        kinds = self.kinds
        if kinds is None:
            kinds = find_kinds(columns)
        self.encodings_ = [
            _learn(column, kinds.get(j, NUMBER), target, weights)
            for j, column in enumerate(columns)
        ]
        return self

    def transform(self, X: Data) -> Array:
        """Return the encoded rows."""
        check_is_fitted(self)
        columns = self._columns(X, reset=False)
        return _stack([_encode(*pair) for pair in zip(columns, self.encodings_)])

    def fit_transform(
        self, X: Data, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Array:
        """Fit, and encode the same rows so that none is encoded with its own target."""
        self.fit(X, y, sample_weight)
        columns = self._columns(X, reset=False)
        target, weights = _checked(y, sample_weight, len(columns[0].values))
        order = check_random_state(self.random_state).permutation(len(target))
        folds = order % _INNER_FOLDS
        blocks = []
        for column, encoding in zip(columns, self.encodings_):
            blocks.append(_encode(column, encoding))
            if "effects" in encoding:
                codes = _codes(column, encoding)
                blocks[-1][-1] = _held_out_effects(codes, target, weights, folds)
        return _stack(blocks)

    def _columns(self, X: Data, reset: bool) -> list[Column]:
        X = reading.as_table(X)
        validate_data(self, X, reset=reset, skip_check_array=True)
        columns = reading.columns_of(X)
        # scikit-learn checks the order only of names that are strings.
        names = [str(column.name) for column in columns]
        if reset:
            self._names = names if hasattr(X, "columns") else []
        elif hasattr(X, "columns") and _is_reordered(names, self._names):
            raise ValueError(
                "The columns of X must be in the same order as they were in fit."
            )
        return columns

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        tags.target_tags.required = True
        return tags


def find_kinds(columns: Sequence[Column]) -> dict[int, str]:
    """Return the kind of each column that does not hold numbers, by position."""
    kinds = map(reading.kind_of, columns)
    return {j: kind for j, kind in enumerate(kinds) if kind != NUMBER}


def warn_of_unread_text(columns: Sequence[Column], kinds: dict[int, str]) -> None:
    """Warn of each column whose amounts or dates would be lost as rare labels."""
    for column in [columns[j] for j, kind in kinds.items() if kind == CATEGORY]:
        counts = Counter(reading.read_labels(column))
        if column.is_declared_category or _indicators_suffice(column, counts):
            continue
        unread = list(filter(reading.looks_formatted, counts))
        n_plain = np.isfinite(_numbers_in(list(counts))).sum()
        if unread and len(unread) + n_plain > len(counts) / 2:
            warn(
                f"Column {column.name!r} of X holds text such as {unread[0]!r}, which "
                "is read as a label, not as a number or a date. Convert the column, "
                "or give it a categorical type if it does hold labels."
            )


def _is_reordered(names: list[str], fitted: list[str]) -> bool:
    return names != fitted and sorted(names) == sorted(fitted)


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


def _learn(column: Column, kind: str, y: Array, weights: Array) -> Params:
    if kind == CATEGORY:
        return _learn_category(column, y, weights)
    if reading.is_empty(column):
        return {"kind": _EMPTY}
    values = _READERS[kind](column)
    if kind != DATE:
        return {"kind": kind, "unit": _unit(values), **_learn_gaps(values)}
    known = values[~np.isnan(values)]
    # A cycle must come round, and must not always be met at the same point.
    periods = [
        period
        for period in _PERIODS
        if known.size and np.ptp(known) > period and np.ptp(known % period) > 1e-6
    ]
    return {"kind": DATE, "periods": periods, **_learn_gaps(values)}


def _unit(values: Array) -> float:
    """One, unless the column as a whole is so large that it would be cut off."""
    sizes = np.abs(values[np.abs(values) > 0])
    if not sizes.size or sizes.max() <= _LARGEST:
        return 1.0
    typical = float(np.quantile(sizes, 0.5, method="lower"))
    return typical if typical > _LARGEST**0.5 else 1.0


def _learn_gaps(values: Array) -> Params:
    known = values[~np.isnan(values)]
    fill = float(np.median(known)) if known.size else 0.0
    return {"fill": fill, "has_gaps": known.size < values.size}


def _learn_category(column: Column, y: Array, weights: Array) -> Params:
    """Indicators for the commonest labels, and tables for all if there are many."""
    counts = Counter(reading.read_labels(column))
    repeated = [label for label in counts if counts[label] > 1]
    repeated.sort(key=lambda label: (-counts[label], label))
    encoding: Params = {"kind": CATEGORY, "labels": repeated[:_MAX_INDICATORS]}
    numbers = _numbers_in(list(counts))
    encoding["is_text"] = reading.is_text(column)
    encoding["is_words"] = encoding["is_text"] and bool(np.isnan(numbers).all())
    if _indicators_suffice(column, counts):
        return encoding
    # Numbers often arrive as text, because of a few entries such as "?".
    if np.mean(np.isnan(numbers)) < 0.5:
        encoding["fill"] = float(np.nanmedian(numbers))
    if len(repeated) > _MAX_INDICATORS:
        encoding["labels"] = repeated + sorted(counts.keys() - set(repeated))
        codes = _codes(column, encoding)
        encoding["effects"] = _effects(codes, y, weights, len(counts))
    return encoding


def _indicators_suffice(column: Column, counts: Counter[str]) -> bool:
    """Whether the labels are few, and either declared as such or all repeated."""
    if len(counts) > _MAX_INDICATORS:
        return False
    return column.is_declared_category or min(counts.values()) > 1


def _encode(column: Column, encoding: Params) -> list[Array]:
    """The new columns that stand for one column. Any that reads y comes last."""
    if encoding["kind"] == CATEGORY:
        return _encode_category(column, encoding)
    if encoding["kind"] == _EMPTY:
        return [np.zeros(len(column.values)), np.ones(len(column.values))]
    values = _READERS[encoding["kind"]](column)
    gaps = np.isnan(values)
    encoded = [np.where(gaps, encoding["fill"], values) / encoding.get("unit", 1.0)]
    for period in encoding.get("periods", ()):
        angles = 2 * np.pi * (encoded[0] % period) / period
        # Rounding keeps a sine that should be zero from varying in its last digits.
        encoded += [np.sin(angles).round(9), np.cos(angles).round(9)]
    if encoding["has_gaps"]:
        encoded.append(gaps)
    return encoded


def _encode_category(column: Column, encoding: Params) -> list[Array]:
    labels = encoding["labels"]
    is_numeric = column.values.dtype.kind in "fm" and not reading.is_empty(column)
    if is_numeric and encoding["is_words"] and set(labels) - {reading.GAP}:
        raise ValueError(
            f"Column {column.name!r} of X was fitted as text, but holds numbers. "
            "Give the labels as they were in fit, without encoding them."
        )
    codes = _codes(column, encoding)
    # An identifier has no repeated label, and becomes one constant column.
    n_indicators = min(len(labels), _MAX_INDICATORS)
    encoded = [codes == code for code in range(max(n_indicators, 1))]
    if "fill" in encoding:
        reading.refuse_infinity(column.name, column.values)
        numbers = _numbers_in(reading.read_labels(column))
        encoded.append(np.where(np.isnan(numbers), encoding["fill"], numbers))
    if "effects" in encoding:
        encoded.append(np.where(codes < 0, 0.0, encoding["effects"][codes]))
    return encoded


def _codes(column: Column, encoding: Params) -> Array:
    """The position of each row's label, or -1 if it is not listed.

    One file's "2.50" or "01" is another's 2.5 or 1, if only the first has a stray word.
    So unless both columns are text, a new label is matched by the number it spells.
    """
    labels = reading.read_labels(column)
    positions = {label: code for code, label in enumerate(encoding["labels"])}
    unseen = set(labels) - positions.keys()
    if unseen and not (encoding["is_text"] and reading.is_text(column)):
        by_number = {
            reading.spelled_number(label): code
            for label, code in reversed(positions.items())
        }
        by_number.pop(None, None)
        for label in unseen:
            positions[label] = by_number.get(reading.spelled_number(label), -1)
    return np.array([positions.get(label, -1) for label in labels])


def _numbers_in(labels: list[str]) -> Array:
    """The finite number that each label spells, or NaN."""
    spelled = map(reading.spelled_number, labels)
    numbers = np.array([np.nan if each is None else float(each) for each in spelled])
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _effects(codes: Array, y: Array, weights: Array, n_labels: int) -> Array:
    """Each label's mean target less the overall mean, shrunk towards zero."""
    if not weights.any():
        return np.zeros(n_labels)
    deviations = y - np.average(y, weights=weights)
    sums = np.bincount(codes, weights * deviations, n_labels)
    return sums / (np.bincount(codes, weights, n_labels) + _PRIOR_ROWS)


def _held_out_effects(codes: Array, y: Array, weights: Array, folds: Array) -> Array:
    """The effect of each row's label, as the rows of the other folds measure it."""
    effects = np.zeros(len(y))
    for fold in range(_INNER_FOLDS):
        held = folds == fold
        table = _effects(codes[~held], y[~held], weights[~held], codes.max() + 1)
        effects[held] = table[codes[held]]
    return effects


def _stack(blocks: list[list[Array]]) -> Array:
    columns = [column for block in blocks for column in block]
    matrix = np.array(columns, dtype=np.float64).T
    return np.clip(matrix, -_LARGEST, _LARGEST, order="C")
