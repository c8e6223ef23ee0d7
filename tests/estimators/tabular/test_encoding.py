"""The encoder reads every kind of column, from every kind of table, alike."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import Ridge

from skaffine._estimators.tabular.encoding import TableEncoder

DAYS = [datetime.date(1970, 1, 2), None, datetime.date(1970, 1, 4)] * 2
HOURS = [datetime.timedelta(hours=12), None, datetime.timedelta(hours=36)] * 2
NUMBERS, FLAGS, WORDS = [1, None, 3] * 2, [True, None, False] * 2, ["b", None, "a"] * 2
FILLED = [[1, 0], [2, 1], [3, 0]] * 2
HALVES = [[0.5, 0], [1, 1], [1.5, 0]] * 2
SWITCHED = [[1, 0], [0.5, 1], [0, 0]] * 2
INDICATORS = [[0, 0, 1], [1, 0, 0], [0, 1, 0]] * 2
STAMPS = pd.to_datetime(pd.Series(DAYS))

COLUMNS = {
    "list of numbers": (NUMBERS, FILLED),
    "list with NA": ([1, pd.NA, 3.0] * 2, FILLED),
    "list of words": (["b", np.nan, "a"] * 2, INDICATORS),
    "list of dates": (DAYS, FILLED),
    "list of decimals": ([Decimal(1), None, Decimal(3)] * 2, FILLED),
    "numpy dates": (np.array(DAYS, dtype="M8[D]"), FILLED),
    "numpy durations": (np.array(HOURS, dtype="m8[h]"), HALVES),
    "numpy words": (np.array(["b", "", "a"] * 2), INDICATORS),
    "pandas integers": (pd.Series(NUMBERS, dtype="Int64"), FILLED),
    "pandas booleans": (pd.Series(FLAGS, dtype="boolean"), SWITCHED),
    "pandas objects": (pd.Series(FLAGS), SWITCHED),
    "pandas strings": (pd.Series(WORDS, dtype="string"), INDICATORS),
    "pandas categories": (pd.Series([2, None, 1] * 2, dtype="category"), INDICATORS),
    "pandas dates": (STAMPS, FILLED),
    "pandas zones": (STAMPS.dt.tz_localize("UTC").dt.tz_convert("Asia/Tokyo"), FILLED),
    "pandas periods": (STAMPS.dt.to_period("D"), FILLED),
    "pandas dates as text": (pd.Series(["1970-01-02", " ", "1970-01-04"] * 2), FILLED),
    "padded dates": (pd.Series([" 1970-01-02", None, "1970-01-04 "] * 2), FILLED),
    "pandas durations": (pd.Series(HOURS), HALVES),
    "polars integers": (pl.Series(NUMBERS), FILLED),
    "polars booleans": (pl.Series(FLAGS), SWITCHED),
    "polars strings": (pl.Series(WORDS), INDICATORS),
    "polars categories": (pl.Series(WORDS, dtype=pl.Categorical), INDICATORS),
    "polars dates": (pl.Series(DAYS), FILLED),
    "polars durations": (pl.Series(HOURS), HALVES),
    "polars times": (
        pl.Series([datetime.time(6), None, datetime.time(18)] * 2),
        [[0.25, 0], [0.5, 1], [0.75, 0]] * 2,
    ),
}


def table(values):
    if isinstance(values, list):
        return [[value] for value in values]
    if isinstance(values, np.ndarray):
        return values[:, None]
    return values.to_frame("price")


@pytest.mark.parametrize("name", COLUMNS)
def test_each_kind_of_column(name):
    values, expected = COLUMNS[name]
    encoder = TableEncoder()
    assert_allclose(encoder.fit_transform(table(values), range(6)), expected)
    assert_allclose(encoder.transform(table(values)), expected)


@pytest.mark.parametrize("kind", ["date32", "date64", "dictionary", "int8"])
def test_arrow_columns(kind):
    pa = pytest.importorskip("pyarrow")
    values, arrow_type, expected = {
        "date32": (DAYS, pa.date32(), FILLED),
        "date64": (DAYS, pa.date64(), FILLED),
        "dictionary": ([2, None, 1] * 2, pa.dictionary("int8", "int64"), INDICATORS),
        "int8": (NUMBERS, pa.int8(), FILLED),
    }[kind]
    X = table(pd.Series(values, dtype=pd.ArrowDtype(arrow_type)))
    assert_allclose(TableEncoder().fit_transform(X, range(6)), expected)


def test_plain_numbers_come_out_as_they_went_in():
    X = np.random.default_rng(0).normal(size=(5, 3))
    assert_array_equal(TableEncoder().fit_transform(X, range(5)), X)


def test_new_gaps_and_new_categories():
    encoder = TableEncoder().fit([[1, "a"], [2, "a"], [6, "b"], [7, "b"]], range(4))
    found = encoder.transform([[None, "b"], [0, "new"], [0, None]])
    assert_array_equal(found, [[4, 0, 1], [0, 0, 0], [0, 0, 0]])


def test_a_category_is_the_same_as_an_integer_or_a_float():
    encoder = TableEncoder().fit(
        table(pd.Series([7, 7, 8, 8], dtype="category")), [0] * 4
    )
    found = encoder.transform(table(pd.Series([8.0, np.nan, 7.0])))
    assert_array_equal(found, [[0, 1], [0, 0], [1, 0]])


HASHES = [2**60 + 1, 2**60 + 2]


# scikit-learn 1.6 does not see the names of a recent polars frame.
@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        (["1.0", "2.50"], pd.Series([1.0, 2.5])),
        (["01", "02"], pl.Series([1, 2])),
        (["False", "true"], pd.Series([False, True])),
        ([False, True], pd.Series(["False", "True"])),
        ([1.0, 2.0], pd.Series(["1.0", "2.0"])),
        ([Decimal("1.0"), Decimal("2.50")], pd.Series([1, 2.5])),
        (HASHES, pd.Series(HASHES)),
        (HASHES, pl.Series(HASHES)),
    ],
)
def test_a_label_is_found_when_its_type_changes(fitted, given):
    X = table(pd.Series(fitted * 2, dtype="category"))
    assert_array_equal(
        TableEncoder().fit(X, range(4)).transform(table(given)), np.eye(2)
    )


def test_texts_that_spell_one_number_stay_apart():
    encoder = TableEncoder({0: "category"}).fit([["3.1"], ["3.10"]] * 2, range(4))
    found = encoder.transform([["3.1"], ["3.10"], ["3.100"]])
    assert_array_equal(found, [[1, 0], [0, 1], [0, 0]])


@pytest.mark.parametrize("gap", [np.nan, None, pd.NaT])
@pytest.mark.parametrize("given", [NUMBERS, WORDS, DAYS])
def test_a_column_of_gaps_is_ignored_whatever_it_later_holds(gap, given):
    encoder = TableEncoder()
    expected = encoder.fit_transform(table(pd.Series([gap] * 6)), range(6))
    assert_array_equal(encoder.transform(table(pd.Series(given))), expected)


def test_huge_numbers_stay_apart_and_one_of_them_does_not_crush_the_rest():
    X = [[1e40, 1], [2e40, 2], [3e40, 1e300]]
    found = TableEncoder().fit_transform(X, range(3)).astype(np.float32)
    assert_allclose(found[:, 0] / found[0, 0], [1, 2, 3])
    assert_array_equal(found[:2, 1], [1, 2])


@pytest.mark.parametrize("names", [[5, 7], [("a", "min"), ("a", "max")]])
def test_columns_are_found_whatever_their_names(names):
    X = pd.DataFrame([[1, 20], [3, 40]], columns=pd.Index(names))
    encoder = TableEncoder().fit(X, [0, 1])
    assert_array_equal(encoder.transform(X.to_numpy()), X)
    assert_array_equal(encoder.transform(X.iloc[:, ::-1]), X)
    with pytest.raises(ValueError, match="lacks the columns"):
        encoder.transform(X.iloc[:, :1])


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_columns_are_found_by_name(frame):
    encoder = TableEncoder().fit(frame({"a": [1, 3], "b": [20, 40]}), [0, 1])
    new = frame({"id": [[7]], "B ": [5], "a": [6]})
    assert_array_equal(encoder.transform(new), [[6, 5]])
    assert list(new.columns) == ["id", "B ", "a"]
    with pytest.raises(ValueError, match=r"lacks the columns \['a'\]"):
        encoder.transform(frame({"b": [5], "c": [6]}))
    with pytest.raises(ValueError, match="one to one"):
        encoder.transform(frame({"a": [5], "B": [6], "b ": [7]}))


def test_a_few_numbers_that_arrive_as_text_are_read():
    found = TableEncoder().fit_transform([["1.5"], [2.5], ["7"], ["?"]], range(4))
    assert_array_equal(found, [[1.5, 0], [2.5, 0], [7, 0], [2.5, 1]])


@pytest.mark.parametrize("prefix", ["row ", "12_"])
def test_an_identifier_says_nothing(prefix):
    X = [[f"{prefix}{i}"] for i in range(40)]
    found = TableEncoder(quiet=True).fit_transform(X, range(40))
    assert_array_equal(found, np.zeros((40, 1)))


def test_numbers_that_arrive_as_text_are_read():
    X = [[str(i)] for i in range(21)] + [["?"]] * 2
    found = TableEncoder().fit_transform(X, range(23))
    assert_array_equal(found, [[i, 0] for i in range(21)] + [[10, 1]] * 2)


def test_dates_get_the_cycles_that_they_span():
    hours = np.arange(30 * 24)
    X = np.datetime64("1970-01-01") + hours[:, None].astype("m8[h]")
    found = TableEncoder().fit_transform(X, hours)
    waves = [f(2 * np.pi * hours / p) for p in (168, 24) for f in (np.sin, np.cos)]
    assert_allclose(found, np.column_stack([hours / 24, *waves]), atol=1e-8)


def test_many_categories_get_their_coefficients_in_a_weighted_ridge():
    rng = np.random.default_rng(0)
    codes, x, weights = np.arange(200) % 20, rng.normal(size=200), rng.random(200)
    weights /= weights.mean()
    y = rng.normal(size=20)[codes] + 5 * x  # Without noise, the least penalty wins.
    X = pd.DataFrame({"x": x, "town": [f"town {code}" for code in codes]})
    encoder = TableEncoder(quiet=True).fit(X, y, weights)
    design = np.c_[np.eye(20)[codes], x / np.sqrt(np.cov(x, aweights=weights, ddof=0))]
    expected = Ridge(0.02).fit(design, y, weights).coef_[codes]
    expected -= np.average(expected, weights=weights)
    assert_allclose(encoder.transform(X)[:, -1], expected, atol=1e-3)
    assert not encoder.transform(X.assign(town="elsewhere"))[:, 1:].any()


def test_a_weekday_gets_indicators_only_if_it_matters():
    X = table(pd.Series(pd.date_range("2021-01-04", periods=70)))
    weekday, noise = np.arange(70) % 7, np.random.default_rng(0).normal(size=70)
    assert TableEncoder().fit_transform(X, noise).shape[1] == 3
    found = TableEncoder().fit_transform(X, noise + 9 * (weekday == 2))
    assert_array_equal(found[:, 3:], np.eye(7)[(weekday + 4) % 7])


def test_no_training_row_is_encoded_with_its_own_target():
    X, y = [[f"town {i % 20}"] for i in range(200)], np.zeros(200)
    y[7] = 1.0
    effects = TableEncoder().fit_transform(X, y)[:, -1]
    assert effects[7] == 0
    assert effects[7::20].max() > 0


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.Series([1.0, np.inf]), "infinity"),
        (pd.Series([1.0, 2.0, 3.0, "?", -np.inf]), "infinity"),
        (pd.Series([[1], [2]]), "a list"),
        (pd.Series([1j, 2j]), "a complex"),
        (pl.Series([[1], [2]]), "a list"),
        (pl.Series([{"a": 1}, {"a": 2}]), "a dict"),
    ],
)
def test_an_unusable_column_is_named(values, message):
    with pytest.raises((TypeError, ValueError), match=f"'price' of X holds {message}"):
        TableEncoder().fit_transform(table(values), range(len(values)))


@pytest.mark.parametrize(
    ("fitted", "given"),
    [
        ([1, 2], STAMPS),
        (STAMPS, [1.5]),
        (WORDS, [0, 1]),
        (HOURS, [3600]),
    ],
)
def test_a_column_that_changes_its_kind_is_named(fitted, given):
    encoder = TableEncoder().fit(table(pd.Series(fitted)), range(len(fitted)))
    with pytest.raises(ValueError, match="'price' of X was fitted as"):
        encoder.transform(table(pd.Series(given)))


def test_masked_entries_are_not_read_as_values():
    X = np.ma.masked_equal([[1.0], [-999.0], [3.0]], -999)
    with pytest.raises(TypeError, match="X.filled"):
        TableEncoder().fit(X, range(3))
    encoded = TableEncoder().fit_transform(X.filled(np.nan), range(3))
    assert_array_equal(encoded, FILLED[:3])


def test_an_encoder_of_format_2_still_reads_as_it_did():
    """It matches labels by their exact spelling, and takes 9999 for a real year."""
    labels = {"labels": ["a", "A", "?"], "is_text": True, "is_words": True}
    encodings = [
        {"kind": "category", **labels},
        {"kind": "number", "unit": 1.0, "fill": 0.0, "has_gaps": False},
        {"kind": "date", "periods": [], "fill": 0.0, "has_gaps": False},
    ]
    encoder = TableEncoder.__new__(TableEncoder)
    state = {"kinds": None, "random_state": 0, "_names": [], "n_features_in_": 3}
    encoder.__setstate__({**state, "encodings_": encodings, "_skaffine_format": 2})
    X = [["A", "1.330", "9999-01-01"], ["a ", "850", "1970-01-02T12:00+06:00"]]
    X.append(["?", "1_000", "1970-01-03"])
    expected = [[0, 1, 0, 1.33, 2932532], [0, 0, 0, 850, 1.25], [0, 0, 1, 1000, 2]]
    with pytest.warns(UserWarning, match="did not see .* 'a '"):
        assert_array_equal(encoder.transform(X), expected)
