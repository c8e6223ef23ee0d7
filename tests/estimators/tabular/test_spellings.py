"""A table as people save or type it is encoded as the clean one, or gets a warning."""

import datetime
import re

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skaffine._estimators.tabular.columns import columns_of
from skaffine._estimators.tabular.encoding import TableEncoder
from skaffine._estimators.tabular.reading import read_column

# scikit-learn 1.6 does not see the names of a recent polars frame.
pytestmark = pytest.mark.filterwarnings("ignore:X does not have valid feature names")

FULL_WIDTH = {code: code + 0xFEE0 for code in range(0x21, 0x7F)}
MARKS = [
    ("", "."),
    (",", "."),
    (".", ","),
    (" ", ","),
    ("\u202f", ","),
    ("\u2019", "."),
]
UNITS = [
    "{}",
    "${}",
    "{} €",
    "R$ {}",
    "CHF {}",
    "{} EUR",
    "{}%",
    "{} m²",
    "{}kg",
    "{} zł",
]
NEGATIVES = ["-{}", "\u2212{}", "({})", "{}-"]
DATES = [
    *(
        "%Y-%m-%d",
        "%Y/%m/%d",
        "%d/%m/%Y",
        "%m/%d/%Y",
        "%d.%m.%Y",
        "%d.%m.%y",
        "%m/%d/%y",
    ),
    *("%y-%m-%d", "%d-%b-%y", "%b %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%Y年%m月%d日"),
]
TIMES = [
    " %H:%M",
    " %H:%M:%S",
    "T%H:%M:%S.%fZ",
    " %I:%M %p",
    ", %H:%M UTC",
    " %H:%M+00:00",
]
MISSING = [None, "", " ", "NA", "n/a", "?", "-", "NULL", "#N/A"]


def table(values, name="price"):
    return pd.DataFrame({name: values})


def read(values, name="price"):
    return read_column(columns_of(table(values, name))[0])


