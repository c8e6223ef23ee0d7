"""The spellings of dates and durations: which digits of a shape mean what.

A shape is a cell's text with every digit replaced by 0; see ``cells``.
"""

# ruff: noqa: SIM905 (lists of words are easier to read as text)
import re
from typing import NamedTuple

# In English, German, French, Spanish, Italian, Portuguese and Dutch.
_MONTH_NAMES = (
    "january januar jänner janvier enero gennaio janeiro januari",
    "february februar février fevrier febrero febbraio fevereiro februari",
    "march märz maerz mrz mars marzo março maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august août aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, None)
    if name[:length] != "jui"  # It starts both juin and juillet.
}
# Hours ahead of UTC.
_ZONES = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2},
    **{"mez": 1, "mesz": 2, "eet": 2, "eest": 3, "msk": 3, "ist": 5.5, "sgt": 8},
    **{"hkt": 8, "jst": 9, "kst": 9, "aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6},
    **{"pst": -8, "pdt": -7},
}
_IGNORED = frozenset(
    "monday tuesday wednesday thursday friday saturday sunday mon tue tues wed thu "
    "thur thurs fri sat sun montag dienstag mittwoch donnerstag freitag samstag "
    "sonntag lundi mardi mercredi jeudi vendredi samedi dimanche st nd rd th of the at "
    "t de del er um uhr à 年 月 日 년 월 일".split()
)
_FRACTION = r"(?:[.,](?P<fraction>0{1,6})0*)?"
_CLOCK = (
    r"(?<!0)(?P<hour>0{1,%d})(?=:00|\s*[ap]\.?m)"
    rf"(?::(?P<minute>00)(?::(?P<second>00){_FRACTION})?)?(?!0)"
    r"\s*(?:(?P<half>[ap])\.?m\b\.?)?"
)
_ZONE = (
    rf"\s*(?:(?P<zone>{'|'.join(_ZONES)})\b)?"
    r"(?:\s*(?P<sign>[-+])(?P<zone_hour>00?)(?::?(?P<zone_minute>00))?(?!0)"
    r"(?: ?[(\[].*[)\]]$| [a-z]{3,4}$)?)?"
)
_TIME = re.compile(_CLOCK % 2 + _ZONE)
_COMPACT = re.compile(
    r"(?P<year>0000)(?P<month>00)(?P<day>00)"
    rf"(?:[t _]?(?P<hour>00):?(?P<minute>00)(?::?(?P<second>00){_FRACTION})?{_ZONE})?"
)
_DURATION = re.compile(rf"-?(?:(?P<day>0{{1,6}}) days?,? \+?)?{_CLOCK % 6}")
# As in "1h 30min", or ISO 8601's "PT1H30M".
_SPELLED_DURATION = re.compile(
    r"-?p?(?:(?P<day>0{1,6}) ?d(?:ays?)?,? ?)?t?"
    r"(?:(?P<hour>0{1,6}) ?h(?:(?:ou)?rs?)?,? ?)?"
    r"(?:(?P<minute>0{1,6}) ?m(?:in(?:ute)?s?)?,? ?)?"
    rf"(?:(?P<second>0{{1,6}}){_FRACTION} ?s(?:ec(?:ond)?s?)?)?"
)
_FIELDS = ("year", "quarter", "month", "day", "hour", "minute", "second", "fraction")
_ZONE_FIELDS = ("zone_hour", "zone_minute")

Spans = dict[str, tuple[int, int]]


class Layout(NamedTuple):
    """How to read all the cells of one shape."""

    # Where each field stands. A date whose order is open has "first", "middle" and
    # "third" in place of a year, a month and a day.
    spans: Spans
    has_clock: bool = False
    half: str | None = None  # "a" or "p", on a clock of twelve hours.
    month: int = 0  # The month, if it is given by name.
    years: tuple[int, int] = (1, 9999)  # Other years suggest a code, not a date.
    zone: float | None = None  # Minutes ahead of UTC, before any offset in digits.
    zone_sign: int = 1
    sign: int = 1

    def width(self, field: str) -> int:
        """Return the number of digits in a field."""
        start, stop = self.spans[field]
        return stop - start


def date_layout(shape: str) -> Layout | None:
    """Return the layout of a date with or without a time, or None if it is not one."""
    if "00" not in shape or len(shape) > 80 or len(shape.lower()) != len(shape):
        return None
    shape = shape.lower()
    if compact := _COMPACT.fullmatch(shape):
        return _layout_of(compact)._replace(years=(1900, 2100))
    time = _TIME.search(shape)
    if time:
        shape = shape[: time.start()] + " " * len(time[0]) + shape[time.end() :]
    words = set(re.findall(r"[年月日]|[^0\s,./:'-]+", shape)) - _IGNORED
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    if len(words) > 1 or (words and not months and words != {"q"}):
        return None
    numbers = [match.span() for match in re.finditer("0+", shape)]
    widths = "".join(str(min(stop - start, 9)) for start, stop in numbers)
    names = _name_numbers(widths, shape, bool(months), "q" in words)
    if names is None:
        return None
    layout = _layout_of(time)
    layout.spans.update(zip(names.split(), numbers))
    if not shape.startswith("0000-00-00"):
        layout = layout._replace(
            years=(1500, 2999) if len(widths) > 2 else (1800, 2200)
        )
    return layout._replace(month=sum(months))


def duration_layout(shape: str) -> Layout | None:
    """Return the layout of a duration or a time of day, or None if it is not one."""
    shape = shape.lower()
    match = _DURATION.fullmatch(shape) or _SPELLED_DURATION.fullmatch(shape)
    if not match or "0" not in shape or re.fullmatch(r"-?[pt]?0+ ?[dm]", shape):
        return None  # 5m is as likely to be metres, and 5D a seat.
    sign = -1 if shape[0] == "-" else 1
    return _layout_of(match)._replace(sign=sign, has_clock=":" in shape)


def _name_numbers(
    widths: str, shape: str, has_month: bool, has_quarter: bool
) -> str | None:
    """What the numbers in a date are, from how many digits each has."""
    if has_quarter:
        return {"41": "year quarter", "14": "quarter year"}.get(widths)
    if has_month:
        names = {"4[12]": "year day", "[12][24]": "day year", "4": "year"}
        if re.search(r"[^\W0][-']00", shape):  # Mar-21, but not Mar 21.
            names["2"] = "year"
    else:
        names = {"4[12][12]": "year month day", "[12][12][24]": "first middle third"}
        if re.search("0[-/年]0", shape):  # 2021-03, but not 2021.03.
            names.update({"4[12]": "year month", "[12]4": "month year"})
    return next((v for key, v in names.items() if re.fullmatch(key, widths)), None)


def _layout_of(match: re.Match[str] | None) -> Layout:
    """The fields that a pattern found. The others have no digits."""
    found = {k: v for k, v in match.groupdict().items() if v} if match else {}
    spans = {
        name: match.span(name) if match and name in found else (0, 0)
        for name in _FIELDS + _ZONE_FIELDS
    }
    zone = None
    if "zone" in found or "sign" in found:
        zone = 0 if "sign" in found else 60 * _ZONES[found["zone"]]
    zone_sign = -1 if found.get("sign") == "-" else 1
    return Layout(
        spans, "hour" in found, found.get("half"), zone=zone, zone_sign=zone_sign
    )