def days(*texts):
    times = np.array(texts, dtype="M8[us]")
    return (times - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def clean_table(rng, n_rows=60):
    minutes = rng.integers(900 * 1440, size=n_rows).astype("m8[m]")
    times = np.datetime64("2019-06-01", "us") + minutes
    return pd.DataFrame(
        {
            "amount": (rng.normal(size=n_rows) * 10 ** rng.uniform(2, 7)).round(2),
            "day": times.astype("M8[D]").astype("M8[us]"),
            "time": times,
            "town": rng.choice(["Paris", "Le Mans", "Orléans"], n_rows),
            "garden": (rng.random(n_rows) < 0.5).astype(float),
        }
    ).mask(rng.random((n_rows, 5)) < 0.05)


def respelled(X, rng):
    """Every column as text, in one random spelling."""

    def pick(options):
        return options[rng.integers(len(options))]

    (group, mark), unit, negative = pick(MARKS), pick(UNITS), pick(NEGATIVES)
    width = pick([{}, {}, FULL_WIDTH])
    day, time = pick(DATES), pick(DATES) + pick(TIMES)
    truths = pick([("no", "yes"), ("FALSE", "TRUE"), ("N", "Y"), ("0", "1")])

    def amount(value):
        digits = f"{abs(value):,.2f}".translate({ord(","): group, ord("."): mark})
        text = unit.format(digits)
        return (negative.format(text) if value < 0 else text).translate(width)

    writers = {
        "amount": amount,
        "day": lambda value: value.strftime(day).translate(width),
        "time": lambda value: value.strftime(time),
        "town": lambda value: pick([str, str.upper, str.lower])(value),
        "garden": lambda value: truths[int(value)],
    }
    return {
        name: [
            pick(MISSING)
            if pd.isna(v)
            else pick(["", " "]) + write(v) + pick(["", " "])
            for v in X[name]
        ]
        for name, write in writers.items()
    }


CONTAINERS = [pd.DataFrame, pl.DataFrame, lambda X: list(zip(*X.values()))]


@pytest.mark.parametrize("seed", range(36))
def test_a_table_in_random_spellings_is_encoded_as_the_clean_one(seed):
    rng = np.random.default_rng(seed)
    X, new, y = clean_table(rng), clean_table(rng), rng.normal(size=60)
    new["amount"] = X["amount"][::-1].to_numpy()
    clean = TableEncoder().fit(X, y)
    both = respelled(pd.concat([X, new]), rng)
    train, test = (
        CONTAINERS[seed % 3]({name: values[rows] for name, values in both.items()})
        for rows in (slice(60), slice(60, None))
    )
    encoder = TableEncoder()
    assert_array_equal(encoder.fit_transform(train, y), clean.transform(X))
    assert_array_equal(encoder.transform(test), clean.transform(new))
    if seed % 3 == 0 and "%" not in str(both["amount"]).translate({0xFF05: "%"}):
        assert_array_equal(clean.transform(test), clean.transform(new))
        assert_array_equal(encoder.transform(new), clean.transform(new))


@pytest.mark.parametrize(
    ("texts", "expected"),
    [
        (["850", "1,330"], [850, 1330]),
        (["$1,200", "$3,400"], [1200, 3400]),
        (["0,125", "1,250"], [0.125, 1.25]),
        (["1.234", "1.234.567"], [1234, 1234567]),
        (["Rs. 1,500", "Rs.500"], [1500, 500]),
        (["₹12,34,567", "₹500.50"], [1234567, 500.5]),
        (["$-5", "-$6", "($7)", "$(8)", "9", "USD 10"], [-5, -6, -7, -8, 9, 10]),
        (["1,5E+03", "2,5e-1"], [1500, 0.25]),
        (["1 bed", "2 Beds"], [1, 2]),
        (["12,- €", "13,50 €"], [12, 13.5]),
        (["'12", ".5", 7, "+3"], [12, 0.5, 7, 3]),
        (["\u0661\u0662\u066b\u0665", b"3"], [12.5, 3]),
        (["40 m2", "55 m²"], [40, 55]),
        (["21.5 °C", "-3°C"], [21.5, -3]),
        (["45000", "45000", "52000", "52000"], [45000, 45000, 52000, 52000]),
        (["06:00", "6:00 PM", "12 am", "36:00:00"], [0.25, 0.75, 0, 1.5]),
        (["1 days 12:00:00", "-1 days +18:00:00", "-06:00"], [1.5, -0.25, -0.25]),
        (["1h 30min", "PT6H", "2 days"], [0.0625, 0.25, 2]),
        (["March 3rd, 2021", "4. März 2021"], days("2021-03-03", "2021-03-04")),
        (["1er août 2021", "4 de enero de 2021"], days("2021-08-01", "2021-01-04")),
        (["2021-03", "04/2021", "May-21"], days("2021-03", "2021-04", "2021-05")),
        (["2021Q2", "Q3 2021"], days("2021-04", "2021-07")),
        (["20210304", "20210304T1230"], days("2021-03-04", "2021-03-04T12:30")),
        ([20210304, 20211231], days("2021-03-04", "2021-12-31")),
        ([20210304, 20211331], [20210304, 20211331]),
        (["25/03/55", "04/03/75", "1/1/02"], days("1955-03-25", "1975-03-04", "2002")),
        (["Thu Mar  4 12:00:00 EST 2021"], days("2021-03-04T17")),
        (["Thu, 04 Mar 2021 12:00:00 -0330"], days("2021-03-04T15:30")),
        (["04/Mar/2021:12:00:00 +0100"], days("2021-03-04T11")),
        (["Thu Mar 04 2021 12:00:00 GMT+0100 (CET)"], days("2021-03-04T11")),
        (
            ["2021-03-04T12", datetime.date(2021, 3, 5)],
            days("2021-03-04T12", "2021-03-05"),
        ),
        (["9999-12-31T23:00:00-05:00"], days("10000-01-01T04")),
    ],
)
def test_each_spelling_has_its_value(texts, expected):
    reading = read(texts)
    assert_allclose(reading.values, expected, rtol=1e-14)
    assert not reading.doubts


@pytest.mark.parametrize(
    "pattern",
    [
        *("0####", "#####-####", "#### AB", "SW# #AA", "### ##", "+44 20 #### ####"),
        *("(###) ###-####", "###-####", "###.###.####", "6## ### ###", "+1##########"),
        *("A###", "AB-####", "####B", "SKU ####", "##E###", "##-##-####", "7####"),
    ],
)
def test_codes_are_labels(pattern):
    rng = np.random.default_rng(0)
    codes = [re.sub("#", lambda _: str(rng.integers(10)), pattern) for _ in range(30)]
    if pattern == "#### AB":
        codes = [f"{c[:5]}{chr(65 + j % 26)}X" for j, c in enumerate(codes)]
    encoder = TableEncoder(quiet=True).fit(table(codes * 3), range(90))
    assert encoder.encodings_[0]["kind"] == "category"
    assert "fill" not in encoder.encodings_[0]


def test_a_name_tells_codes_from_amounts():
    texts = [str(10_001 + 7 * j) for j in range(30)]
    assert read(texts, "salary").format["kind"] == "number"
    assert read(texts, "homeZipCode").format["kind"] == "category"


@pytest.mark.parametrize(
    ("texts", "message"),
    [
        (["03/04/2021", "05/06/2021"], "'03/04/2021'.*month first.*to_datetime"),
        (["03.04.2021", "05.06.2021"], "'03.04.2021'.*day first"),
        (
            ["25/04/2021", "26/04/2021", "04/27/2021"],
            "day first, but holds '04/27/2021'",
        ),
        (["1.234", "5.678"], "'1.234', which could be 1.234 or 1234"),
        (["1.5", "2.5", "3,5"], "holds '3,5', which is read as 3.5"),
        (["1 kg", "2 kg", "3 lb"], "mixed units.*'3 lb'.*one unit"),
        ([f"{j} {u}" for j in range(9) for u in ("kg", "g", "lb")], "mixed units"),
        ([850, 1.331, 920, 2.507], "1.331 where whole numbers.*thousands='.'"),
        (list(range(44_200, 44_230)), "44200 may be dates"),
        (["1/25/2021", "1/26/2021", "2/1/2021", "1-9 May", "2 or 3"], "'1-9 May'"),
        (["5k", "6k", "800"], "'800' has no unit"),
        (["1", "2", "3", "pending"], "1 of its 4 values.*'pending'"),
        (["1", "2", "3", "inf"], "'inf'"),
        (["2021-01-30", "2021-02-28", "2021-02-30"], "'2021-02-30'"),
        (["2021-01-30 10:00+09:00", "2021-01-31 10:00"], "'2021-01-31 10:00' has none"),
        (["5 ft 3", "6 ft 1", "5 ft 9"], "'5 ft 3'.*read as labels"),
        (["00123", "00456", "07890"], "'00123'.*leading zeros"),
    ],
)
def test_a_doubt_names_the_column_and_shows_the_value(texts, message):
    with pytest.warns(UserWarning, match=f"'price' of X .*{message}") as caught:
        TableEncoder().fit(table(texts), range(len(texts)))
    assert len(caught) == 1


def test_a_stray_word_is_a_missing_value_but_a_common_word_is_a_label():
    assert_array_equal(read(["1", "oops", "3"]).values, [1, np.nan, 3])
    assert read(["1", "2", "3", "5+", "many"] * 4).format["kind"] == "category"
    assert read([1, 2, 3, np.inf, "?"] * 2).format["kind"] == "category"
    assert read(["f", "n"] * 4).format["kind"] == "category"


@pytest.mark.parametrize(
    ("fitted", "given", "expected"),
    [
        (["25/03/2021", "01/09/2021"], "03/04/2021", days("2021-04-03")),
        (["03/25/2021", "09/01/2021"], "03/04/2021", days("2021-03-04")),
        (["1.000,5", "2,5"], "1.234", 1234),
        (["1,000.5", "2.5"], "1.234", 1.234),
    ],
)
def test_the_format_of_fit_settles_a_single_row(fitted, given, expected):
    encoder = TableEncoder().fit(table(fitted), [0, 1])
    assert encoder.transform(table([given]))[0, 0] == expected


@pytest.mark.parametrize(
    ("fitted", "given", "message"),
    [
        ([1, 2], ["dear"], "'dear'"),
        ([1, 2], [datetime.timedelta(1)], "Timedelta"),
        (["1 kg", "2 kg"], ["3 lb"], "'3 lb'"),
        ([1200, 3400], [1.331], "1.331 where whole numbers"),
        (["1%", "2%"], [0.01], "0.01.* has no unit"),
        ([0.1, 0.2], ["15%"], "'15%'"),
        (["2021-01-01", "2021-03-01"], ["soon"], "'soon'"),
        (["2021-01-01", "2021-03-01"], ["2021-06-01"], "2021-06-01, far from"),
        (["2021-01-01", "2021-03-01"], ["2021-02-01 10:00+09:00"], "no time zone"),
        (["Ayr", "Ely"] * 2, ["Ayr", "Oz", "Oz"], "2 of its 3 rows, such as 'Oz'"),
    ],
)
def test_values_that_are_not_as_in_fit_are_named(fitted, given, message):
    encoder = TableEncoder().fit(table(fitted), range(len(fitted)))
    with pytest.warns(UserWarning, match=f"'price' of X .*{message}"):
        encoder.transform(table(given))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_a_dropped_zone_is_taken_to_be_that_of_fit(frame):
    clock = pd.date_range("2021-01-04", periods=30, freq="5h")
    zoned = frame({"price": list(clock.tz_localize("Asia/Tokyo").to_pydatetime())})
    encoder = TableEncoder().fit(zoned, range(30))
    with pytest.warns(UserWarning, match=r"'price' of X has a time zone.*UTC\+9"):
        found = encoder.transform(frame({"price": clock.to_numpy("M8[us]")}))
    assert_array_equal(found, encoder.transform(zoned))


def test_the_year_9999_is_a_missing_value():
    texts = ["2021-03-01", "2021-03-02", "2021-03-04"]
    found, expected = (
        TableEncoder().fit_transform(table([*texts, last]), range(4))
        for last in ("9999-12-31", None)
    )
    assert_array_equal(found, expected)


@pytest.mark.parametrize("effect", [0, 1])
def test_spellings_stay_apart_only_if_the_target_tells_them_apart(effect):
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"gene": rng.choice(["aa", "Aa", "b"], 90), "x": rng.random(90)})
    y = effect * (X["gene"] == "Aa") + 50 * X["x"] + rng.normal(size=90) / 3
    new = pd.DataFrame({"gene": ["aa", " Aa", "Aa", "B", "b"], "x": 0})
    found = TableEncoder().fit(X, y).transform(new)
    assert (found[0] != found[1]).any() == bool(effect)
    assert_array_equal(found[[1, 3]], found[[2, 4]])


def test_labels_of_different_types_are_one_label():
    values = [1, "1", 1.0, "1.0", b"1", *["a", "A ", "b", "B"] * 2]
    found = TableEncoder().fit_transform(table(values), np.zeros(13))
    assert_array_equal(found, np.eye(3)[[0] * 5 + [1, 1, 2, 2] * 2])


@pytest.mark.parametrize("seed", range(3))
def test_no_text_makes_fit_or_transform_fail(seed):
    rng = np.random.default_rng(seed)
    pieces = [
        *"0123456789" * 2,
        *"-+.,:/ ()%$eE'TZ²İ",
        "2021",
        "12",
        "Mar",
        "pm",
        "days",
    ]
    pieces += ["9" * 30, "2021-03-04", " 10:00", "UTC", "inf", "1e999", "\n", "\x00"]
    for _ in range(25):
        texts = ["".join(rng.choice(pieces, rng.integers(1, 6))) for _ in range(12)]
        known = [["1.5", "2"], ["25/03/21", "1/1/22"], ["10:00", "11:00"], []]
        X = table(known[rng.integers(4)] * 60 + texts)
        encoder = TableEncoder(quiet=True).fit(X, range(len(X)))
        assert np.isfinite(encoder.transform(X[-12:])).all()
